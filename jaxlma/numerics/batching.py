"""Batches cut into blocks of one shape."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def map_in_blocks(function: Callable[[Any], Any], inputs: Any, block: int) -> Any:
    """`jax.vmap(function)(inputs)`, a block at a time.

    The last block is padded, so `function` is compiled once; `lax.map` would compile it twice.
    """
    count = len(jax.tree.leaves(inputs)[0])
    if count == 1:
        return jax.tree.map(lambda y: y[None], function(jax.tree.map(lambda x: x[0], inputs)))
    if block == 1:
        return lax.map(function, inputs)
    if count <= block:
        return jax.vmap(function)(inputs)

    def split(x: Array) -> Array:
        padding = [(0, -count % block)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, "edge").reshape(-(-count // block), block, *x.shape[1:])

    blocks = lax.map(jax.vmap(function), jax.tree.map(split, inputs))
    return jax.tree.map(lambda y: y.reshape(len(y) * block, *y.shape[2:])[:count], blocks)


def sorted_blocks(function: Callable[..., Any], key: Callable[..., Array], block: int) -> Any:
    """`function`, such that `jax.vmap` on a CPU runs it on small blocks of similar `key`.

    A vmapped loop runs as long as its slowest member, and a small block stays in the cache. An
    accelerator wants the whole batch at once. The result cannot be differentiated.
    """
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(args)
        varies = jax.tree.leaves(batched)

        def rebuild(member: list[Array]) -> Any:
            values = iter(member)
            merged = [next(values) if v else leaf for leaf, v in zip(leaves, varies, strict=True)]
            return jax.tree.unflatten(tree, merged)

        members = [leaf for leaf, v in zip(leaves, varies, strict=True) if v]
        if size <= block or jax.default_backend() != "cpu":
            out = map_in_blocks(lambda m: function(*rebuild(m)), members, size)
        else:
            order = jnp.argsort(jax.vmap(lambda m: key(*rebuild(m)))(members))
            ordered = [member[order] for member in members]
            out = map_in_blocks(lambda m: function(*rebuild(m)), ordered, block)
            back = jnp.argsort(order)
            out = jax.tree.map(lambda y: y[back], out)
        return out, jax.tree.map(lambda _: True, out)

    return wrapped


def padded_to_power(values: Any, least: int) -> Any:
    """Flat, and padded with zeros to a power of two, so that most sizes share a program."""
    size = max(least, 1 << (values.size - 1).bit_length())
    return values.__array_namespace__().pad(values.ravel(), (0, size - values.size))
