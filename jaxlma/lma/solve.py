"""From (U, V) to a `Solution`: check and convert outside, then call one jitted core."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike

from ..common.arguments import checked_model, common_shape, require_alloy, unmasked
from ..common.bath import Bath, unpacked
from ..common.status import SolveError, Status
from ..lattices.base import Lattice
from ..model import FITTABLE, OPTIONAL, Model, given_parameters, takes
from ..numerics.batching import map_in_blocks
from ..numerics.devices import capacity, on_accelerator, rounded_up
from ..numerics.forward import Source
from ..numerics.loops import each, in_blocks, rearranged
from ..numerics.programs import WITHOUT_HOISTING, Program, Solver
from ..numerics.slopes import held, on_the_host, pointwise
from ..numerics.tracing import is_traced, known, under_jit
from .magnetic import require_field, with_default_field
from .point import Fields, Found, search_one, solve_one
from .posing import is_symmetric, posed
from .searches import searched, suited_to, with_defaults
from .settings import ACCURACIES, Setup, checked_setup, get_level
from .solution import Solution
from .theory.levels import Level

PURPOSE, XLA_OPTIONS = "the ground state", WITHOUT_HOISTING
BLOCK = 256  # on a CPU, concrete batches of every shape are cut to this, and so share one program
FEW = 64  # without symmetry, so many points are as quick one by one, and compile nothing new
STRONG_COUPLING = 10.0  # U·t*/V² from which the fast route is likely to settle a point
TRACED_BLOCK = 4096  # bounds the working memory of a batch under a transform
# On an accelerator: the working memory for each node, by the symmetries that the model breaks.
BYTES = {"none": 1e3, "particle-hole": 3e3, "spin": 1e4}


def most_at_once(setup: Setup, model: Model) -> int:
    """The points that one program takes. An accelerator needs many, to have enough to do."""
    if not on_accelerator():
        return TRACED_BLOCK
    kind = "none" if is_symmetric(setup.lattice, model) else "particle-hole"
    nodes = ACCURACIES[setup.accuracy].axis.size
    return capacity(nodes * BYTES["spin" if "spin" in model.broken else kind])


def _of_each(function: Callable[..., Any], setup: Setup, model: Model, *rows: Any) -> Any:
    """`function` of one point. For a batch, its further arguments and its results are rows."""
    if not (shape := common_shape(model.given)):
        return function(setup, model, *rows)
    points = jax.tree.map(lambda a: jnp.broadcast_to(a, shape).ravel(), model)
    block = most_at_once(setup, model)
    return map_in_blocks(lambda one: function(setup, *one), (points, *rows), block)


@Solver
def _ground_state(setup: Setup, model: Model, found: Found) -> Fields:
    shape = common_shape(model.given)
    return jax.tree.map(lambda a: a.reshape(shape), _of_each(solve_one, setup, model, found))


@Program
def _searched_ahead(setup: Setup, model: Model) -> Found:
    """Nothing, if the method is not yet known, or the batch is too large to hold its searches."""
    size = np.prod(common_shape(model.given))
    if is_symmetric(setup.lattice, model) is None or size > most_at_once(setup, model):
        return Found()
    return _of_each(lambda setup, one: search_one(setup, posed(setup, one).reduced), setup, model)


def searches_apart(setup: Setup, model: Model) -> bool:
    """Whether the programs of `searches` serve it. They leave too little for a GPU to do."""
    return is_symmetric(setup.lattice, model) is False and not on_accelerator()


def _symmetric_point(setup: Setup, model: Model) -> Fields:
    """The careful route is two thirds of the work of compiling, and a formed moment can do without.

    Where the fast route settles a point, the results of the two are the same.
    """
    given: Any = {name: float(known(a)) for name, a in model.given.items()}  # type: ignore[arg-type]
    U = given["U"] if model.x is None else 2 * given["x"]
    strong = U * known(setup.lattice.t_star) > STRONG_COUPLING * given["V"] * given["V"]
    ladder = get_level(setup.level, setup.impurity).dynamics == "ladder"
    if strong and ladder:
        fields = _ground_state(replace(setup, careful=False), model, Found())
        if int(fields["status"]) != Status.NOT_CONVERGED:
            return fields
    return _ground_state(setup, model, Found())


def _to_differentiate(found: Found) -> Found:
    return found._replace(zero=None)


def _known(setup: Setup, model: Model) -> Fields:
    """One point or one block, on the host."""
    if searches_apart(setup, model):
        if model.field is not None and not is_traced(setup, model):
            model = with_defaults(setup, model)
        found = searched(*held((setup, model)))
        found = _to_differentiate(found) if is_traced(setup, model) else found
        return suited_to(model, _ground_state)(setup, model, found)
    if is_symmetric(setup.lattice, model) and not model.V.ndim:
        return _symmetric_point(setup, model)
    return _ground_state(setup, model, Found())


def _by_rows(function: Callable[[Setup, Model], Any], setup: Setup, model: Model) -> Any:
    """`function` takes one point, or a block. Its results come as a row."""
    shape, function = common_shape(model.given), partial(function, setup)
    size = int(np.prod(shape))
    rows = rearranged(lambda a: np.broadcast_to(a, shape).ravel(), model)
    if searches_apart(setup, model) and 0 < size <= FEW:
        return each(function, rows)
    block = rounded_up(size, BLOCK, most_at_once(setup, model)) if on_accelerator() else BLOCK
    padding = -size % block if size else block  # zeros are quick points
    found = in_blocks(function, rearranged(lambda a: np.pad(a, (0, padding)), rows), block)
    return rearranged(lambda a: a[:size], found)


def _in_stages(setup: Setup, model: Model) -> Fields:
    if not (shape := common_shape(model.given)):
        return _known(setup, model)
    fields = rearranged(lambda a: a.reshape(shape), _by_rows(_known, setup, model))
    return fields if is_traced(fields) else jax.device_put(fields)


def _traced(setup: Setup, model: Model) -> Fields:
    found = Found()
    if searches_apart(setup, model) and on_the_host(values := held((setup, model))):
        found = _by_rows(searched, *values) if common_shape(model.given) else searched(*values)
    return _ground_state(setup, model, _to_differentiate(found))


def _fields(setup: Setup, model: Model) -> Fields:
    if on_the_host(setup, model):
        return _in_stages(setup, model)
    if not (searches_apart(setup, model) and on_the_host(setup, held(model))):
        return _traced(setup, model)

    def given(function: Callable[[Setup, Model], Fields]) -> Callable[[dict], Fields]:
        return lambda values: function(setup, replace(model, **values))

    # Under a bare `grad` the values are still known.
    moving = {name: value for name, value in model.given.items() if is_traced(value)}
    return pointwise(given(_in_stages), given(_traced), moving)


def require_theory(setup: Setup, model: Model) -> None:
    """Refuse a model that this level of the LMA lacks."""
    if model.x is not None and setup.level == "sopt":
        raise ValueError("level 'sopt' has no moment, so x cannot be given: use solve(U, V)")
    require_alloy(setup.impurity, model)
    require_field(get_level(setup.level, setup.impurity), model)


def prepared(setup: Setup, values: Mapping[str, Any]) -> tuple[Setup, Model]:
    """The model of these values, checked; and the setup with the band that it needs."""
    model = with_default_field(checked_model(values), setup.lattice)
    require_theory(setup, model)
    return replace(setup, lattice=setup.lattice.for_a_model(symmetric=not model.broken)), model


def _solution(setup: Setup, model: Model, fields: Fields) -> Solution:
    return Solution(
        **fields, lattice=setup.lattice, level=setup.level, impurity=setup.impurity,
        accuracy=setup.accuracy, symmetric=is_symmetric(setup.lattice, model),
        _held="" if model.field is None else model.held(setup.impurity),
    )  # fmt: skip


def _from_its_search(setup: Setup, found: Found, parameters: dict[str, Any]) -> Solution:
    return _solution(setup, model := Model(**parameters), _ground_state(setup, model, found))


def _with_its_source(setup: Setup, model: Model) -> Solution:
    """Under `jit`. What follows can then go forward from the parameters, with no second search."""
    make = Partial(_from_its_search, setup, _searched_ahead(*held((setup, model))))
    solution = make(model.given)
    object.__setattr__(solution, "_source", Source(make, model.given))
    return solution


def solve_model(setup: Setup, values: Mapping[str, Any], throw: bool = False) -> Solution:
    """`values` are those of a `Model`'s fields. A point that is masked is INVALID_INPUT."""
    filled = {name: unmasked(value) for name, value in values.items()}
    setup, model = prepared(setup, {name: value for name, (value, _) in filled.items()})
    shape, masked = common_shape(model.given), False
    for name, (_, mask) in filled.items():
        if np.any(mask):
            model = replace(model, **{name: np.where(mask, np.nan, getattr(model, name))})
            masked = masked | mask

    if under_jit():
        return _with_its_source(setup, model)
    solution = _solution(setup, model, _fields(setup, model))
    if throw and on_the_host(setup, model) and np.where(masked, 0, solution.status).any():
        hint = ". With throw=False a failed point is NaN instead" if shape else ""
        raise SolveError(solution.message + hint)
    return solution


@takes(OPTIONAL)
def solve(
    U: ArrayLike,
    V: ArrayLike,
    *,
    lattice: str | Lattice = "bethe",
    level: str | Level = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
    **parameters: ArrayLike | None,
) -> Solution:
    """Solve the periodic Anderson model at T = 0.

    All the parameters of the model broadcast, and `jit`, `vmap`, `grad`,
    `jacfwd` and `hessian` compose around this function. With U and V alone, on a symmetric band, it
    is the symmetric Kondo insulator. Where several solutions exist, it returns the one with the
    largest moment.

    Args:
        U: The f-electron interaction, zero or more, in the energy unit of the lattice.
        V: The hybridization. Its sign does not matter.
        lattice: "bethe", "hypercubic" or "flat", all with t* = 1, or a `Lattice`.
        level: "mean-field", "sopt", "1-loop", "lma1" or "lma2", or a `Level` of your own.
        accuracy: "coarse", "default" or "fine", which give Z to 1e-3, 2e-5 and 1e-8.
        tol: Stop when an update is smaller than this. By default it follows `accuracy`.
        max_iterations: The most passes that a point may take.
        throw: Raise if a point fails. If false, and always under a JAX transform, a failed point
            is NaN, and its `status` says why.
        **parameters: The model's other parameters. `f_level` is the energy of one f electron, on
            the band's own axis; by default, -U/2. `filling` is nf + nc with both spins, between 0
            and 4; by default, one f electron and all that the bare band holds below its zero. At
            2 the lattice is an insulator, and derivatives by the filling are NaN.
            `chemical_potential`, on the band's own axis, can take the place of the filling.
            `concentration` makes [an alloy](alloys.md), in which only this share of the sites has
            an f orbital. `field` adds [a Zeeman energy](field.md), -field·(n↑ - n↓), on the f
            level, and `band_g` times that on the band.

    Raises:
        ValueError: The input is not valid.
        SolveError: A point has no solution, did not converge, or is not resolved.
    """
    setup = checked_setup(lattice, level, accuracy, False, tol, max_iterations)
    return solve_model(setup, {"U": U, "V": V} | given_parameters(parameters), throw)


@takes(FITTABLE)
def solve_at_x(
    x: ArrayLike,
    V: ArrayLike,
    *,
    lattice: str | Lattice = "bethe",
    level: str | Level = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
    **parameters: ArrayLike | None,
) -> Solution:
    """Solve at a given x = U|μ|/2 > 0, as the paper does, and find U. Otherwise like `solve`."""
    setup = checked_setup(lattice, level, accuracy, False, tol, max_iterations)
    return solve_model(setup, {"x": x, "V": V} | given_parameters(parameters), throw)


@takes(OPTIONAL)
def solve_impurity(
    U: ArrayLike,
    V: ArrayLike | Bath,
    *,
    lattice: str | Lattice = "bethe",
    level: str | Level = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
    **parameters: ArrayLike | None,
) -> Solution:
    """Solve one Anderson impurity in the band `lattice`, with Δ = V²·H(z). Otherwise like `solve`.

    There is no lattice loop, so "1-loop", "lma1" and "lma2" are the same theory. By default the
    chemical potential is zero. A `filling` counts the c electrons on the impurity's own site.
    To give Δ(ω) itself, pass `jaxlma.bath(omega, Delta)` in the place of V.
    """
    V, lattice = unpacked(V, lattice, given_parameters(parameters))
    setup = checked_setup(lattice, level, accuracy, True, tol, max_iterations)
    return solve_model(setup, {"U": U, "V": V} | given_parameters(parameters), throw)
