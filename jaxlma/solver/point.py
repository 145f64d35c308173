"""The fields of a `Solution` for one point, in the user's units, whatever the input."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..ground_state.asymmetric import solve_asymmetric
from ..ground_state.conditions import Request
from ..ground_state.point import Ending, Scalars, solve_point
from ..ground_state.problem import Problem, Status
from ..lattices.base import Lattice, by_symmetry
from ..numerics.fixed_point import no_derivative
from ..theory import atom
from ..theory.closed_forms import gap_edges
from .settings import ACCURACIES, energy_unit, get_level, reduced_model

# "given" is U or x. The other keys are V, and those of ASYMMETRIES that the caller gave.
Point = dict[str, Array]
ASYMMETRIES = "f_level", "filling", "chemical_potential"
ENERGIES = "U", "x", "chemical_potential", "renormalised_level", "mean_field_level"
# A point that is not solved still passes through the solver, as this easy one.
EASY = {"given": 3.0, "V": 0.4, "f_level": -1.5, "filling": 1.6, "chemical_potential": -0.3}


@dataclass(frozen=True)
class Task:
    """The choices that shape the compiled program."""

    level: str
    accuracy: str
    impurity: bool = False
    given_x: bool = False
    careful: bool = True  # if false, a point that the fast route cannot settle is NOT_CONVERGED


def is_symmetric(lattice: Lattice, point: Mapping[str, Any]) -> bool | None:
    """Whether the model is symmetric by its form, whatever the values."""
    return False if point.keys() & set(ASYMMETRIES) else lattice.symmetric


def with_default_control(task: Task, lattice: Lattice, point: Point) -> Point:
    if point.keys() & {"filling", "chemical_potential"}:
        return point
    if task.impurity:
        return point | {"chemical_potential": jnp.zeros(())}
    mirrored = getattr(lattice, "mirrored", 1.0) > 0
    return point | {"filling": jnp.where(mirrored, 2.0, 1 + 2 * lattice.cumulative(0.0))}


def _is_valid(task: Task, settings: tuple, point: Point) -> Array:
    lattice, tol, max_iterations = settings
    valid = jnp.isfinite(sum(point.values()) + energy_unit(lattice)) & (lattice.t_star > 0)
    valid &= point["given"] > 0 if task.given_x else point["given"] >= 0
    filling = point.get("filling", 2.0)
    return valid & (filling > 0) & (filling < 4) & (tol > 0) & (max_iterations > 0)


def _atomic_limit(task: Task, lattice: Lattice, point: Point) -> tuple[Scalars, Array]:
    """V = 0: a free moment, or an empty or a full level; and whether it is one of these."""
    U, general = point["given"] * (1 + task.given_x), {}
    single, exists = U > 0, jnp.asarray(True)
    if len(point) > 2:
        f_level = point.get("f_level", -U / 2)
        if "filling" in point:
            mu = atom.chemical_potential(lattice, U, f_level, point["filling"])
            nf = point["filling"] - 2 * lattice.cumulative(mu)
        else:
            nf = atom.occupation(U, f_level, mu := point["chemical_potential"])
        single &= abs(nf - 1) < 1e-9
        exists = single if task.given_x else (U == 0) | (abs(nf - jnp.round(nf)) < 1e-9)
        centre = atom.level_centre(U, f_level, mu, nf)
        general = {"chemical_potential": mu, "nf": nf, "nc": 2 * lattice.cumulative(mu)}
        general |= {
            "mean_field_level": centre,
            "renormalised_level": jnp.where(single, 0.0, centre),
        }
    moment, Z = jnp.where(single & (task.level != "sopt"), 1.0, 0.0), jnp.where(single, 0.0, 1.0)
    return Scalars(U, moment * U / 2, Z, moment, moment, Z, **general), exists


def _reduced(task: Task, settings: tuple, point: Point) -> tuple[Scalars, Ending]:
    """Solve a point that is in the solver's unit."""
    (lattice, *limits), accuracy = settings, ACCURACIES[task.accuracy]
    level, given, V = get_level(task.level, task.impurity), point["given"], point["V"]
    if len(point) == 2:
        model = reduced_model(given * (1 + task.given_x), V, lattice, level, accuracy.axis)
        problem = Problem(model, given, limits[0], limits[1], task.given_x, task.careful)
        return solve_point(problem, accuracy.tol)
    request = Request(
        lattice.scaled(1 / energy_unit(lattice)), V**2, given, point.get("f_level"),
        point["filling" if "filling" in point else "chemical_potential"], limits[0], limits[1],
        level, accuracy.axis, task.given_x, "filling" in point,
    )  # fmt: skip
    return solve_asymmetric(request, accuracy.tol)


def _gap(task: Task, lattice: Lattice, point: Point, found: Point, ZV2: Array) -> Point:
    level = found["Z"] * found["renormalised_level"]
    lower, upper = gap_edges(lattice, ZV2, level, found["chemical_potential"])
    gapped = (lower < 0) & (upper > 0) & (point.get("filling", 2.0) == 2) & (not task.impurity)
    lower, upper = (jnp.where(gapped, edge, 0.0) for edge in (lower, upper))
    return {"gap": (upper - lower) / 2, "lower_gap_edge": lower, "upper_gap_edge": upper}


def _solve_one(task: Task, limits: tuple, asked: Point, lattice: Lattice) -> Point:
    settings, unit = (lattice, *limits), energy_unit(lattice)
    point = asked = asked | {"V": abs(asked["V"])}
    if not is_symmetric(lattice, asked):
        point = with_default_control(task, lattice, asked)

    def where(condition: Array, scale: Array | float) -> Point:
        units = {name: jnp.where(condition & (name != "filling"), scale, 1.0) for name in point}
        return {name: jnp.where(condition, point[name], EASY[name]) / units[name] for name in point}

    valid = _is_valid(task, settings, point)
    solved = valid & (point["V"] > 0)
    scalars, ending = _reduced(task, settings, where(solved, unit))
    atomic, exists = _atomic_limit(task, lattice, where(valid & ~solved, 1.0))
    unsolved = jnp.select([~valid, ~exists], [Status.INVALID_INPUT, Status.NO_SOLUTION], 0)
    status = jnp.where(solved, ending.status, unsolved)
    good = status == Status.CONVERGED

    out = {
        name: jnp.where(solved, value * unit if name in ENERGIES else value, getattr(atomic, name))
        for name, value in scalars._asdict().items()
    }
    renormalised = out["Z"] * jnp.where(good, point["V"], 0.0) ** 2
    out |= _gap(task, lattice, point, out, renormalised)
    out |= {"kondo_scale": renormalised / lattice.t_star}
    out |= {"f_level": -out["U"] / 2, "filling": out["nf"] + out["nc"]}
    if "filling" in asked and not task.impurity:
        # Weighted unevenly, so that no sum of results hides it.
        jump = no_derivative(asked["filling"], good & solved & (asked["filling"] == 2))
        out = {name: value + jump / (k + np.pi) for k, (name, value) in enumerate(out.items())}
    # NaN goes in last, so that a cotangent that comes back as NaN is dropped first.
    out = {name: jnp.where(good, value, jnp.nan) for name, value in out.items()}
    names = {"given": "x" if task.given_x else "U"}
    return (
        out
        | {names.get(name, name): value for name, value in point.items()}
        | {
            "status": status.astype(jnp.int32),
            "iterations": jnp.where(solved, ending.iterations, 0).astype(jnp.int32),
            "residual": jnp.where(solved, ending.residual, 0.0),
        }
    )


def solve_one(task: Task, settings: tuple, point: Point) -> Point:
    """The array fields of a `Solution`. `settings` are the lattice, `tol` and `max_iterations`."""
    solve, lattice = partial(_solve_one, task, settings[1:], point), settings[0]
    return solve(lattice) if is_symmetric(lattice, point) is False else by_symmetry(lattice, solve)
