"""`jaxlma solve`."""

from argparse import Namespace

import jax

from ..files.output import write_spectra
from ..ground_state.problem import Status
from ..solver.solution import RESULTS
from ..solver.solve import Task, checked_settings
from ..solver.solve import run as run_solver
from ..solver.spectra import checked_broadening, spectra
from ..solver.status import SolveError
from . import options


def run(args: Namespace) -> bool:
    V = options.hybridization(args)
    if V is None or (args.U is None) == (args.x is None):
        raise ValueError("give --U (or --x), and --V or --V2")
    omega = None if args.omega is None else options.parse_range("--omega", args.omega)
    checked_broadening(args.broadening)
    options.check_outputs(args, args.spectra)
    task = Task(args.level, args.accuracy, args.impurity, given_x=args.x is not None)
    lattice, band = options.band(args)
    settings = checked_settings(task, lattice, args.tol, args.max_iterations)
    solution = run_solver(task, args.U if args.x is None else args.x, V, settings, throw=False)

    if args.json:
        names = "U", "V", *RESULTS, "converged", "iterations", "residual", "message", "level"
        on_host = jax.device_get(solution)
        fields = {name: getattr(on_host, name) for name in (*names, "impurity", "accuracy")}
        band |= {"lattice": solution.lattice.name, "t_star": solution.lattice.t_star}
        options.print_json(fields | band | {"status": Status(int(solution.status)).name.lower()})
    if int(solution.status):
        raise SolveError(solution.message)
    if not args.json:
        print(solution, flush=True)

    if args.spectra or args.plot:
        found = jax.device_get(spectra(solution, omega, broadening=args.broadening))
        if args.spectra:
            write_spectra(args.spectra, found)
        if args.plot:
            from .. import plot

            options.save_picture(plot.spectra(found), args.plot)
        if not args.json:
            print("wrote", " and ".join(filter(None, (args.spectra, args.plot))))
    return True
