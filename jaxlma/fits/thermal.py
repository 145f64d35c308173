"""What the fits of the resistivity and of the optics share."""

from dataclasses import replace

import numpy as np

from ..lattices.base import Lattice
from ..solver.arguments import positive_number
from ..solver.point import Task
from ..solver.rays import HOT, require_spin_flips
from ..solver.solve import checked_settings
from .driver import best_of, local_minima, to_beat
from .guess import couplings
from .measured import Parameters, holding, t_star_of
from .optimizer import Outcome, State
from .search import Search


def thermal_setup(
    task: Task, lattice: str | Lattice, parameters: Parameters, bandwidth: float | None,
    unit: str | None, notes: list[str],
) -> tuple[Lattice, Parameters]:  # fmt: skip
    """The band, and the parameters with its width among them."""
    band = checked_settings(task, lattice, None, 1)[0]
    require_spin_flips(task.level)
    if parameters.start.get("filling") == 2 and "filling" in parameters.names:
        parameters = holding(parameters, filling=2.0)
        notes.append("The filling is held at 2: the insulator does not join the metals beside it.")
    if "bandwidth" in parameters.given:
        return band, parameters
    if bandwidth is None:
        bandwidth = t_star_of(band, isinstance(lattice, str), unit, notes)
    return band, holding(parameters, bandwidth=float(positive_number("bandwidth", bandwidth)))


def with_scale(search: Search, parameters: Parameters, scale: float) -> dict[str, float]:
    """Values of every parameter, with V, or else U, such that the model has this scale."""
    given, band = parameters.given, search.curves.lattice
    values = dict.fromkeys(parameters.names, 1.0) | given
    values |= couplings(scale, given["bandwidth"], float(band.dos(0.0) * band.t_star), given)
    return search.matched(
        values, scale, [str(n) for n in ("V", "U", "bandwidth") if n in parameters.names][:1]
    )


def promising(trials: list[tuple[float, float, dict]]) -> list[tuple[float, dict[str, float]]]:
    """Of a scan's χ², scales and other values: the best minimum, and the next if it comes close."""
    best = [trials[k] for k in local_minima([miss for miss, *_ in trials])[:2]]
    return [(scale, values) for miss, scale, values in best if miss <= 2 * best[0][0]]


def descend_from(
    search: Search, parameters: Parameters, starts: list[tuple[float, dict[str, float]]]
) -> list[State]:
    """Where the descent ends from each pair of a scale and other values.

    The data sees U and V mostly through the scale, so U is held until the best minimum is known.
    """
    names = search.coordinates.names
    ends: list[State] = []
    both = "U" in names and "V" in names
    for scale, others in starts:
        values = with_scale(search, parameters, scale) | others | parameters.fixed
        at = np.where(np.equal(names, "U") & both, search.coordinates.point(values), np.nan)
        lower, upper = (np.where(np.isnan(at), end, at) for end in search.rules[:2])
        held = replace(search, rules=search.rules._replace(lower=lower, upper=upper))
        ends.append(held.descend(values, to_beat(ends)))
    best = best_of(ends, search.rules.floor)
    if not both or best.outcome == Outcome.BAD_START:
        return ends
    freed = search.descend(parameters.fixed | search.coordinates.values(best.point), np.inf)
    return [freed, *(end for end in ends if end is not best)]


def heat_note(values: dict[str, float], hottest: float) -> tuple[str, ...]:
    limit = HOT * min(values["bandwidth"], values["U"])
    text = f"Above T = {limit:.3g} the moment cannot be frozen as the model has it: set a window."
    return (text,) * bool(hottest > limit)
