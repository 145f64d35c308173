"""The lattice equation: the Feenberg self-energy S that belongs to given self-energies.

S is odd, so it is held as one array s with S(±z) = ∓i·s. The physical root has Re s > 0, and on
the imaginary axis s is real.
"""

from jax import Array

from ..lattices.base import Lattice, rotated_feenberg
from ..numerics.mirrored import Mirrored


def feenberg(s: Array) -> Mirrored:
    return Mirrored(None, -s)


def lattice_map(lattice: Lattice, a: Mirrored, s: Array) -> Array:
    """S ↦ γ - 1/H(γ), with γ = S + 1/Gc written out so that nothing cancels."""
    return rotated_feenberg(lattice, a.odd + a.even**2 / (a.odd + s))
