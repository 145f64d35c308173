"""`fit_spectrum`: the model against a measured curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..lattices.base import Lattice
from ..numerics.arguments import positive_number, require
from ..solver.settings import choose
from ..solver.solve import Task, checked_settings
from ..solver.spectra import spectra
from . import optimizer
from .driver import Theory, minimise
from .guess import couplings, guess_from_data
from .parameters import (
    ENERGIES,
    Bounds,
    Coordinates,
    all_bounds,
    data_columns,
    numbers,
    require_enough,
)
from .result import Fit
from .signal import (
    BOLTZMANN,
    OBSERVABLES,
    Kernel,
    channels,
    fine_mesh,
    instrument_kernel,
    mixture,
    smear,
)
from .statistics import summarise

LINEAR = "amplitude", "offset", "slope"
MOST_POINTS = 20_000


class _Data(NamedTuple):
    lattice: Lattice
    fixed: dict[str, float]
    omega: np.ndarray
    signal: np.ndarray
    weights: np.ndarray
    kernel: Kernel | None
    log_scale: float  # to be matched instead of the data, unless it is NaN


@dataclass(frozen=True)
class _Residuals:
    theory: Theory
    observable: str
    coordinates: Coordinates

    def _model(self, values: dict[str, Any], data: _Data) -> tuple[Array, Array, Array]:
        solution = self.theory.solve(data.lattice, *(values[name] for name in ENERGIES))
        mesh = data.omega - values["shift"]
        if data.kernel is not None:
            scale = jnp.where(solution.kondo_scale > 0, solution.kondo_scale, 1.0)
            mesh = fine_mesh(scale, 3 * abs(data.omega).max() + data.kernel.edges[-1])
        curves = channels(spectra(solution, mesh), self.observable)
        return mesh, curves, jnp.log(solution.kondo_scale)

    def __call__(self, point: Array, data: _Data) -> tuple[Array, Array]:
        values = data.fixed | self.coordinates.values(point)
        # Only these reach the solver, so only they get a tangent of their own through it.
        deep = ENERGIES + ("shift",) * (data.kernel is None)
        varied = {name: values[name] for name in deep if name in self.coordinates.names}
        frozen, here = lax.stop_gradient((values, varied))
        if varied:
            slopes, model = jax.jacfwd(
                lambda v: (m := self._model(frozen | v, data), m), has_aux=True
            )(here)
        else:
            slopes, model = ({}, {}, {}), self._model(frozen, data)
        mesh, curves, log_scale = (
            value + sum(slope[name] * (varied[name] - here[name]) for name in varied)
            for value, slope in zip(model, slopes, strict=True)
        )

        curve, omega = mixture(curves, values.get("q")), data.omega - values["shift"]
        if data.kernel is not None:
            curve = smear(mesh, curve, data.kernel, omega)
        fitted = values["amplitude"] * curve + values["offset"] + values["slope"] * data.omega
        residuals = data.weights * (fitted - data.signal)
        only_scale = jnp.zeros_like(residuals).at[0].set(log_scale - data.log_scale)
        return jnp.where(jnp.isnan(data.log_scale), residuals, only_scale), log_scale[None]


def _checked_data(
    omega: Any, signal: Any, sigma: Any, weights: Any, window: Any
) -> list[np.ndarray]:
    """The energies, the signal, and the factor on each residual, for the points that count."""
    if sigma is not None and weights is not None:
        raise ValueError("give sigma or weights, not both")
    extra = (
        {"sigma": sigma} if sigma is not None else {} if weights is None else {"weights": weights}
    )
    omega, signal, *given = data_columns(omega=omega, signal=signal, **extra)
    factor = np.ones(omega.size) if not given else given[0]
    require("weights", factor, "zero or more", lambda w: w >= 0)
    factor = np.sqrt(factor) if sigma is None else 1 / factor
    keep = factor > 0
    if window is not None:
        low, high = all_bounds({"window": window}, {}, ["window"])["window"]
        keep &= (omega >= low) & (omega <= high)
    if keep.sum() > MOST_POINTS:
        raise ValueError(
            f"{keep.sum():,} points are past the limit of {MOST_POINTS:,}: bin, or set a window"
        )
    return [omega[keep], signal[keep], factor[keep]]


def _kernel(resolution: float, temperature: float, unit: str | None) -> Kernel | None:
    widths = numbers("widths", {"resolution": resolution, "temperature": temperature}, None)
    for name, width in widths.items():
        require(name, np.array(width), "zero or more", lambda w: w >= 0)
    if temperature and unit is None:
        raise ValueError("a temperature is in kelvin, so the energies need a unit: meV, eV or K")
    per_kelvin = 0.0 if unit is None else choose("unit", unit, BOLTZMANN)
    return instrument_kernel(widths["resolution"], per_kelvin * widths["temperature"])


def _minimise_in_stages(
    function: _Residuals,
    data: _Data,
    rules: optimizer.Rules,
    point: np.ndarray,
    scale: float,
    guessed: list[str],
    progress: bool,
) -> optimizer.State:
    """Match the scale read from the data, then fit the linear parameters, then fit everything."""

    def stage(data: _Data, rules: optimizer.Rules, free: Any) -> optimizer.State:
        moves = np.isin(function.coordinates.names, free)
        lower, upper = (np.where(moves, end, point) for end in (rules.lower, rules.upper))
        first = optimizer.start(point, data.omega.size, 1)
        return minimise(function, data, rules._replace(lower=lower, upper=upper), first, progress)

    if couplings := [name for name in ("V", "U") if name in guessed]:
        rough = rules._replace(floor=np.float64(1e-4), gain=np.float64(0.1))
        point = np.asarray(
            stage(data._replace(log_scale=np.log(scale)), rough, couplings[:1]).point
        )
    point = np.asarray(stage(data, rules, LINEAR).point)
    return stage(data, rules, function.coordinates.names)


def _beyond_reach(
    state: optimizer.State, coordinates: Coordinates, fixed: dict[str, float], omega: np.ndarray
) -> tuple[str, ...]:
    """U and V, if only the shape of a strongly renormalised resonance could tell them apart.

    That shape changes less with the coupling than the LMA's differs from the exact one.
    """
    values = fixed | coordinates.values(state.point)
    Z = np.exp(state.extra[0]) * values["bandwidth"] / values["V"] ** 2
    low_energy = Z < 0.2 and abs(omega).max() < values["U"] / 2
    return ("U", "V") if low_energy and not {"U", "V", "amplitude"} & set(fixed) else ()


def fit_spectrum(
    omega: ArrayLike,
    signal: ArrayLike,
    *,
    observable: str = "f",
    U: float | None = None,
    V: float | None = None,
    bandwidth: float | None = None,
    unit: str | None = None,
    resolution: float = 0.0,
    temperature: float = 0.0,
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
    """Fit `amplitude·curve(ω - shift) + offset + slope·ω` to a measured spectrum.

    The parameters are U, V, bandwidth, amplitude, offset, slope, shift and, for a conductance,
    Fano's q. All are fitted unless `fixed`, except the bandwidth, which is fitted only if `start`
    names it. The sample itself is always at T = 0.

    Args:
        omega: The energies, or the bias, in `unit`.
        signal: The measured values, in any unit.
        observable: "f" or "c" for a density, or "conductance" for tunnelling into both.
        U: A starting value. By default it comes from the data, like all the others.
        V: A starting value.
        bandwidth: t* in `unit`. It must be given if a lattice is named and there is a unit.
        unit: "meV", "eV" or "K", for every energy given or returned.
        resolution: The full width at half maximum of the instrument's Gaussian.
        temperature: That of the probe, in kelvin. It smears the curve with -df/dω.
        sigma: The uncertainty of each point. Without it, errors are scaled to the scatter.
        weights: Relative weights of the squared residuals, instead of `sigma`.
        window: Fit only the points with low ≤ ω ≤ high. Either end may be None.
        start: Starting values, by name.
        fixed: Values to hold, by name.
        bounds: A pair (low, high), by name. Either end may be None.
        lattice: As in `solve`.
        level: As in `solve`.
        impurity: Fit the single impurity instead of the lattice.
        accuracy: As in `solve`.
        progress: Show a progress bar.
    """
    band, *_ = checked_settings(Task(level, accuracy, impurity), lattice, None, 1)
    label, kernel = (
        choose("observable", observable, OBSERVABLES),
        _kernel(resolution, temperature, unit),
    )
    omega, signal, factor = _checked_data(omega, signal, sigma, weights, window)
    every = (*ENERGIES, *LINEAR, "shift") + ("q",) * (observable == "conductance")
    named = {name: v for name, v in (("U", U), ("V", V)) if v is not None}
    start, fixed = (
        numbers("start", named, every) | numbers("start", start, every),
        numbers("fixed", fixed, every),
    )
    if "bandwidth" not in start | fixed:
        if bandwidth is None and unit and isinstance(lattice, str):
            raise ValueError(f"give the bandwidth t* in {unit}, the unit of the energies")
        fixed["bandwidth"] = float(
            positive_number("bandwidth", band.t_star if bandwidth is None else bandwidth)
        )
    given = start | fixed
    for name in set(ENERGIES) & set(given):
        if name != "U" or fixed.get(name) != 0:
            positive_number(name, given[name])
    bounds = all_bounds(bounds, given, every)
    names = tuple(name for name in every if name not in fixed)
    require_enough(np.unique(omega).size, names)
    if np.ptp(signal) == 0:
        raise ValueError("the signal is constant, so there is no scale in it to fit")

    band = band.scaled(given["bandwidth"] / band.t_star)
    scale, guess = guess_from_data(omega, signal, factor, observable, band, impurity, kernel, given)
    guess |= couplings(scale, band, given) | dict.fromkeys(LINEAR, 0.0)
    coordinates = Coordinates(names, tuple(name in ENERGIES for name in names))
    lower, upper = coordinates.limits(bounds)
    stride = np.array([0.3 if name in ENERGIES else np.inf for name in names])
    floor = np.sum((1e-5 * factor * np.ptp(signal)) ** 2)  # the solver's own noise
    rules = optimizer.Rules(lower, upper, stride, np.float64(0.02 / omega.size), floor)
    function = _Residuals(Theory(level, impurity, accuracy), observable, coordinates)
    data = _Data(band, fixed, omega, signal, factor, kernel, np.float64(np.nan))
    point, guessed = (
        np.clip(coordinates.point(guess | given), lower, upper),
        [n for n in names if n not in given],
    )
    state = _minimise_in_stages(function, data, rules, point, scale, guessed, progress)

    notes = ["The sample is at T = 0: the temperature smears only the probe."] * bool(temperature)
    notes += [f"Energies are in {unit}."] * bool(unit)
    unseen = _beyond_reach(state, coordinates, fixed, omega)
    notes += [
        "The data ends short of the satellites, and so sees U and V only through the scale."
    ] * bool(unseen)
    fields = summarise(
        state,
        rules,
        coordinates,
        fixed,
        absolute=sigma is not None,
        notes=notes,
        beyond_reach=unseen,
    )
    fields |= {name: float(fields[name][0]) for name in ("kondo_scale", "kondo_scale_error")}
    residuals = -np.asarray(state.residuals) / factor
    return Fit(
        **fields,
        residuals=residuals,
        x=omega,
        data=signal,
        sigma=None if sigma is None else 1 / factor,
        model=signal - residuals,
        kind="spectrum",
        labels=(rf"$\omega$ ({unit or 'unit of $t_*$'})", label),
    )
