"""Operations that leave a value as it is, and change only how XLA works it out."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def _identity(name: str) -> Primitive:
    primitive = Primitive(name)
    primitive.def_impl(lambda value: value)
    primitive.def_abstract_eval(lambda value: value)
    mlir.register_lowering(primitive, lambda _, value: [value])
    return primitive


_any_member, _kept = _identity("any_member"), _identity("kept")
_alike = Primitive("alike")
_alike.multiple_results = True
_alike.def_impl(lambda *values: list(values))
_alike.def_abstract_eval(lambda *values: list(values))
mlir.register_lowering(_alike, lambda _, *values: list(values))


def any_member(flag: Array) -> Array:
    """The flag. Under `vmap` it is one flag for the whole batch, which is true if any member's is.

    So a loop or a branch on it stays one, and JAX does not mask all that it carries.
    """
    return _any_member.bind(jnp.asarray(flag))


def alike(values: list[Array]) -> list[Array]:
    """These arrays. Under `vmap` all of them are batched, if any is."""
    return _alike.bind(*values)


def _batch_all(axis: Any, values: list[Array], places: list) -> tuple[list[Array], list]:
    if all(place is None for place in places):
        return alike(values), places
    rows = [
        lax.broadcast(value, (axis.size,)) if place is None else jnp.moveaxis(value, place, 0)
        for value, place in zip(values, places, strict=True)
    ]
    return alike(rows), [0] * len(rows)


def kept(values: Any) -> Any:
    """These arrays, which XLA then works out once. On a CPU it would redo them for each use.

    The single numbers among them share one kernel.
    """
    leaves, tree = jax.tree.flatten(values)
    single = [k for k, a in enumerate(leaves) if jnp.shape(a) == () and jnp.isrealobj(a)]
    row = jnp.unstack(_kept.bind(jnp.stack([leaves[k] for k in single]))) if single else ()
    together = dict(zip(single, row, strict=True))
    found = (together[k] if k in single else _kept.bind(a) for k, a in enumerate(leaves))
    return jax.tree.unflatten(tree, found)


def _divided_by_one(value: Array) -> Array:
    """XLA repeats no division. LLVM then drops this one, which it sees to be by one."""
    if jnp.iscomplexobj(value):
        return lax.complex(_divided_by_one(value.real), _divided_by_one(value.imag))
    return lax.div(value, lax.optimization_barrier(jnp.ones_like(value)))


batching.primitive_batchers[_any_member] = lambda flags, axes: (
    any_member(flags[0].any(axis=axes[0])),
    None,
)
batching.fancy_primitive_batchers[_alike] = _batch_all
ad.primitive_jvps[_alike] = lambda values, changes: (alike(values), list(changes))
batching.defvectorized(_kept)
ad.deflinear2(_kept, lambda cotangent, _: [_kept.bind(cotangent)])
mlir.register_lowering(_kept, mlir.lower_fun(_divided_by_one, multiple_results=False), "cpu")
