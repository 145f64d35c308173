"""The descent of a curve's fit from each of its starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ..numerics.programs import Program
from .curves import Curves, Sample
from .driver import report_step
from .optimizer import Evaluation, Rules, State, descend
from .parameters import Coordinates

PATIENCE = 12  # steps that a start gets to come near the best one before it


@Program
def _evaluate(coordinates: Coordinates, point: Array, inputs: tuple) -> tuple:
    """At the point where the curves and their slopes are given."""

    def residuals(
        point: Array, inputs: tuple[Any, Sample, dict[str, Sample]]
    ) -> tuple[Array, Array]:
        data, sample, slopes = inputs
        values = data.fixed | coordinates.values(point)
        for name, slope in slopes.items():
            move = values[name] - lax.stop_gradient(values[name])
            sample = Sample(*(a + move * b for a, b in zip(sample, slope, strict=True)))
        return data.residuals(values, sample.mesh, sample.curves), sample.log_scale[None]

    jacobians = jax.jacfwd(residuals)(point, inputs)
    return sum(zip(residuals(point, inputs), jacobians, strict=True), ())


@dataclass(frozen=True)
class Search:
    curves: Curves
    data: Any  # with `fixed`, the names of the `quick` parameters, and `residuals`
    coordinates: Coordinates
    rules: Rules
    bar: Any
    resettle: bool = False  # fit the quick parameters anew at each step, where they are not linear

    def _evaluate(self, point: np.ndarray) -> Evaluation:
        values = self.data.fixed | self.coordinates.values(point)
        model = self.curves(values, self.coordinates.names)
        return Evaluation(*_evaluate(self.coordinates, point, (self.data, *model)))

    def settled(self, values: Mapping[str, float]) -> State:
        """Fit only the parameters that the model's curves do not depend on."""
        return self._settled(self.coordinates.point(values))

    def _settled(self, point: np.ndarray) -> State:
        point = np.clip(point, self.rules.lower, self.rules.upper)
        moves = np.isin(self.coordinates.names, self.data.quick)
        lower, upper = (np.where(moves, end, point) for end in (self.rules.lower, self.rules.upper))
        return descend(self._evaluate, self.rules._replace(lower=lower, upper=upper), point)

    def descend(self, values: Mapping[str, float], to_beat: float) -> State:
        """Settle those first, and then fit everything. `to_beat` is the best χ² so far."""

        def goes_on(state: State) -> bool:
            return report_step(self.bar, state) and (
                state.steps < PATIENCE or state.loss < 1.5 * to_beat
            )

        def bend(state: State, point: np.ndarray) -> np.ndarray:
            point = self._bent(state, point)
            return self._settled(point).point if self.resettle else point

        return descend(self._evaluate, self.rules, self.settled(values).point, goes_on, bend)

    def _bent(self, state: State, point: np.ndarray) -> np.ndarray:
        """With V moved so that the scale is what the linear model expects.

        Where U and V are both free, χ² has a narrow valley of equal scale. It is curved, so a
        straight step leaves it; and the scale costs next to nothing beside a curve.
        """
        if not {"U", "V"} <= set(self.coordinates.names):
            return point
        goal = state.extra[0] + state.extra_jacobian[0] @ (point - state.point)
        k, bent, best = self.coordinates.names.index("V"), point, (np.inf, point)
        for _ in range(4):
            found, slope = self.curves.log_scale(
                self.data.fixed | self.coordinates.values(bent), "V"
            )
            if not (abs(found - goal) < best[0] and np.isfinite(slope) and slope):
                break
            best, bent = (abs(found - goal), bent), bent.copy()
            move = np.clip((goal - found) / slope, -0.1, 0.1)
            bent[k] = np.clip(bent[k] + move, self.rules.lower[k], self.rules.upper[k])
        return best[1]

    def matched(self, values: dict[str, float], scale: float, free: list[str]) -> dict[str, float]:
        """The values, with the first energies of `free` moved so that the model has this scale."""
        point = np.clip(self.coordinates.point(values), self.rules.lower, self.rules.upper)
        values = values | self.coordinates.values(point)
        for name in free:
            values[name], miss = self._closest(values, name, np.log(scale))
            if miss < 0.05:
                break
        return values

    def _closest(self, values: dict[str, float], name: str, goal: float) -> tuple[float, float]:
        """By Newton's method, or else from the best of a scan: some values have no solution."""
        k = self.coordinates.names.index(name)
        ends, first = (self.rules.lower[k], self.rules.upper[k]), np.log(values[name])
        tried = {first: np.inf}

        def newton(at: float, steps: int) -> None:
            for _ in range(steps):
                found, slope = self.curves.log_scale(values | {name: np.exp(at)}, name)
                if not (np.isfinite(found + slope) and slope):
                    return
                tried[at] = abs(found - goal)
                if tried[at] < 0.01:
                    return
                at = np.clip(at - np.clip((found - goal) / slope, -0.3, 0.3), *ends)

        newton(first, 12)
        if min(tried.values()) > 0.05:
            for at in np.unique(np.clip(first + np.linspace(-4, 4, 65), *ends)):
                newton(at, 1)
            newton(min(tried, key=tried.__getitem__), 12)
        best = min(tried, key=tried.__getitem__)
        return np.exp(best), tried[best]
