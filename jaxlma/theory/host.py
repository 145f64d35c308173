"""The lattice equation: the Feenberg self-energy S that belongs to given self-energies.

S is held as s = iS above the real axis, where the physical root has Re s > 0. With particle-hole
symmetry S is odd, so its value at z is enough, and on the imaginary axis s is real.
"""

from typing import NamedTuple

from jax import Array, lax

from ..lattices.base import Lattice, rotated_feenberg
from ..numerics.mirrored import Mirrored, from_upper_half, upper_half
from ..numerics.quick import reciprocal
from .spins import Spins


class Alloy(NamedTuple):
    """The two kinds of site: the mean of their aσ is iy, and they differ from it by ±√scatter."""

    y: Array
    scatter: Array


def _times_minus_i(values: Array) -> Array:
    return lax.complex(values.imag, -values.real)


def rotated(f: Mirrored, symmetric: bool) -> Array:
    """-i·f, held as s is."""
    return f.odd if symmetric else _times_minus_i(upper_half(f))


def feenberg(s: Array, symmetric: bool) -> Mirrored:
    return Mirrored(None, -s) if symmetric else from_upper_half(_times_minus_i(s))


def alloy(a: Spins) -> Alloy:
    half = a.half_difference
    return Alloy(
        rotated(a.mean, a.symmetric), (half.even if a.symmetric else upper_half(half)) ** 2
    )


def lattice_map(lattice: Lattice, sites: Alloy, s: Array) -> Array:
    """S ↦ γ - 1/H(γ), with γ = S + 1/Gc written out so that nothing cancels."""
    return rotated_feenberg(lattice, sites.y + sites.scatter * reciprocal(sites.y + s))
