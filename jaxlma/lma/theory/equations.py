"""The equations of Smith, Logan and Krishnamurthy (arXiv:cond-mat/0303229), one to a function.

They are written for any f level and filling, after Vidhyadhiraja and Logan, Eur. Phys. J. B 39,
313 (2004); the numbers are those of the first paper. Frequencies z count from the Fermi level, and
`z_band` = z + chemical potential. ∫ means ∫dw/(2πi) upward along the line.
"""

from collections.abc import Callable
from functools import reduce
from operator import add

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.line import Line
from ...numerics.mirrored import Mirrored
from .spins import Spins

# The factors of each convolution in Σσ. The LMA has one pair: Π(σw), and 𝒢₋σ.
Terms = list[tuple[Spins, Spins]]


def hybridization(z_band: Mirrored, V2: Array, S: Mirrored) -> Mirrored:
    """Δ = V²/(z_band - S), with S the Feenberg self-energy of the host."""
    return V2 / (z_band - S)


def f_propagators(z: Mirrored, levels: Spins, Delta: Mirrored) -> Spins:
    """1/(z - Lσ - Δ). Their mean is Gf, Eq. (3.8). With Lσ = e - σx they are the 𝒢σ of (3.14)."""
    return levels.map(lambda level: 1 / (z - level - Delta))


def conduction_levels(z: Mirrored, z_band: Mirrored, V2: Array, levels: Spins) -> Spins:
    """aσ = z_band - V²/(z - Lσ): the inverse propagator of a c orbital with no neighbours."""
    return levels.map(lambda level: z_band - V2 / (z - level))


def single_self_energy(
    z: Mirrored, levels: Spins, Delta: Mirrored, polarisation: Array | None = None
) -> Mirrored:
    """εf + Σ = z - Δ - 1/Gf, in the form of Eq. (3.10), which does not cancel in the gap."""
    mean, half = levels.mean, levels.half_difference
    if (m := polarisation) is None:
        return mean + half * half / (z - Delta - mean)
    return levels.weighted(m) + (1 - m**2) * half * half / (z - Delta - levels.weighted(-m))


def band_propagators(z_f: Array, z_band: Array, V2: Array, energy: Array) -> tuple[Array, Array]:
    """Gf and Gc of the states of one bare band energy, with z_f = z - εf - Σ. Eq. (2.1)."""
    determinant = z_f * (z_band - energy) - V2
    return (z_band - energy) / determinant, z_f / determinant


def static_bubble(line: Line, medium: Spins) -> Array:
    """Π⁰(0) = -∫ 𝒢↑(w) 𝒢↓(w)."""
    return -line.integral(medium.up * medium.down)


def bubble_change(line: Line, medium_in_time: Spins) -> Mirrored:
    """Π⁰(z) - Π⁰(0), where Π⁰(z) = -∫ 𝒢↑(w) 𝒢↓(w + z)."""
    return -line.convolution(medium_in_time.up, medium_in_time.down)


def mean_field_moment(x: Array, static: Array) -> Array:
    """μ̄ = 2x·Π⁰(0), with the bubble of the mean-field host. Eq. (3.19)."""
    return 2 * x * static


def interaction(log_stability: Array, static: Array) -> Array:
    """U from the stability δ = 1 - U·Π⁰(0), which is too small to be found by subtraction."""
    return -jnp.expm1(log_stability) / static


def ladder(U: Array, stability: Array, static: Array, change: Mirrored) -> Mirrored:
    """Π = Π⁰/(1 - U·Π⁰), the transverse spin polarization. Eq. (3.15)."""
    return (static + change) / (stability - U * change)


def spin_flips(Pi: Mirrored) -> Spins:
    """Spin up emits Π(w), and spin down Π(-w)."""
    return Spins(Pi, Pi.mirror)


def _summed(integral: Callable[[Mirrored, Mirrored], Mirrored], terms: Terms) -> Spins:
    each = (g.map(lambda g, f: integral(f, g), f) for f, g in terms)
    return reduce(lambda total, term: total.map(add, term), each)


def self_energies(line: Line, U: Array, terms_in_time: Terms) -> Spins:
    """Σ̃σ(z) = Σσ(z) - Σσ(0), where Σσ(z) = U² ∫ Π(σw) 𝒢₋σ(w + z). Eq. (3.13)."""
    return _summed(lambda Pi, G: U**2 * line.convolution(Pi, G), terms_in_time)


def self_energies_at_zero(line: Line, U: Array, terms: Terms) -> Spins:
    """Σσ(0)/U, which stays finite where it is divided by U."""
    return _summed(lambda Pi, G: Mirrored(U * line.integral(Pi * G), None), terms)


def restoration(at_zero: Spins, mu_bar: Array) -> Array:
    """F = [Σ↑(0) - Σ↓(0)]/(U·μ̄) - 1, which vanishes when symmetry is restored. Eq. (3.12)."""
    return 2 * at_zero.half_difference.even / mu_bar - 1


def self_energies_near_zero(line: Line, U: Array, terms_in_time: Terms, nu: Array) -> Spins:
    """The odd part of each Σ̃σ(iν·unit), as a function of ν that is smooth around zero."""

    def near_zero(Pi: Mirrored, G: Mirrored) -> Mirrored:
        return Mirrored(None, U**2 * line.convolution_near_zero(Pi, G, nu))

    return _summed(near_zero, terms_in_time)


def quasiparticle_weight(line: Line, U: Array, terms_in_time: Terms) -> Array:
    """Z = 1/(1 - dΣ̃/dz at 0), by differentiating the mean of the Σ̃σ itself."""

    def sigma(nu: Array) -> Array:
        return self_energies_near_zero(line, U, terms_in_time, nu).mean.odd

    _, slope = jax.jvp(sigma, (jnp.zeros(()),), (jnp.ones(()),))
    return 1 / (1 - slope / line.unit)


def charge(line: Line, G: Mirrored) -> Array:
    """n = 1 + 2 ∫ G, for both spins of an orbital whose mean propagator is G."""
    return jnp.ones(()) if G.even is None else 1 + 2 * line.integral(G)


def renormalised_level(f_level: Array, U: Array, n_bar: Array, at_zero: Array | float) -> Array:
    """ε* = εf + U·n̄/2 + [Σ↑(0) + Σ↓(0)]/2, with `at_zero` the last term over U."""
    return f_level + U * (n_bar / 2 + at_zero)
