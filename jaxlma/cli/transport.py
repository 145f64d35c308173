"""`jaxlma transport`."""

import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from .. import plot, units
from ..files.output import write_table
from ..ground_state.problem import Status
from ..solver.arguments import positive_number, require
from ..solver.point import Task
from ..solver.rays import has_values, require_spin_flips
from ..solver.settings import choose
from ..solver.solve import checked_settings
from ..solver.solve import run as run_solver
from ..solver.status import SolveError
from ..solver.transport import COEFFICIENTS, optical_with_status, transport
from . import options

MOST_ROWS = 1_000_000


def _checked(args: Namespace) -> tuple[Any, np.ndarray, np.ndarray | None]:
    V, T = options.hybridization(args), options.parse_range("--temperature", args.temperature)
    omega = None if args.omega is None else options.parse_range("--omega", args.omega)
    if V is None or args.U is None:
        raise ValueError("give --U, and --V or --V2")
    require("temperature", T, "finite, and zero or more", lambda T: (T >= 0) & np.isfinite(T))
    if (rows := T.size * (1 if omega is None else omega.size)) > MOST_ROWS:
        raise ValueError(f"{rows:,} rows are past the limit of {MOST_ROWS:,}")
    if args.lattice_constant is not None:
        positive_number("--lattice-constant", args.lattice_constant)
    if args.unit:
        choose("unit", args.unit, units.ENERGY_UNITS)
    require_spin_flips(args.level)
    options.check_outputs(args, args.out)
    return V, T, omega


def run(args: Namespace) -> bool:
    (V, T, omega), task = _checked(args), Task(args.level, args.accuracy, args.impurity)
    lattice, band = options.band(args)
    unit = args.unit or getattr(lattice, "energy_unit", None)
    if args.lattice_constant is not None and not unit:
        raise ValueError("--lattice-constant needs --unit, that of the band's energies")
    settings = checked_settings(task, lattice, None, 500)
    solution = run_solver(task, args.U, V, settings, throw=True, **options.asymmetries(args))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "at T = ")  # said once, below
        found = jax.device_get(transport(solution, T, throw=False))
    if omega is not None:
        optics, status = optical_with_status(solution, omega, T)
        found = replace(found, status=np.where(has_values(status), found.status, status))
    names = "temperature", *COEFFICIENTS, "status"
    table = {name: getattr(found, name) for name in names} | {"rough": found.rough.astype(int)}
    table |= found.in_lab_units(unit, args.lattice_constant) if unit else {}
    if omega is not None:
        table = {name: np.repeat(column, omega.size) for name, column in table.items()}
        table |= {"omega": np.tile(omega, T.size), "optical_conductivity": np.ravel(optics)}

    if args.json:
        point = {name: getattr(solution, name) for name in ("U", "V", "kondo_scale", "filling")}
        options.print_json(point | table | band | {"message": found.message})
    elif args.out or args.plot:
        print(found)
    else:
        print("#", *table)
        np.savetxt(sys.stdout, np.column_stack(list(table.values())), "%.9g")
    if not has_values(found.status).any() and (omega is None or np.isnan(optics).all()):
        raise SolveError(found.message)
    if (found.status != Status.CONVERGED).any() or found.rough.any():
        print(f"jaxlma: {found.message}", file=sys.stderr)
    if args.out:
        write_table(args.out, table, solution)
    if args.plot:
        axes = plot.transport(found) if omega is None else plot.optics(omega, optics, T, solution)
        options.save_picture(axes, args.plot)
    if (files := list(filter(None, (args.out, args.plot)))) and not args.json:
        print("wrote", " and ".join(files))
    return True
