"""`jaxlma solve`."""

from argparse import Namespace
from typing import Any

import jax

from .. import plot
from ..files.output import write_spectra
from ..ground_state.problem import Status
from ..solver.arguments import real_array, require
from ..solver.point import Task
from ..solver.solution import ASYMMETRIC_RESULTS, RESULTS
from ..solver.solve import checked_settings
from ..solver.solve import run as run_solver
from ..solver.spectra import checked_broadening, spectra
from ..solver.status import SolveError
from . import options

MOST_CURVES = 16


def run(args: Namespace) -> bool:
    V = options.hybridization(args)
    if V is None or (args.U is None) == (args.x is None):
        raise ValueError("give --U (or --x), and --V or --V2")
    omega = None if args.omega is None else options.parse_range("--omega", args.omega)
    if args.dispersion and args.impurity:
        raise ValueError("an impurity has no bands: --dispersion needs the lattice")
    T = None if args.temperature is None else options.parse_range("--temperature", args.temperature)
    if T is not None:
        require(
            "temperature",
            T := real_array("temperature", T.squeeze()),
            "zero or more",
            lambda T: T >= 0,
        )
        if not (args.spectra or args.plot or args.dispersion):
            raise ValueError("--temperature acts on the spectra: give --plot or --spectra too")
        if T.ndim and (args.spectra or args.dispersion or T.size > MOST_CURVES):
            raise ValueError(f"several temperatures, {MOST_CURVES} at most, go only with --plot")
    checked_broadening(args.broadening)
    options.check_outputs(args, args.spectra)
    task = Task(args.level, args.accuracy, args.impurity, given_x=args.x is not None)
    lattice, band = options.band(args)
    settings = checked_settings(task, lattice, args.tol, args.max_iterations)
    given = args.U if args.x is None else args.x
    solution = run_solver(task, given, V, settings, throw=False, **options.asymmetries(args))

    if args.json:
        names = (
            "U",
            "V",
            *RESULTS,
            *ASYMMETRIC_RESULTS,
            "converged",
            "iterations",
            "residual",
            "message",
            "level",
        )
        on_host = jax.device_get(solution)
        fields = {name: getattr(on_host, name) for name in (*names, "impurity", "accuracy")}
        band |= {"lattice": solution.lattice.name, "t_star": solution.lattice.t_star}
        options.print_json(fields | band | {"status": Status(int(solution.status)).name.lower()})
    if int(solution.status):
        raise SolveError(solution.message)
    if not args.json:
        print(solution, flush=True)

    if files := list(filter(None, (args.spectra, args.plot, args.dispersion))):
        found = jax.device_get(spectra(solution, omega, temperature=T, broadening=args.broadening))
        if args.spectra:
            write_spectra(args.spectra, found)
        curves: Any = plot.temperatures if found.status.ndim else plot.spectra
        for path, draw in (args.plot, curves), (args.dispersion, plot.dispersion):
            if path:
                options.save_picture(draw(found), path)
        if not args.json:
            print("wrote", " and ".join(files))
    return True
