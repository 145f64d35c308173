"""`jaxlma sweep`."""

import logging
import math
import re
from argparse import Namespace
from contextlib import nullcontext
from typing import Any

from ..extras import optional
from ..ground_state.problem import Status
from ..solver.status import SolveError, count_by_status
from ..solver.trust import CAUTION
from ..sweeps.sweep import sweep
from . import options

MOST_PRINTED = 100_000


def _connect(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    distributed = optional("distributed", "dask")
    # They log a traceback for what the sweep says in a line.
    for name in "distributed", "distributed.client", "tornado", "tornado.application":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=10)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {address}") from None


def _print_table(data: Any) -> None:
    axes, names = list(data["Z"].dims), ["Z", "kondo_scale", "gap", "x", "status"]
    names += [
        name
        for name in (
            "nf",
            "nc",
            "filling",
            "chemical_potential",
            "resistivity",
            "thermopower",
            "rough",
        )
        if name in data.data_vars
    ]
    names += [name for name in data if re.match(r"d\w+_d", name)]
    print("#", *axes, *names)
    for point, *values in data[names].to_dataframe(axes).itertuples():
        print(*(f"{value:.9g}" for value in (*point, *values)))
    flagged = data["caution"].to_series()
    for point in flagged[flagged].index:
        print(
            "# caution at",
            *(f"{name} = {value:g}" for name, value in zip(axes, point, strict=True)),
        )
    if flagged.any():
        print("#", CAUTION)


def run(args: Namespace) -> bool:
    V = options.hybridization(args, options.parse_range)
    if V is None or args.U is None:
        raise ValueError("give --U, and --V or --V2")
    axes = {"U": options.parse_range("--U", args.U), "V": V}
    axes |= options.asymmetries(args, options.parse_range)
    if args.temperature is not None:
        axes["temperature"] = options.parse_range("--temperature", args.temperature)
    varying = [axis.size for axis in axes.values() if axis.size > 1]
    omega = None if args.omega is None else options.parse_range("--omega", args.omega)
    if not args.out and (args.spectra or omega is not None):
        raise ValueError("spectra need --out FILE.nc")
    if not args.out and (size := math.prod(varying)) > MOST_PRINTED:
        raise ValueError(f"{size:,} points are too many to print: give --out FILE.nc")
    if args.plot and len(varying) not in (1, 2):
        raise ValueError("--plot needs two or more values of U, or of any one or two of the axes")
    options.check_outputs(args, args.out)
    same = (
        "level",
        "impurity",
        "accuracy",
        "tol",
        "max_iterations",
        "gradients",
        "spectra",
        "broadening",
        "out",
    )
    settings = {name: getattr(args, name) for name in same}
    settings["lattice"], band = options.band(args)
    with _connect(args.scheduler) as client:
        data = sweep(**axes, omega=omega, client=client, progress=not args.quiet, **settings)

    status, cautions = data["status"].values, int(data["caution"].sum())
    if args.json:
        counts = {code.name.lower(): (status == code).sum() for code in Status}
        values = (
            {} if args.out else {str(name): array.values for name, array in data.variables.items()}
        )
        settings = {k: v for k, v in data.attrs.items() if not k.endswith("version")}
        options.print_json(
            {
                "out": args.out,
                "points": status.size,
                "counts": counts,
                "cautions": cautions,
                "settings": settings,
            }
            | band
            | values
        )
    elif args.out:
        print(
            f"wrote {args.out}: {count_by_status(status)}"
            + f", {cautions:,} with a caution" * bool(cautions)
        )
    elif not args.plot:
        _print_table(data)
    if not data["Z"].notnull().any():
        raise SolveError(f"no point has a result: {count_by_status(status)}")
    if args.plot:
        from .. import plot

        thermal = "temperature" in axes
        curves = varying[0 if thermal and axes["temperature"].size > 1 else -1]
        draw = plot.phase_diagram if len(varying) > 1 and curves > 5 else plot.scale
        options.save_picture(
            draw(data, quantity="resistivity" if thermal else "kondo_scale"), args.plot
        )
    return True
