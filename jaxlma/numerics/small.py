"""Linear algebra on matrices so small that a LAPACK call for each of a batch would cost more."""

import jax.numpy as jnp
from jax import Array, lax


def inverse(matrix: Array) -> Array:
    """By Gauss-Jordan elimination, with the rows scaled and pivoted."""
    size = len(matrix)
    rows = jnp.arange(size)

    def eliminate(k: Array, system: Array) -> Array:
        column = system[:, k]
        pivot = jnp.argmax(jnp.where(rows >= k, abs(column), -1.0))
        system = system[jnp.where(rows == k, pivot, jnp.where(rows == pivot, k, rows))]
        row = system[k] / system[k, k]
        return jnp.where((rows == k)[:, None], row[None], system - jnp.outer(system[:, k], row))

    system = jnp.hstack([matrix, jnp.eye(size)]) / jnp.max(abs(matrix), axis=1, keepdims=True)
    return lax.fori_loop(0, size, eliminate, system)[:, size:]
