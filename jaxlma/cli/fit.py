"""`jaxlma fit`."""

import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.measurements import Measurement, read_measurement
from ..files.text import fault
from ..fits.parameters import ENERGIES
from ..fits.result import Fit
from ..fits.scale import fit_kondo_scale
from ..fits.signal import BOLTZMANN
from ..fits.spectrum import fit_spectrum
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


def _interval(text: str) -> tuple[float | None, float | None]:
    low, high = (float(end) if end else None for end in text.split(":"))
    return low, high


def _assignments(flag: str, items: list[str], parse: Any = float) -> dict[str, Any]:
    try:
        return {name.strip(): parse(value) for name, value in (item.split("=") for item in items)}
    except ValueError:
        form = "NAME=VALUE" if parse is float else "NAME=LOW:HIGH"
        raise ValueError(f"{flag} takes {form}, not {' '.join(items)!r}") from None


def _spectrum(args: Namespace, data: Measurement, common: dict[str, Any], V: Any) -> Fit:
    unit, notes = args.unit or data.unit, []
    in_unit = 1.0
    if args.unit and data.unit:
        in_unit = choose("unit", args.unit, BOLTZMANN) / BOLTZMANN[data.unit]
    temperature = args.temperature
    if temperature is None and data.temperature is not None:
        temperature = data.temperature
        notes.append(f"The probe's temperature, {temperature:g} K, is from the file's header.")
    start, fixed = _assignments("--start", args.start), _assignments("--fix", args.fix)
    bandwidth = None
    if unit and args.bandwidth is None and args.dos is None and "bandwidth" not in start | fixed:
        bandwidth = choose("unit", unit, BOLTZMANN) / BOLTZMANN["eV"]
        notes.append("t* = 1 eV is assumed (--bandwidth); U and V depend on that.")
    try:
        window = args.window and _interval(args.window)
    except ValueError:
        raise ValueError(f"--window takes LOW:HIGH, not {args.window!r}") from None
    observable = args.observable or ("conductance" if data.is_conductance else "f")
    notes.append(
        f"The observable is '{observable}', of the {'impurity' if args.impurity else 'lattice'}."
    )
    fit = fit_spectrum(
        data.x * in_unit, data.y, sigma=data.sigma, observable=observable, U=args.U, V=V,
        bandwidth=bandwidth, unit=unit, temperature=temperature or 0.0, resolution=args.resolution,
        window=window, start=start, fixed=fixed, **common,
    )  # fmt: skip
    return replace(fit, notes=(*notes, *fit.notes))


def _series(args: Namespace, data: Measurement, common: dict[str, Any], V: Any) -> Fit:
    vary = args.vary
    choose("parameter to vary", vary, dict.fromkeys(ENERGIES))
    if (data.y <= 0).any():
        raise fault(args.file, data.lines[np.argmax(data.y <= 0)], "a scale must be positive")
    start, fixed = _assignments("--start", args.start), _assignments("--fix", args.fix)
    values = {"U": args.U, "V": V, "bandwidth": float(common["lattice"].t_star)}
    values |= {name: v for name, v in (start | fixed).items() if name in values}
    for name in (start | fixed).keys() - values.keys():
        choose("parameter", name, dict.fromkeys([f"{vary}0", "a", *ENERGIES]))
    # The first guess meets the middle of the data, so that the series starts among solutions.
    theory = {name: common[name] for name in common.keys() - {"bounds", "progress"}}
    middle = fit_kondo_scale(
        np.median(data.y), vary=vary, quantity=args.quantity, **values, **theory
    )
    if not middle.converged:
        raise SolveError(middle.message)
    del values[vary]

    def model(params: dict[str, Any], control: Any) -> tuple:
        params = params | {vary: params[f"{vary}0"] * (1 + params["a"] * control)}
        return tuple(params[name] for name in ENERGIES)

    held = {name: value for name, value in values.items() if name not in start} | fixed
    start = {f"{vary}0": middle.params[vary], "a": 0.0} | start
    fit = fit_kondo_scale(
        data.y, control=data.x, sigma=data.sigma, model=model, start=start, fixed=held,
        quantity=args.quantity, **common,
    )  # fmt: skip
    # A dollar sign in the file's own text must not start a formula.
    control = data.names[0].replace("$", r"\$") or "control"
    notes = f"The model is {vary} = {vary}0·(1 + a·p), with p the control.", *fit.notes
    return replace(fit, labels=(f"$p$: {control}", fit.labels[1]), notes=notes)


def _fit(args: Namespace) -> Fit:
    if (args.file is None) == (args.target is None):
        raise ValueError("give a file to fit, or --target SCALE")
    V = options.hybridization(args)
    common = {"lattice": options.band(args), "level": args.level, "impurity": args.impurity}
    common |= {"bounds": _assignments("--bound", args.bound, _interval), "progress": not args.quiet}
    common |= {"accuracy": args.accuracy} if args.accuracy else {}
    if args.file is None:
        if args.start or args.fix:
            raise ValueError("--target takes its values from --U, --V and --bandwidth")
        target = options.parse_range("--target", args.target).squeeze()
        return fit_kondo_scale(
            target, U=args.U, V=V, vary=args.vary, quantity=args.quantity, **common
        )
    data = read_measurement(args.file, options.parse_columns(args.columns))
    return (_series if args.series else _spectrum)(args, data, common, V)


def run(args: Namespace) -> bool:
    options.check_outputs(args)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit has not converged")  # said once, below
        fit = _fit(args)
    if args.json:
        options.print_json({name: getattr(fit, name) for name in REPORTED})
    else:
        print(fit)
    if args.plot and np.isfinite(fit.x + fit.model).any():
        from .. import plot

        options.save_picture(plot.fit(fit), args.plot)
    if not np.all(fit.converged):
        raise SolveError(fit.message)
    return True
