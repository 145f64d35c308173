"""Conduction, with e = ħ = k_B = 1.

In dynamical mean-field theory there are no vertex corrections, and only c electrons carry current.
A(ε, ω) = -Im[1/(γ(ω) - ε)]/π, and Φ is the band's transport function.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..lattices.base import Lattice
from .thermal import fermi

LIFT = 1e-3  # of the distance from the band


def band_frequency(z: Array, fermi_level: Array, V2: Array, sigma: Array, elastic: Array) -> Array:
    """γ = z + chemical potential - V²/(z - εf - Σ) + i·elastic."""
    return z + fermi_level - V2 / (z - sigma) + 1j * elastic


def _lifted(lattice: Lattice, gamma: Array) -> tuple[Array, Array, Array]:
    """Outside the band A is proportional to Im γ, which may be raised until nothing cancels.

    Returns the raised γ, the factor that undoes it, and the distance from the band.
    """
    reach = 6 * lattice.t_star  # for a band with no edge
    bottom, top = (
        jnp.clip(e, lattice.centre - reach, lattice.centre + reach) for e in lattice.edges
    )
    distance = lax.stop_gradient(jnp.maximum(jnp.maximum(bottom - gamma.real, gamma.real - top), 0))
    height = jnp.maximum(gamma.imag, LIFT * distance)
    return lax.complex(gamma.real, height), gamma.imag / height, distance


def overlap(lattice: Lattice, transform: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """∫dε Φ(ε)·A(ε; a)·A(ε; b), by divided differences of the Hilbert transform of Φ."""
    same = a is b
    (a, factor_a, distance), (b, factor_b, _) = _lifted(lattice, a), _lifted(lattice, b)
    at_a, slope = jax.jvp(transform, (a,), (jnp.ones_like(a),))
    if not same:
        at_b, slope_b = jax.jvp(transform, (b,), (jnp.ones_like(b),))
        close = abs(a - b) < 1e-5 * jnp.maximum(distance, 1e-2)
        slope = jnp.where(close, (slope + slope_b) / 2, (at_a - at_b) / jnp.where(close, 1, a - b))
    across = (at_a.conj() - (at_a if same else at_b)) / (b - a.conj())
    return factor_a * factor_b * jnp.maximum((across + slope).real, 0.0) / (2 * jnp.pi**2)


def fermi_window(omega: Array, T: Array) -> Array:
    """-df/dω."""
    return fermi(omega, T) * fermi(-omega, T) / T


def optical_window(omega: Array, Omega: Array, T: Array) -> Array:
    """[f(ω) - f(ω + Ω)]/Ω, in a form that does not cancel. Ω is positive."""
    detailed_balance = jnp.where(T > 0, -jnp.expm1(-Omega / jnp.where(T > 0, T, 1.0)), 1.0)
    return fermi(omega, T) * fermi(-omega - Omega, T) * detailed_balance / Omega


def coefficients(omega: Array, weights: Array, T: Array) -> tuple[Array, Array, Array]:
    """σ = L₀, S = -L₁/(T·L₀) and κ = (L₂ - L₁²/L₀)/T, with Lₙ = Σ weights·ωⁿ."""
    conductivity = weights.sum()
    mean = jnp.sum(weights * omega) / jnp.where(conductivity > 0, conductivity, 1.0)
    return conductivity, -mean / T, jnp.sum(weights * (omega - mean) ** 2) / T


def impurity_lifetime(V2: Array, Gf: Array, elastic: Array) -> Array:
    """2τ times the concentration of impurities, from the scattering matrix V²Gf."""
    return 1 / (elastic - V2 * Gf.imag)


def transmission(Gf: Array, Delta: Array) -> Array:
    """Through a quantum dot that is coupled alike to both its leads, after Meir and Wingreen."""
    return Delta.imag * Gf.imag


def drude_weight(Phi: Array, velocity: Array) -> Array:
    """∫σ(Ω)dΩ over the half of the peak at Ω > 0, for states with dγ/dω = `velocity`."""
    return jnp.pi * Phi / velocity
