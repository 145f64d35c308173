"""Turning what a caller passes into float64 arrays, whether or not JAX is tracing it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.tracing import is_traced


def unmasked(value: Any) -> tuple[Any, Any]:
    """The value with 1 wherever it is a masked `numpy.ma` array, and that mask.

    `numpy.asarray` would drop the mask, and show what lies under it.
    """
    if isinstance(value, np.ndarray) and hasattr(value, "filled"):
        return value.filled(1), np.ma.getmaskarray(value)
    return value, False


def real_array(name: str, value: Any) -> Any:
    """A float64 array: NumPy's if the value is concrete, in which case it must be finite."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise ValueError(
            "jaxlma needs float64, which is turned off: unset JAX_ENABLE_X64, "
            "or call jax.config.update('jax_enable_x64', True)"
        )
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from None
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        shown = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise ValueError(f"{name} must be real numbers, not {shown}")
    array = array.astype(np.float64)
    require(name, array, "finite", np.isfinite)
    return array


def require(name: str, array: Any, what: str, test: Any) -> None:
    """Refuse the first value that fails `test`. Traced values are left to the status of a point."""
    if not is_traced(array) and not np.all(passed := test(array)):
        place = np.unravel_index(np.argmin(passed), array.shape)
        where = f"[{', '.join(map(str, place))}]" if place else ""
        raise ValueError(f"{name} must be {what}, but {name}{where} is {array[place]:g}")


def single_number(name: str, value: Any) -> Any:
    array = real_array(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, not an array of shape {array.shape}")
    return array


def positive_number(name: str, value: Any) -> Any:
    array = single_number(name, value)
    require(name, array, "positive", lambda a: a > 0)
    return array


def interval(name: str, pair: Any) -> tuple[float, float]:
    """A pair (low, high), with an infinite end for None."""
    try:
        if isinstance(pair, str):
            raise TypeError
        ends = zip(pair, (-np.inf, np.inf), strict=True)
        low, high = (side if end is None else float(end) for end, side in ends)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (low, high)") from None
    if not low < high:
        raise ValueError(f"{name} must have low < high, not {low:g} and {high:g}")
    return low, high
