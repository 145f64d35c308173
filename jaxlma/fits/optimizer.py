"""Bounded least squares in one compiled loop: Levenberg-Marquardt, as an optax transformation."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

MOST_STEPS = 200
LEAST_DAMPING = 1e-12

# (coordinates, data) -> (residuals, by-products). Both get a Jacobian.
Residuals = Callable[[Array, Any], tuple[Array, Array]]


class Outcome(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    BAD_START = 2
    STALLED = 3


class Rules(NamedTuple):
    lower: Any
    upper: Any
    stride: Any  # a step that is large, for each coordinate; infinite if none is
    gain: Any  # stop once a step can lower the loss by no more than this share of it
    floor: Any  # or once the loss is below this


class State(NamedTuple):
    point: Array
    residuals: Array
    jacobian: Array
    extra: Array
    extra_jacobian: Array
    loss: Array
    damping: Array
    history: Array
    steps: Array
    outcome: Array


def scale_by_gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Turn a gradient into a damped Gauss-Newton direction. It has no state of its own."""

    def update(
        updates: Any, state: Any, params: Any = None, *, curvature: Array, damping: Array, **_: Any
    ) -> tuple[Array, Any]:
        size = jnp.sqrt(jnp.diag(curvature))
        size = jnp.where(size > 0, size, 1.0)
        system = curvature / jnp.outer(size, size) + damping * jnp.eye(size.size)
        return jnp.linalg.solve(system, updates / size) / size, state

    return optax.GradientTransformationExtraArgs(optax.init_empty_state, update)  # type: ignore[arg-type]


def _propose(state: State, rules: Rules, damping: Array) -> tuple[Array, Array]:
    """The next point, and how much the linear model says that it will lower the loss."""
    gradient = state.jacobian.T @ state.residuals
    held = ((state.point <= rules.lower) & (gradient >= 0)) | (
        (state.point >= rules.upper) & (gradient <= 0)
    )
    jacobian = jnp.where(held[None], 0.0, state.jacobian)
    # A full stride costs one variance, which keeps the fit from wandering along a flat valley.
    ridge = jnp.diag(state.loss / state.residuals.size / rules.stride**2)
    optimizer = optax.chain(scale_by_gauss_newton(), optax.scale(-1.0))
    step, _ = optimizer.update(
        jnp.where(held, 0.0, gradient),
        optimizer.init(state.point),
        curvature=jacobian.T @ jacobian + ridge,
        damping=damping,
    )
    promised = -jnp.sum(step * jnp.where(held, 0.0, gradient))
    step /= jnp.maximum(1.0, jnp.max(abs(step) / rules.stride))
    moved = optax.apply_updates(state.point, step)
    return optax.projections.projection_box(moved, rules.lower, rules.upper), promised


def start(point: Array | np.ndarray, residuals: int, extras: int) -> State:
    return State(
        point=jnp.asarray(point),
        residuals=jnp.zeros(residuals),
        jacobian=jnp.zeros((residuals, point.size)),
        extra=jnp.zeros(extras),
        extra_jacobian=jnp.zeros((extras, point.size)),
        loss=jnp.zeros(()),
        damping=jnp.full((), 1e-6, float),
        history=jnp.full(MOST_STEPS, jnp.nan, float),
        steps=jnp.zeros((), int),
        outcome=jnp.zeros((), int),
    )


@partial(jax.jit, static_argnums=0)
def descend(function: Residuals, data: Any, rules: Rules, state: State, until: Array) -> State:
    """Run to the end, or to step `until`. A step that gives NaN is taken back and shortened."""

    def step(state: State) -> State:
        point, _ = _propose(state, rules, state.damping)
        (jacobian, extra_jacobian), (residuals, extra) = jax.jacfwd(
            lambda p: (out := function(p, data), out), has_aux=True
        )(point)
        loss = jnp.sum(residuals**2)
        trial = state._replace(
            point=point,
            residuals=residuals,
            jacobian=jacobian,
            extra=extra,
            extra_jacobian=extra_jacobian,
            loss=loss,
            damping=jnp.maximum(state.damping / 10, LEAST_DAMPING),
        )
        first, finite = state.steps == 0, jnp.isfinite(loss + jacobian.sum())
        retry = state._replace(damping=jnp.maximum(state.damping * 10, _first_damping(state)))
        state = optax.tree.where(first | (finite & (loss < state.loss)), trial, retry)

        _, promised = _propose(state, rules, jnp.asarray(LEAST_DAMPING))
        arrived = (state.loss <= rules.floor) | (promised <= rules.gain * state.loss)
        stalled = (state.damping > 1e4) | (state.steps + 1 >= MOST_STEPS)
        # At a kink, such as a data point on a gap edge, no step helps although one is promised.
        arrived |= stalled & finite & (promised <= 100 * rules.gain * state.loss)
        outcome = jnp.select(
            [first & ~finite, arrived, stalled],
            [Outcome.BAD_START, Outcome.CONVERGED, Outcome.STALLED],
            Outcome.RUNNING,
        )
        history = state.history.at[state.steps].set(state.loss)
        return state._replace(history=history, steps=state.steps + 1, outcome=outcome)

    return lax.while_loop(lambda s: (s.outcome == Outcome.RUNNING) & (s.steps < until), step, state)


def _first_damping(state: State) -> Array:
    """The least damping that changes a step: that of the flattest direction."""
    unit = state.jacobian / jnp.maximum(jnp.linalg.norm(state.jacobian, axis=0), 1e-300)[None]
    curvature = unit.T @ unit + jnp.diag(jnp.where(unit.any(axis=0), 0.0, 1.0))
    return jnp.linalg.eigvalsh(curvature)[0]
