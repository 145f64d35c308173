"""GMRES that owns up to failure, which `jax.scipy.sparse.linalg.gmres` does not."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .batching import while_loop


def gmres(
    matvec: Callable[[Array], Array],
    rhs: Array,
    *,
    tol: float,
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
    goal = tol * jnp.linalg.norm(rhs)

    def unfinished(state: tuple) -> Array:
        return (jnp.linalg.norm(state[1]) > goal) & (state[-1] < limit)

    def step(state: tuple) -> tuple:
        x, residual, direction, directions, images, k = state
        image = matvec(direction)
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
            overlap = jnp.sum(images * image[None], axis=1)[:, None]
            image = image - jnp.sum(overlap * images, axis=0)
            direction = direction - jnp.sum(overlap * directions, axis=0)
        norm = jnp.linalg.norm(image)
        image, direction = image / norm, direction / norm
        length = jnp.sum(image * residual)
        slot = (jnp.arange(memory) == k % memory)[:, None]
        directions = jnp.where(slot, direction[None], directions)
        images = jnp.where(slot, image[None], images)
        x, residual = x + length * direction, residual - length * image
        # The residual is the stable next direction while it falls; the image, while it stalls.
        stalled = abs(length) < 0.3 * jnp.linalg.norm(residual)
        return x, residual, jnp.where(stalled, image, residual), directions, images, k + 1

    empty = jnp.zeros((memory, rhs.size))
    start = jnp.zeros_like(rhs), rhs, rhs, empty, empty, jnp.asarray(0)
    x, residual, *_ = while_loop(unfinished, step, start)
    return jnp.where(jnp.linalg.norm(residual) <= goal, x * size, jnp.nan)
