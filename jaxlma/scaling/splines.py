"""Cubic splines through values on an even mesh, along any axes of a table."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

SOFT = 8.0  # steps past an end, over which a straight continuation turns logarithmic


def coefficients(
    values: np.ndarray, axis: int, mirrored: tuple[bool, bool] = (False, False)
) -> Any:
    """Of the B-splines at the nodes -1 to n.

    At an end that is `mirrored`, the function is even about the point half a step outside, and one
    more coefficient is added so that it can be read there. Any other end has no knot beside it.
    """
    size = values.shape[axis]
    system = np.zeros((size + 2, size + 2))
    system[:size] = sum(w / 6 * np.eye(size, size + 2, k) for k, w in enumerate((1, 4, 1)))
    for row, even in zip((system[-2], system[-1, ::-1]), mirrored, strict=True):
        row[:5] = (1, -1, 0, 0, 0) if even else (1, -4, 6, -4, 1)
    matrix = np.linalg.inv(system)[:, :size]
    matrix = np.vstack([matrix[[2] * mirrored[0]], matrix, matrix[[-3] * mirrored[1]]])
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def read(table: Array, place: Array) -> Array:
    """Along the first axis, at places that count from its second coefficient.

    Past the ends it goes on smoothly, as the logarithm of the distance: what is a power in the
    table becomes a power of a logarithm, as in the Kondo effect.
    """
    inside = jnp.clip(place, 0, len(table) - 3)
    inside = jnp.where(inside == place, place, inside)  # `clip` halves the slope on an end
    first = jnp.minimum(jnp.floor(lax.stop_gradient(inside)), len(table) - 4).astype(int)
    u, past = inside - first, place - inside
    v, past = 1 - u, jnp.sign(past) * SOFT * jnp.log1p(abs(past) / SOFT)
    weights = v**3 / 6, 2 / 3 - u**2 + u**3 / 2, 2 / 3 - v**2 + v**3 / 2, u**3 / 6
    slopes = -(v**2) / 2, u * (1.5 * u - 2), v * (2 - 1.5 * v), u**2 / 2
    shape = place.shape + (1,) * (table.ndim - 1)
    terms = (
        (weight + past * slope).reshape(shape) * table[first + k]
        for k, (weight, slope) in enumerate(zip(weights, slopes, strict=True))
    )
    return sum(terms, jnp.zeros(()))
