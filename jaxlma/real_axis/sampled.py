"""The transport coefficients of a self-energy that is given as numbers on a mesh, as NRG's is.

Each array has a row for each spin. The mesh covers the Fermi window.
"""

import jax.numpy as jnp
from jax import Array

from ..lattices.base import Lattice
from ..numerics.programs import Program
from ..theory import transport as eq


def _window(omega: Array, T: Array) -> Array:
    """The weights of ∫dω (-df/dω), and of the mean over two spins."""
    return (eq.fermi_window(omega, T) * jnp.asarray(jnp.gradient(omega)) / 2)[None]


@Program
def of_the_lattice(lattice: Lattice, omega: Array, gamma: Array, T: Array) -> tuple[Array, ...]:
    """σ, S and κ."""
    flat = gamma.ravel()
    current = eq.overlap(lattice, lattice.transport_transform(), flat, flat).reshape(gamma.shape)
    return eq.coefficients(omega[None], 2 * jnp.pi * _window(omega, T) * current, T)


@Program
def of_the_impurity(
    lattice: Lattice, omega: Array, in_the_band: Array, V2: Array, Gf: Array, Delta: Array, T: Array
) -> tuple[Array, ...]:
    """σ, S and κ of a dilute alloy, and the conductance of a quantum dot in units of 2e²/h."""
    Phi, window = lattice.transport_function(in_the_band), _window(omega, T)
    lifetime = eq.impurity_lifetime(V2, jnp.where(Phi > 0, Gf, -1j))
    conductance = jnp.sum(window * eq.transmission(Gf, Delta))
    return *eq.coefficients(omega[None], window * Phi * lifetime, T), conductance
