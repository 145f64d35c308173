"""What the fits of a measured curve share: their points, their parameters and their result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import units
from ..lattices.base import Lattice
from ..solver.arguments import interval, positive_number, require
from ..solver.point import ASYMMETRIES
from ..solver.settings import choose
from ..solver.solve import checked_model
from .driver import best_of
from .optimizer import Outcome, Rules, State
from .parameters import (
    ENERGIES,
    Bounds,
    Coordinates,
    all_bounds,
    bandwidth_in,
    data_columns,
    numbers,
    require_enough,
    stride,
)
from .search import Search
from .statistics import judge, summarise

MOST_POINTS, MOST_CURVES = 20_000, 16


class Parameters(NamedTuple):
    start: dict[str, float]
    fixed: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    names: tuple[str, ...]  # of those that are free

    @property
    def given(self) -> dict[str, float]:
        return self.start | self.fixed


def checked_unit(unit: str | None) -> str | None:
    if unit is not None and not (isinstance(unit, str) and units.spelled(unit) == "1/cm"):
        choose("unit", unit, units.ENERGY_UNITS)
        return unit
    return unit and "1/cm"


def checked_points(
    columns: dict[str, Any],
    sigma: Any,
    weights: Any,
    window: Any,
    notes: list[str],
    **temperatures: Any,
) -> list[np.ndarray]:
    """x, y, the factor on each residual and each temperature, for the points that count."""
    if sigma is not None and weights is not None:
        raise ValueError("give sigma or weights, not both")
    shape = np.shape(next(iter(columns.values())))
    errors = {"weights": 1.0 if weights is None else weights} if sigma is None else {"sigma": sigma}
    spread = {k: a if np.ndim(a) else np.full(shape, a) for k, a in (errors | temperatures).items()}
    x, y, factor, *kelvin = data_columns(notes, **columns, **spread)
    for name, values in zip(("weights", *temperatures), (factor, *kelvin), strict=True):
        require(name, values, "zero or more", lambda v: v >= 0)
    factor = np.sqrt(factor) if sigma is None else 1 / factor
    keep = factor > 0
    if window is not None:
        low, high = interval("the window", window)
        keep &= (x >= low) & (x <= high)
    if keep.sum() > MOST_POINTS:
        raise ValueError(
            f"{keep.sum():,} points are past the limit of {MOST_POINTS:,}: bin, or set a window"
        )
    return [column[keep] for column in (x, y, factor, *kelvin)]


def curves_by_temperature(unit: str | None, *kelvin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The temperatures of each curve as energies, coldest first; and the curve of each point."""
    if np.any(kelvin) and unit is None:
        raise ValueError("a temperature is in kelvin, so the energies need a unit: meV, eV or K")
    distinct, curve = np.unique(np.array(kelvin), axis=1, return_inverse=True)
    if distinct.shape[1] > MOST_CURVES:
        raise ValueError(
            f"the points have {distinct.shape[1]} temperatures, past the limit of {MOST_CURVES}: "
            "give all the points of a curve the same one"
        )
    return distinct * (0.0 if unit is None else units.factor("K", unit)), curve.ravel()


def assumed_t_star(unit: str, option: str, notes: list[str]) -> float:
    notes.append(f"t* = 1 eV is assumed ({option}); U and V depend on that.")
    return units.factor("eV", unit)


def t_star_of(band: Lattice, named: bool, unit: str | None, notes: list[str]) -> float:
    """For a fit that is given no bandwidth."""
    if not (named and unit):
        return bandwidth_in(band, unit, notes)
    return assumed_t_star(unit, "bandwidth", notes)


def checked_parameters(
    every: tuple[str, ...], named: Mapping[str, Any], start: Any, fixed: Any, bounds: Bounds | None
) -> Parameters:
    """The f level and the filling count only if they are given."""
    named = {name: value for name, value in named.items() if value is not None}
    start = numbers("start", named, every) | numbers("start", start, every)
    given = start | (fixed := numbers("fixed", fixed, every))
    for name in set(ENERGIES) & set(given):
        if name != "U" or fixed.get(name) != 0:
            positive_number(name, given[name])
    checked_model(**given)
    every = tuple(name for name in every if name in given or name not in ASYMMETRIES)
    names = tuple(name for name in every if name not in fixed)
    return Parameters(start, fixed, all_bounds(bounds, given, every), names)


def holding(parameters: Parameters, **values: float) -> Parameters:
    names = tuple(name for name in parameters.names if name not in values)
    return parameters._replace(fixed=parameters.fixed | values, names=names)


def rules_for(
    parameters: Parameters, coordinates: Coordinates, x: np.ndarray, size: float
) -> Rules:
    """`size` is the squared range of the weighted data."""
    require_enough(np.unique(x).size, coordinates.names)
    if size == 0:
        raise ValueError("the signal is constant, so there is no scale in it to fit")
    strides = [stride(name, parameters.given["bandwidth"]) for name in coordinates.names]
    floor = x.size * 1e-10 * size  # the solver's own noise
    limits = coordinates.limits(parameters.bounds)
    return Rules(*limits, np.array(strides), np.float64(0.02 / x.size), floor)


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


def _beyond_reach(values: dict[str, float], fixed: Any, scale: float, reach: float) -> bool:
    """Whether only the shape of a strongly renormalised resonance could tell U and V apart.

    That shape changes less with the coupling than the LMA's differs from the exact one.
    """
    Z, level = (
        scale * values["bandwidth"] / values["V"] ** 2,
        values.get("f_level", -values["U"] / 2),
    )
    nearest = min(abs(level), abs(level + values["U"]))  # of the satellites
    return Z < 0.2 and reach < nearest and not {"U", "V", "amplitude"} & set(fixed)


def conclude(
    search: Search, ends: list[State], x: np.ndarray, size: float, absolute: bool, unit: str | None,
    notes: list[str], curve: Any = 0,
) -> tuple[dict[str, Any], np.ndarray]:  # fmt: skip
    """Most fields of the `Fit`, from the best of the ends; and its weighted residuals."""
    state, fixed = best_of(ends, search.rules.floor), search.data.fixed
    values = fixed | search.coordinates.values(state.point)
    notes += [f"Energies are in {unit}."] * bool(unit)
    if unseen := _beyond_reach(values, fixed, np.exp(state.extra[0]), abs(x).max()):
        notes.append(
            "The data ends short of the satellites, and so sees U and V only through the scale."
        )
    in_order = x + 3 * abs(x).max() * curve
    fields = summarise(
        state, search.rules, search.coordinates, fixed, absolute=absolute, notes=notes,
        verdict=judge(in_order, state.residuals, absolute=absolute, extent=size**0.5),
        beyond_reach=("U", "V") * bool(unseen),
    )  # fmt: skip
    fields |= {name: float(fields[name][0]) for name in ("kondo_scale", "kondo_scale_error")}
    fields["notes"] = (*_rivals(state, ends, fields["kondo_scale_error"]), *fields["notes"])
    return fields | {"unit": unit}, -np.asarray(state.residuals)
