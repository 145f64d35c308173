"""The starts of a spectrum's fit, and where the descent from each ends."""

import jax
import numpy as np

from ..solver.point import ASYMMETRIES
from .driver import to_beat
from .guess import Guess, couplings, scaling_curves, scan
from .optimizer import State
from .search import Search
from .signal import LINEAR

FILLINGS = 1.3, 1.55, 1.75, 1.92, 2.08, 2.25, 2.45, 2.7


def _controls(search: Search, given: dict[str, float], bounds: dict) -> list[dict[str, float]]:
    """The fillings to scan. The scale jumps at 2, so a descent keeps to its own side."""
    if "filling" in search.coordinates.names and not search.curves.task.impurity:
        fillings = np.unique(np.clip([given["filling"], *FILLINGS], *bounds["filling"]))
        return [{"filling": n} for n in fillings if n != 2]
    return [{name: given[name] for name in ("filling", "chemical_potential") if name in given}]


def _guesses(
    search: Search, given: dict[str, float], bounds: dict
) -> list[tuple[Guess, dict, float]]:
    """The best starts of the scan, each with its filling and ρ₀·t*."""
    curves, data = search.curves, search.data
    held = bounds | {name: (value, value) for name, value in data.fixed.items()}
    band, found = curves.lattice.scaled(given["bandwidth"] / curves.lattice.t_star), []
    coldest = tuple(column[data.curve == 0] for column in data[1:4])
    for control in (controls := _controls(search, given, bounds)):
        shapes, rho = jax.device_get(scaling_curves(curves.task.impurity, band, control))
        probe = curves.observable, curves.task.impurity, data.kernels[0] if data.kernels else None
        guesses = scan(coldest, shapes, *probe, held, curves.probe.thermal_energy[0])
        found += [(guess, control, float(rho)) for guess in guesses]
    found.sort(key=lambda entry: entry[0], reverse=True)
    if len(controls) == 1:
        return found
    # The best of each side, and the runner-up.
    sides = {entry[1]["filling"] > 2: entry for entry in found[::-1]}.values()
    return [entry for k, entry in enumerate(found) if k < 2 or entry in sides]


def descents(search: Search, start: dict[str, float], bounds: dict) -> list[State]:
    """Where the descent ends: from each start of the scan, and from the user's, if any."""
    fixed = search.data.fixed
    guesses = _guesses(search, start | fixed, bounds)
    # These have no start but the user's, and matter little once the scale is met.
    own = fixed | {name: start[name] for name in start.keys() & {"bandwidth", *ASYMMETRIES}}
    plans = [(guess, own | control, rho, True) for guess, control, rho in guesses]
    if start | own != plans[0][1] and start.get("filling") != 2:
        plans.append((guesses[0][0], start | fixed, guesses[0][2], False))
    ends: list[State] = []
    for guess, given, rho, scanned in plans:
        values = couplings(guess.scale, given["bandwidth"], rho, given)
        values |= {"shift": guess.shift, "q": guess.q} | dict.fromkeys(LINEAR, 0.0) | given
        free = [name for name in ("V", "U") if name not in given]
        free += ["bandwidth"] * (scanned and "bandwidth" not in fixed)
        ends.append(search.descend(search.matched(values, guess.scale, free), to_beat(ends)))
    return ends
