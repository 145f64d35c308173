"""Named parameters, and the coordinates in which the optimizer moves them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import units
from ..lattices.base import Lattice
from ..solver.arguments import interval, real_array, require, single_number, unmasked
from ..solver.point import ASYMMETRIES
from ..solver.settings import choose

Bounds = Mapping[str, tuple[float | None, float | None]]
ENERGIES = "U", "V", "bandwidth"  # always positive, and so fitted in logarithms
MODEL = *ENERGIES, *ASYMMETRIES
FILLINGS = 0.01, 3.99


@dataclass(frozen=True)
class Coordinates:
    """Which parameters vary. Some move in logarithms, some as angles, to pass through infinity."""

    names: tuple[str, ...]
    logarithmic: tuple[str, ...] = ()
    angular: tuple[str, ...] = ()

    def values(self, point: Any) -> dict[str, Any]:
        xp = point.__array_namespace__()
        maps = dict.fromkeys(self.logarithmic, xp.exp) | dict.fromkeys(self.angular, xp.tan)
        return {n: maps[n](c) if n in maps else c for n, c in zip(self.names, point, strict=True)}

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Of each value by its coordinate."""
        kinds = [np.isin(self.names, self.logarithmic), np.isin(self.names, self.angular)]
        return np.select(kinds, [values, 1 + values**2], 1.0)

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        plain = np.array([values[name] for name in self.names], float)
        kinds = [np.isin(self.names, self.logarithmic), np.isin(self.names, self.angular)]
        with np.errstate(divide="ignore"):
            return np.select(kinds, [np.log(np.maximum(plain, 0)), np.arctan(plain)], plain)

    def limits(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = (self.point({name: bounds[name][k] for name in self.names}) for k in (0, 1))
        turns = np.isin(self.names, self.angular) & (upper - lower == np.pi)
        return np.where(turns, -np.inf, lower), np.where(turns, np.inf, upper)


def numbers(
    what: str, given: Mapping[str, Any] | None, names: Collection[str] | None
) -> dict[str, float]:
    """A checked copy of a dictionary of parameters."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{what} must be a dictionary such as {{'U': 6.0}}")
    out = {}
    for name, value in (given or {}).items():
        if names is not None:
            choose("parameter", name, dict.fromkeys(names))
        out[name] = float(single_number(name, value))
    return out


def all_bounds(bounds: Bounds | None, values: Mapping[str, float], names: Collection[str]) -> dict:
    """A finite or infinite pair for every name. The user's own values must lie inside."""
    out = dict.fromkeys(names, (-np.inf, np.inf))
    for name, pair in (bounds or {}).items():
        choose("parameter", name, out)
        low, high = interval(f"the bounds of {name}", pair)
        if name in values and not low <= values[name] <= high:
            raise ValueError(
                f"{name} = {values[name]:g} lies outside its bounds, {low:g} to {high:g}"
            )
        out[name] = low, high
    if "filling" in out:
        out["filling"] = tuple(np.clip(out["filling"], *FILLINGS))
    return out


def stride(name: str, bandwidth: float) -> float:
    """A step in a parameter's coordinate that is large; infinite if none is."""
    if name in ASYMMETRIES:
        return 0.15 if name == "filling" else 0.3 * bandwidth
    return 0.3 if name in (*ENERGIES, "debye_temperature") else np.inf


def data_columns(notes: list[str], **columns: Any) -> list[np.ndarray]:
    """Finite lists of one length, less the points that are masked in any of them.

    An uncertainty may be a single number, and must be positive.
    """
    filled = {name: unmasked(values) for name, values in columns.items()}
    masks = [mask for _, mask in filled.values() if np.any(mask)]
    masked = np.any([mask for mask in masks if mask.shape == masks[0].shape], axis=0)
    arrays = {
        # What stands beside a masked value is often NaN too.
        name: real_array(
            name, np.where(masked, 1, a) if masks and np.shape(a) == masked.shape else a
        )
        for name, (a, _) in filled.items()
    }
    (first, reference), *_ = arrays.items()
    for name, array in arrays.items():
        if name == "sigma":
            require(name, array, "positive", lambda s: s > 0)
            array = arrays[name] = array if array.ndim else np.full(reference.shape, array)
        if array.ndim != 1:
            raise ValueError(f"{name} must be a list of numbers, but has shape {array.shape}")
        if array.size != reference.size:
            raise ValueError(
                f"{first} and {name} have unequal lengths, {reference.size} and {array.size}"
            )
    if not masks:
        return list(arrays.values())
    notes.append(f"{masked.sum():,} of {masked.size:,} points are masked, and left out.")
    return [array[~masked] for array in arrays.values()]


def bandwidth_in(band: Lattice, unit: str | None, notes: list[str]) -> float:
    """The band's t*, in the unit of the data."""
    t_star, own = float(band.t_star), getattr(band, "energy_unit", None)
    if unit and own and own != unit:
        t_star *= units.factor(own, unit)
        notes.append(f"The band is converted from {own}: t* = {t_star:.6g} {unit}.")
    elif unit and not own:
        notes.append(
            f"The band states no unit, so t* = {t_star:.6g} {unit} is assumed; "
            "if that is wrong, give the bandwidth."
        )
    elif own and not unit:
        notes.append(
            f"The data states no unit, so the band's, {own}, is assumed; "
            "if that is wrong, give the unit."
        )
    return t_star


def require_enough(points: int, names: Collection[str]) -> None:
    if not names:
        raise ValueError("every parameter is fixed, so there is nothing to fit")
    if points < len(names):
        raise ValueError(
            f"there are fewer points ({points}) than parameters ({', '.join(names)}); "
            "fix some of them, or give more data"
        )
