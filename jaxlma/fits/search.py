"""The descent of a fit of curves, from the starts that its observables propose."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.programs import Program
from ..observables.base import Curve, Observable, Values
from ..solver.settings import Setup
from ..solver.solution import Solution
from ..solver.trust import fermi_density
from .forward import couplings, log_scale, with_slope
from .optimizer import Evaluation, Outcome, Rules, State, best_of, descend, report_step
from .parameters import MODEL, Coordinates, Parameters

PATIENCE = 12  # steps that a start gets to come near the best one before it


def own_values(values: Values, prefix: str) -> Values:
    """The model's, and one data set's nuisance parameters under their plain names."""
    mine = (name for name in values if name in MODEL or name.startswith(prefix))
    return {name.removeprefix(prefix): values[name] for name in mine}


@dataclass
class Part:
    """One data set in a fit. It remembers its last curve, for which a linear step asks again."""

    observable: Observable
    prefix: str
    noise: float = 1.0  # by which its weights are divided
    last: tuple = field(default_factory=lambda: (None, {}))

    def named(self, values: Values) -> Values:
        """The inverse of `own_values`."""
        return {name if name in MODEL else self.prefix + name: a for name, a in values.items()}

    def curve(self, values: Values, along: str) -> tuple:
        """((values, mesh, Kondo scale), their slopes by one parameter, the rest of the `Curve`)."""
        observable, values = self.observable, own_values(values, self.prefix)
        key = [values.get(name) for name in (*MODEL, *observable.reads)]

        def measure(solution: Solution, inputs: Values) -> tuple:
            curve = observable.curve(solution, inputs)
            return (*curve[:2], solution.kondo_scale), curve[2:]

        if key != self.last[0]:
            self.last = key, {}
        if along not in (known := self.last[1]):
            if known and not along:
                return next(iter(known.values()))
            setup, name = observable.context.setup, along.removeprefix(self.prefix)
            known[along] = with_slope(measure, setup, values, name, observable.reads)
        return known[along]

    def inputs(self, values: Values, names: Sequence[str], moving: Sequence[str]) -> tuple:
        """For `_evaluate`. The slope by a parameter that is not `moving` is left at zero."""
        read = [
            name
            for name in names
            if name in MODEL or name.removeprefix(self.prefix) in self.observable.reads
        ]
        slopes = {name: self.curve(values, name)[1] for name in read if name in moving}
        curve, (_, y, weights, *_) = self.curve(values, "")[0], self.observable.points
        slopes = dict.fromkeys(read, jax.tree.map(np.zeros_like, curve)) | slopes
        return curve, slopes, self.observable.arrays, y, weights / self.noise


@Program
def _evaluate(
    point: Array, fixed: Values, inputs: list, *, coordinates: Coordinates, kinds: tuple
) -> Evaluation:
    """At the point where the curves and their slopes are given."""

    def residuals(point: Array) -> tuple[Array, Array]:
        values, found = fixed | coordinates.values(point), []
        for (kind, prefix, logarithmic), (curve, slopes, arrays, y, weights) in zip(
            kinds, inputs, strict=True
        ):
            for name, slope in slopes.items():
                move = values[name] - lax.stop_gradient(values[name])
                curve = jax.tree.map(lambda a, b, move=move: a + move * b, curve, slope)
            predicted = kind.predict(Curve(*curve[:2]), own_values(values, prefix), arrays)
            found.append(weights * (jnp.log(predicted / y) if logarithmic else predicted - y))
        return jnp.concatenate(found), jnp.log(curve[2])[None]

    (misses, extra), (jacobian, extra_jacobian) = residuals(point), jax.jacfwd(residuals)(point)
    return Evaluation(misses, jacobian, extra, extra_jacobian)


@dataclass(frozen=True)
class Search:
    setup: Setup
    parts: Sequence[Part]
    parameters: Parameters
    rules: Rules
    bar: Any

    def values(self, point: np.ndarray) -> Values:
        return self.parameters.fixed | self.parameters.coordinates.values(point)

    def _point(self, values: Values) -> np.ndarray:
        return np.clip(
            self.parameters.coordinates.point(values), self.rules.lower, self.rules.upper
        )

    def _evaluate(self, point: np.ndarray) -> Evaluation:
        names, fixed, coordinates = (
            self.parameters.names,
            self.parameters.fixed,
            self.parameters.coordinates,
        )
        moving = [
            name
            for name, free in zip(names, self.rules.lower < self.rules.upper, strict=True)
            if free
        ]
        inputs = [part.inputs(self.values(point), names, moving) for part in self.parts]
        kinds = tuple((type(p.observable), p.prefix, p.observable.logarithmic) for p in self.parts)
        return _evaluate(point, fixed, inputs, coordinates=coordinates, kinds=kinds)

    def _holding(self, held: Any, point: np.ndarray) -> Rules:
        lower, upper = (np.where(held, point, end) for end in (self.rules.lower, self.rules.upper))
        return self.rules._replace(lower=lower, upper=upper)

    def _settled(self, point: np.ndarray) -> State:
        """Fit only the nuisance parameters that need no new curve."""
        point = np.clip(point, self.rules.lower, self.rules.upper)
        quick = [p.prefix + name for p in self.parts for name in p.observable.quick]
        return descend(
            self._evaluate, self._holding(~np.isin(self.parameters.names, quick), point), point
        )

    def descend(self, values: Values, to_beat: float = np.inf) -> State:
        """Settle those first, and then fit everything. `to_beat` is the best χ² so far."""

        def goes_on(state: State) -> bool:
            return report_step(self.bar, state) and (
                state.steps < PATIENCE or state.loss < 1.5 * to_beat
            )

        def adjust(state: State, point: np.ndarray) -> np.ndarray:
            point = self._along_the_valley(state, point)
            linear = all(part.observable.linear for part in self.parts)
            return point if linear else self._settled(point).point

        return descend(
            self._evaluate, self.rules, self._settled(self._point(values)).point, goes_on, adjust
        )

    def _along_the_valley(self, state: State, point: np.ndarray) -> np.ndarray:
        """With V moved so that the scale is what the linear model expects.

        Where U and V are both free, χ² has a narrow valley of equal scale. It is curved, so a
        straight step leaves it; and the scale costs next to nothing beside a curve.
        """
        if not {"U", "V"} <= set(self.parameters.names):
            return point
        goal = state.extra[0] + state.extra_jacobian[0] @ (point - state.point)
        k, values = self.parameters.names.index("V"), self.values(point)
        tried = self._newton(values, "V", point[k], goal, steps=4, stride=0.1, close=1e-7)
        return np.where(np.arange(point.size) == k, min(tried, key=tried.__getitem__), point)

    def _newton(
        self, values: Values, name: str, at: float, goal: float, steps: int, stride: float = 0.3,
        close: float = 0.01,
    ) -> dict[float, float]:  # fmt: skip
        """Toward ln(scale) = `goal`, in the logarithm of one energy. The miss at each place tried."""
        k, tried = self.parameters.names.index(name), {at: np.inf}
        for _ in range(steps):
            found, slope = log_scale(self.setup, values | {name: np.exp(at)}, name)
            if not (np.isfinite(found + slope) and slope):
                break
            tried[at] = abs(found - goal)
            if tried[at] < close:
                break
            at = np.clip(
                at - np.clip((found - goal) / slope, -stride, stride),
                self.rules.lower[k],
                self.rules.upper[k],
            )
        return tried

    def with_scale(self, values: Values, scale: float, vary: Sequence[str]) -> Values:
        """The values, with the first energies to `vary` moved so that the model has this scale."""
        values, goal = values | self.values(self._point(values)), np.log(scale)
        for name in vary:
            k, first = self.parameters.names.index(name), np.log(values[name])
            tried = self._newton(values, name, first, goal, 12)
            if min(tried.values()) > 0.05:  # some values have no solution, so a scan goes first
                ends = self.rules.lower[k], self.rules.upper[k]
                for at in np.unique(np.clip(first + np.linspace(-4, 4, 65), *ends)):
                    tried |= self._newton(values, name, at, goal, 1)
                tried |= self._newton(values, name, min(tried, key=tried.__getitem__), goal, 12)
            values[name] = np.exp(best := min(tried, key=tried.__getitem__))
            if tried[best] < 0.05:
                break
        return values

    def _starts(self) -> list[Values]:
        """Each data set's own, with the nuisance parameters of the others from their best."""
        found = [[*map(p.named, p.observable.starts(_Trials(self, p)))] for p in self.parts]
        others = {name: value for starts in found for name, value in starts[0].items()}
        return [others | start | self.parameters.fixed for starts in found for start in starts]

    def ends(self) -> list[State]:
        """Where the descent ends from each start.

        A thermal curve sees U and V mostly through the scale, so U is held until the best is known.
        """
        names, ends = self.parameters.names, []
        hold_U = {"U", "V"} <= set(names) and any(part.observable.thermal for part in self.parts)
        for values in self._starts():
            rules = self._holding(np.equal(names, "U") & hold_U, self._point(values))
            to_beat = min((e.loss for e in ends if e.outcome == Outcome.CONVERGED), default=np.inf)
            ends.append(replace(self, rules=rules).descend(values, to_beat))
        if (best := best_of(ends, self.rules.floor)).outcome == Outcome.BAD_START:
            return ends
        if hold_U:
            ends = [
                self.descend(self.values(best.point)),
                *(end for end in ends if end is not best),
            ]
        for part in self.parts:
            values = self.values((best := best_of(ends, self.rules.floor)).point)
            own = (own_values(a, part.prefix) for a in (values, self.parameters.bounds))
            others = [
                o
                for o in map(part.named, part.observable.other_starts(*own))
                if o.keys() <= {*names}
            ]
            tries = [self._settled(self._point(values | other)) for other in others]
            if tries and (better := best_of(tries, self.rules.floor)).loss < 0.99 * best.loss:
                ends.append(self.descend(self.values(better.point), best.loss))
        return ends


class _Trials:
    """The `observables.base.Trials` of one data set."""

    def __init__(self, search: Search, part: Part) -> None:
        self.search, self.part, given = search, part, search.parameters
        self.start, self.fixed, self.bounds = (
            own_values(values, part.prefix) for values in (given.start, given.fixed, given.bounds)
        )

    def model(self, scale: float, given: Any = None, vary: Any = None, rho: Any = None) -> Values:
        """By default from the user's values, with the first free one of V, U and the bandwidth."""
        given, names = (
            self.start | self.fixed if given is None else given,
            self.search.parameters.names,
        )
        if rho is None:
            rho = float(fermi_density(self.search.setup.lattice)) * self.search.setup.lattice.t_star
        values = dict.fromkeys(names, 1.0) | self.part.named(given)
        values |= couplings(scale, given["bandwidth"], rho, given)
        free = [
            name for name in (("V", "U", "bandwidth") if vary is None else vary) if name in names
        ]
        values = self.search.with_scale(values, scale, free[:1] if vary is None else free)
        return own_values(values, self.part.prefix)

    def kondo_scale(self, values: Values) -> float:
        return np.exp(log_scale(self.search.setup, values, "V")[0])

    def curve(self, observable: Observable, values: Values) -> Curve:
        found, _, rest = Part(observable, "").curve(values, "")
        return Curve(*found[:2], *rest)
