"""What the fits share: the solver as they call it, and the choice among several starts."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm.auto import tqdm

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..numerics.programs import Program
from ..solver.point import ASYMMETRIES, Task, is_symmetric
from ..solver.solution import ASYMMETRIC_RESULTS, RESULTS, Solution
from ..solver.solve import checked_settings, routes, run
from ..solver.trust import collapsed
from .optimizer import Outcome, State
from .parameters import MODEL

# Differences in χ², in variances of one point. A start that has not converged must win by the
# second, and any other by the first.
TIE, LEAD = 0.01, 0.25
MOST_ITERATIONS = 500
BLOCK = 16  # points are cut to this, so that any number of them shares one program
QUANTITIES = "kondo_scale", "gap"
REGIME = "Z", "x", "filling", "caution"


def solve_at(task: Task, lattice: Lattice, values: Mapping[str, Any]) -> Solution:
    band = lattice.scaled(values["bandwidth"] / lattice.t_star)
    settings = checked_settings(task, band, None, MOST_ITERATIONS)
    model = {name: values.get(name) for name in ASYMMETRIES}
    return run(task, jnp.asarray(values["U"]), values["V"], settings, throw=False, **model)


@Program
def _scalars(task: Task, lattice: Lattice, inputs: dict, direction: dict) -> Any:
    def solve(inputs: dict) -> tuple[dict[str, Array], Array]:
        solution, names = solve_at(task, lattice, inputs), ("U", "V", *RESULTS, *ASYMMETRIC_RESULTS)
        return {name: getattr(solution, name) for name in names}, solution.status

    return jax.jvp(solve, (inputs,), (direction,), has_aux=True)


def solve_along(
    task: Task, lattice: Lattice, values: Mapping[str, float], along: str
) -> tuple[tuple, tuple, Any]:
    """The inputs with the solution's scalars, the slopes of both by one input, and the status."""
    given = {"shift": 0.0} | dict(values)
    inputs = {name: np.float64(v) for name, v in given.items() if name in (*MODEL, "shift")}
    direction = {name: np.float64(name == along) for name in inputs}
    tasks = routes(task, values["bandwidth"], values["U"], values["V"])
    for route in tasks if is_symmetric(lattice, inputs) else [task]:
        scalars, slopes, status = jax.device_get(_scalars(route, lattice, inputs, direction))
        if status != Status.NOT_CONVERGED:
            break
    return (inputs, scalars), (direction, slopes), status


def regime_at(task: Task, lattice: Lattice, values: Mapping[str, float]) -> dict[str, Any]:
    """The REGIME of one point, from the program of the curves' fits."""
    (_, scalars), *_ = solve_along(task, lattice, values, "")
    band = lattice.scaled(values["bandwidth"] / lattice.t_star)
    scalars |= {"caution": collapsed(task.level, task.impurity, band, scalars)}
    return {name: np.ravel(scalars[name]) for name in REGIME}


@Program
def _scales(static: tuple[Task, tuple[str, ...]], lattice: Lattice, rows: Array) -> tuple:
    def logarithms(row: Array) -> tuple[Array, tuple[Array, dict[str, Array]]]:
        solution = solve_at(static[0], lattice, dict(zip(static[1], row, strict=True)))
        logs = jnp.log(jnp.stack([getattr(solution, name) for name in QUANTITIES]))
        return logs, (logs, {name: getattr(solution, name) for name in REGIME})

    return jax.vmap(jax.jacfwd(logarithms, has_aux=True))(rows)


def _in_blocks(task: Task, lattice: Lattice, names: tuple[str, ...], rows: np.ndarray) -> Any:
    quick = [float(name != "U") for name in names]
    filler = np.resize(quick, (-len(rows) % BLOCK, len(names)))
    blocks = np.vstack([rows, filler]).reshape(-1, BLOCK, len(names))
    found = [_scales((task, names), lattice, block) for block in blocks]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(rows)], *found)


def log_scales(
    task: Task, lattice: Lattice, names: tuple[str, ...], rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For rows of the named parameters: ln of the QUANTITIES, and slopes [row, quantity, name]."""
    slopes, (logs, _) = _in_blocks(task, lattice, names, rows)
    return logs, slopes


def regimes(task: Task, lattice: Lattice, points: Mapping[str, Any]) -> dict[str, Any]:
    """The REGIME of many points, from the program of `log_scales`."""
    rows = np.column_stack([np.ravel(a) for a in np.broadcast_arrays(*points.values())])
    return _in_blocks(task, lattice, tuple(points), rows)[1][1]


def progress_bar(shown: bool) -> Any:
    return tqdm(desc="fit", unit=" steps", disable=not shown, leave=False)


def report_step(bar: Any, state: State) -> bool:
    bar.set_postfix_str(f"χ² = {float(state.loss):.6g}", refresh=False)
    bar.update()
    return True


def local_minima(misses: Any) -> np.ndarray:
    """Their places along a scan, the lowest first. Either end can be one."""
    padded = np.pad(misses, 1, constant_values=np.inf)
    places = np.flatnonzero((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:]))
    return places[np.argsort(padded[1:-1][places], kind="stable")]


def to_beat(ends: Sequence[State]) -> float:
    return min((end.loss for end in ends if end.outcome == Outcome.CONVERGED), default=np.inf)


def best_of(ends: Sequence[State], floor: float) -> State:
    """The lowest χ²; of those that tie, the first."""
    count = ends[0].residuals.size
    handicap = {Outcome.CONVERGED: 1.0, Outcome.STALLED: 1 + LEAD / count}
    losses = [
        np.inf
        if end.outcome == Outcome.BAD_START
        else (end.loss + floor) * handicap[Outcome(end.outcome)]
        for end in ends
    ]
    reach = min(losses) * (1 + TIE / count)
    return next(end for end, loss in zip(ends, losses, strict=True) if loss <= reach)
