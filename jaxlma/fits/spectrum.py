"""`fit_spectrum`: the model against a measured curve."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from .. import units
from ..lattices.base import Lattice
from ..solver.arguments import interval, positive_number, require
from ..solver.point import ASYMMETRIES, Task
from ..solver.settings import choose
from ..solver.solve import checked_model, checked_settings
from .curves import Curves
from .driver import best_of, progress_bar
from .optimizer import Outcome, Rules, State
from .parameters import (
    ENERGIES,
    MODEL,
    Bounds,
    Coordinates,
    all_bounds,
    bandwidth_in,
    data_columns,
    numbers,
    require_enough,
    stride,
)
from .result import Fit
from .search import LINEAR, Data, Search, descents
from .signal import OBSERVABLES, Kernel, instrument_kernel
from .statistics import judge, summarise

MOST_POINTS = 20_000


def _checked_data(
    omega: Any, signal: Any, sigma: Any, weights: Any, window: Any, notes: list[str]
) -> list[np.ndarray]:
    """The energies, the signal, and the factor on each residual, for the points that count."""
    if sigma is not None and weights is not None:
        raise ValueError("give sigma or weights, not both")
    extra = (
        {"sigma": sigma} if sigma is not None else {} if weights is None else {"weights": weights}
    )
    omega, signal, *given = data_columns(notes, omega=omega, signal=signal, **extra)
    factor = np.ones(omega.size) if not given else given[0]
    require("weights", factor, "zero or more", lambda w: w >= 0)
    factor = np.sqrt(factor) if sigma is None else 1 / factor
    keep = factor > 0
    if window is not None:
        low, high = interval("the window", window)
        keep &= (omega >= low) & (omega <= high)
    if keep.sum() > MOST_POINTS:
        raise ValueError(
            f"{keep.sum():,} points are past the limit of {MOST_POINTS:,}: bin, or set a window"
        )
    return [omega[keep], signal[keep], factor[keep]]


def _probe(
    observable: str, resolution: float, temperature: float, unit: str | None
) -> tuple[Kernel | None, float]:
    """The kernel, and k_B·T. In photoemission that rounds the edge, and smears nothing."""
    widths = numbers("widths", {"resolution": resolution, "temperature": temperature}, None)
    for name, width in widths.items():
        require(name, np.array(width), "zero or more", lambda w: w >= 0)
    if temperature and unit is None:
        raise ValueError("a temperature is in kelvin, so the energies need a unit: meV, eV or K")
    if unit is not None:
        choose("unit", unit, units.ENERGY_UNITS)
    thermal_energy = widths["temperature"] * (0.0 if unit is None else units.factor("K", unit))
    smearing = thermal_energy * (observable != "photoemission")
    return instrument_kernel(widths["resolution"], smearing), thermal_energy


def _direction(omega: np.ndarray, signal: np.ndarray, notes: list[str]) -> int:
    """-1 for binding energies, which are positive where the states are occupied."""
    rise = abs(signal - np.min(signal) if np.median(signal) >= 0 else signal - np.max(signal))
    if rise[omega > 0].sum() <= rise[omega < 0].sum():
        return 1
    notes.append(
        "The intensity lies at positive energies, so they are read as binding energies, -ω."
    )
    return -1


def _rivals(best: State, ends: list[State], error: float) -> list[str]:
    """Notes on other minima that fit about as well, with another scale."""
    close = best.loss * (1 + 4 / best.residuals.size)
    return [
        f"Another minimum, with a Kondo scale of {np.exp(end.extra[0]):.3g}, fits about as well "
        f"(χ² = {end.loss:.6g})."
        for end in ends
        if end.outcome == Outcome.CONVERGED
        and end.loss < close
        and abs(end.extra[0] - best.extra[0]) > max(3 * error / np.exp(best.extra[0]), 0.05)
    ]


def _beyond_reach(
    state: State, coordinates: Coordinates, fixed: dict[str, float], omega: np.ndarray
) -> tuple[str, ...]:
    """U and V, if only the shape of a strongly renormalised resonance could tell them apart.

    That shape changes less with the coupling than the LMA's differs from the exact one.
    """
    values = fixed | coordinates.values(state.point)
    Z = np.exp(state.extra[0]) * values["bandwidth"] / values["V"] ** 2
    level = values.get("f_level", -values["U"] / 2)
    nearest = min(abs(level), abs(level + values["U"]))  # of the satellites
    low_energy = Z < 0.2 and abs(omega).max() < nearest
    return ("U", "V") if low_energy and not {"U", "V", "amplitude"} & set(fixed) else ()


def fit_spectrum(
    omega: ArrayLike,
    signal: ArrayLike,
    *,
    observable: str = "f",
    U: float | None = None,
    V: float | None = None,
    f_level: float | None = None,
    filling: float | None = None,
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
    names it. The f level, and the filling or the chemical potential, are as in `solve` unless they
    are given: a starting value frees one, and `fixed` holds it.

    The fit starts from a scan of the scale over its decades, with both signs of the amplitude, and
    also from any values that are given. The lowest χ² wins. Masked points are left out.

    Args:
        omega: The energies, or the bias, in `unit`.
        signal: The measured values, in any unit.
        observable: "f" or "c" for a density, "conductance" for tunnelling into both, or
            "photoemission" for Df times the Fermi function.
        U: A starting value.
        V: A starting value.
        f_level: A starting value.
        filling: A starting value. Metals on both sides of 2 are tried; an insulator is `fixed`.
        bandwidth: t* in `unit`. It must be given if a lattice is named and there is a unit.
        unit: "meV", "eV", "K", "µeV", "Ry" or "Ha", for every energy given or returned. A band
            from `read_dos` is converted to it, if its file shows a unit.
        resolution: The full width at half maximum of the instrument's Gaussian.
        temperature: That of the probe, in kelvin. It smears the curve with -df/dω. In
            photoemission it is that of the Fermi function.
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
    label = choose("observable", observable, OBSERVABLES)
    kernel, thermal_energy = _probe(observable, resolution, temperature, unit)
    notes: list[str] = []
    omega, signal, factor = _checked_data(omega, signal, sigma, weights, window, notes)
    direction = _direction(omega, signal, notes) if observable == "photoemission" else 1
    omega = direction * omega
    every = (*MODEL, *LINEAR, "shift") + ("q",) * (observable == "conductance")
    named = {"U": U, "V": V, "f_level": f_level, "filling": filling}
    named = {name: v for name, v in named.items() if v is not None}
    start, fixed = (
        numbers("start", named, every) | numbers("start", start, every),
        numbers("fixed", fixed, every),
    )
    if "bandwidth" not in start | fixed:
        if bandwidth is None and unit and isinstance(lattice, str):
            raise ValueError(f"give the bandwidth t* in {unit}, the unit of the energies")
        t_star = bandwidth_in(band, unit, notes) if bandwidth is None else bandwidth
        fixed["bandwidth"] = float(positive_number("bandwidth", t_star))
    given = start | fixed
    for name in set(ENERGIES) & set(given):
        if name != "U" or fixed.get(name) != 0:
            positive_number(name, given[name])
    checked_model(**given)
    every = tuple(name for name in every if name in given or name not in ASYMMETRIES)
    bounds = all_bounds(bounds, given, every)
    names = tuple(name for name in every if name not in fixed)
    require_enough(np.unique(omega).size, names)
    if np.ptp(signal) == 0:
        raise ValueError("the signal is constant, so there is no scale in it to fit")

    coordinates = Coordinates(names, logarithmic=ENERGIES, angular=("q",))
    strides = np.array([stride(name, given["bandwidth"]) for name in names])
    size = np.mean((factor * np.ptp(signal)) ** 2)
    floor = omega.size * 1e-10 * size  # the solver's own noise
    rules = Rules(*coordinates.limits(bounds), strides, np.float64(0.02 / omega.size), floor)
    task, band = Task(level, accuracy, impurity), jax.device_get(band).scaled(1.0)
    curves, data = (
        Curves(task, band, observable, omega, kernel, thermal_energy),
        Data(fixed, omega, signal, factor, kernel),
    )
    with progress_bar(progress) as bar:
        ends = descents(Search(curves, data, coordinates, rules, bar), start, bounds)
    state = best_of(ends, floor)

    if (fixed | coordinates.values(state.point))["amplitude"] < 0:
        notes.append(
            "The amplitude is negative: the signal is fitted upside down. It may be negated, as by "
            "a lock-in whose phase is off by 180°; if not, try another observable."
        )
    notes += [
        "The sample is at T = 0: the temperature enters only through the Fermi function."
    ] * bool(temperature)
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
        verdict=judge(omega, state.residuals, absolute=sigma is not None, extent=size**0.5),
        beyond_reach=unseen,
    )
    fields |= {name: float(fields[name][0]) for name in ("kondo_scale", "kondo_scale_error")}
    fields["notes"] = (*_rivals(state, ends, fields["kondo_scale_error"]), *fields["notes"])
    residuals = -np.asarray(state.residuals) / factor
    return Fit(
        **fields,
        residuals=residuals,
        x=direction * omega,
        data=signal,
        sigma=None if sigma is None else 1 / factor,
        model=signal - residuals,
        kind="spectrum",
        labels=(rf"$\omega$ ({unit or 'unit of $t_*$'})", label),
    )
