"""One model fitted to data sets. Each has its own nuisance parameters, noise and verdict."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from ..observables.base import Context, Values
from ..solver.arguments import positive_number
from ..solver.requests import require_spin_flips
from ..solver.settings import Setup
from .caveats import curve_caveats, with_caveats
from .datasets import Dataset, checked_points
from .forward import solution_at
from .optimizer import Outcome, Rules, State, best_of, progress_bar
from .parameters import MODEL, Parameters, checked_parameters, numbers
from .part import Part, own_values
from .result import Fit
from .search import Search
from .statistics import judge, summarise
from .units import assumed_t_star, bandwidth_in


def _part(data: Dataset, prefix: str, context: Context) -> Part:
    points = checked_points(data, context.unit, context.notes)
    options = {k: v for k, v in data.options.items() if k not in points.temperatures}
    part = Part(data.observable(points, context, **options), prefix, points, data.sigma is not None)
    if prefix and not part.absolute:  # at first its noise is taken for 1% of its range
        part.noise = part.extent / 100 or 1.0
    return part


def _rules(parts: Sequence[Part], parameters: Parameters) -> Rules:
    parameters.require_enough(sum(np.unique(part.order).size for part in parts))
    if not all(part.extent for part in parts):
        raise ValueError("the signal is constant, so there is no scale in it to fit")
    floor = sum(1e-10 * part.order.size * part.extent**2 for part in parts)  # the solver's noise
    gain = 0.02 / sum(part.order.size for part in parts)
    return Rules(*parameters.limits, parameters.strides, gain, floor)


def _shares(search: Search, state: State) -> list[np.ndarray]:
    """The weighted residuals of each data set."""
    return np.split(state.residuals, np.cumsum([part.order.size for part in search.parts])[:-1])


def _with_own_noise(search: Search, state: State) -> tuple[Search, State]:
    """Fit again, with each data set that has no uncertainties weighed by its own scatter."""
    for _ in range(2):
        for part, share in zip(search.parts, _shares(search, state), strict=True):
            if not part.absolute:
                part.noise *= max(np.mean(share**2) ** 0.5, 1e-5 * part.extent)
        search = replace(search, rules=_rules(search.parts, search.parameters))
        state = search.descend(search.values(state.point))
    return search, state


def _rivals(best: State, ends: list[State], error: float) -> list[str]:
    """Notes on other minima that fit about as well, with another scale."""
    close = best.loss * (1 + 4 / best.residuals.size)
    return [
        f"Another minimum, with a Kondo scale of {np.exp(end.extra[0]):.3g}, fits about as well "
        f"(χ² = {end.loss:.6g})."
        for end in ends
        if end.outcome == Outcome.CONVERGED
        and end.loss < close
        and abs(end.extra[0] - best.extra[0]) > max(3 * error / np.exp(best.extra[0]), 0.05)
    ]


def _sees_only_the_scale(search: Search, values: Values, scale: float) -> bool:
    """Whether only the shape of a strongly renormalised resonance could tell U and V apart.

    That shape changes less with the coupling than the LMA's differs from the exact one.
    """
    Z = scale * values["bandwidth"] / values["V"] ** 2
    level = values.get("f_level", -values["U"] / 2)
    reach = max(abs(part.points.x).max() for part in search.parts)
    sizes = "U", "V", *(f"{part.prefix}amplitude" for part in search.parts)
    free = all(name in search.parameters.names for name in sizes)
    return Z < 0.2 and reach < min(abs(level), abs(level + values["U"])) and free


def _result(search: Search, state: State, ends: list[State], part: Part, share: Any) -> Fit:
    """As seen from one data set."""
    observable, points, values = part.observable, part.points, search.values(state.point)
    setup, unit, _, notes = observable.context
    if unit:
        notes.append(f"Energies are in {unit}.")
    if unseen := _sees_only_the_scale(search, values, np.exp(state.extra[0])):
        notes.append("The data ends short of the satellites, so it sees U and V only by the scale.")
    fields = summarise(
        state, search.rules, search.parameters, absolute=part.absolute or len(search.parts) > 1,
        verdict=judge(part.order, share, absolute=part.absolute, extent=part.extent), notes=notes,
        beyond_reach=("U", "V") if unseen else (),
    )  # fmt: skip
    fields |= {name: float(fields[name][0]) for name in ("kondo_scale", "kondo_scale_error")}
    rivals, residuals = _rivals(state, ends, fields["kondo_scale_error"]), -share / part.weights
    fields["notes"] = *observable.notes(own_values(values, part.prefix)), *rivals, *fields["notes"]
    fit = Fit(
        **fields,
        residuals=residuals,
        x=points.x,
        data=points.y,
        sigma=1 / points.weights if part.absolute else None,
        model=points.y * np.exp(-residuals) if observable.logarithmic else points.y - residuals,
        kind=observable.kind,
        labels=(f"{observable.labels[0]} ({unit or 'unit of $t_*$'})", observable.labels[1]),
        unit=unit,
        temperature=points.kelvin,
        logarithmic=observable.logarithmic,
    )
    solution, (T, rough) = solution_at(setup, values), part.curve(values, "")[2]
    fit = curve_caveats(fit, solution, T, rough, observable.scale_error)
    return with_caveats(fit, setup, lambda name: np.ravel(getattr(solution, name)))


def fit_datasets(
    datasets: Sequence[Dataset], setup: Setup, *, unit: str | None = None, bandwidth: Any = None,
    named_band: bool = False, start: Any = None, fixed: Any = None, bounds: Any = None,
    progress: bool = False,
) -> list[Fit]:  # fmt: skip
    """A `Fit` for each data set, with the parameters, errors and χ² of them all.

    With several, a nuisance parameter has a name like "resistivity.residual". A `named_band` has no
    width of its own in the data's unit.
    """
    start, fixed = numbers("start", start), numbers("fixed", fixed)
    prefixes = [f"{d.name or d.observable.kind}." for d in datasets] if len(datasets) > 1 else [""]
    if len({*prefixes}) < len(datasets):
        raise ValueError("two data sets of one kind each need a name")
    notes: list[str] = []
    if thermal := any(data.observable.thermal for data in datasets):
        require_spin_flips(setup.level)
        if start.get("filling") == 2 and "filling" not in fixed:
            fixed["filling"] = 2.0
            notes.append("The filling is held at 2: no fit can pass from the insulator to a metal.")
    if "bandwidth" not in start | fixed:
        if bandwidth is None and unit and named_band:
            if not thermal:
                raise ValueError(f"give the bandwidth t* in {unit}, the unit of the energies")
            bandwidth = assumed_t_star(unit, "bandwidth", notes)
        t_star = bandwidth_in(setup.lattice, unit, notes) if bandwidth is None else bandwidth
        fixed["bandwidth"] = float(positive_number("bandwidth", t_star))

    setup, parts = replace(setup, lattice=jax.device_get(setup.lattice).scaled(1.0)), []
    declared, usual = dict(MODEL), dict[str, Any]()
    for data, prefix in zip(datasets, prefixes, strict=True):
        context = Context(setup, unit, own_values(start | fixed, prefix), [*notes])
        parts.append(part := _part(data, prefix, context))
        fixed |= part.observable.holds
        declared |= part.named(dict(part.observable.nuisance))
        usual |= part.named(part.observable.bounds)
    parameters = checked_parameters(declared, start, fixed, usual | dict(bounds or {}))

    with progress_bar(progress) as bar:
        search = Search(setup, parts, parameters, _rules(parts, parameters), bar)
        state = best_of(ends := search.ends(), search.rules.floor)
        if len(parts) > 1 and state.outcome != Outcome.BAD_START:
            (search, state), ends = _with_own_noise(search, state), []
    return [*map(partial(_result, search, state, ends), parts, _shares(search, state))]
