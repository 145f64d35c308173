"""One model fitted to data sets. Each has its own nuisance parameters, noise and verdict."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ..observables.base import Context, Observable, Points, Values
from ..solver.arguments import positive_number
from ..solver.requests import require_spin_flips
from ..solver.settings import Setup
from .caveats import curve_caveats, with_caveats
from .datasets import Dataset, checked_points
from .forward import solution_at
from .optimizer import Outcome, Rules, State, best_of, progress_bar
from .parameters import MODEL, Parameters, checked_parameters, numbers
from .result import Fit
from .search import Part, Search, own_values
from .statistics import judge, summarise
from .units import assumed_t_star, bandwidth_in


def _in_order(points: Points) -> np.ndarray:
    """A place for each point, such that neighbours lie on one curve."""
    return points.x + 3 * abs(points.x).max() * points.curve


def _extent(observable: Observable) -> float:
    """The range of the weighted data."""
    _, y, weights, *_ = observable.points
    return np.ptp(np.log(y) if observable.logarithmic else y) * np.mean(weights**2) ** 0.5


def _part(data: Dataset, prefix: str, points: Points, context: Context) -> Part:
    options = {k: v for k, v in data.options.items() if k not in points.temperatures}
    observable = data.observable(points, context, **options)
    if observable.logarithmic and data.sigma is not None:
        observable.points = points._replace(weights=points.weights * points.y)
    # Beside other data and with no uncertainties, its noise is at first taken for 1% of its range.
    unknown = prefix and data.sigma is None
    return Part(observable, prefix, _extent(observable) / 100 if unknown else 1.0)


def _rules(parts: Sequence[Part], parameters: Parameters) -> Rules:
    parameters.require_enough(sum(np.unique(_in_order(p.observable.points)).size for p in parts))
    if not all(_extent(part.observable) for part in parts):
        raise ValueError("the signal is constant, so there is no scale in it to fit")
    counts = np.array([part.observable.points.x.size for part in parts])
    floor = (
        1e-10 * counts @ [(_extent(p.observable) / p.noise) ** 2 for p in parts]
    )  # our own noise
    return Rules(*parameters.limits, parameters.strides, 0.02 / counts.sum(), floor)


def _shares(search: Search, state: State) -> list[np.ndarray]:
    """The weighted residuals of each data set."""
    sizes = [part.observable.points.x.size for part in search.parts]
    return np.split(np.asarray(state.residuals), np.cumsum(sizes)[:-1])


def _with_own_noise(
    search: Search, state: State, datasets: Sequence[Dataset]
) -> tuple[Search, State]:
    """Fit again, with each data set that has no uncertainties weighed by its own scatter."""
    for _ in range(2):
        for part, data, share in zip(search.parts, datasets, _shares(search, state), strict=True):
            if data.sigma is None:
                part.noise = max(
                    part.noise * np.mean(share**2) ** 0.5, 1e-5 * _extent(part.observable)
                )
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
    Z, level = (
        scale * values["bandwidth"] / values["V"] ** 2,
        values.get("f_level", -values["U"] / 2),
    )
    reach = max(abs(part.observable.points.x).max() for part in search.parts)
    sized = {"U", "V", *(f"{part.prefix}amplitude" for part in search.parts)} & {
        *search.parameters.fixed
    }
    return Z < 0.2 and reach < min(abs(level), abs(level + values["U"])) and not sized


def _result(
    search: Search,
    state: State,
    ends: list[State],
    k: int,
    data: Dataset,
    points: Points,
    kelvin: Any,
) -> Fit:
    """As seen from the k-th data set."""
    part, values, share = search.parts[k], search.values(state.point), _shares(search, state)[k]
    observable, (setup, unit, _, notes) = part.observable, part.observable.context
    if unit:
        notes.append(f"Energies are in {unit}.")
    if unseen := _sees_only_the_scale(search, values, np.exp(state.extra[0])):
        notes.append(
            "The data ends short of the satellites, and so sees U and V only through the scale."
        )
    known, extent = data.sigma is not None, _extent(observable) / part.noise
    fields = summarise(
        state, search.rules, search.parameters, absolute=known or len(search.parts) > 1, notes=notes,
        verdict=judge(_in_order(observable.points), share, absolute=known, extent=extent),
        beyond_reach=("U", "V") if unseen else (),
    )  # fmt: skip
    fields |= {name: float(fields[name][0]) for name in ("kondo_scale", "kondo_scale_error")}
    first = (
        *observable.notes(own_values(values, part.prefix)),
        *_rivals(state, ends, fields["kondo_scale_error"]),
    )
    residuals, (x_label, y_label) = (
        -share * part.noise / observable.points.weights,
        observable.labels,
    )
    fit = Fit(
        **fields | {"notes": (*first, *fields["notes"])},
        residuals=residuals,
        x=points.x,
        data=points.y,
        sigma=1 / points.weights if known else None,
        model=points.y * np.exp(-residuals) if observable.logarithmic else points.y - residuals,
        kind=observable.kind,
        labels=(f"{x_label} ({unit or 'unit of $t_*$'})", y_label),
        unit=unit,
        temperature=kelvin,
        logarithmic=observable.logarithmic,
    )
    solution = solution_at(setup, values)
    fit = curve_caveats(fit, solution, *part.curve(values, "")[2], observable.scale_error)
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
            notes.append(
                "The filling is held at 2: the insulator does not join the metals beside it."
            )
    if "bandwidth" not in start | fixed:
        if bandwidth is None and unit and named_band:
            if not thermal:
                raise ValueError(f"give the bandwidth t* in {unit}, the unit of the energies")
            bandwidth = assumed_t_star(unit, "bandwidth", notes)
        t_star = bandwidth_in(setup.lattice, unit, notes) if bandwidth is None else bandwidth
        fixed["bandwidth"] = float(positive_number("bandwidth", t_star))

    setup, parts, kept = replace(setup, lattice=jax.device_get(setup.lattice).scaled(1.0)), [], []
    for data, prefix in zip(datasets, prefixes, strict=True):
        context = Context(setup, unit, own_values(start | fixed, prefix), [*notes])
        kept.append(checked_points(data, unit, context.notes))
        parts.append(part := _part(data, prefix, kept[-1][0], context))
        fixed |= part.observable.holds
    declared, usual = dict(MODEL), {}
    for part in parts:
        declared |= part.named(dict(part.observable.nuisance))
        usual |= part.named(part.observable.bounds)
    parameters = checked_parameters(declared, start, fixed, usual | dict(bounds or {}))

    with progress_bar(progress) as bar:
        search = Search(setup, parts, parameters, _rules(parts, parameters), bar)
        state = best_of(ends := search.ends(), search.rules.floor)
        if len(parts) > 1 and state.outcome != Outcome.BAD_START:
            (search, state), ends = _with_own_noise(search, state, datasets), []
    return [_result(search, state, ends, k, data, *kept[k]) for k, data in enumerate(datasets)]
