"""The equations of Smith, Logan and Krishnamurthy (arXiv:cond-mat/0303229), one to a function.

Spin-resolved quantities are those of spin up. Particle-hole symmetry enters the theory through
`spin_down` and `spin_average`, through the single complex unknown in `host`, and nowhere else.
∫ means ∫dw/(2πi) upward along the line.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.line import Line
from ..numerics.mirrored import Mirrored


def spin_down(up: Mirrored) -> Mirrored:
    """f↓(z) = -f↑(-z), for a propagator or a self-energy."""
    return -up.mirror


def spin_average(up: Mirrored) -> Mirrored:
    """½ Σσ fσ(z)."""
    return up.odd_part


def hybridization(z: Mirrored, V2: Array, S: Mirrored) -> Mirrored:
    """Δ = V²/(z - S), with S the Feenberg self-energy of the host."""
    return V2 / (z - S)


def medium_propagator(z: Mirrored, x: Array, Delta: Mirrored) -> Mirrored:
    """𝒢↑ = 1/(z + x - Δ), with x = U|μ|/2. Eq. (3.14)."""
    return 1 / (z + x - Delta)


def static_bubble(line: Line, medium: Mirrored) -> Array:
    """Π⁰(0) = -∫ 𝒢↑(w) 𝒢↓(w)."""
    return -line.integral(medium * spin_down(medium))


def bubble_change(line: Line, medium_in_time: Mirrored) -> Mirrored:
    """Π⁰(z) - Π⁰(0), where Π⁰(z) = -∫ 𝒢↑(w) 𝒢↓(w + z)."""
    return -line.convolution(medium_in_time, spin_down(medium_in_time))


def mean_field_moment(x: Array, static: Array) -> Array:
    """μ̄ = 2x·Π⁰(0), with the bubble of the mean-field host. Eq. (3.19)."""
    return 2 * x * static


def interaction(log_stability: Array, static: Array) -> Array:
    """U from the stability δ = 1 - U·Π⁰(0), which is too small to be found by subtraction."""
    return -jnp.expm1(log_stability) / static


def ladder(U: Array, stability: Array, static: Array, change: Mirrored) -> Mirrored:
    """Π = Π⁰/(1 - U·Π⁰), the transverse spin polarization. Eq. (3.15)."""
    return (static + change) / (stability - U * change)


def self_energy(line: Line, U: Array, Pi_in_time: Mirrored, medium_in_time: Mirrored) -> Mirrored:
    """Σ̃↑(z) = Σ↑(z) - Σ↑(0), where Σ↑(z) = U² ∫ Π(w) 𝒢↓(w + z). Eq. (3.13)."""
    return U**2 * line.convolution(Pi_in_time, spin_down(medium_in_time))


def restoration(line: Line, U: Array, mu_bar: Array, Pi: Mirrored, medium: Mirrored) -> Array:
    """F = Σ↑(0)/(U·μ̄/2) - 1, which vanishes when symmetry is restored. Eq. (3.12)."""
    return 2 * U * line.integral(Pi * spin_down(medium)) / mu_bar - 1


def quasiparticle_weight(
    line: Line, U: Array, Pi_in_time: Mirrored, medium_in_time: Mirrored
) -> Array:
    """Z = 1/(1 - dΣ̃/dz at 0), by differentiating Σ̃ itself."""

    def sigma(omega: Array) -> Array:
        return U**2 * line.convolution_near_zero(Pi_in_time, spin_down(medium_in_time), omega)

    _, slope = jax.jvp(sigma, (jnp.zeros(()),), (jnp.ones(()),))
    return 1 / (1 - slope)


def conduction_level(z: Mirrored, V2: Array, sigma: Mirrored) -> Mirrored:
    """a↑ = z - V²/(z - Σ̃↑): the inverse propagator of a c orbital cut off from its neighbours."""
    return z - V2 / (z - sigma)


def conduction_propagator(a: Mirrored, S: Mirrored) -> Mirrored:
    """Gc = ½ Σσ 1/(aσ - S). Eq. (3.8)."""
    return spin_average(1 / (a - S))


def f_propagator(z: Mirrored, sigma: Mirrored, Delta: Mirrored) -> Mirrored:
    """Gf = ½ Σσ 1/(z - Σ̃σ - Δ). Eq. (3.8)."""
    return spin_average(1 / (z - sigma - Delta))


def single_self_energy(z: Mirrored, sigma: Mirrored, Delta: Mirrored) -> Mirrored:
    """Σ = z - Δ - 1/Gf, in the form of Eq. (3.10), which does not cancel in the gap."""
    mean, half_difference = spin_average(sigma), sigma.even
    return mean + half_difference**2 / (z - Delta - mean)
