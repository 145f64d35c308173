"""An accelerated fixed-point iteration, and the implicit derivative of its result."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .batching import select, while_any
from .gmres import gmres
from .hints import alike, kept
from .quick import combination, totals
from .slopes import moving_leaves, with_change
from .watching import record

MOST_LINEAR_STEPS = 48  # of the solve for a derivative


class Iteration(NamedTuple):
    value: Array
    extra: Any
    residual: Array
    passes: Array


def _mixing_weights(gram: Array, target: Array, newest: Array) -> Array:
    """Solve the normal equations, newest step first, dropping steps that add no new direction.

    Elimination by hand, because a LAPACK call for each member of a batch costs far more.
    """
    size = target.size

    def eliminate(age: Array, system: Array) -> Array:
        k = lax.rem(newest + size - age, size)
        row, column = (lax.dynamic_index_in_dim(system, k, axis, False) for axis in (0, 1))
        row *= jnp.where(row[k] > 1e-10 * gram[k, k], 1 / row[k], 0.0)
        here = (np.arange(size) == k)[:, None]
        return jnp.where(here, row[None], system - jnp.outer(column, row))

    return lax.fori_loop(0, size, eliminate, jnp.column_stack([gram, target]))[:, -1]


class _History(NamedTuple):
    """The last output and change, and a ring of their steps from pass to pass."""

    output: Array
    change: Array
    output_steps: Array
    change_steps: Array
    gram: Array  # of the `change_steps`
    target: Array  # their products with the change


def _mixed(k: Array, output: Array, change: Array, old: _History) -> tuple[Array, _History]:
    """The combination of the last outputs whose change is least."""
    newest = lax.rem(k, len(old.gram))
    slot = (np.arange(len(old.gram)) == newest)[:, None]
    output_step, step = select(k > 0, (output - old.output, change - old.change), (0.0, 0.0))
    outputs = lax.dynamic_update_index_in_dim(old.output_steps, output_step, newest, 0)
    changes = lax.dynamic_update_index_in_dim(old.change_steps, step, newest, 0)
    target = totals(changes * change[None])
    overlaps = jnp.where(slot[:, 0], totals(step**2), target - old.target)
    gram = jnp.where(slot, overlaps[None], jnp.where(slot.T, overlaps[:, None], old.gram))
    mixed = output - combination(_mixing_weights(gram, target, newest), outputs)
    return mixed, _History(output, change, outputs, changes, gram, target)


def anderson(
    update: Callable[[Array, Any], tuple[Array, Any]],
    start: Array,
    extra: Any,
    *,
    tol: ArrayLike,
    limit: ArrayLike,
    memory: int = 4,
    describe: Callable[[Array], dict[str, Any]] | None = None,
) -> Iteration:
    """Iterate `value, extra = update(value, extra)` until no entry of value moves by more than tol.

    `extra` carries warm starts and by-products, and is not mixed. A NaN ends the loop.
    With no `memory`, nothing is mixed.
    `describe` names what a value stands for, in case the loop is being watched.
    """

    def unfinished(_: Array, state: tuple[Iteration, _History]) -> Array:
        return (state[0].residual > tol) & (state[0].passes < limit)

    def step(k: Array, state: tuple[Iteration, _History]) -> tuple[Iteration, _History]:
        now, history = state
        output, extra = update(now.value, now.extra)
        change = output - now.value
        # `max` can drop a NaN.
        residual = jnp.max(jnp.where(jnp.isfinite(change), abs(change), jnp.inf), initial=0.0)
        residual = jnp.where(residual < jnp.inf, residual, jnp.nan)
        if describe:
            record(lambda: describe(now.value) | {"residual": residual})
        mixed, history = _mixed(k, output, change, history) if memory else (output, history)
        new = Iteration(mixed, extra, residual, now.passes + 1)
        return select(unfinished(k, state), new, now), history

    zero, steps = jnp.zeros_like(start), jnp.zeros((memory, start.size))
    empty = _History(zero, zero, steps, steps, jnp.zeros((memory, memory)), jnp.zeros(memory))
    first = Iteration(start, extra, jnp.asarray(jnp.inf), jnp.asarray(0))
    return while_any(unfinished, step, (first, empty if memory else None))[0]


def to_reals(values: Array) -> Array:
    return jnp.stack(kept([values.real, values.imag])).ravel()


def from_reals(state: Array, shape: tuple[int, ...]) -> Array:
    return lax.complex(*jnp.unstack(state.reshape(2, *shape)))


def change_of(function: Callable[[Any], Array], value: Any, change: Any) -> Array | float:
    return with_change(function, value, change)[1] if moving_leaves(change) else 0.0


def _root_of(
    residual: Callable[[Array], Array], root: Array, solve: Callable[..., Array], setting: ArrayLike
) -> Array:
    """As `lax.custom_root`, which would trace the linear solve even with no derivative to take.

    `solve` runs after the caller's trace has ended, so it gets its one array as the `setting`.
    """
    traced = jax.make_jaxpr(residual)(root)
    jaxpr = traced.jaxpr

    @jax.custom_jvp
    def known(root: Array, inputs: list, setting: ArrayLike) -> Array:
        return root

    def slope(values: tuple, changes: tuple) -> tuple[Array, Array]:
        root, inputs, inverse = known(*values), values[1], partial(solve, values[2])

        def at(x: Array, inputs: list) -> Array:
            return jax.core.eval_jaxpr(jaxpr, inputs, x)[0]

        push = jnp.zeros_like(root) + change_of(partial(at, root), inputs, changes[1])
        _, linearised = jax.linearize(lambda x: at(x, inputs), root)
        return root, -lax.custom_linear_solve(linearised, push, inverse, inverse)

    known.defjvp(slope, symbolic_zeros=True)
    return known(root, list(traced.consts), setting)


def implicit(
    residual: Callable[[Array], Array],
    root: Array,
    *,
    tol: ArrayLike,
    limit: int = MOST_LINEAR_STEPS,
    memory: int = 12,
) -> Array:
    """Give a known root of `residual` its derivatives, of every order, by linear response.

    They flow to whatever `residual` closes over. The unknowns must be real. If the linear solve
    does not converge, the derivative is NaN.
    """

    def solve(tol: ArrayLike, matvec: Callable[[Array], Array], rhs: Array) -> Array:
        return gmres(matvec, rhs, tol=tol, limit=limit, memory=memory)

    return _root_of(residual, lax.stop_gradient(root), solve, tol)


def no_derivative(value: Array, where: Array) -> Array:
    """Zero, with a derivative by `value` that is NaN `where`. Add it to a result that has none.

    A direction that leaves `value` alone, or a result that is not used, is not harmed.
    """

    def solve(where: Array, _: Callable[[Array], Array], change: Array) -> Array:
        return jnp.where(where & (change != 0), jnp.nan, 0.0)

    offset = value - lax.stop_gradient(value)
    # Under `vmap` its derivative is batched, and `grad` fails unless the zero is so too.
    root = alike([jnp.zeros(()), lax.stop_gradient(value), jnp.asarray(where)])[0]
    return _root_of(lambda zero: zero - offset, root, solve, where)
