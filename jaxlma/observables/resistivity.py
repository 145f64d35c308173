"""ρ(T), with what a real sample adds.

1/ρ = parallel + 1/[amplitude·ρ_LMA(T) + residual + phonons·BG(T/debye_temperature)].
The term "elastic" is a scattering rate of the band, and so acts inside ρ_LMA.
"""

from collections.abc import Collection
from copy import copy
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from .. import units
from ..model import Parameter
from ..numerics.drops import drop_note
from ..solver.arguments import choose, require
from ..solver.trust import FITTED_OVER_TRUE
from .base import Context, Curve, Points, Trials, Values, promising, spread_over
from .warming import USUAL_FILLING, AgainstTemperature, between_nodes, nodes

TERMS = {
    "residual": {"residual": Parameter()},
    "phonons": {"phonons": Parameter(), "debye_temperature": Parameter(log=True, stride=0.3)},
    "parallel": {"parallel": Parameter()},
}
DEBYE = 50.0, 1000.0  # in kelvin: the default bounds
ELASTIC_STARTS = 1e-3, 1e-2, 1e-1  # of t*
_GAUSS = np.polynomial.legendre.leggauss(32)


def bloch_gruneisen(t: Any) -> Any:
    """4t⁵·∫dx x⁵/(4·sinh²(x/2)) from 0 to 1/t, with t = T/θ. It tends to t when hot."""
    xp, (nodes, weights) = t.__array_namespace__(), _GAUSS
    top = xp.minimum(1 / t, 40.0)
    x = top[:, None] * (nodes[None] + 1) / 2
    return t**5 * top / 2 * ((x**5 / xp.sinh(x / 2) ** 2) @ weights)


def _is_insulating(T: np.ndarray, rho: np.ndarray) -> bool:
    """Whether the coldest points lie near the highest resistivity, and well above the hottest."""
    place = np.log(T / T.min()) / max(np.log(T.max() / T.min()), 1e-9)
    cold = max(np.median(rho[place <= end]) for end in (0.1, 0.04))  # the rise may be steep
    hot = np.median(rho[place >= 0.9 * place.max()])
    stretch = np.floor(20 * place)  # so that it does not matter where the points are dense
    highest = max(np.median(rho[stretch == k]) for k in np.unique(stretch))
    return bool(cold > 1.5 * hot and cold > 0.5 * highest)


class Resistivity(AgainstTemperature):
    kind, names, labels = "resistivity", ("temperature", "resistivity"), ("$T$", r"$\rho$")
    options, linear, scale_error = ("terms", "logarithmic"), False, FITTED_OVER_TRUE
    coefficient = "conductivity"

    def __init__(
        self, points: Points, context: Context, terms: Collection[str] | None = None,
        logarithmic: bool | None = None,
    ) -> None:  # fmt: skip
        super().__init__(points, context)
        T, rho = points.x, points.y
        context.notes.extend(drop := drop_note(T, rho, context.unit))
        if T.size < 2 or not np.median(rho) > 0:
            raise ValueError(
                "a resistivity needs several points, and most of them positive. " + "".join(drop)
            )
        self.insulating = _is_insulating(T, rho)
        usual = "residual", "parallel" if self._choose_the_filling() else "phonons"
        self._add(usual if terms is None else [terms] if isinstance(terms, str) else list(terms))
        spans_a_decade = rho.min() > 0 and rho.max() > 10 * rho.min()
        self.logarithmic = bool(spans_a_decade if logarithmic is None else logarithmic)
        if self.logarithmic:
            require("resistivity", rho, "positive, to fit its logarithm", lambda r: r > 0)
            context.notes.append("The fit is of ln ρ.")

    def _choose_the_filling(self) -> bool:
        """Unless the user has. Returns whether the model is the insulator."""
        setup, _, given, notes = self.context
        if setup.impurity or given.keys() & {"filling", "chemical_potential"}:
            return given.get("filling") == 2
        if not self.insulating:
            notes.append(
                f"The data is a metal's: the filling is held at {USUAL_FILLING}, unless given."
            )
            self.holds = {"filling": USUAL_FILLING}
            return False
        notes.append("The data rises into the cold, so the model is the insulator.")
        self.holds = {} if setup.lattice.symmetric else {"filling": 2.0}
        return True

    def _add(self, terms: Collection[str]) -> None:
        """These terms, and any whose parameter the user has given."""
        (_, unit, given, _), nuisance = self.context, {"amplitude": Parameter(log=True)}
        for term in terms:
            choose("term", term, TERMS | {"elastic": {}})
        for term, own in TERMS.items():
            if own.keys() & {*terms, *given}:
                nuisance, self.bounds[term] = nuisance | own, (0.0, None)
        if "phonons" in nuisance:
            hottest = self.points.x.max()
            low, high = (
                np.array(DEBYE) * units.factor("K", unit) if unit else (hottest / 5, 4 * hottest)
            )
            theta = given.get("debye_temperature", low)
            self.bounds["debye_temperature"] = min(low, theta), max(high, theta)
        self.nuisance = nuisance
        self.offer_elastic("elastic" in terms)

    @staticmethod
    def predict(curve: Curve, values: Values, arrays: Any) -> Array:
        T, mesh, log_rho = arrays, curve.mesh, -jnp.log(curve.values + 1e-100)
        rho = values["amplitude"] * jnp.exp(between_nodes(log_rho, mesh, T))
        rho += values.get("residual", 0.0)
        if "phonons" in values:
            rho += values["phonons"] * bloch_gruneisen(T / values["debye_temperature"])
        return 1 / (1 / rho + values.get("parallel", 0.0))

    def starts(self, trials: Trials) -> list[Values]:
        """The best scales, with the other terms, on the curve of one point of strong coupling."""
        given = {name: value for name, value in trials.start.items() if name != "V"} | trials.fixed
        model = trials.model(usual := 3e-4 * given["bandwidth"], given)
        rates = [{"elastic": share * given["bandwidth"]} for share in ELASTIC_STARTS]
        rates = rates if self.reads and "elastic" not in given else [{}]
        scans = [(self._scan(trials, model | rate), rate) for rate in rates]
        scan, rate = min(scans, key=lambda pair: min((m for m, _ in pair[0]), default=np.inf))
        if not scan:
            return [trials.model(usual) | {"amplitude": 1.0}]
        return [trials.model(trial) | terms | rate for trial, terms in promising(scan)]

    def _scan(self, trials: Trials, model: Values) -> list[tuple[float, Any]]:
        """χ² with the scale and the other terms, as the curve of this model is stretched."""
        scale, wide = trials.kondo_scale(model), copy(self)
        wide.nodes = nodes(0.03 * scale, 300 * scale) if scale > 0 else self.nodes
        sigma, mesh, *_ = trials.curve(wide, model)
        if not (known := np.isfinite(sigma)).any():
            return []

        some = np.argsort(self.points.x)[spread_over(np.sort(self.points.x), 200)]
        T, rho, weights = (column[some] for column in (*self.points[:2], trials.weights))
        rho = np.maximum(rho, 1e-6 * abs(self.points.y).max())
        weights = weights if self.logarithmic else weights * rho
        master = -np.log(sigma[known] + 1e-100)
        scan = []
        for trial in np.geomspace(T.min() / 10, 5 * T.max(), 60):
            shape = np.exp(np.interp(np.log(T * scale / trial), mesh[known], master))
            miss, terms = _other_terms(T, rho, weights, shape, trials.bounds)
            scan.append((miss, (trial, terms)))
        return scan

    def other_starts(self, best: Values, bounds: Values) -> list[Values]:
        """A poor start leads to a false minimum, with phonons that are linear over all the data."""
        if "phonons" not in best:
            return []
        slope = best["phonons"] / best["debye_temperature"]
        low, high = bounds["debye_temperature"]
        thetas = np.geomspace(low, high, 6)[1:-1]
        return [{"debye_temperature": theta, "phonons": slope * theta} for theta in thetas]


def _other_terms(
    T: Any, rho: Any, weights: Any, shape: Any, bounds: Values
) -> tuple[float, Values]:
    """The least χ² of ln ρ for this shape of ρ_LMA, and the values that give it."""
    shunts = np.array([0, 0.3, 0.7, 0.9, 0.98]) / rho.max() if "parallel" in bounds else [0]
    (low, high), found = bounds.get("debye_temperature", (1, 1)), []
    for shunt, theta in product(shunts, np.unique(np.geomspace(low, high, 5)[1:4])):
        columns = {"amplitude": shape, "residual": T**0, "phonons": bloch_gruneisen(T / theta)}
        columns = {name: column for name, column in columns.items() if name in bounds}
        bulk, basis = 1 / (1 / rho - shunt), np.array(list(columns.values())).T
        rows = basis * (weights * rho / bulk**2)[:, None]
        sizes = np.linalg.norm(rows, axis=0) + 1e-300
        best = scipy.optimize.nnls(rows / sizes, weights * rho / bulk, maxiter=999)[0] / sizes
        best[0] = max(best[0], 1e-3 * np.min(bulk / shape))
        miss = np.sum((weights * np.log(rho * (1 / (basis @ best) + shunt))) ** 2)
        values = dict(zip(columns, best, strict=True))
        found.append((miss, values | {"parallel": shunt, "debye_temperature": theta}))
    return min(found, key=lambda pair: pair[0])
