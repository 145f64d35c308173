"""The compiled parts of a fit by the ion. Their `values` are in kelvin."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..common.measurement import Values
from ..ion import cold, compound, frame
from ..ion.contour import Mesh
from ..ion.multiplets import multiplet
from ..ion.symmetries import symmetry
from ..numerics.programs import Program

PURPOSE = "the ion's curves"
MESHES = {"exact": Mesh(7, 8, 1e5), "coarse": Mesh(5, 7, 1e4)}
COUPLINGS = "molecular_field", "molecular_field_b", "molecular_field_c"
LEAST_LEVEL = 1e-6  # in kelvin: a scale must be positive, also for a degenerate level


class Kind(NamedTuple):
    """All that shapes a program."""

    ion: str
    site: str
    stage: str


def hamiltonian(values: Values, kind: Kind) -> Any:
    stevens: Values = {}
    for name, own in symmetry(kind.site).terms.items():
        stevens |= {term: factor * values[name] for term, factor in own.items() if name in values}
    return multiplet(kind.ion).hamiltonian(stevens)


def _frame(values: Values, kind: Kind) -> frame.Frame:
    return frame.frame_of(hamiltonian(values, kind), multiplet(kind.ion).zeeman)


def _coupling(terms: Values) -> Array:
    """Along b and c, the molecular field differs by the second and the third."""
    usual, *more = (terms[name] for name in COUPLINGS)
    return usual + jnp.stack([0.0, *more])


def _at_zero_field(values: Values, T: Array, kind: Kind) -> Array:
    own = _frame(values, kind)
    if "T0" not in values:
        return compound.of_a_free_ion(own, T)
    if kind.stage == "rough":
        return compound.roughly(own, values["T0"], T)
    return compound.of_a_kondo_ion(own, values["T0"], T, MESHES[kind.stage])


def _with_slopes(function: Callable[[Any], Any], values: Any) -> tuple[Any, Any]:
    return jax.jacfwd(lambda a: (function(a),) * 2, has_aux=True)(values)[::-1]


@Program
def weak(values: Values, terms: Values, T: Array, *, kind: Kind) -> Array:
    return compound.screened(_at_zero_field(values, T, kind), _coupling(terms)).ravel()


@Program
def weak_with_slopes(
    values: Values, terms: Values, T: Array, *, kind: Kind
) -> tuple[Array, Values]:
    """The molecular field's slopes need no solve."""
    bare, slopes = _with_slopes(partial(_at_zero_field, T=T, kind=kind), values)

    def near(changes: Values) -> Array:
        moved = sum((slope * changes[name] for name, slope in slopes.items()), bare)
        own = {name: value + changes[name] for name, value in terms.items()}
        return compound.screened(moved, _coupling(own)).ravel()

    return _with_slopes(near, dict.fromkeys(values | terms, jnp.zeros(())))


@Program
def strong(values: Values, points: tuple, *, kind: Kind) -> Array:
    given = hamiltonian(values, kind), multiplet(kind.ion).zeeman, values.get("T0")
    at = partial(compound.in_a_field, *given, _coupling(values), mesh=MESHES[kind.stage])
    return jax.vmap(at)(*points)


@Program
def strong_with_slopes(values: Values, points: tuple, *, kind: Kind) -> tuple[Array, Values]:
    return _with_slopes(partial(strong.function, points=points, kind=kind), values)


@Program
def scales(values: Values, *, kind: Kind) -> Values:
    """Of a Kramers ion, each doublet stands once."""
    own, step = _frame(values, kind), 2 - multiplet(kind.ion).size % 2
    excited = frame.levels(own)[step::step] + LEAST_LEVEL
    found = {f"level_{k}": level for k, level in enumerate(excited, 1)}
    if "T0" not in values:
        return found | {"kondo_scale": jnp.asarray(LEAST_LEVEL)}
    doublet = values["T0"] if kind.stage == "rough" else cold.doublet_scale(own, values["T0"])
    return found | {"kondo_scale": doublet, "doublet": doublet, "T0": values["T0"]}


@Program
def scales_with_slopes(values: Values, *, kind: Kind) -> tuple[Values, Values]:
    found, slopes = _with_slopes(partial(scales.function, kind=kind), values)
    return found, {name: {scale: slopes[scale][name] for scale in found} for name in values}


def spectrum(values: Values, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
    """The levels from the lowest, and their states, in NumPy."""
    levels, states = np.linalg.eigh(hamiltonian(values, kind))
    return levels - levels[0], states
