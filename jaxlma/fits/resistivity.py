"""`fit_resistivity`: the model, with what a real sample adds, against ρ(T)."""

from collections.abc import Collection, Mapping
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.typing import ArrayLike

from .. import units
from ..lattices.base import Lattice
from ..numerics.interpolation import lagrange
from ..solver.arguments import require
from ..solver.point import Task
from ..solver.settings import choose
from ..solver.solution import Solution
from ..solver.transport import transport
from .caveats import with_caveats
from .curves import Curves
from .driver import best_of, progress_bar
from .measured import (
    Parameters,
    checked_parameters,
    checked_points,
    checked_unit,
    conclude,
    holding,
    rules_for,
)
from .optimizer import Outcome, State
from .parameters import ENERGIES, MODEL, Bounds, Coordinates
from .result import Fit
from .search import Search
from .thermal import descend_from, heat_note, promising, thermal_setup, with_scale

TERMS = {"residual": (), "phonons": ("debye_temperature",), "parallel": ()}
QUICK = "amplitude", "residual", "phonons", "debye_temperature", "parallel"
NODES = 48  # temperatures at which the model is solved, to be interpolated
USUAL_FILLING = 1.7
DEBYE = 50.0, 1000.0  # in kelvin: the default bounds


def bloch_gruneisen(t: Any) -> Any:
    """4t⁵·∫dx x⁵/(4·sinh²(x/2)) from 0 to 1/t, with t = T/θ. It tends to t when hot."""
    xp, (nodes, weights) = t.__array_namespace__(), np.polynomial.legendre.leggauss(32)
    top = xp.minimum(1 / t, 40.0)
    x = top[:, None] * (nodes[None] + 1) / 2
    return t**5 * top / 2 * ((x**5 / xp.sinh(x / 2) ** 2) @ weights)


class ResistivityProbe(NamedTuple):
    temperature: np.ndarray

    def measure(self, solution: Solution, _: Array) -> tuple[Array, dict[str, Array]]:
        sigma = transport(solution, self.temperature).conductivity
        return jnp.log(self.temperature), {"log_rho": -jnp.log(sigma + 1e-100)}


def _probe(low: float, high: float) -> ResistivityProbe:
    """Evenly spaced in ln T, with three nodes to spare at each end."""
    step = max(np.log(high / low), 0.1) / (NODES - 7)
    return ResistivityProbe(low * np.exp(step * (np.arange(NODES) - 3)))


class ResistivityData(NamedTuple):
    fixed: dict[str, float]
    T: np.ndarray
    rho: np.ndarray
    weights: np.ndarray
    logarithmic: np.bool_

    @property
    def quick(self) -> tuple[str, ...]:
        return QUICK

    def residuals(self, values: dict[str, Array], mesh: Array, log_rho: Array) -> Array:
        position = (jnp.log(self.T) - mesh[0]) / (mesh[1] - mesh[0])
        rho = values["amplitude"] * jnp.exp(lagrange(log_rho, position, reach=2))
        rho += values.get("residual", 0.0)
        if "phonons" in values:
            rho += values["phonons"] * bloch_gruneisen(self.T / values["debye_temperature"])
        rho = 1 / (1 / rho + values.get("parallel", 0.0))
        ratio = jnp.where(self.logarithmic, rho / jnp.where(self.logarithmic, self.rho, 1.0), 1.0)
        return self.weights * jnp.where(self.logarithmic, jnp.log(ratio), rho - self.rho)


def _is_insulating(T: np.ndarray, rho: np.ndarray) -> bool:
    """Whether the coldest points lie near the highest resistivity, and well above the hottest."""
    place = np.log(T / T.min()) / max(np.log(T.max() / T.min()), 1e-9)
    cold, hot = np.median(rho[place <= 0.1]), np.median(rho[place >= 0.9 * place.max()])
    return bool(cold > 1.5 * hot and cold > 0.5 * np.quantile(rho, 0.98))


def _scan(search: Search, parameters: Parameters) -> list[tuple[float, dict[str, float]]]:
    """The best scales, with the other terms, on the curve of one point of strong coupling."""
    curves, data, given = search.curves, search.data, parameters.given
    usual = 3e-4 * given["bandwidth"]
    free = parameters._replace(start={k: v for k, v in parameters.start.items() if k != "V"})
    model = with_scale(search, free, usual)
    scale = np.exp(curves.log_scale(model, "V")[0])
    probe = _probe(0.03 * scale, 300 * scale) if scale > 0 else curves.probe
    master, _ = Curves(curves.task, curves.lattice, probe, "log_rho", NODES)(model, ())
    if not (known := np.isfinite(master.curves)).any():
        return [(usual, {"amplitude": 1.0})]

    some = np.argsort(data.T)[:: -(-data.T.size // 200)]
    T, rho = data.T[some], np.maximum(data.rho[some], 1e-6 * abs(data.rho).max())
    weights = data.weights[some] * (1.0 if data.logarithmic else rho)
    shunts = (
        np.array([0, 0.3, 0.7, 0.9, 0.98]) / rho.max() if "parallel" in parameters.bounds else [0]
    )
    thetas = np.geomspace(*parameters.bounds.get("debye_temperature", (1, 1)), 5)[1:4]
    trials = []
    for trial in np.geomspace(T.min() / 10, 5 * T.max(), 60):
        shape = np.interp(np.log(T * scale / trial), master.mesh[known], master.curves[known])
        found = []
        for shunt, theta in product(shunts, np.unique(thetas)):
            columns = {
                "amplitude": np.exp(shape),
                "residual": T**0,
                "phonons": bloch_gruneisen(T / theta),
            }
            columns = {name: c for name, c in columns.items() if name in parameters.bounds}
            bulk, basis = 1 / (1 / rho - shunt), np.array(list(columns.values())).T
            rows = basis * (weights * rho / bulk**2)[:, None]
            sizes = np.linalg.norm(rows, axis=0) + 1e-300
            best = scipy.optimize.nnls(rows / sizes, weights * rho / bulk, maxiter=999)[0] / sizes
            best[0] = max(best[0], 1e-3 * np.min(bulk / columns["amplitude"]))
            miss = np.sum((weights * np.log(rho * (1 / (basis @ best) + shunt))) ** 2)
            values = dict(zip(columns, best, strict=True))
            found.append((miss, values | {"parallel": shunt, "debye_temperature": theta}))
        miss, values = min(found, key=lambda pair: pair[0])
        trials.append((miss, trial, values))
    return promising(trials)


def _other_debye_temperatures(search: Search, parameters: Parameters, best: State) -> list[State]:
    """Phonons that are linear over all the data are a false minimum, where a poor start leads."""
    if "debye_temperature" not in parameters.names or best.outcome == Outcome.BAD_START:
        return []
    values = parameters.fixed | search.coordinates.values(best.point)
    slope = values["phonons"] / values["debye_temperature"]
    tries = [
        search.settled(values | {"debye_temperature": theta, "phonons": slope * theta})
        for theta in np.geomspace(*parameters.bounds["debye_temperature"], 6)[1:-1]
    ]
    better = best_of(tries, search.rules.floor)
    if not better.loss < 0.99 * best.loss:
        return []
    return [search.descend(parameters.fixed | search.coordinates.values(better.point), best.loss)]


def fit_resistivity(
    temperature: ArrayLike,
    resistivity: ArrayLike,
    *,
    unit: str | None = "K",
    bandwidth: float | None = None,
    terms: Collection[str] | None = None,
    logarithmic: bool | None = None,
    U: float | None = None,
    V: float | None = None,
    f_level: float | None = None,
    filling: float | None = None,
    sigma: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    window: tuple[float | None, float | None] | None = None,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    impurity: bool = False,
    accuracy: str = "coarse",
    progress: bool = False,
) -> Fit:
    """Fit 1/ρ = parallel + 1/[amplitude·ρ_LMA(T) + residual + phonons·BG(T/debye_temperature)].

    BG is the Bloch-Grüneisen function, which tends to its argument when hot. Unless a filling or a
    chemical potential is given, the data decides: one that rises into the cold is the insulator,
    and any other a metal with its filling held at 1.7. Starting values come from a scan of the
    scale. Arguments that are not listed are as in `fit_spectrum`.

    Args:
        temperature: In `unit`, in any order.
        resistivity: The measured values, or resistances, in any unit.
        unit: Of the temperatures and of every energy.
        bandwidth: t* in `unit`. By default 1 eV, for a named lattice.
        terms: Any of "residual", "phonons" and "parallel". By default an insulator has the first
            and the last, and a metal the first two. One that `start` or `fixed` names is added.
        logarithmic: Fit ln ρ. By default, if the data is positive and spans a factor of ten.
    """
    task, unit = Task(level, accuracy, impurity), checked_unit(unit)
    notes: list[str] = []
    columns = {"temperature": temperature, "resistivity": resistivity}
    T, rho, factor = checked_points(columns, sigma, weights, window, notes)
    require("temperature", T, "positive", lambda T: T > 0)
    if T.size < 2 or not np.median(rho) > 0:
        raise ValueError("a resistivity needs several points, and most of them positive")
    named = {"U": U, "V": V, "f_level": f_level, "filling": filling}
    asked = checked_parameters((*MODEL, *QUICK), named, start, fixed, None).given
    controlled = impurity or asked.keys() & {"filling", "chemical_potential"}
    insulating = asked.get("filling") == 2 if controlled else _is_insulating(T, rho)
    if terms is None:
        terms = "residual", "parallel" if insulating else "phonons"
    for term in (terms := [terms] if isinstance(terms, str) else list(terms)):
        choose("term", term, TERMS)
    terms = [term for term, own in TERMS.items() if {term, *own} & {*terms, *asked}]
    extra = [name for term in terms for name in (term, *TERMS[term])]
    limits: dict[str, Any] = {term: (0.0, None) for term in terms}
    if "phonons" in terms:
        usual = np.array(DEBYE) * units.factor("K", unit) if unit else T.max() * np.array([0.2, 4])
        theta = asked.get("debye_temperature", usual[0])
        limits["debye_temperature"] = min(usual[0], theta), max(usual[1], theta)
    parameters = checked_parameters(
        (*MODEL, "amplitude", *extra), named, start, fixed, limits | dict(bounds or {})
    )
    band, parameters = thermal_setup(task, lattice, parameters, bandwidth, unit, notes)
    if not controlled:
        notes.append(
            "The data rises into the cold, so the model is the insulator."
            if insulating
            else f"The data is a metal's: the filling is held at {USUAL_FILLING}, unless given."
        )
        if not (insulating and band.symmetric):
            parameters = holding(parameters, filling=2.0 if insulating else USUAL_FILLING)

    if logarithmic is None:
        logarithmic = bool(rho.min() > 0 and rho.max() > 10 * rho.min())
    if logarithmic:
        require("resistivity", rho, "positive, to fit its logarithm", lambda r: r > 0)
        notes.append("The fit is of ln ρ.")
    scaled = factor * rho if logarithmic and sigma is not None else factor
    size = np.mean((scaled * np.ptp(np.log(rho) if logarithmic else rho)) ** 2)
    coordinates = Coordinates(parameters.names, (*ENERGIES, "amplitude", "debye_temperature"))
    rules = rules_for(parameters, coordinates, T, size)
    curves = Curves(
        task, jax.device_get(band).scaled(1.0), _probe(T.min(), T.max()), "log_rho", NODES
    )
    data = ResistivityData(parameters.fixed, T, rho, scaled, np.bool_(logarithmic))
    with progress_bar(progress) as bar:
        search = Search(curves, data, coordinates, rules, bar, resettle=True)
        ends = descend_from(search, parameters, _scan(search, parameters))
        ends += _other_debye_temperatures(search, parameters, best_of(ends, rules.floor))

    fields, residuals = conclude(search, ends, T, size, sigma is not None, unit, notes)
    residuals = residuals / scaled
    fit = Fit(
        **fields | {"notes": heat_note(fields["params"], T.max()) + fields["notes"]},
        residuals=residuals,
        x=T,
        data=rho,
        sigma=None if sigma is None else 1 / factor,
        model=rho * np.exp(-residuals) if logarithmic else rho - residuals,
        kind="resistivity",
        labels=(f"$T$ ({unit or 'unit of $t_*$'})", r"$\rho$"),
        logarithmic=logarithmic,
    )
    return with_caveats(fit, task, curves.lattice)
