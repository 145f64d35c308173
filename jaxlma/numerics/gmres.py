"""GMRES that owns up to failure, which `jax.scipy.sparse.linalg.gmres` does not."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .batching import select, while_any
from .hints import kept
from .quick import combination, totals


def gmres(
    matvec: Callable[[Array], Array],
    rhs: Array,
    *,
    tol: ArrayLike,
    limit: int = 32,
    memory: int | None = None,
) -> Array:
    """Solve matvec(x) = rhs to a relative residual `tol` in `limit` steps, or return NaN.

    This is the form that keeps the images of the search directions orthonormal (Walker and
    Zhou's "simpler GMRES"): it knows its residual at every step and needs no triangular solve.
    With a `memory` it keeps only so many directions, since each step pays for all that it may keep.
    """
    memory = memory or limit
    size = jnp.max(abs(rhs))
    rhs = rhs / jnp.where(size > 0, size, 1.0)
    whole = totals(rhs**2)

    def unfinished(k: Array, state: tuple) -> Array:
        return (state[0][-1] > tol**2 * whole) & (k < limit)

    def step(k: Array, state: tuple) -> tuple:
        (x, residual, _), direction, directions, images = state
        image = kept(matvec(direction))
        overlaps = totals(images * image[None])
        image, direction = kept(
            (image - combination(overlaps, images), direction - combination(overlaps, directions))
        )
        square, along = totals(jnp.stack([image, residual]) * image[None])
        length, norm = along / square, jnp.sqrt(square)
        slot = (np.arange(memory) == lax.rem(k, memory))[:, None]
        directions = jnp.where(slot, direction[None] / norm, directions)
        images = jnp.where(slot, image[None] / norm, images)
        x, residual = x + length * direction, residual - length * image
        left = totals(residual**2)
        # The residual is the stable next direction while it falls; the image, while it stalls.
        direction = jnp.where(length * along < 0.09 * left, image / norm, residual)
        return (
            select(unfinished(k, state), (x, residual, left), state[0]),
            direction,
            directions,
            images,
        )

    empty = jnp.zeros((memory, rhs.size))
    x, _, left = while_any(unfinished, step, ((empty[0], rhs, whole), rhs, empty, empty))[0]
    return jnp.where(left <= tol**2 * whole, x * size, jnp.nan)
