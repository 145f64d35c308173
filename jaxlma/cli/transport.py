"""`jaxlma transport`."""

import sys
import warnings
from argparse import Namespace
from typing import Any

import jax
import numpy as np

from .. import plot, units
from ..files.output import write_table
from ..ground_state.problem import Status
from ..model import TEMPERATURE
from ..solver.arguments import choose, in_domain, real_array
from ..solver.requests import require_spin_flips
from ..solver.results import COEFFICIENTS
from ..solver.settings import checked_setup
from ..solver.solve import solve_model
from ..solver.status import SolveError, has_values
from ..solver.transport import require_lattice, resistivity_unit, transport, transport_and_optics
from . import options, outputs

MOST_ROWS = 1_000_000


def _checked(args: Namespace) -> tuple[Any, np.ndarray, np.ndarray | None]:
    V, T = options.hybridization(args), options.parse_range("--temperature", args.temperature)
    omega = None if args.omega is None else options.parse_range("--omega", args.omega)
    if V is None or args.U is None:
        raise ValueError("give --U, and --V or --V2")
    in_domain("temperature", T, TEMPERATURE)
    if omega is not None:
        real_array("omega", omega)
        require_lattice(args.impurity)
    if (rows := T.size * (1 if omega is None else omega.size)) > MOST_ROWS:
        raise ValueError(f"{rows:,} rows are past the limit of {MOST_ROWS:,}")
    if args.lattice_constant is not None:
        resistivity_unit(args.lattice_constant)
    if args.unit:
        choose("unit", args.unit, units.ENERGY_UNITS)
    require_spin_flips(args.level)
    outputs.check_outputs(args, args.out)
    return V, T, omega


def run(args: Namespace) -> bool:
    V, T, omega = _checked(args)
    lattice, band = options.band(args)
    unit = args.unit or getattr(lattice, "energy_unit", None)
    if args.lattice_constant is not None and not unit:
        raise ValueError("--lattice-constant needs --unit, that of the band's energies")
    setup = checked_setup(lattice, args.level, args.accuracy, args.impurity)
    solution = solve_model(setup, {"U": args.U, "V": V} | options.parameters(args), throw=True)
    if omega is None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "at T = ")  # said once, below
            found = jax.device_get(transport(solution, T, throw=False))
    else:
        found, optics = transport_and_optics(solution, T, omega)
    names = "temperature", *COEFFICIENTS, "status"
    table = {name: getattr(found, name) for name in names} | {"rough": found.rough.astype(int)}
    table |= found.in_lab_units(unit, args.lattice_constant) if unit else {}
    if omega is not None:
        table = {name: np.repeat(column, omega.size) for name, column in table.items()}
        table |= {"omega": np.tile(omega, T.size), "optical_conductivity": np.ravel(optics)}
        if unit:
            table["omega_meV"] = table["omega"] * units.factor(unit, "meV")
        if args.lattice_constant is not None:
            table["sigma_S_per_cm"] = np.ravel(optics) / resistivity_unit(args.lattice_constant)
    table["caution"] = np.repeat(found.caution, table["status"].size // T.size).astype(int)

    if args.json:
        point = {name: getattr(solution, name) for name in ("U", "V", "kondo_scale", "filling")}
        outputs.print_json(point | table | band | {"message": found.message})
    elif args.out or args.plot:
        print(found)
    else:
        print("#", *table)
        np.savetxt(sys.stdout, np.column_stack(list(table.values())), "%.9g")
    if not has_values(found.status).any() and (omega is None or np.isnan(optics).all()):
        raise SolveError(found.message)
    if ((found.status != Status.CONVERGED) | found.rough | found.caution).any():
        print(f"jaxlma: {found.message}", file=sys.stderr)
    if args.out:
        write_table(args.out, table, solution)
    if args.plot:
        axes = plot.transport(found) if omega is None else plot.optics(omega, optics, T, solution)
        outputs.save_picture(axes, args.plot)
    if (files := list(filter(None, (args.out, args.plot)))) and not args.json:
        print("wrote", " and ".join(files))
    return True
