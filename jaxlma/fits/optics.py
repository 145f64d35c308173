"""`fit_optical_conductivity`: the model against σ(Ω), at one temperature or several."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..lattices.base import Lattice
from ..solver.arguments import require
from ..solver.point import Task
from ..solver.solution import Solution
from ..solver.transport import optical_conductivity
from .caveats import with_caveats
from .curves import Curves
from .driver import progress_bar
from .measured import (
    Parameters,
    checked_parameters,
    checked_points,
    checked_unit,
    conclude,
    curves_by_temperature,
    rules_for,
)
from .parameters import ENERGIES, MODEL, Bounds, Coordinates
from .result import Fit
from .search import Search
from .thermal import descend_from, heat_note, promising, thermal_setup, with_scale

LINEAR = "amplitude", "offset"
NODES = 128  # the most frequencies at which the model is solved; the others are interpolated


class OpticalProbe(NamedTuple):
    omega: np.ndarray
    temperature: np.ndarray

    def measure(self, solution: Solution, _: Array) -> tuple[Array, dict[str, Array]]:
        sigma = optical_conductivity(solution, self.omega, temperature=self.temperature)
        return jnp.asarray(self.omega), {"sigma": sigma}


class OpticalData(NamedTuple):
    fixed: dict[str, float]
    omega: np.ndarray
    signal: np.ndarray
    weights: np.ndarray
    curve: np.ndarray

    @property
    def quick(self) -> tuple[str, ...]:
        return LINEAR

    def residuals(self, values: dict[str, Array], mesh: Array, curves: Array) -> Array:
        at_data = jax.vmap(lambda curve: jnp.interp(self.omega, mesh, curve))(curves)
        curve = at_data[self.curve, jnp.arange(self.omega.size)]
        return self.weights * (values["amplitude"] * curve + values["offset"] - self.signal)


def _scan(search: Search, parameters: Parameters) -> list[tuple[float, dict[str, float]]]:
    """The best scales. The direct gap, 2·√(scale·t*), may lie anywhere in the data, or above it."""
    omega, t_star = search.data.omega[search.data.omega > 0], parameters.given["bandwidth"]
    high = min(omega.max() / 2, 0.1 * t_star)
    low = np.clip(np.quantile(omega, 0.1) ** 2 / (16 * t_star), 1e-9 * t_star, high / 30)
    trials = []
    for scale in np.geomspace(low, high, int(4 * np.log10(high / low)) + 1):
        sample, _ = search.curves(with_scale(search, parameters, scale), ())
        data, one = search.data._replace(signal=0 * search.data.signal), {"offset": 0.0}
        curve = np.asarray(data.residuals(one | {"amplitude": 1.0}, *sample[:2]))
        if np.isfinite(curve).all():
            rows, goal = np.column_stack([curve, data.weights]), data.weights * search.data.signal
            linear = np.linalg.lstsq(rows, goal)[0]
            miss = np.sum((rows @ linear - goal) ** 2) + np.sum(goal**2) * (linear[0] <= 0)
            trials.append((miss, scale, dict(zip(LINEAR, linear, strict=True))))
    return promising(trials) if trials else [(high, {})]


def fit_optical_conductivity(
    omega: ArrayLike,
    conductivity: ArrayLike,
    *,
    temperature: ArrayLike = 0.0,
    unit: str | None = None,
    bandwidth: float | None = None,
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
    accuracy: str = "coarse",
    progress: bool = False,
) -> Fit:
    """Fit `amplitude·σ(Ω, T) + offset` to a measured optical conductivity.

    The model is the insulator unless a filling is given. Starting values come from a scan of the
    scale. Arguments that are not listed are as in `fit_spectrum`.

    Args:
        omega: The photon's energies, in `unit`.
        conductivity: The real part of the conductivity, in any unit.
        temperature: The sample's, in kelvin. It may be given for each point, so that curves at
            several temperatures share one set of parameters.
        unit: "1/cm", "meV", "eV" or another unit of `fit_spectrum`, for every energy.
        bandwidth: t* in `unit`. By default 1 eV, for a named lattice. The direct gap depends on it.
    """
    task, unit = Task(level, accuracy), checked_unit(unit)
    notes: list[str] = []
    columns = {"omega": omega, "conductivity": conductivity}
    x, y, factor, kelvin = checked_points(
        columns, sigma, weights, window, notes, temperature=temperature
    )
    require("omega", x, "zero or more", lambda w: w >= 0)
    named = {"U": U, "V": V, "f_level": f_level, "filling": filling}
    parameters = checked_parameters((*MODEL, *LINEAR), named, start, fixed, bounds)
    band, parameters = thermal_setup(task, lattice, parameters, bandwidth, unit, notes)
    notes.append("The direct gap is about 2·√(scale·t*), so the scale depends on the t* in use.")
    (T,), curve = curves_by_temperature(unit, kelvin)
    size = np.mean((factor * np.ptp(y)) ** 2) if y.size else 0.0
    coordinates = Coordinates(parameters.names, ENERGIES)
    rules = rules_for(parameters, coordinates, x, size)

    nodes = np.unique(x)
    count = min(nodes.size, NODES)
    padded = NODES if count > NODES // 2 else NODES // 2
    nodes = np.resize(nodes[np.linspace(0, nodes.size - 1, count).round().astype(int)], padded)
    curves = Curves(task, jax.device_get(band).scaled(1.0), OpticalProbe(nodes, T), "sigma", count)
    with progress_bar(progress) as bar:
        search = Search(
            curves, OpticalData(parameters.fixed, x, y, factor, curve), coordinates, rules, bar
        )
        ends = descend_from(search, parameters, _scan(search, parameters))

    fields, residuals = conclude(search, ends, x, size, sigma is not None, unit, notes, curve)
    fit = Fit(
        **fields | {"notes": heat_note(fields["params"], T.max()) + fields["notes"]},
        residuals=residuals / factor,
        x=x,
        data=y,
        sigma=None if sigma is None else 1 / factor,
        model=y - residuals / factor,
        kind="optics",
        labels=(rf"$\Omega$ ({unit or 'unit of $t_*$'})", r"$\sigma_1$"),
        temperature=kelvin,
    )
    return with_caveats(fit, task, curves.lattice)
