"""What the fits share: the solver as they call it, and the loop with its progress bar."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from tqdm.auto import tqdm

from ..lattices.base import Lattice
from ..solver.solution import Solution
from ..solver.solve import solve, solve_impurity
from .optimizer import MOST_STEPS, Outcome, Residuals, Rules, State, descend


@dataclass(frozen=True)
class Theory:
    level: str
    impurity: bool
    accuracy: str

    def solve(self, lattice: Lattice, U: Any, V: Any, bandwidth: Any) -> Solution:
        band = lattice.scaled(bandwidth / lattice.t_star)
        function = solve_impurity if self.impurity else solve
        return function(jnp.asarray(U), V, lattice=band, level=self.level, accuracy=self.accuracy)


def minimise(function: Residuals, data: Any, rules: Rules, state: State, progress: bool) -> State:
    """With a progress bar, the same compiled loop is run one step at a time."""
    with tqdm(desc="fit", unit=" steps", disable=not progress, leave=False) as bar:
        while int(state.outcome) == Outcome.RUNNING:
            until = np.int64(int(state.steps) + 1 if progress else MOST_STEPS)
            state = descend(function, data, rules, state, until)
            bar.set_postfix_str(f"χ² = {float(state.loss):.6g}", refresh=False)
            bar.update()
    return state
