"""From (U, V) to a `Solution`: check and convert outside, then call one jitted core."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..numerics.batching import map_in_blocks
from ..numerics.programs import Program
from ..numerics.tracing import is_traced, under_jit
from .arguments import positive_number, real_array, require
from .point import ASYMMETRIES, Point, Task, is_symmetric, solve_one
from .settings import ACCURACIES, choose, get_lattice, get_level
from .solution import Solution
from .status import SolveError

BLOCK = 256  # concrete batches of every shape are cut to this, and so share one program
STRONG_COUPLING = 10.0  # U·t*/V² from which the fast route is likely to settle a point
TRACED_BLOCK = 4096  # bounds the working memory of a batch under a transform


@Program
def _core(task: Task, settings: tuple, point: Point) -> dict[str, Array]:
    shape = jnp.broadcast_shapes(*(a.shape for a in point.values()))
    points = {name: jnp.broadcast_to(a, shape).ravel() for name, a in point.items()}
    out = map_in_blocks(lambda one: solve_one(task, settings, one), points, TRACED_BLOCK)
    return jax.tree.map(lambda a: a.reshape(shape), out)


def routes(task: Task, t_star: Any, given: Any, V: Any) -> list[Task]:
    """The programs to try on one point, in turn. Their results are the same.

    The careful route is two thirds of the work of compiling, and a formed moment does not need it.
    """
    V2 = float(V) * float(V)
    strong = float(given) * (1 + task.given_x) * float(t_star) > STRONG_COUPLING * V2
    ladder = get_level(task.level, task.impurity).dynamics == "ladder"
    return [replace(task, careful=False), task] if strong and ladder else [task]


def _in_blocks(task: Task, settings: tuple, point: Point, shape: tuple) -> dict[str, Array]:
    size = int(np.prod(shape))
    padding = -size % BLOCK if size else BLOCK
    rows = (np.pad(np.broadcast_to(a, shape).ravel(), (0, padding)) for a in point.values())
    parts = zip(*(row.reshape(-1, BLOCK) for row in rows), strict=True)
    blocks = [_core(task, settings, dict(zip(point, part, strict=True))) for part in parts]
    return jax.device_put(jax.tree.map(lambda *b: np.concatenate(b)[:size].reshape(shape), *blocks))


def checked_settings(task: Task, lattice: str | Lattice, tol: Any, max_iterations: Any) -> tuple:
    """The lattice, the tolerance and the iteration limit, as `solve_one` takes them."""
    level, accuracy = (
        get_level(task.level, task.impurity),
        choose("accuracy", task.accuracy, ACCURACIES),
    )
    if task.given_x and level.dynamics == "bubble":
        raise ValueError("level 'sopt' has no moment, so x cannot be given: use solve(U, V)")
    lattice = get_lattice(lattice)
    if np.ndim(lattice.t_star):
        raise ValueError("the lattice is a batch of lattices: map over it with jax.vmap")
    tol = positive_number("tol", accuracy.tol if tol is None else tol)
    require("tol", tol, "at most 0.01", lambda t: t <= 0.01)
    return lattice, tol, positive_number("max_iterations", max_iterations).astype(np.int64)


def checked_model(**given: Any) -> dict[str, Any]:
    """Those of f_level, filling and chemical_potential that are not None, as arrays."""
    model = {
        name: real_array(name, given[name]) for name in ASYMMETRIES if given.get(name) is not None
    }
    if "filling" in model:
        if "chemical_potential" in model:
            raise ValueError("give filling or chemical_potential, not both: one fixes the other")
        between = "between 0 and 4 (it counts f and c electrons of both spins)"
        require("filling", model["filling"], between, lambda n: (n > 0) & (n < 4))
    return model


def _common_shape(arrays: Mapping[str, Any]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(a.shape for a in arrays.values()))
    except ValueError:
        *first, last = shaped = [name for name, a in arrays.items() if a.ndim]
        listed = " and ".join(f"{name} {arrays[name].shape}" for name in shaped)
        raise ValueError(
            f"the shapes of {listed} do not broadcast; "
            f"for a grid, pass {first[0]}[:, None] and {last}"
        ) from None


def run(task: Task, given: Any, V: Any, settings: tuple, throw: bool, **model: Any) -> Solution:
    name = "x" if task.given_x else "U"
    given, V, model = real_array(name, given), real_array("V", V), checked_model(**model)
    if task.given_x:
        require("x", given, "positive (x = 0 does not fix U)", lambda x: x > 0)
    require(name, given, "zero or more", lambda U: U >= 0)
    shape, point = _common_shape({name: given, "V": V} | model), {"given": given, "V": V} | model
    lattice, symmetric = settings[0], is_symmetric(settings[0], point)

    traced = is_traced(point, settings) or under_jit()
    if traced:
        fields = _core(task, settings, point)
    elif not shape:
        for route in routes(task, lattice.t_star, given, V) if symmetric else [task]:
            fields = _core(route, settings, point)
            if int(fields["status"]) != Status.NOT_CONVERGED:
                break
    else:
        fields = _in_blocks(task, settings, point, shape)
    solution = Solution(
        **fields, lattice=lattice, level=task.level, impurity=task.impurity,
        accuracy=task.accuracy, symmetric=symmetric,
    )  # fmt: skip
    if throw and not traced and np.any(np.asarray(solution.status)):
        raise SolveError(
            solution.message + ". With throw=False a failed point is NaN instead" * bool(shape)
        )
    return solution


def solve(
    U: ArrayLike,
    V: ArrayLike,
    *,
    f_level: ArrayLike | None = None,
    filling: ArrayLike | None = None,
    chemical_potential: ArrayLike | None = None,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
) -> Solution:
    """Solve the periodic Anderson model at T = 0.

    U, V, the f level and the filling or chemical potential broadcast, and `jit`, `vmap`, `grad`,
    `jacfwd` and `hessian` compose around this function. With U and V alone, on a symmetric band, it
    is the symmetric Kondo insulator. Where several solutions exist, it returns the one with the
    largest moment.

    Args:
        U: The f-electron interaction, zero or more, in the energy unit of the lattice.
        V: The hybridization. Its sign does not matter.
        f_level: The energy of one f electron, on the band's own axis. By default, -U/2.
        filling: nf + nc, with both spins, between 0 and 4. At 2 the lattice is an insulator, and
            derivatives by the filling do not exist: they are NaN. By default, one f electron and
            all that the bare band holds below its zero.
        chemical_potential: On the band's own axis, in place of `filling`.
        lattice: "bethe", "hypercubic" or "flat", all with t* = 1, or a `Lattice`.
        level: "mean-field", "sopt", "1-loop", "lma1" or "lma2".
        accuracy: "coarse", "default" or "fine", which give Z to 1e-3, 2e-5 and 1e-8.
        tol: Stop when an update is smaller than this. By default it follows `accuracy`.
        max_iterations: The most passes that a point may take.
        throw: Raise if a point fails. If false, and always under a JAX transform, a failed point
            is NaN, and its `status` says why.

    Raises:
        ValueError: The input is not valid.
        SolveError: A point has no solution, did not converge, or is not resolved.
    """
    task = Task(level, accuracy)
    settings = checked_settings(task, lattice, tol, max_iterations)
    model = {"f_level": f_level, "filling": filling, "chemical_potential": chemical_potential}
    return run(task, U, V, settings, throw, **model)


def solve_at_x(
    x: ArrayLike,
    V: ArrayLike,
    *,
    f_level: ArrayLike | None = None,
    filling: ArrayLike | None = None,
    chemical_potential: ArrayLike | None = None,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
) -> Solution:
    """Solve at a given x = U|μ|/2 > 0, as the paper does, and find U. Otherwise like `solve`."""
    task = Task(level, accuracy, given_x=True)
    settings = checked_settings(task, lattice, tol, max_iterations)
    model = {"f_level": f_level, "filling": filling, "chemical_potential": chemical_potential}
    return run(task, x, V, settings, throw, **model)


def solve_impurity(
    U: ArrayLike,
    V: ArrayLike,
    *,
    f_level: ArrayLike | None = None,
    filling: ArrayLike | None = None,
    chemical_potential: ArrayLike | None = None,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
) -> Solution:
    """Solve one Anderson impurity in the band `lattice`, with Δ = V²·H(z). Otherwise like `solve`.

    There is no lattice loop, so "1-loop", "lma1" and "lma2" are the same theory. By default the
    chemical potential is zero. A `filling` counts the c electrons on the impurity's own site.
    """
    task = Task(level, accuracy, impurity=True)
    settings = checked_settings(task, lattice, tol, max_iterations)
    model = {"f_level": f_level, "filling": filling, "chemical_potential": chemical_potential}
    return run(task, U, V, settings, throw, **model)
