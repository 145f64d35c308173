"""What the fits share: the solver as they call it, and the choice among several starts."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm.auto import tqdm

from ..lattices.base import Lattice
from ..numerics.programs import Program
from ..solver.solution import Solution
from ..solver.solve import Task, checked_settings, run
from .optimizer import Outcome, State

# Differences in χ², in variances of one point. A start that has not converged must win by the
# second, and any other by the first.
TIE, LEAD = 0.01, 0.25
MOST_ITERATIONS = 500
BLOCK = 16  # points are cut to this, so that any number of them shares one program
QUANTITIES = "kondo_scale", "gap"


def solve_at(task: Task, lattice: Lattice, U: Any, V: Any, bandwidth: Any) -> Solution:
    settings = checked_settings(
        task, lattice.scaled(bandwidth / lattice.t_star), None, MOST_ITERATIONS
    )
    return run(task, jnp.asarray(U), V, settings, throw=False)


@Program
def _scales(task: Task, lattice: Lattice, energies: Array) -> tuple[Array, Array]:
    def logarithms(energies: Array) -> tuple[Array, Array]:
        solution = solve_at(task, lattice, *energies)
        return (jnp.log(jnp.stack([getattr(solution, name) for name in QUANTITIES])),) * 2

    return jax.vmap(jax.jacfwd(logarithms, has_aux=True))(energies)


def log_scales(task: Task, lattice: Lattice, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of (U, V, bandwidth): ln of the QUANTITIES, and slopes [row, quantity, energy]."""
    filler = np.resize([0.0, 1.0, 1.0], (-len(energies) % BLOCK, 3))  # U = 0 is quick
    blocks = np.vstack([energies, filler]).reshape(-1, BLOCK, 3)
    found = zip(*(_scales(task, lattice, block) for block in blocks), strict=True)
    slopes, logs = (np.concatenate(parts)[: len(energies)] for parts in found)
    return logs, slopes


def progress_bar(shown: bool) -> Any:
    return tqdm(desc="fit", unit=" steps", disable=not shown, leave=False)


def report_step(bar: Any, state: State) -> bool:
    bar.set_postfix_str(f"χ² = {float(state.loss):.6g}", refresh=False)
    bar.update()
    return True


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
