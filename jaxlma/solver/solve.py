"""From (U, V) to a `Solution`: check and convert outside, then call one jitted core."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..ground_state.point import solve_point
from ..ground_state.problem import Problem, Status
from ..lattices.base import Lattice
from ..numerics.batching import map_in_blocks
from ..numerics.programs import Program
from ..numerics.tracing import is_traced, under_jit
from ..theory.closed_forms import hybridization_gap
from .arguments import positive_number, real_array, require
from .settings import ACCURACIES, choose, energy_unit, get_lattice, get_level, reduced_model
from .solution import RESULTS, Solution
from .status import SolveError

BLOCK = 256  # concrete batches of every shape are cut to this, and so share one program
STRONG_COUPLING = 10.0  # U·t*/V² from which the fast route is likely to settle a point
TRACED_BLOCK = 4096  # bounds the working memory of a batch under a transform


@dataclass(frozen=True)
class Task:
    """The choices that shape the compiled program."""

    level: str
    accuracy: str
    impurity: bool = False
    given_x: bool = False
    careful: bool = True  # if false, a point that the fast route cannot settle is NOT_CONVERGED


def _atomic_limit(task: Task, U: Array) -> dict[str, Array]:
    """V = 0: a free, saturated moment."""
    moment = jnp.where((U > 0) & (task.level != "sopt"), 1.0, 0.0)
    Z, stability = jnp.where(U > 0, 0.0, 1.0), jnp.where(U > 0, 0.0, 1.0)
    return {
        "U": U,
        "x": moment * U / 2,
        "Z": Z,
        "mu_bar": moment,
        "mu": moment,
        "stability": stability,
    }


def solve_one(
    task: Task, lattice: Lattice, tol: Array, max_iterations: Array, given: Array, V: Array
) -> dict[str, Array]:
    """The array fields of a `Solution`, for one point."""
    accuracy, unit, V = ACCURACIES[task.accuracy], energy_unit(lattice), abs(V)
    valid = jnp.isfinite(given + V + unit) & (lattice.t_star > 0)
    valid &= given > 0 if task.given_x else given >= 0
    valid &= (tol > 0) & (max_iterations > 0)
    # A point that is not solved still passes through the solver, as an easy one.
    solved = valid & (V > 0)
    easy_given = jnp.where(solved, given, 2.0) / jnp.where(solved, unit, 1.0)
    easy_V = jnp.where(solved, V, 0.4) / jnp.where(solved, unit, 1.0)
    level, rough_U = get_level(task.level, task.impurity), easy_given * (1 + task.given_x)
    model = reduced_model(rough_U, easy_V, lattice, level, accuracy.axis)
    problem = Problem(model, easy_given, tol, max_iterations, task.given_x, task.careful)
    scalars, root = solve_point(problem, accuracy.tol)

    status = jnp.where(
        solved, root.status, jnp.where(valid, Status.CONVERGED, Status.INVALID_INPUT)
    )
    good = status == Status.CONVERGED
    found = scalars._replace(U=scalars.U * unit, x=scalars.x * unit)._asdict()
    atomic = _atomic_limit(task, jnp.where(good, given, 0.0) * (1 + task.given_x))
    out = {name: jnp.where(solved, found[name], atomic[name]) for name in found}
    renormalised = out["Z"] * jnp.where(good, V, 0.0) ** 2
    out["kondo_scale"] = renormalised / lattice.t_star
    out["gap"] = hybridization_gap(renormalised, lattice.edge) * (not task.impurity)
    # NaN goes in last, so that a cotangent that comes back as NaN is dropped first.
    out = {name: jnp.where(good, out[name], jnp.nan) for name in ("U", *RESULTS)}
    return out | {
        "x" if task.given_x else "U": given,
        "V": V,
        "status": status.astype(jnp.int32),
        "iterations": jnp.where(solved, root.iterations, 0).astype(jnp.int32),
        "residual": jnp.where(solved, root.residual, 0.0),
    }


@Program
def _core(task: Task, settings: tuple, given: Array, V: Array) -> dict[str, Array]:
    shape = jnp.broadcast_shapes(given.shape, V.shape)
    points = tuple(jnp.broadcast_to(a, shape).ravel() for a in (given, V))
    out = map_in_blocks(lambda point: solve_one(task, *settings, *point), points, TRACED_BLOCK)
    return jax.tree.map(lambda a: a.reshape(shape), out)


def routes(task: Task, t_star: Any, given: Any, V: Any) -> list[Task]:
    """The programs to try on one point, in turn. Their results are the same.

    The careful route is two thirds of the work of compiling, and a formed moment does not need it.
    """
    V2 = float(V) * float(V)
    strong = float(given) * (1 + task.given_x) * float(t_star) > STRONG_COUPLING * V2
    ladder = get_level(task.level, task.impurity).dynamics == "ladder"
    return [replace(task, careful=False), task] if strong and ladder else [task]


def _in_blocks(task: Task, settings: tuple, given: np.ndarray, V: np.ndarray) -> dict[str, Array]:
    shape, size = given.shape, given.size
    padding = -size % BLOCK if size else BLOCK
    flat = (np.pad(a.ravel(), (0, padding)).reshape(-1, BLOCK) for a in (given, V))
    blocks = [_core(task, settings, *block) for block in zip(*flat, strict=True)]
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


def run(task: Task, given: Any, V: Any, settings: tuple, throw: bool) -> Solution:
    name = "x" if task.given_x else "U"
    given, V = real_array(name, given), real_array("V", V)
    if task.given_x:
        require("x", given, "positive (x = 0 does not fix U)", lambda x: x > 0)
    require(name, given, "zero or more", lambda U: U >= 0)
    try:
        shape = np.broadcast_shapes(given.shape, V.shape)
    except ValueError:
        raise ValueError(
            f"the shapes of {name} {given.shape} and V {V.shape} do not broadcast; "
            f"for a grid, pass {name}[:, None] and V"
        ) from None

    traced = is_traced(given, V, settings) or under_jit()
    if traced:
        fields = _core(task, settings, given, V)
    elif not shape:
        for route in routes(task, settings[0].t_star, given, V):
            fields = _core(route, settings, given, V)
            if int(fields["status"]) != Status.NOT_CONVERGED:
                break
    else:
        fields = _in_blocks(task, settings, *np.broadcast_arrays(given, V))
    lattice = settings[0]
    solution = Solution(
        **fields, lattice=lattice, level=task.level, impurity=task.impurity, accuracy=task.accuracy
    )
    if throw and not traced and np.any(np.asarray(solution.status)):
        raise SolveError(
            solution.message + ". With throw=False a failed point is NaN instead" * bool(shape)
        )
    return solution


def solve(
    U: ArrayLike,
    V: ArrayLike,
    *,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
) -> Solution:
    """Solve the symmetric periodic Anderson model at T = 0.

    U and V broadcast, and `jit`, `vmap`, `grad`, `jacfwd` and `hessian` compose around this
    function. Where several solutions exist, it returns the one with the largest moment.

    Args:
        U: The f-electron interaction, zero or more, in the energy unit of the lattice.
        V: The hybridization. Its sign does not matter.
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
    return run(task, U, V, checked_settings(task, lattice, tol, max_iterations), throw)


def solve_at_x(
    x: ArrayLike,
    V: ArrayLike,
    *,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
) -> Solution:
    """Solve at a given x = U|μ|/2 > 0, as the paper does, and find U. Otherwise like `solve`."""
    task = Task(level, accuracy, given_x=True)
    return run(task, x, V, checked_settings(task, lattice, tol, max_iterations), throw)


def solve_impurity(
    U: ArrayLike,
    V: ArrayLike,
    *,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    accuracy: str = "default",
    tol: ArrayLike | None = None,
    max_iterations: ArrayLike = 500,
    throw: bool = True,
) -> Solution:
    """Solve one Anderson impurity in the band `lattice`, with Δ = V²·H(z). Otherwise like `solve`.

    There is no lattice loop, so "1-loop", "lma1" and "lma2" are the same theory.
    """
    task = Task(level, accuracy, impurity=True)
    return run(task, U, V, checked_settings(task, lattice, tol, max_iterations), throw)
