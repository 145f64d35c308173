"""Batches cut into blocks of one shape."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .devices import on_accelerator
from .hints import alike, any_member
from .slopes import of_the_moving, with_change
from .watching import is_watched

FEW = 4  # members are as quick one by one on a CPU, and their program is far smaller
# On an accelerator: the blocks of a batch on a short route, and on a long one.
SHORT_BLOCKS, LONG_BLOCKS, LEAST_BLOCK = 8, 256, 8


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


def _batched_alike(state: Any) -> Any:
    """The state, all of it batched under `vmap` if any of it is.

    JAX would find that out by tracing a loop again and again, which multiplies in nested loops.
    """
    leaves, tree = jax.tree.flatten(state)
    return jax.tree.unflatten(tree, alike([jnp.asarray(leaf) for leaf in leaves]))


def while_loop(unfinished: Callable[[Any], Array], step: Callable[[Any], Any], start: Any) -> Any:
    """`lax.while_loop`, which is quicker to trace under `vmap`."""
    return lax.while_loop(unfinished, step, _batched_alike(start))


def while_any(
    unfinished: Callable[[Array, Any], Array], step: Callable[[Array, Any], Any], start: Any
) -> Any:
    """A loop whose functions also get the number of the step.

    Under `vmap` every member takes every step, so `step` itself must leave a finished result as it
    is. That spares masking the rest of the state.
    """

    def goes_on(k: Array, state: Any) -> Array:
        return any_member(unfinished(k, state))

    def counted(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        return carry[0] + 1, step(*carry)

    first = jnp.zeros((), int), _batched_alike(start)
    return lax.while_loop(lambda carry: goes_on(*carry), counted, first)[1]


def select(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _members(args: tuple, batched: list[Any]) -> tuple[Callable[[dict], tuple], dict]:
    """What makes the arguments from one member's batched leaves; and those leaves of all."""
    varies = [k for k, v in enumerate(jax.tree.leaves(batched)) if v]
    return of_the_moving(lambda given: given, args, varies)


def _with_batch_rule(function: Callable[..., Any], rule: Callable[..., Any]) -> Any:
    """`function`, such that `jax.vmap` calls `rule(on_member, members)` in its place.

    `on_member(f)` is f as a function of one member's batched leaves, and of any further arguments.
    The result cannot be differentiated.
    """
    if is_watched():  # a history is of one point
        return function
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def batch(size: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        rebuild, members = _members(args, batched)
        if size <= FEW and not on_accelerator():
            out = map_in_blocks(lambda m: function(*rebuild(m)), members, 1)
        else:
            out = rule(lambda f: lambda m, *more: f(*rebuild(m), *more), members)
        return out, jax.tree.map(lambda _: True, out)

    return wrapped


def in_turn(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`function(point, further)`, for points so large that `jax.vmap` should take one at a time.

    A batch in `further` alone stays whole, since it shares the work on the point. So does any batch
    on an accelerator.
    """
    if on_accelerator():
        return function
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def batch(_: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        if any(jax.tree.leaves(batched[0])):
            rebuild, members = _members(args, batched)
            out = map_in_blocks(lambda m: wrapped(*rebuild(m)), members, 1)
        else:
            axes = jax.tree.map(lambda v: 0 if v else None, batched[1])
            out = in_turn(jax.vmap(function, (None, axes)))(*args)
        return out, jax.tree.map(lambda _: True, out)

    # A rule for `vmap` cannot be run backward, so derivatives go past it.
    call = jax.custom_jvp(wrapped)
    call.defjvp(partial(with_change, lambda args: function(*args)), symbolic_zeros=True)
    return call


def _rows(tree: Any, chosen: Array) -> Any:
    return jax.tree.map(lambda a: a[chosen], tree)


def _in_order(function: Callable[[Any], Any], keys: Array, members: Any, block: int) -> Any:
    if len(keys) <= block:
        return jax.vmap(function)(members)
    order = jnp.argsort(keys)
    return _rows(map_in_blocks(function, _rows(members, order), block), jnp.argsort(order))


def sorted_blocks(function: Callable[..., Any], key: Callable[..., Array], block: int) -> Any:
    """`function`, such that `jax.vmap` on a CPU runs it on small blocks of similar `key`.

    A vmapped loop runs as long as its slowest member, and a small block stays in the cache. An
    accelerator takes the whole batch, and leaves the slow members to `long_loop`.
    """

    def rule(on_member: Callable[..., Any], members: dict) -> Any:
        return _in_order(on_member(function), jax.vmap(on_member(key))(members), members, block)

    return function if on_accelerator() else _with_batch_rule(function, rule)


def shortcut_first(
    shortcut: Callable[[Any], tuple[Any, Array]], rest: Callable[[Any, Any], Any],
    key: Callable[[Any], Array], block: int,
) -> Any:  # fmt: skip
    """`shortcut` gives a result, and whether that is final. If not, `rest` goes on from it.

    Under `jax.vmap` all the members take the shortcut first. On a CPU those that remain then go on
    one by one, since their loops differ in length a hundredfold. An accelerator takes the shortcut
    in a few blocks of similar `key`. There `rest` gets all the members, and must leave a final
    result as it is.
    """

    def finish(problem: Any, first: tuple[Any, Array]) -> Any:
        return lax.cond(first[1], lambda: first[0], lambda: rest(problem, first[0]))

    def rule(on_member: Callable[..., Any], members: dict) -> Any:
        if on_accelerator():
            keys = jax.vmap(on_member(key))(members)
            outs, _ = _in_order(on_member(shortcut), keys, members, -(-len(keys) // SHORT_BLOCKS))
            return jax.vmap(on_member(rest))(members, outs)
        firsts = map_in_blocks(on_member(shortcut), members, block)
        return lax.map(lambda row: on_member(finish)(*row), (members, firsts))

    return _with_batch_rule(lambda problem: finish(problem, shortcut(problem)), rule)


def long_loop(
    unfinished: Callable[[Any], Array],
    step: Callable[[Any, Any], Any],
    problem: Any,
    start: Any,
    passes: Callable[[Any], Array],
    on_a_cpu: int = 0,
) -> Any:
    """A loop over `step(problem, state)`, which few members of a batch need for long.

    On an accelerator, each turn gathers a block of those that remain, so the others cost nothing.
    Those that have had the fewest turns go first, so that the slowest end together. Among them, a
    block holds those whose last steps took alike many `passes`. A CPU does the same if it is
    given a block for that, and otherwise loops over the whole batch.
    """

    def loop(problem: Any, start: Any) -> Any:
        return while_loop(unfinished, partial(step, problem), start)

    def rule(on_member: Callable[..., Any], members: dict) -> Any:
        size, waiting = len(jax.tree.leaves(members)[0]), jax.vmap(unfinished)
        block = min(max(size // LONG_BLOCKS, LEAST_BLOCK) if on_accelerator() else on_a_cpu, size)

        def one_step(problem: Any, _: Any, state: Any) -> Any:
            return select(unfinished(state), step(problem, state), state)

        def turn(carry: tuple[Any, Array]) -> tuple[Any, Array]:
            states, turns = carry
            chosen = jnp.argsort(jnp.where(waiting(states), turns, np.inf))[:block]
            old = _rows(states, chosen)
            new = jax.vmap(on_member(one_step))(_rows(members, chosen), old)
            taken = jax.vmap(passes)(new) - jax.vmap(passes)(old)
            later = jnp.floor(turns[chosen]) + 1 + taken / (taken + 1.0)
            return jax.tree.map(
                lambda a, b: a.at[chosen].set(b, unique_indices=True), carry, (new, later)
            )

        first = jax.vmap(on_member(lambda _, start: start))(members), jnp.zeros(size)
        return lax.while_loop(lambda carry: waiting(carry[0]).any(), turn, first)[0]

    return (_with_batch_rule(loop, rule) if on_accelerator() or on_a_cpu else loop)(problem, start)
