"""`jaxlma fit`."""

import re
import warnings
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import units
from ..files.measurements import Measurement, read_measurement
from ..files.text import fault
from ..fits.guess import couplings
from ..fits.parameters import ENERGIES, MODEL, bandwidth_in
from ..fits.result import Fit
from ..fits.scale import fit_kondo_scale
from ..fits.spectrum import fit_spectrum
from ..solver.arguments import interval
from ..solver.settings import choose
from ..solver.status import SolveError
from . import options

REPORTED = (
    *(
        "kind",
        "params",
        "errors",
        "correlations",
        "kondo_scale",
        "kondo_scale_error",
        "chi2",
        "dof",
    ),
    *("converged", "message", "undetermined", "combination", "notes", "loss_history", "residuals"),
)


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


def _temperature(args: Namespace, data: Measurement, notes: list[str]) -> float:
    if args.temperature is not None:
        return args.temperature
    if data.temperature is not None:
        notes.append(f"The probe's temperature, {data.temperature:g} K, is from the file.")
    else:
        notes.append(
            "No temperature was found in the file, so the probe is at 0 K (--temperature)."
        )
    return data.temperature or 0.0


def _unit(args: Namespace, own: str | None) -> tuple[str | None, float]:
    """The unit of the fit, and the factor that takes a column from its own unit to that."""
    if not args.unit:
        return own, 1.0
    choose("unit", args.unit, units.ENERGY_UNITS)
    return args.unit, units.factor(own or args.unit, args.unit)


def _band_for_scales(args: Namespace, band: Any, unit: str | None, notes: list[str]) -> Any:
    notes += [f"Energies are in {unit}."] * bool(unit)
    if args.bandwidth is not None:
        return band
    return band.scaled(bandwidth_in(band, unit, notes) / float(band.t_star))


def _spectrum(args: Namespace, data: Measurement, common: dict[str, Any], V: Any) -> Fit:
    unit, in_unit = _unit(args, data.unit)
    notes: list[str] = []
    temperature = _temperature(args, data, notes)
    if not args.resolution and re.search("lock-in>amplitude", data.header, re.I):
        notes.append("The lock-in's modulation is not in the model; --resolution can stand for it.")
    start, fixed = _assignments("--start", args.start), _assignments("--fix", args.fix)
    start, bandwidth = options.asymmetries(args) | start, args.bandwidth
    if unit and bandwidth is None and args.dos is None and "bandwidth" not in start | fixed:
        bandwidth = units.factor("eV", unit)
        notes.append("t* = 1 eV is assumed (--bandwidth); U and V depend on that.")
    window = options.parse_window("--window", args.window or None)
    observable = args.observable or ("conductance" if data.is_conductance else "f")
    notes.append(
        f"The observable is '{observable}', of the {'impurity' if args.impurity else 'lattice'}."
    )
    fit = fit_spectrum(
        data.x * in_unit, data.y, sigma=data.sigma, observable=observable, U=args.U, V=V,
        bandwidth=bandwidth, unit=unit, temperature=temperature, resolution=args.resolution,
        window=window, start=start, fixed=fixed, **common,
    )  # fmt: skip
    return replace(fit, notes=(*notes, *fit.notes))


def _series(args: Namespace, data: Measurement, common: dict[str, Any], V: Any) -> Fit:
    vary = args.vary
    choose("parameter to vary", vary, dict.fromkeys(MODEL))
    if (data.y <= 0).any():
        raise fault(args.file, data.lines[np.argmax(data.y <= 0)], "a scale must be positive")
    start, fixed = _assignments("--start", args.start), _assignments("--fix", args.fix)
    notes = [f"The model is {vary} = {vary}0·(1 + a·p), with p the control."]
    unit, in_unit = _unit(args, units.in_name(data.names[1]))
    data = replace(
        data, y=data.y * in_unit, sigma=None if data.sigma is None else data.sigma * in_unit
    )
    common = common | {"lattice": _band_for_scales(args, common["lattice"], unit, notes)}
    values = {"U": args.U, "V": V, "bandwidth": float(common["lattice"].t_star)}
    values |= options.asymmetries(args) | {n: v for n, v in (start | fixed).items() if n in MODEL}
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
        fixed=held, quantity=args.quantity, **common,
    )  # fmt: skip
    # A dollar sign in the file's own text must not start a formula.
    control = data.names[0].replace("$", r"\$") or "control"
    return replace(fit, labels=(f"$p$: {control}", fit.labels[1]), notes=(*notes, *fit.notes))


def _fit(args: Namespace) -> tuple[Fit, dict[str, Any]]:
    if (args.file is None) == (args.target is None):
        raise ValueError("give a file to fit, or --target SCALE")
    V = options.hybridization(args)
    lattice, band = options.band(args)
    common = {"lattice": lattice, "level": args.level, "impurity": args.impurity}
    common |= {
        "bounds": _assignments("--bound", args.bound, options.parse_interval),
        "progress": not args.quiet,
    }
    common |= {"accuracy": args.accuracy} if args.accuracy else {}
    if args.file is None:
        if args.start or args.fix:
            raise ValueError("--target takes its values from --U, --V, --bandwidth and the like")
        common |= options.asymmetries(args)
        target = options.parse_range("--target", args.target).squeeze()
        notes: list[str] = []
        common["lattice"] = _band_for_scales(args, lattice, _unit(args, None)[0], notes)
        fit = fit_kondo_scale(
            target, U=args.U, V=V, vary=args.vary, quantity=args.quantity, **common
        )
        return replace(fit, notes=(*notes, *fit.notes)), band
    data = read_measurement(args.file, options.parse_columns(args.columns))
    fit = (_series if args.series else _spectrum)(args, data, common, V)
    return replace(fit, notes=(*data.notes, *fit.notes)), band


def run(args: Namespace) -> bool:
    options.check_outputs(args)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit has ")  # said once, below
        fit, band = _fit(args)
    if args.json:
        options.print_json({name: getattr(fit, name) for name in REPORTED} | band)
    else:
        print(fit)
    if args.plot and np.isfinite(fit.x + fit.model).any():
        from .. import plot

        options.save_picture(plot.fit(fit), args.plot)
    if not np.all(fit.converged):
        raise SolveError(fit.message)
    return True
