"""From a `Solution` to the ray of each of its points, and to each of their temperatures."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..ground_state.problem import Status
from ..lattices.base import Lattice, by_symmetry
from ..numerics.batching import map_in_blocks
from ..numerics.fourier import Grid
from ..numerics.tracing import is_traced, under_jit
from ..real_axis.frozen import Frozen, freeze
from ..real_axis.ray import Point, Ray, solve_on_ray
from ..real_axis.thermal import State, warm
from ..theory.cycle import Offsets
from .arguments import real_array, require
from .display import brief
from .settings import ACCURACIES, energy_unit, get_level, reduced_model
from .solution import Solution
from .status import SolveError, advice

HOT = 0.25  # of t*, and of U if there is a moment
MOST_TEMPERATURES = 1_000_000
ROUGH = (
    "rough: the scattering has features as narrow as the mesh, so the result may be off by more "
    "than 1%; compare it with accuracy='fine'"
)
FAINT = (
    "unresolved: in so cold and clean an insulator the carriers scatter less than the solver can "
    "resolve, so the result is NaN; try a higher temperature"
)


def arrays_of(solution: Solution) -> dict[str, Any]:
    return {
        k: v for k, v in vars(solution).items() if isinstance(v, Array | np.ndarray | np.generic)
    }


def for_each_point(function: Callable[..., Any], solution: Solution, *rows: Array) -> Any:
    """One point after another, each with its part of `rows`. A single ray fills a processor."""
    if solution.lattice.t_star.ndim:  # `vmap` has given each point a copy of the lattice
        return jax.lax.map(lambda args: for_each_point(function, *args), (solution, *rows))
    shape = solution.Z.shape
    flat = jax.tree.map(
        lambda a: a.reshape(-1, *a.shape[len(shape) :]), (arrays_of(solution), rows)
    )

    def on(lattice: Lattice) -> Any:
        symmetric = solution.symmetric is not False and lattice.symmetric
        whole = replace(solution, lattice=lattice, symmetric=symmetric)
        return map_in_blocks(lambda one: function(replace(whole, **one[0]), *one[1]), flat, 1)

    out = on(solution.lattice) if solution.symmetric is False else by_symmetry(solution.lattice, on)
    return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), out)


def ray_of(solution: Solution, grid: Grid, angle: Any) -> Ray:
    """The ray of one point. A failed point gets a finite stand-in, to keep gradients finite."""
    unit, good = energy_unit(solution.lattice), solution.converged
    atomic = good & (solution.V == 0)

    def pick(value: Array, stand_in: float, scale: Any = 1.0) -> Array:
        return jnp.where(good & ~atomic, value, stand_in) / jnp.where(good & ~atomic, scale, 1.0)

    # An atom whose level is empty or full has one pole, as it has at U = 0.
    U = jnp.where(good & ~(atomic & (solution.Z > 0)), solution.U, 0.0) / unit
    stability = pick(solution.stability, 1.0)
    point = Point(U, pick(solution.x, 0.0, unit), stability, pick(solution.Z, 1.0), atomic)
    level, V = get_level(solution.level, solution.impurity), pick(solution.V, 0.5, unit)
    offsets = None
    if not solution.symmetric:
        energies = (
            solution.mean_field_level,
            solution.renormalised_level,
            solution.chemical_potential,
        )
        offsets = Offsets(*(jnp.where(good, energy, 0.0) / unit for energy in energies))
    model = reduced_model(U, V, solution.lattice, level, grid, angle, offsets)
    return solve_on_ray(model, point, ACCURACIES[solution.accuracy].ray_tol)


def frozen_state(solution: Solution) -> tuple[Frozen, State]:
    """What one point's temperatures share, and its state at T = 0."""
    accuracy = ACCURACIES[solution.accuracy]
    ray = ray_of(solution, accuracy.thermal_ray, accuracy.thermal_angle)
    frozen = freeze(ray, accuracy.thermal_nodes, accuracy.ray_tol)
    ground = warm(frozen, jnp.zeros(()), None)
    return frozen, ground._replace(converged=ground.converged & ray.converged)


def reduced_temperature(solution: Solution, T: Array) -> Array:
    """In the solver's unit, with a stand-in for one that is not valid."""
    return jnp.where(jnp.isfinite(T) & (T >= 0), T, 0.0) / energy_unit(solution.lattice)


def thermal_status(solution: Solution, T: Array, sound: Array) -> Array:
    limit = jnp.minimum(
        energy_unit(solution.lattice), jnp.where(solution.x > 0, solution.U, jnp.inf)
    )
    hot = (HOT * limit < T) & (solution.U > 0) & (solution.V > 0)
    faults = [~solution.converged, ~(jnp.isfinite(T) & (T >= 0)), ~sound, hot]
    codes: Any = [solution.status, Status.INVALID_INPUT, Status.NOT_CONVERGED, Status.TOO_HOT]
    return jnp.select(faults, codes, Status.CONVERGED).astype(jnp.int32)


def has_values(status: Any) -> Any:
    return (status == Status.CONVERGED) | (status == Status.TOO_HOT)


def require_spin_flips(level: str) -> None:
    if level == "mean-field":
        raise ValueError(
            "level 'mean-field' has no spin flips, through which alone the temperature acts: "
            "use '1-loop', 'lma1' or 'lma2'"
        )


def checked_temperature(caller: str, solution: Any, temperature: Any) -> Any:
    if not isinstance(solution, Solution):
        raise ValueError(f"{caller} takes the result of solve, not a {type(solution).__name__}")
    T = real_array("temperature", temperature)
    require("temperature", T, "zero or more", lambda T: T >= 0)
    if T.size > MOST_TEMPERATURES:
        raise ValueError(f"{T.size:,} temperatures are past the limit of {MOST_TEMPERATURES:,}")
    require_spin_flips(solution.level)
    try:
        np.broadcast_shapes(solution.Z.shape, T.shape)
    except ValueError:
        raise ValueError(
            f"the shapes of the solution {solution.Z.shape} and the temperature {T.shape} do not "
            "broadcast; for every pair, pass temperature[:, None]"
        ) from None
    return T


def _on_the_host(program: Callable[..., Any], solution: Solution, rows: Any, sizes: tuple) -> Any:
    """A point at a time, in blocks of a few fixed sizes, so that every shape shares a program."""
    count = rows.shape[-1]
    block = next((size for size in sizes if size >= count), sizes[-1])
    padded = np.pad(rows.reshape(-1, count), ((0, 0), (0, -count % block)), "edge")
    arrays, found = jax.device_get(arrays_of(solution)), []
    for k, row in enumerate(padded):
        one = replace(solution, **{name: np.ravel(a)[k] for name, a in arrays.items()})
        parts = [jax.device_get(program(one, part)) for part in row.reshape(-1, block)]
        found.append(jax.tree.map(lambda *a: np.concatenate(a)[:count], *parts))
    return jax.tree.map(lambda *a: np.reshape(a, rows.shape + a[0].shape[1:]), *found)


def broadcast_over(
    program: Callable[..., Any], solution: Solution, T: Any, others: Any, sizes: tuple[int, ...]
) -> Any:
    """`program(solution, rows of temperatures)`, in the shape that the two broadcast to.

    All the temperatures of a point go in one row, since they share its matrices.
    """
    shape = np.broadcast_shapes(solution.Z.shape, T.shape)
    own = (1,) * (len(shape) - solution.Z.ndim) + solution.Z.shape
    order = sorted(range(len(shape)), key=lambda k: own[k] == 1)
    traced = is_traced(solution, T, others) or under_jit()
    xp: Any = jnp if traced else np
    count = int(np.prod([size for size, mine in zip(shape, own, strict=True) if mine == 1]))
    rows = xp.broadcast_to(T, shape).transpose(order).reshape(*solution.Z.shape, count)
    if traced or not rows.size or solution.lattice.t_star.ndim:
        out = program(solution, rows)
    else:
        out = _on_the_host(program, solution, rows, sizes)

    def restored(a: Any) -> Any:
        a = a.reshape(tuple(shape[k] for k in order) + a.shape[rows.ndim :])
        return a.transpose(*np.argsort(order), *range(len(shape), a.ndim))

    return jax.tree.map(restored, out)


def report(
    what: str, solution: Solution, T: Any, status: Any, throw: bool, rough: Any = False
) -> None:
    """Raise for a new failure, and warn of a temperature at which the result is in doubt."""
    if is_traced(status, solution.status):
        return
    status = np.where(np.asarray(solution.status), Status.CONVERGED, status)
    place = {"U": solution.U, "V": solution.V, "T": T}
    place = {name: a for name, a in place.items() if not is_traced(a)}
    if throw and (failed := status * (status == Status.NOT_CONVERGED)).any():
        first = np.unravel_index(np.argmax(failed), failed.shape)
        named = (f"{n} = {np.broadcast_to(a, failed.shape)[first]:g}" for n, a in place.items())
        at = f"at {', '.join(named)}" + f" ({np.count_nonzero(failed):,} in all)" * (
            failed.size > 1
        )
        raise SolveError(f"{what} did not converge {at}: try another accuracy")
    doubts = {
        advice(Status.TOO_HOT, True): status == Status.TOO_HOT,
        FAINT: status == Status.UNRESOLVED,
        ROUGH: np.asarray(rough),
    }
    for text, where in doubts.items():
        if where.any() and not is_traced(T):
            values = brief(np.broadcast_to(T, status.shape)[where])
            warnings.warn(f"at T = {values}: {text}", RuntimeWarning, stacklevel=3)
