"""`fit_spectrum`: the model against a measured curve."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from ..lattices.base import Lattice
from ..solver.arguments import positive_number, require, single_number
from ..solver.point import Task
from ..solver.settings import choose
from ..solver.solve import checked_settings
from .caveats import with_caveats
from .curves import Curves
from .driver import progress_bar
from .measured import (
    checked_parameters,
    checked_points,
    checked_unit,
    conclude,
    curves_by_temperature,
    holding,
    rules_for,
)
from .parameters import ENERGIES, MODEL, Bounds, Coordinates, bandwidth_in
from .result import Fit
from .search import Search
from .signal import (
    LINEAR,
    OBSERVABLES,
    SMEARED_SIZE,
    SpectrumData,
    SpectrumProbe,
    instrument_kernel,
)
from .spectrum_starts import descents


def _direction(omega: np.ndarray, signal: np.ndarray, notes: list[str]) -> int:
    """-1 for binding energies, which are positive where the states are occupied."""
    rise = abs(signal - np.min(signal) if np.median(signal) >= 0 else signal - np.max(signal))
    if rise[omega > 0].sum() <= rise[omega < 0].sum():
        return 1
    notes.append(
        "The intensity lies at positive energies, so they are read as binding energies, -ω."
    )
    return -1


def _kernels(resolution: Any, thermal_energies: np.ndarray, span: float) -> tuple:
    require(
        "resolution",
        width := single_number("resolution", resolution),
        "zero or more",
        lambda w: w >= 0,
    )
    if not (width or thermal_energies.any()):
        return ()
    return tuple(
        instrument_kernel(float(width) or 1e-6 * span * (not kT), kT) for kT in thermal_energies
    )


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
    temperature: ArrayLike = 0.0,
    sample_temperature: ArrayLike | None = None,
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
        unit: "meV", "eV", "K", "µeV", "Ry", "Ha" or "1/cm", for every energy given or returned.
            A band from `read_dos` is converted to it, if its file shows a unit.
        resolution: The full width at half maximum of the instrument's Gaussian.
        temperature: That of the probe, in kelvin. It smears the curve with -df/dω. In
            photoemission it is that of the Fermi function.
        sample_temperature: In kelvin; by default, zero. Both temperatures may be given for each
            point, so that curves at several temperatures share one set of parameters.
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
    task, unit = Task(level, accuracy, impurity), checked_unit(unit)
    band, label = (
        checked_settings(task, lattice, None, 1)[0],
        choose("observable", observable, OBSERVABLES),
    )
    notes: list[str] = []
    omega, signal, factor, *kelvin = checked_points(
        {"omega": omega, "signal": signal}, sigma, weights, window, notes,
        sample_temperature=0.0 if sample_temperature is None else sample_temperature,
        temperature=temperature,
    )  # fmt: skip
    every = (*MODEL, *LINEAR, "shift") + ("q",) * (observable == "conductance")
    named = {"U": U, "V": V, "f_level": f_level, "filling": filling}
    parameters = checked_parameters(every, named, start, fixed, bounds)
    if "bandwidth" not in parameters.given:
        if bandwidth is None and unit and isinstance(lattice, str):
            raise ValueError(f"give the bandwidth t* in {unit}, the unit of the energies")
        t_star = bandwidth_in(band, unit, notes) if bandwidth is None else bandwidth
        parameters = holding(parameters, bandwidth=float(positive_number("bandwidth", t_star)))
    coordinates = Coordinates(parameters.names, logarithmic=ENERGIES, angular=("q",))
    size = np.mean((factor * np.ptp(signal)) ** 2) if signal.size else 0.0
    (sample, probe), curve = curves_by_temperature(unit, *kelvin)
    rules = rules_for(parameters, coordinates, omega + 3 * abs(omega).max(initial=0) * curve, size)

    # In photoemission the temperature rounds the edge, and smears nothing.
    emitted = observable == "photoemission"
    direction = _direction(omega, signal, notes) if emitted else 1
    x, omega = omega, direction * omega
    kernels = _kernels(resolution, probe * (not emitted), np.ptp(omega))
    count = SMEARED_SIZE if kernels else omega.size
    padded = np.resize(omega, 1 << (max(count, SMEARED_SIZE) - 1).bit_length())
    reach = 3 * abs(omega).max() + max((kernel.edges[-1] for kernel in kernels), default=0.0)
    seen = SpectrumProbe(
        padded, reach, np.bool_(kernels != ()), probe, sample if sample.any() else None
    )
    curves = Curves(task, jax.device_get(band).scaled(1.0), seen, observable, count, not kernels)
    data = SpectrumData(parameters.fixed, omega, signal, factor, curve, kernels)
    with progress_bar(progress) as bar:
        search = Search(curves, data, coordinates, rules, bar)
        ends = descents(search, parameters.start, parameters.bounds)

    if probe.any() and not sample.any():
        notes.append("The sample is at T = 0: the temperature is only the probe's.")
    fields, residuals = conclude(search, ends, omega, size, sigma is not None, unit, notes, curve)
    if fields["params"]["amplitude"] < 0:
        upside_down = (
            "The amplitude is negative: the signal is fitted upside down. It may be negated, as by "
            "a lock-in whose phase is off by 180°; if not, try another observable."
        )
        fields["notes"] = upside_down, *fields["notes"]
    fit = Fit(
        **fields,
        residuals=residuals / factor,
        x=x,
        data=signal,
        sigma=None if sigma is None else 1 / factor,
        model=signal - residuals / factor,
        kind="spectrum",
        labels=(rf"$\omega$ ({unit or 'unit of $t_*$'})", label),
        temperature=np.max(kelvin, axis=0),
    )
    return with_caveats(fit, task, curves.lattice)
