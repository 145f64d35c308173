"""Named parameters, and the coordinates in which the optimizer moves them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.arguments import real_array, require
from ..solver.settings import choose

Bounds = Mapping[str, tuple[float | None, float | None]]
ENERGIES = "U", "V", "bandwidth"


@dataclass(frozen=True)
class Coordinates:
    """Which parameters vary, and which of them move in logarithms."""

    names: tuple[str, ...]
    logarithmic: tuple[bool, ...]

    def values(self, point: Any) -> dict[str, Array]:
        pairs = zip(self.names, self.logarithmic, point, strict=True)
        return {name: jnp.exp(c) if log else c for name, log, c in pairs}

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        with np.errstate(divide="ignore"):
            pairs = zip(self.names, self.logarithmic, strict=True)
            return np.array(
                [np.log(max(values[n], 0)) if log else values[n] for n, log in pairs], float
            )

    def limits(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = ({name: bounds[name][k] for name in self.names} for k in (0, 1))
        return self.point(lower), self.point(upper)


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
        if (array := real_array(name, value)).ndim:
            raise ValueError(f"{name} must be a single number")
        out[name] = float(array)
    return out


def all_bounds(bounds: Bounds | None, values: Mapping[str, float], names: Collection[str]) -> dict:
    """A finite or infinite pair for every name. The user's own values must lie inside."""
    out = dict.fromkeys(names, (-np.inf, np.inf))
    for name, pair in (bounds or {}).items():
        choose("parameter", name, out)
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(f"the bounds of {name} must be a pair (low, high)")
        low, high = (
            side if end is None else float(end) for end, side in zip(pair, out[name], strict=True)
        )
        if not low < high:
            raise ValueError(f"the bounds of {name} must have low < high, not {low:g} and {high:g}")
        if name in values and not low <= values[name] <= high:
            raise ValueError(
                f"{name} = {values[name]:g} lies outside its bounds, {low:g} to {high:g}"
            )
        out[name] = low, high
    return out


def data_columns(**columns: Any) -> list[np.ndarray]:
    """Finite lists of one length. An uncertainty may be a single number, and must be positive."""
    arrays = {name: real_array(name, values) for name, values in columns.items()}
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
    return list(arrays.values())


def require_enough(points: int, names: Collection[str]) -> None:
    if not names:
        raise ValueError("every parameter is fixed, so there is nothing to fit")
    if points < len(names):
        raise ValueError(
            f"there are fewer points ({points}) than parameters ({', '.join(names)}); "
            "fix some of them, or give more data"
        )
