"""From a model in the user's units, whatever its values, to a problem that a search can take."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..common.arguments import with_default_filling
from ..common.bands import energy_unit
from ..lattices.base import Lattice
from ..model import DECLARED, Model, has_room
from .ground_state.conditions import Request
from .ground_state.problem import SymmetricProblem
from .settings import ACCURACIES, Setup, get_level, reduced_system


def is_symmetric(lattice: Lattice, model: Model) -> bool | None:
    """Whether the model has particle-hole symmetry by its form, whatever the values."""
    return False if model.broken else lattice.symmetric


def _is_valid(setup: Setup, model: Model) -> Array:
    valid = jnp.isfinite(sum(model.given.values()) + energy_unit(setup.lattice))
    for name, value in model.given.items():
        valid &= DECLARED[name].allowed(value)
    if model.concentration is not None and model.filling is not None:
        valid &= has_room(model.filling, model.concentration)
    return valid & (setup.lattice.t_star > 0) & (setup.tol > 0) & (setup.max_iterations > 0)


def only_where(condition: Array, model: Model, unit: Array | float = 1.0) -> Model:
    """In this unit. A point that is not solved still passes through, as an easy one."""
    unit, values = jnp.where(condition, unit, 1.0), {}
    for name, value in model.given.items():
        declared = DECLARED[name]
        values[name] = jnp.where(condition, value, declared.easy) / unit**declared.power
    return Model(**values)


class Posed(NamedTuple):
    model: Model  # with its defaults
    valid: Array
    solved: Array  # whether it is valid, and needs a search
    reduced: Model  # in the solver's unit


def posed(setup: Setup, asked: Model) -> Posed:
    model = replace(asked, V=abs(asked.V))
    if not is_symmetric(setup.lattice, model):
        model = with_default_filling(setup.lattice, setup.impurity, model)
    valid = _is_valid(setup, model)
    solved = valid & (model.V > 0)
    return Posed(model, valid, solved, only_where(solved, model, energy_unit(setup.lattice)))


def symmetric_problem(setup: Setup, reduced: Model) -> SymmetricProblem:
    given_x, level = reduced.x is not None, get_level(setup.level, setup.impurity)
    U_or_x, axis = reduced.x if given_x else reduced.U, ACCURACIES[setup.accuracy].axis
    system = reduced_system(U_or_x * (1 + given_x), reduced.V, setup.lattice, level, axis)
    return SymmetricProblem(system, U_or_x, setup.tol, setup.max_iterations, given_x, setup.careful)


def request_of(setup: Setup, reduced: Model) -> Request:
    given_x, given_filling = reduced.x is not None, reduced.filling is not None
    return Request(
        lattice=setup.lattice.scaled(1 / energy_unit(setup.lattice)),
        V2=reduced.V**2,
        U_or_x=reduced.x if given_x else reduced.U,
        f_level=reduced.f_level,
        filling_or_potential=reduced.filling if given_filling else reduced.chemical_potential,
        tol=setup.tol / 5,  # its unknowns are stretched, and ln Z moves some times as far
        max_iterations=setup.max_iterations,
        level=get_level(setup.level, setup.impurity),
        grid=ACCURACIES[setup.accuracy].axis,
        given_x=given_x,
        given_filling=given_filling,
        concentration=reduced.concentration,
    )
