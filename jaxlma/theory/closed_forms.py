"""The limits that the paper solves by hand."""

import jax.numpy as jnp
from jax import Array

from ..lattices.base import Lattice
from .cycle import Model


def hybridization_gap(V2: Array, edge: Array) -> Array:
    """[√(D² + 4V²) - D]/2, Eq. (2.7), in a form that does not cancel. Zero if D is infinite."""
    D = jnp.where(jnp.isfinite(edge), edge, 1.0)
    return jnp.where(jnp.isfinite(edge), 2 * V2 / (jnp.sqrt(D**2 + 4 * V2) + D), 0.0)


def kondo_exponent(lattice: Lattice, U: Array, V2: Array) -> Array:
    """U/8V²ρ₀(0), Eq. (5.5)."""
    return U / (8 * V2 * lattice.dos(0.0))


def lattice_quasiparticles(
    lattice: Lattice, Z: Array, V2: Array, omega: Array
) -> tuple[Array, Array]:
    """Df and Dc from Eqs. (2.6) and (2.10)."""
    nonzero = jnp.where(omega == 0, 1.0, omega)
    Dc = lattice.dos(omega - Z * V2 / nonzero) * ~((omega == 0) & (Z * V2 > 0))
    Dc = jnp.where(jnp.isnan(Z), jnp.nan, Dc)
    return Z**2 * V2 * Dc / jnp.where(Dc == 0, 1.0, nonzero) ** 2, Dc


def impurity_quasiparticles(
    lattice: Lattice, Z: Array, V2: Array, omega: Array
) -> tuple[Array, Array]:
    """Df from Gf = Z/(ω - ZV²H), and Dc on the same site from Gc = H + H·V²Gf·H."""
    H = lattice.hilbert(omega)
    Gf = Z / (omega - Z * V2 * H)
    return -Gf.imag / jnp.pi, -(H + H * V2 * Gf * H).imag / jnp.pi


def mean_field_weight(model: Model, x: Array) -> Array:
    """Z from the slope of the single self-energy, Eq. (4.3). It vanishes in the metal."""
    if model.level.impurity:
        return jnp.where(x > 0, 0.0, 1.0)
    ratio = x**2 / model.V2
    return jnp.maximum(1 - ratio * model.lattice.second_moment / model.V2, 0.0) / (1 + ratio)
