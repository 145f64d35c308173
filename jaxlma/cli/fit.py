"""`jaxlma fit`."""

import re
import warnings
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import plot, units
from ..files.measurements import Measurement, read_measurement
from ..files.text import fault
from ..fits.curves import fit_curve
from ..fits.forward import couplings
from ..fits.parameters import ENERGIES, MODEL
from ..fits.result import Fit
from ..fits.scale import fit_kondo_scale
from ..fits.units import assumed_t_star, bandwidth_in, checked_unit
from ..observables.optics import Optics
from ..observables.resistivity import Resistivity
from ..observables.spectrum import Spectrum
from ..solver.arguments import choose, interval
from ..solver.status import SolveError
from . import options

REPORTED = (
    *("kind", "params", "errors", "correlations", "kondo_scale", "kondo_scale_error", "chi2"),
    *("dof", "converged", "caution", "message", "undetermined", "combination", "notes"),
    *("loss_history", "residuals", "rough", "scale_range"),
)
OBSERVABLES = {observable.kind: observable for observable in (Spectrum, Resistivity, Optics)}
# The options that only some kinds of fit have a use for.
_CURVE, _SCALES = ("columns", "window"), ("vary", "quantity")
USED = {
    "spectrum": (*_CURVE, "observable", "resolution", "temperature", "sample_temperature"),
    "resistivity": (*_CURVE, "resistivity", "terms", "bridge"),
    "optics": (*_CURVE, "optical", "temperature", "sample_temperature"),
    "series": (*_SCALES, "series", "columns"),
    "target": _SCALES,
}


@dataclass(frozen=True)
class _LinearInControl:
    vary: str

    def __call__(self, params: dict[str, Any], control: Any) -> dict[str, Any]:
        params = params | {self.vary: params[f"{self.vary}0"] * (1 + params["a"] * control)}
        return {name: params[name] for name in MODEL if name in params}


def _assignments(flag: str, items: list[str], parse: Any = float) -> dict[str, Any]:
    try:
        return {name.strip(): parse(value) for name, value in (item.split("=") for item in items)}
    except ValueError:
        form = "NAME=VALUE" if parse is float else "NAME=LOW:HIGH"
        raise ValueError(f"{flag} takes {form}, not {' '.join(items)!r}") from None


def _temperatures(text: str | None, files: list[Measurement], whose: str, notes: list[str]) -> Any:
    """For each point, in kelvin: from the option, which may list one a file, or from the files."""
    if text is not None:
        values = options.parse_range("a temperature", text)
        if values.size not in (1, len(files)):
            raise ValueError(f"give one temperature, or one for each file, not {values.size}")
    elif None not in (found := [data.temperature for data in files]):
        values = np.array(found)
        listed = ", ".join(f"{T:g}" for T in values)
        notes.append(f"The {whose}'s temperature, {listed} K, is from the file.")
    elif len(files) > 1:
        raise ValueError("not every file states its temperature: give --temperature T1,T2,…")
    else:
        values = np.zeros(1)
        notes.append(
            f"No temperature was found in the file, so the {whose} is at 0 K (--temperature)."
        )
    return np.repeat(np.broadcast_to(values, len(files)), [data.x.size for data in files])


def _unit(args: Namespace, own: str | None) -> tuple[str | None, float]:
    """The unit of the fit, and the factor that takes a column from its own unit to that."""
    if not args.unit:
        return own, 1.0
    unit = str(checked_unit(args.unit))
    return unit, units.factor(own or unit, unit)


def _band_for_scales(args: Namespace, band: Any, unit: str | None, notes: list[str]) -> Any:
    if unit:
        notes.append(f"Energies are in {unit}.")
    if args.bandwidth is not None:
        return band
    return band.scaled(bandwidth_in(band, unit, notes) / float(band.t_star))


def _curve(args: Namespace, files: list[Measurement], common: dict[str, Any], V: Any) -> Fit:
    """A spectrum, a resistivity or the optics, from one file or several."""
    data = files[0]
    notes: list[str] = []
    if len({(f.kind, f.unit is None, f.sigma is None) for f in files}) > 1:
        raise ValueError("the files differ in what they hold, or in having a unit or uncertainties")
    unit, _ = _unit(args, data.unit)
    x = np.concatenate(
        [f.x * (units.factor(f.unit, unit) if f.unit and unit else 1) for f in files]
    )
    y, sigma = np.concatenate([f.y for f in files]), [f.sigma for f in files if f.sigma is not None]
    start = options.parameters(args) | _assignments("--start", args.start)
    fixed, bandwidth = _assignments("--fix", args.fix), args.bandwidth
    if unit and bandwidth is None and args.dos is None and "bandwidth" not in start | fixed:
        bandwidth = assumed_t_star(unit, "--bandwidth", notes)
    common |= {"sigma": np.concatenate(sigma) if sigma else None, "U": args.U, "V": V, "unit": unit}
    common |= {"bandwidth": bandwidth, "start": start, "fixed": fixed}
    common["window"] = options.parse_window("--window", args.window or None)

    if data.kind == "resistivity":
        if args.terms is not None:
            common["terms"] = [term for term in args.terms.split(",") if term != "none"]
    elif data.kind == "optics":
        if args.sample_temperature:
            notes += options.ignored(
                args, ["temperature"], "on the optics beside --sample-temperature"
            )
        common["temperature"] = _temperatures(
            args.sample_temperature or args.temperature, files, "sample", notes
        )
    else:
        sample = args.sample_temperature
        T = _temperatures(
            args.temperature or (None if sample == "probe" else sample), files, "probe", notes
        )
        if sample is not None:
            sample = T if sample == "probe" else _temperatures(sample, files, "sample", notes)
        if not args.resolution and re.search("lock-in>amplitude", data.header, re.I):
            notes.append(
                "The lock-in's modulation is not in the model; --resolution can stand for it."
            )
        model = "impurity" if args.impurity else "lattice"
        observable = args.observable or ("conductance" if data.is_conductance else "f")
        notes.append(f"The observable is '{observable}', of the {model}.")
        common |= {"observable": observable, "resolution": args.resolution or 0.0}
        common |= {"temperature": T, "sample_temperature": sample}
    kind = OBSERVABLES[data.kind]
    common |= zip(kind.names, (x, y), strict=True)
    fit = fit_curve(kind, **common)
    return replace(fit, notes=(*notes, *fit.notes))


def _series(args: Namespace, data: Measurement, common: dict[str, Any], V: Any) -> Fit:
    vary = args.vary or "V"
    choose("parameter to vary", vary, dict.fromkeys(MODEL))
    if (data.y <= 0).any():
        raise fault(data.path, data.lines[np.argmax(data.y <= 0)], "a scale must be positive")
    start, fixed = _assignments("--start", args.start), _assignments("--fix", args.fix)
    notes = [f"The model is {vary} = {vary}0·(1 + a·p), with p the control."]
    unit, in_unit = _unit(args, units.in_name(data.names[1]))
    data = replace(
        data, y=data.y * in_unit, sigma=None if data.sigma is None else data.sigma * in_unit
    )
    common = common | {"lattice": _band_for_scales(args, common["lattice"], unit, notes)}
    values = {"U": args.U, "V": V, "bandwidth": float(common["lattice"].t_star)}
    values |= options.parameters(args) | {n: v for n, v in (start | fixed).items() if n in MODEL}
    if vary not in values:
        raise ValueError(f"give a starting value of {vary}")
    for name in (start | fixed).keys() - values.keys():
        choose("parameter", name, dict.fromkeys([f"{vary}0", "a", *MODEL]))
    # The first guess is near the middle of the data, as on the Bethe lattice.
    known = {name: value for name, value in values.items() if value is not None}
    if missing := sorted({"U", "V"} - {vary, *known}):
        raise ValueError(f"{missing[0]} must be given, since only {vary} varies")
    first = (couplings(float(np.median(data.y)), known["bandwidth"], 2 / np.pi, known) | known)[
        vary
    ]
    low, high = interval("the bounds", common["bounds"].get(f"{vary}0", (None, None)))
    del values[vary]

    held = {name: value for name, value in values.items() if name not in start} | fixed
    start = {
        f"{vary}0": np.clip(abs(first) if vary in ENERGIES else first, low, high),
        "a": 0.0,
    } | start
    fit = fit_kondo_scale(
        data.y, control=data.x, sigma=data.sigma, model=_LinearInControl(vary), start=start,
        fixed=held, quantity=args.quantity or "kondo_scale", **common,
    )  # fmt: skip
    # A dollar sign in the file's own text must not start a formula.
    control = data.names[0].replace("$", r"\$") or "control"
    return replace(
        fit, unit=unit, labels=(f"$p$: {control}", fit.labels[1]), notes=(*notes, *fit.notes)
    )


def _target(args: Namespace, common: dict[str, Any], V: Any, notes: list[str]) -> Fit:
    if args.start or args.fix:
        raise ValueError("--target takes its values from --U, --V, --bandwidth and the like")
    target, unit = options.parse_range("--target", args.target).squeeze(), _unit(args, None)[0]
    common = common | {"lattice": _band_for_scales(args, common["lattice"], unit, notes)}
    common |= {"vary": args.vary or "V", "quantity": args.quantity or "kondo_scale"}
    return replace(
        fit_kondo_scale(target, U=args.U, V=V, **common, **options.parameters(args)), unit=unit
    )


def _fit(args: Namespace) -> tuple[Fit, dict[str, Any]]:
    if bool(args.file) != (args.target is None):
        raise ValueError("give a file to fit, or --target SCALE")
    V = options.hybridization(args)
    lattice, band = options.band(args)
    common = {"lattice": lattice, "level": args.level, "impurity": args.impurity}
    common |= {
        "bounds": _assignments("--bound", args.bound, options.parse_interval),
        "progress": not args.quiet,
    }
    common |= {"accuracy": args.accuracy} if args.accuracy else {}
    if args.series and len(args.file) > 1:
        raise ValueError("a series is one file")
    flagged = "resistivity" if args.resistivity else "optics" if args.optical else None
    asked = "spectrum" if args.series or args.observable else flagged
    files = [
        read_measurement(path, options.parse_columns(args.columns), asked, args.bridge)
        for path in args.file
    ]
    kind = "target" if not files else "series" if args.series else files[0].kind
    unused = dict.fromkeys(
        name for names in USED.values() for name in names if name not in USED[kind]
    )
    notes = [note for data in files for note in data.notes]
    notes += options.ignored(args, unused, f"on a fit of kind '{kind}'")
    if not files:
        fit = _target(args, common, V, notes)
    else:
        fit = _series(args, files[0], common, V) if args.series else _curve(args, files, common, V)
    return replace(fit, notes=(*notes, *fit.notes)), band


def _in_units(fit: Fit) -> dict[str, Any]:
    found = {unit: fit.kondo_scale_in(unit) for unit in ("K", "meV") if fit.unit}
    names = "kondo_scale", "kondo_scale_error"
    return {"unit": fit.unit} | {
        f"{n}_{u}": v[k] for u, v in found.items() for k, n in enumerate(names)
    }


def _calibrated(args: Namespace, fit: Fit) -> dict[str, Any]:
    from .. import nrg

    usual = "V" if "V" in fit.errors and "U" not in fit.errors else "U"
    found = nrg.calibrate(fit, vary=args.calibrate or usual, progress=not args.quiet)
    if not args.json:
        print(found)
    return {
        "calibration": {n: getattr(found, n) for n in ("vary", "params", "lma_params", "errors")}
    }


def run(args: Namespace) -> bool:
    options.check_outputs(args)
    if args.calibrate is not None:
        choose("parameter to calibrate", args.calibrate or "U", dict.fromkeys("UV"))
        if args.series or options.parse_range("--target", args.target or "1").size > 1:
            raise ValueError("--calibrate takes one scale at a time")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit has ")  # said once, below
        fit, band = _fit(args)
    if not args.json:
        print(fit, flush=True)
    if args.plot and np.isfinite(fit.x + fit.model).any():
        options.save_picture(plot.fit(fit), args.plot)
    try:
        if args.calibrate is not None and np.all(fit.converged):
            band |= _calibrated(args, fit)
    finally:  # the fit is not lost if that fails
        if args.json:
            options.print_json(
                {name: getattr(fit, name) for name in REPORTED} | _in_units(fit) | band
            )
    if not np.all(fit.converged):
        raise SolveError(fit.message)
    return True
