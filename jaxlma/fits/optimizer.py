"""Bounded least squares: Levenberg-Marquardt, as an optax transformation.

optax is slow to import and only tracing needs it, so each function imports it.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.programs import Program

MOST_STEPS = 200
LEAST_DAMPING = 1e-12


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


class Evaluation(NamedTuple):
    """The residuals and the by-products at a point, each with its Jacobian."""

    residuals: Any
    jacobian: Any
    extra: Any
    extra_jacobian: Any


class State(NamedTuple):
    point: Any
    residuals: Any
    jacobian: Any
    extra: Any
    extra_jacobian: Any
    loss: Any
    damping: Any
    history: Any
    steps: Any
    outcome: Any


def scale_by_gauss_newton() -> Any:
    """Turn a gradient into a damped Gauss-Newton direction. It has no state of its own."""
    import optax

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
    import optax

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


def _start(point: np.ndarray, found: Evaluation) -> State:
    batch = point.shape[:-1]
    return State(
        point=point,
        **{name: np.zeros(np.shape(array)) for name, array in found._asdict().items()},
        loss=np.zeros(batch),
        damping=np.full(batch, 1e-6),
        history=np.full((*batch, MOST_STEPS), np.nan),
        steps=np.zeros(batch, int),
        outcome=np.zeros(batch, int),
    )


def _advance(rules: Rules, state: State, point: Array, found: Evaluation) -> tuple[tuple, Array]:
    """Move to `point` if that lowers the loss; if not, or on NaN, shorten the next step.

    Returns the fields of the new state, and the point to try next.
    """
    import optax

    before, (residuals, jacobian, extra, extra_jacobian) = state, found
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
    # Judged before the step, so that one more is taken, and every start ends in the same place.
    _, promised = _propose(state, rules, jnp.asarray(LEAST_DAMPING))
    near = ~first & (promised <= rules.gain * state.loss)
    state = optax.tree.where(first | (finite & (loss < state.loss)), trial, retry)

    arrived = near | (state.loss <= rules.floor)
    stalled = (state.damping > 1e4) | (state.steps + 1 >= MOST_STEPS)
    # At a kink, such as a data point on a gap edge, no step helps although one is promised.
    arrived |= stalled & finite & (promised <= 100 * rules.gain * state.loss)
    outcome = jnp.select(
        [first & ~finite, arrived, stalled],
        [Outcome.BAD_START, Outcome.CONVERGED, Outcome.STALLED],
        Outcome.RUNNING,
    )
    history = state.history.at[state.steps].set(state.loss)
    state = state._replace(history=history, steps=state.steps + 1, outcome=outcome)
    state = optax.tree.where(before.outcome == Outcome.RUNNING, state, before)
    moving = state.outcome == Outcome.RUNNING
    return tuple(state), jnp.where(moving, _propose(state, rules, state.damping)[0], state.point)


@Program
def _step(batched: bool, rules: Rules, state: State, point: Array, found: Evaluation) -> Any:
    return (jax.vmap(_advance, (None, 0, 0, 0)) if batched else _advance)(
        rules, state, point, found
    )


def descend(
    evaluate: Callable[[np.ndarray], Evaluation],
    rules: Rules,
    point: np.ndarray,
    goes_on: Callable[[State], bool] = lambda state: True,
    bend: Callable[[State, np.ndarray], np.ndarray] = lambda state, point: point,
) -> State:
    """From one point, or from a batch of them. The loop is on the host, so that the solver's
    programs, which are large, serve every fit. `bend` may move each point that is to be tried.
    """
    point = np.clip(point, rules.lower, rules.upper)
    found = evaluate(point)
    state = _start(point, found)
    while True:
        fields, point = jax.device_get(_step(point.ndim > 1, rules, state, point, found))
        running = (state := State(*fields)).outcome == Outcome.RUNNING
        if not (goes_on(state) and running.any()):
            return state._replace(outcome=np.where(running, Outcome.STALLED, state.outcome)[()])
        found = evaluate(point := bend(state, point))


def _first_damping(state: State) -> Array:
    """The least damping that changes a step: that of the flattest direction."""
    unit = state.jacobian / jnp.maximum(jnp.linalg.norm(state.jacobian, axis=0), 1e-300)[None]
    curvature = unit.T @ unit + jnp.diag(jnp.where(unit.any(axis=0), 0.0, 1.0))
    return jnp.linalg.eigvalsh(curvature)[0]
