"""Forward derivatives of Python code that loops over programs, and branches on their results.

The code runs once, whatever the number of directions. Each program that it calls is handed plain
arrays, so the program's derivative can be compiled once, and stored.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import batching
from jax.tree import unflatten

from .tracing import is_traced, setting, under_jit

# From the values of some leaves and a list of their changes for each direction, to a result and a
# list of the changes of its leaves for each direction. A leaf that does not move has None.
Rule = Callable[[list, list[list]], tuple[Any, list[list]]]

_inside = ContextVar("inside", default=False)
_our_own = ContextVar("our_own", default=False)


def on_the_host(*values: Any) -> bool:
    """Whether Python may loop over these values and branch on them."""
    return (_inside.get() or not is_traced(values)) and not under_jit()


def is_our_own() -> bool:
    """Whether this is within `with_slopes`, whose callers report for themselves."""
    return _our_own.get()


def with_slopes(
    function: Callable[[dict], tuple[Any, Any]], values: Mapping[str, Any], along: Sequence[str]
) -> tuple[Any, Any, Any]:
    """The first result of `function(values)`; its slopes, with a first axis `along`; the second.

    With no direction it takes the same way, and so needs no other programs.
    """
    inputs = {name: np.asarray(value, float) for name, value in values.items()}
    directions = {
        name: np.array([np.full(a.shape, float(name == by)) for by in along or [""]])
        for name, a in inputs.items()
    }
    with setting(_our_own, True):
        out, slopes, rest = in_directions(function, inputs, directions)
    return out, jax.tree.map(lambda a: a[: len(along)], slopes), rest


def of_the_moving(function: Callable[[Any], Any], value: Any, moving: Collection[int]) -> tuple:
    """`function` of a pytree, as a function of only these leaves; and their values."""
    leaves, tree = jax.tree.flatten(value)

    def call(moved: dict) -> Any:
        return function(unflatten(tree, [moved.get(k, leaf) for k, leaf in enumerate(leaves)]))

    return call, {k: leaves[k] for k in moving}


def moving_leaves(change: Any) -> dict[int, Any]:
    """Those that are no symbolic zero, by their place."""
    return {k: d for k, d in enumerate(jax.tree.leaves(change)) if not isinstance(d, SymbolicZero)}


def with_change(function: Callable[[Any], Any], value: Any, change: Any) -> tuple[Any, Any]:
    """A `jvp` in only the `moving_leaves`."""
    call, values = of_the_moving(function, value, moving := moving_leaves(change))
    return jax.jvp(call, (values,), (moving,))


def in_directions(
    function: Callable[[Any], tuple[Any, Any]], inputs: Any, directions: Any
) -> tuple:
    """The same for any changes of the inputs, which are stacked along a first axis."""
    aside = []

    def push(direction: dict) -> Any:
        out, slopes, rest = jax.jvp(function, (inputs,), (direction,), has_aux=True)
        aside.extend([out, rest])
        return slopes

    with setting(_inside, True):
        if len(jax.tree.leaves(directions)[0]) > 1:
            slopes = jax.vmap(push)(directions)
        else:
            one = push(jax.tree.map(itemgetter(0), directions))
            slopes = jax.tree.map(lambda a: np.asarray(a)[None], one)
    return jax.tree.map(np.asarray, (aside[0], slopes, aside[1]))


# It hands a function the changes in all the directions of the `vmap` above, as plain arrays.
_in_each_direction = Primitive("in_each_direction")
_in_each_direction.multiple_results = True
_in_each_direction.def_impl(lambda *changes, function: function([changes])[0])


def _in_all_directions(axis: Any, changes: Sequence, places: Sequence, *, function: Any) -> tuple:
    if all(place is None for place in places):  # as under a caller's own `vmap` or `jacfwd`
        found = _in_each_direction.bind(*changes, function=function)
        return found, [None] * len(found)
    rows = [
        [a] * axis.size if place is None else np.moveaxis(np.asarray(a), place, 0)
        for a, place in zip(changes, places, strict=True)
    ]
    found = [np.stack(slopes) for slopes in zip(*function([*zip(*rows, strict=True)]), strict=True)]
    return found, [0] * len(found)


batching.fancy_primitive_batchers[_in_each_direction] = _in_all_directions


def one_by_one(rule: Callable[[list, list], tuple[Any, list]]) -> Rule:
    """From a rule for one direction."""

    def for_each(values: list, directions: list[list]) -> tuple[Any, list[list]]:
        found = [rule(values, changes) for changes in directions]
        return found[0][0], [slopes for _, slopes in found]

    return for_each


def with_rule(rule: Rule, leaves: list) -> Any:
    """Within `with_slopes`: the result of the rule for these leaves."""
    moving, places = [k for k, leaf in enumerate(leaves) if is_traced(leaf)], range(len(leaves))
    call: Any = jax.custom_jvp(lambda *_: None)
    results: list[Any] = []

    @call.defjvp
    def _(values: tuple, changes: tuple) -> tuple[list, list]:
        value_of = dict(zip(moving, values, strict=True))

        def slopes_of(directions: list) -> list[list]:
            change_of = (dict(zip(moving, own, strict=True)) for own in directions)
            plain = [value_of.get(k, leaves[k]) for k in places]
            out, slopes = rule(plain, [[*map(own.get, places)] for own in change_of])
            results.extend([out, [slope is not None for slope in slopes[0]]])
            return [[slope for slope in own if slope is not None] for own in slopes]

        slopes = _in_each_direction.bind(*changes, function=slopes_of)
        pairs = zip(jax.tree.leaves(results[0]), results[1], strict=True)
        return [a for a, moves in pairs if moves], list(slopes)

    traced = iter(call(*(leaves[k] for k in moving)))
    plain, tree = jax.tree.flatten(results[0])
    pairs = zip(plain, results[1], strict=True)
    return unflatten(tree, [next(traced) if moves else a for a, moves in pairs])


@jax.jit
def _combined(slopes: Any, changes: list) -> list:
    """`slopes` are [input, result, ...]."""
    rows = jnp.stack([jnp.broadcast_to(change, slopes.shape[2:]) for change in changes])
    return list(jnp.unstack(jnp.sum(slopes * rows[:, None], axis=0)))


def _first_order_only(values: Any) -> bool:
    """Whether one derivative is being taken of these, and no second around it."""
    probe, nested = jax.custom_jvp(lambda values: values), []

    @probe.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        nested.append(is_traced(primals))
        return primals[0], tangents[0]

    probe(values)
    return nested == [False]


def pointwise(staged: Callable[[dict], Any], traced: Callable[[dict], Any], values: dict) -> Any:
    """Under a caller's bare `grad`: a function's first derivatives, from its stored programs.

    It is `staged` on the host, and `traced` elsewhere. All its results have the shape that the
    values broadcast to, and each entry depends on those values' own entries alone.
    """

    def real(leaf: Any) -> bool:
        return leaf.dtype.kind == "f"

    def apart(values: dict) -> tuple[list, Any]:
        return [*filter(real, jax.tree.leaves(out := staged(values)))], out

    if not _first_order_only(values):
        return traced(values)
    _, slopes, out = with_slopes(apart, held(values), [*values])
    if not np.isfinite(slopes).all():  # it would spoil even a result that is not used
        return traced(values)
    out, still = jax.device_put(out), np.zeros(np.shape(slopes)[2:], jax.dtypes.float0)

    def slope(_: tuple, tangents: tuple) -> tuple[Any, Any]:
        found = iter(_combined(np.stack(slopes, 1), [tangents[0][name] for name in values]))
        return out, jax.tree.map(lambda a: next(found) if real(a) else still, out)

    call = jax.custom_jvp(lambda _: out)
    call.defjvp(slope)
    return call(values)


def held(tree: Any) -> Any:
    """`lax.stop_gradient`, which on the host costs nothing."""
    if not on_the_host(tree):
        return jax.lax.stop_gradient(tree)
    leaves, structure = jax.tree.flatten(tree)
    if not is_traced(leaves):
        return tree
    rule = one_by_one(lambda values, _: (unflatten(structure, values), [None] * len(values)))
    return with_rule(rule, leaves)
