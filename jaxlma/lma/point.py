"""The fields of a `Solution` for one point, in the user's units, whatever the input."""

from dataclasses import replace
from functools import partial, reduce
from itertools import count
from operator import add
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..common import quasiparticles
from ..common.bands import energy_unit
from ..common.quantities import QUANTITIES
from ..common.quasiparticles import gap_edges
from ..common.status import Status
from ..lattices.base import Lattice, by_symmetry
from ..model import DECLARED, Model
from ..numerics.fixed_point import no_derivative
from ..numerics.hints import kept
from .ground_state.asymmetric import Solved, at_its_root, find_path
from .ground_state.field.point import InField, at_its_end, find_walk
from .ground_state.field.starts import Walk
from .ground_state.path import Path
from .ground_state.point import Ending, Scalars, scalars_at, search
from .ground_state.problem import Root
from .magnetic import in_a_field
from .posing import is_symmetric, only_where, posed, request_of, symmetric_problem
from .settings import Setup
from .theory import atom

Fields = dict[str, Any]


class Found(NamedTuple):
    """Where the searches have ended. One that is None has yet to be run."""

    path: Path | None = None
    walk: Walk | None = None
    zero: Solved | None = None  # at zero field, if no derivatives are wanted
    root: Root | None = None  # with particle-hole symmetry, in the place of the path


def search_one(setup: Setup, reduced: Model) -> Found:
    """The search for one point. The symmetries that are left choose the method."""
    if is_symmetric(setup.lattice, reduced):
        return Found(root=search(lax.stop_gradient(symmetric_problem(setup, reduced))))
    return Found(find_path(request_of(setup, reduced)))


def _atomic_limit(setup: Setup, model: Model) -> tuple[Scalars, Array]:
    """V = 0: a free moment, or an empty or a full level; and whether it is one of these."""
    U, band, general = model.U if model.x is None else 2 * model.x, setup.lattice, {}
    single, exists = U > 0, jnp.asarray(True)
    if model.broken:
        f_level = -U / 2 if model.f_level is None else model.f_level
        if model.filling is None:
            nf = atom.occupation(U, f_level, fermi_level := model.chemical_potential)
        else:
            c = model.given.get("concentration", 1.0)
            fermi_level = atom.chemical_potential(band, U, f_level, model.filling, c)
            nf = model.filling - 2 * band.cumulative(fermi_level)
            if model.concentration is not None:
                alone = atom.occupation(U, f_level, fermi_level)
                nf = jnp.where(c > 1e-6, nf / jnp.maximum(c, 1e-6), alone)
        single &= abs(nf - 1) < 1e-9
        exists = (U == 0) | (abs(nf - jnp.round(nf)) < 1e-9) if model.x is None else single
        centre = atom.level_centre(U, f_level, fermi_level, nf)
        general = {
            "chemical_potential": fermi_level,
            "nf": nf,
            "nc": 2 * band.cumulative(fermi_level),
        }
        general |= {
            "mean_field_level": centre,
            "renormalised_level": jnp.where(single, 0.0, centre),
        }
    exists = exists if model.field is None else jnp.asarray(False)
    moment, Z = jnp.where(single & (setup.level != "sopt"), 1.0, 0.0), jnp.where(single, 0.0, 1.0)
    return Scalars(U, moment * U / 2, Z, moment, moment, Z, **general), exists


def _in_the_solvers_unit(
    setup: Setup, reduced: Model, found: Found
) -> tuple[Scalars, Ending, InField | None]:
    tol = setup.derivative_tol
    found = found if found.path or found.root else search_one(setup, reduced)
    if found.root is not None:
        return *scalars_at(symmetric_problem(setup, reduced), found.root, tol), None
    request = request_of(setup, reduced)
    zero = found.zero or at_its_root(request, cast(Path, found.path), tol)
    if reduced.field is None:
        return zero.scalars, zero.ending, None
    given = request, zero, reduced.field, reduced.band_g
    in_field, ending = at_its_end(*given, found.walk or find_walk(*given), tol)
    return zero.scalars, ending, in_field


def _gap(setup: Setup, model: Model, found: Fields, ZV2: Array) -> Fields:
    level = found["Z"] * found["renormalised_level"]
    lower, upper = gap_edges(setup.lattice.edges, ZV2, level, found["chemical_potential"])
    gapped = (lower < 0) & (upper > 0) & (model.given.get("filling", 2) == 2) & (not setup.impurity)
    if model.concentration is not None:  # a band of holes lies in the gap
        gapped &= model.concentration == 1
    lower, upper = (jnp.where(gapped, edge, 0.0) for edge in (lower, upper))
    return {"gap": (upper - lower) / 2, "lower_gap_edge": lower, "upper_gap_edge": upper}


def _lacking_derivatives(setup: Setup, asked: Model, model: Model, solved: Array) -> Array | None:
    """Zero. In the insulator its derivatives by the filling and the concentration are NaN."""
    names = [name for name in ("filling", "concentration") if name in asked.given]
    if setup.impurity or not names or model.filling is None:
        return None
    insulating = solved & (model.filling == 2)
    if model.concentration is not None:
        insulating &= model.concentration == 1
    return reduce(add, (no_derivative(asked.given[name], insulating) for name in names))


def _solve_one(setup: Setup, asked: Model, found: Found, lattice: Lattice) -> Fields:
    setup, unit = replace(setup, lattice=lattice), energy_unit(lattice)
    model, valid, solved, reduced = posed(setup, asked)
    scalars, ending, in_field = _in_the_solvers_unit(setup, reduced, found)
    atomic, exists = _atomic_limit(setup, only_where(valid & ~solved, model))
    unsolved = jnp.select([~valid, ~exists], [Status.INVALID_INPUT, Status.NO_SOLUTION], 0)
    status = kept(jnp.where(solved, ending.status, unsolved))
    good, quantities = status == Status.CONVERGED, DECLARED | QUANTITIES

    out: Fields = {
        name: jnp.where(solved, value * unit ** quantities[name].power, getattr(atomic, name))
        for name, value in scalars._asdict().items()
    }
    renormalised = out["Z"] * jnp.where(good, model.V, 0.0) ** 2
    out |= _gap(setup, model, out, renormalised)
    out |= {"kondo_scale": renormalised / lattice.t_star}
    filling = quasiparticles.filling(out["nf"], out["nc"], model.concentration)
    out |= {"f_level": -out["U"] / 2, "filling": filling}
    if in_field is not None:
        given = lattice, setup.impurity, model, out | model.given
        changed, added, doubts = in_a_field(*given, in_field, unit)
        out |= changed | {"_in_field": added}
    if (jump := _lacking_derivatives(setup, asked, model, good & solved)) is not None:
        # Weighted unevenly, so that no sum of results hides it.
        weights = iter(count(np.pi))
        out = {name: jax.tree.map(lambda a: a + jump / next(weights), out[name]) for name in out}
    # NaN goes in last, so that a cotangent that comes back as NaN is dropped first.
    out = {name: jax.tree.map(lambda a: jnp.where(good, a, jnp.nan), out[name]) for name in out}
    out |= model.given | ({} if in_field is None else {"field_cautions": doubts * good})
    out["iterations"] = jnp.where(solved, ending.iterations, 0).astype(jnp.int32)
    out["residual"] = jnp.where(solved, ending.residual, 0.0)
    return out | {"status": status.astype(jnp.int32)}


def solve_one(setup: Setup, model: Model, found: Found) -> Fields:
    """The array fields of a `Solution`."""
    solve, band = partial(_solve_one, setup, model, found), setup.lattice
    return solve(band) if is_symmetric(band, model) is False else by_symmetry(band, solve)
