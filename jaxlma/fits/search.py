"""The descent of a spectrum's fit from each of its starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from ..numerics.programs import Program
from ..solver.point import ASYMMETRIES
from .curves import Curves, Sample
from .driver import report_step
from .guess import Guess, couplings, scaling_curves, scan
from .optimizer import Evaluation, Outcome, Rules, State, descend
from .parameters import Coordinates
from .signal import Kernel, mixture, smear

LINEAR = "amplitude", "offset", "slope"
PATIENCE = 12  # steps that a start gets to come near the best one before it
FILLINGS = 1.3, 1.55, 1.75, 1.92, 2.08, 2.25, 2.45, 2.7


class Data(NamedTuple):
    fixed: dict[str, float]
    omega: np.ndarray
    signal: np.ndarray
    weights: np.ndarray
    kernel: Kernel | None


@Program
def _evaluate(coordinates: Coordinates, point: Array, inputs: tuple) -> tuple:
    """At the point where the curves and their slopes are given."""

    def residuals(
        point: Array, inputs: tuple[Data, Sample, dict[str, Sample]]
    ) -> tuple[Array, Array]:
        data, sample, slopes = inputs
        values = data.fixed | coordinates.values(point)
        for name, slope in slopes.items():
            move = values[name] - lax.stop_gradient(values[name])
            sample = Sample(*(a + move * b for a, b in zip(sample, slope, strict=True)))
        curve = mixture(sample.curves, values.get("q"))
        if data.kernel is not None:
            curve = smear(sample.mesh, curve, data.kernel, data.omega - values["shift"])
        fitted = values["amplitude"] * curve + values["offset"] + values["slope"] * data.omega
        return data.weights * (fitted - data.signal), sample.log_scale[None]

    jacobians = jax.jacfwd(residuals)(point, inputs)
    return sum(zip(residuals(point, inputs), jacobians, strict=True), ())


@dataclass(frozen=True)
class Search:
    curves: Curves
    data: Data
    coordinates: Coordinates
    rules: Rules
    bar: Any

    def _evaluate(self, point: np.ndarray) -> Evaluation:
        values = self.data.fixed | self.coordinates.values(point)
        model = self.curves(values, self.coordinates.names)
        return Evaluation(*_evaluate(self.coordinates, point, (self.data, *model)))

    def descend(self, values: Mapping[str, float], to_beat: float) -> State:
        """Fit the linear parameters first, and then everything. `to_beat` is the best χ² so far."""
        rules = self.rules
        point = np.clip(self.coordinates.point(values), rules.lower, rules.upper)
        moves = np.isin(self.coordinates.names, LINEAR)
        lower, upper = (np.where(moves, end, point) for end in (rules.lower, rules.upper))
        point = descend(self._evaluate, rules._replace(lower=lower, upper=upper), point).point

        def goes_on(state: State) -> bool:
            return report_step(self.bar, state) and (
                state.steps < PATIENCE or state.loss < 1.5 * to_beat
            )

        return descend(self._evaluate, rules, point, goes_on)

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


def _controls(search: Search, given: dict[str, float], bounds: dict) -> list[dict[str, float]]:
    """The fillings to scan. The scale jumps at 2, so a descent keeps to its own side."""
    if "filling" in search.coordinates.names and not search.curves.task.impurity:
        fillings = np.unique(np.clip([given["filling"], *FILLINGS], *bounds["filling"]))
        return [{"filling": n} for n in fillings if n != 2]
    return [{name: given[name] for name in ("filling", "chemical_potential") if name in given}]


def _guesses(
    search: Search, given: dict[str, float], bounds: dict
) -> list[tuple[Guess, dict, float]]:
    """The best starts of the scan, each with its filling and ρ₀·t*."""
    curves, data = search.curves, search.data
    held = bounds | {name: (value, value) for name, value in data.fixed.items()}
    band, found = curves.lattice.scaled(given["bandwidth"] / curves.lattice.t_star), []
    for control in (controls := _controls(search, given, bounds)):
        shapes, rho = jax.device_get(scaling_curves(curves.task.impurity, band, control))
        probe = curves.observable, curves.task.impurity, data.kernel
        guesses = scan(data[1:4], shapes, *probe, held, curves.thermal_energy)
        found += [(guess, control, float(rho)) for guess in guesses]
    found.sort(key=lambda entry: entry[0], reverse=True)
    if len(controls) == 1:
        return found
    # The best of each side, and the runner-up.
    sides = {entry[1]["filling"] > 2: entry for entry in found[::-1]}.values()
    return [entry for k, entry in enumerate(found) if k < 2 or entry in sides]


def descents(search: Search, start: dict[str, float], bounds: dict) -> list[State]:
    """Where the descent ends: from each start of the scan, and from the user's, if any."""
    fixed = search.data.fixed
    guesses = _guesses(search, start | fixed, bounds)
    # These have no start but the user's, and matter little once the scale is met.
    own = fixed | {name: start[name] for name in start.keys() & {"bandwidth", *ASYMMETRIES}}
    plans = [(guess, own | control, rho, True) for guess, control, rho in guesses]
    if start | own != plans[0][1] and start.get("filling") != 2:
        plans.append((guesses[0][0], start | fixed, guesses[0][2], False))
    ends: list[State] = []
    for guess, given, rho, scanned in plans:
        values = couplings(guess.scale, given["bandwidth"], rho, given)
        values |= {"shift": guess.shift, "q": guess.q} | dict.fromkeys(LINEAR, 0.0) | given
        free = [name for name in ("V", "U") if name not in given]
        free += ["bandwidth"] * (scanned and "bandwidth" not in fixed)
        to_beat = min((e.loss for e in ends if e.outcome == Outcome.CONVERGED), default=np.inf)
        ends.append(search.descend(search.matched(values, guess.scale, free), to_beat))
    return ends
