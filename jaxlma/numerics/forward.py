"""Gradients by a few parameters, which go forward even under a caller's `jit` of `grad`.

A backward pass is a second program to compile, and keeps the large arrays of every point of a
batch until it runs. Going forward, each point leaves only its slopes behind.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from .batching import in_turn
from .slopes import moving_leaves, with_change

MOST_PARAMETERS = 2  # with more, the backward pass runs faster

Arrays = dict[str, Any]


class Source(NamedTuple):
    """How a value was made: as `make(parameters)`."""

    make: Partial
    parameters: Arrays


def _as_it_is(value: Any, _: Arrays) -> Any:
    return value


def _slopes(
    function: Callable[..., Arrays], along: tuple[str, ...], source: Source, further: Arrays
) -> tuple[Arrays, dict[str, list[Array]]]:
    """The results; and for each real one, its slope by each of the parameters `along`."""

    def at(*moved: Array) -> Arrays:
        given = source.parameters | further | dict(zip(along, moved, strict=True))
        value = source.make({name: given[name] for name in source.parameters})
        return function(value, **{name: given[name] for name in further})

    values = [(source.parameters | further)[name] for name in along]

    def push(direction: Any) -> tuple[Arrays, Arrays]:
        changes = [jnp.full_like(a, direction[k]) for k, a in enumerate(values)]
        out, slopes = jax.jvp(at, values, changes)
        return out, {name: a for name, a in slopes.items() if a.dtype != jax.dtypes.float0}

    if len(along) == 1:
        out, slopes = push([1.0])
        return out, {name: [a] for name, a in slopes.items()}
    out, rows = jax.vmap(push, out_axes=(None, 0))(np.eye(len(along)))
    return out, {name: list(a) for name, a in rows.items()}


def _times(slope: Array, change: Array) -> Array:
    """Their product, in which zero wins over NaN, as it does in a backward pass.

    So a point that has failed, or that a loss leaves out, spoils no gradient.
    """
    lost, flat = ~jnp.isfinite(slope), slope == 0

    def guarded(_: Any, product: Array) -> Array:
        product = jnp.where(flat & ~jnp.isfinite(product), 0.0, product)
        return jnp.where(lost & (product != 0), jnp.nan, product)

    # Posed as the solution of x = product, it counts as linear, and so can be run backward.
    product = jnp.where(lost, 1.0, slope) * jnp.broadcast_to(change, slope.shape)
    return lax.custom_linear_solve(lambda x: x, product, guarded, symmetric=True)


def _few_that_move(given: tuple, changes: tuple) -> tuple[Source | None, Arrays]:
    """The source to go forward from, if any, and the changes of the parameters that move."""
    (value, source, _), (of_the_value, of_the_source, moving) = given, changes
    if not moving_leaves(of_the_value):
        source = Source(Partial(_as_it_is, value), {})
    elif source is None or moving_leaves(of_the_source.make):
        return None, {}
    else:
        moving = of_the_source.parameters | moving
    moving = {name: change for name, change in moving.items() if moving_leaves(change)}
    return source if 0 < len(moving) <= MOST_PARAMETERS else None, moving


def forward_if_few(
    function: Callable[..., Arrays], value: Any, source: Source | None, **further: Array
) -> Arrays:
    """`function(value, **further)`, with forward derivatives wherever few parameters move.

    Those are the `further` ones, and those of the value's `source`, if that is known. Every result
    has the shape that they broadcast to, and each entry depends on their own entries alone.
    """

    def plain(value: Any, _: Source | None, further: Arrays) -> Arrays:
        return function(value, **further)

    def slope(given: tuple, changes: tuple) -> tuple[Arrays, Arrays]:
        source, moving = _few_that_move(given, changes)
        if source is None:
            return with_change(lambda given: plain(*given), given, changes)
        out, slopes = in_turn(partial(_slopes, function, tuple(moving)))(source, given[2])
        still = {name: np.zeros(a.shape, jax.dtypes.float0) for name, a in out.items()}
        return out, still | {
            name: sum(map(_times, each, moving.values())) for name, each in slopes.items()
        }

    call = jax.custom_jvp(plain)
    call.defjvp(slope, symbolic_zeros=True)
    # The copy is free. Without it JAX fails here if `vmap` runs over one of NumPy's arrays.
    return call(*jax.tree.map(jnp.array, (value, source, further)))
