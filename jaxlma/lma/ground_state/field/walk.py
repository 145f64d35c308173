"""Following a branch in a field, along its tangent, until an event ends it.

A lattice has two branches. The near one joins zero field, and holds until one spin is gapped. The
far one holds once neither is gapped any more. Between them lies the plateau. The insulator's near
branch ends where its gap closes.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....common.status import Status
from ....numerics.batching import long_loop, select
from ....numerics.small import inverse
from ....numerics.watching import shared
from ...theory.field import Magnetised
from ..newton import corrected, linearised
from ..path import FOLLOWING
from ..starts import lowest_log_stability
from .conditions import (
    FIELD,
    SIZE,
    STABILITIES,
    WEIGHT,
    ZEEMAN,
    FieldProblem,
    described,
    events,
    one_pass,
    unpacked,
)
from .starts import Walk, ZeroField, far_start, near_start, polarised_guess

BLOCK = 8
AT_AN_EDGE = -2  # a further status
LONGEST, SHORTEST = 1.0, 1e-4  # strides
ON_THE_WAY = 3e-3  # the tolerance short of an event
PASS_LIMIT, SETBACK_LIMIT = 24, 14
# A start whose steps are longer than this takes plain Newton steps, since mixing would overshoot.
FAR_OFF = 0.1


class Trial(NamedTuple):
    tangent: Array
    lands: Array  # on which of the events, if any
    length: Array  # of the prediction
    miss: Array  # of the correction
    settled: Array


def _left(problem: FieldProblem, walk: Walk) -> tuple[Array, Array]:
    """What is left of each event, which is positive before it; and the signs that make it so."""
    signs = jnp.stack([walk.sense, 1.0])
    left = signs * events(problem, walk.far, walk.point)
    return left.at[1].set(jnp.inf) if problem.request.level.impurity else left, signs


def _is_far_off(walk: Walk) -> Array:
    return ~walk.on_path & ~(walk.residual < FAR_OFF)


def _predict(
    problem: FieldProblem, walk: Walk, jacobian: Array
) -> tuple[Array, Array, Array, Array]:
    """The next point, the tangent, the event on which it lands if any, and the Newton matrix."""
    conditions, (left, signs) = jacobian[:-2], _left(problem, walk)
    bordered = inverse(jnp.vstack([conditions, walk.direction]))
    tangent = bordered[:, -1] / jnp.linalg.norm(bordered[:, -1])
    rates = signs * jnp.sum(jacobian[-2:] * tangent[None], axis=1)
    lengths = jnp.where((left <= 0) | (rates < 0), -left / rates, jnp.inf)
    lands = (np.arange(2) == jnp.argmin(lengths)) & (lengths.min() <= walk.stride) & walk.on_path
    length = jnp.clip(lengths.min(), -walk.stride, walk.stride) * walk.on_path

    # A correction keeps to the event, or else is across the path.
    across = jnp.where(walk.on_path, tangent, walk.direction)
    across = jnp.where(lands.any(), jnp.sum(lands[:, None] * jacobian[-2:], axis=0), across)
    along, newton = tangent / jnp.sum(across * tangent), bordered[:, :-1]
    newton -= jnp.outer(along, jnp.sum(across[:, None] * newton, axis=0))
    newton = jnp.hstack([newton, jnp.outer(along, lands)])
    # The other unknowns hardly feel the field, which is sensitive to them. So it only follows.
    follows = np.eye(SIZE + 1)[ZEEMAN] / -2
    newton = newton.at[FIELD].set(jnp.where(_is_far_off(walk), follows, newton[FIELD]))
    return walk.point + length * tangent, tangent, lands, newton


def _tolerances(problem: FieldProblem) -> tuple[Array, Array]:
    """To aim at, so that a weak field's M keeps its digits; and to accept.

    The host's field is a difference of large numbers, whose rounding a small scale magnifies.
    """
    noise, weak = 1e-15 / problem.scale, jnp.minimum(100 * problem.h / problem.scale, 1.0)
    aim = problem.request.tol * jnp.where(problem.h > 0, weak, 1.0)
    return jnp.maximum(aim, noise + 1e-13), jnp.maximum(problem.request.tol, 30 * noise)


def _is_physical(problem: FieldProblem, walk: Walk) -> Array:
    """The weights are positive. With no moment, a false root has a mean field far from ε*."""
    (state, _), request = unpacked(problem, walk.far, walk.point), problem.request
    close = abs(state.centre - state.x - state.star).max() < request.U_or_x + request.width
    return jnp.where(problem.has_moment, abs(walk.point[WEIGHT]) < 1, close)


def _trial(problem: FieldProblem, before: Walk) -> tuple[Walk, Walk, Trial]:
    """The walk with new slopes, the same at its next point, and how it came there."""
    request, evaluate = problem.request, partial(one_pass, problem, before.far)
    passes = jnp.where(before.on_path, 1 + 2 * (before.setbacks > 0), 1 + (before.setbacks == 0))
    passes = jnp.where(request.level.iterated, passes, 1)  # for the slopes, which carry over
    passes *= (wanted := before.status == FOLLOWING)  # one that is done must not hold up a batch
    describe = partial(described, problem, before.far)
    walk, jacobian = linearised(
        partial(evaluate, steering=True), describe, before, passes, memory=0
    )
    guess, tangent, lands, newton = _predict(problem, walk, jacobian)

    final = lands[0] | (lands[1] & walk.last)
    aim, tol = (jnp.where(final, a, ON_THE_WAY) for a in _tolerances(problem))
    limit = jnp.where(_is_far_off(walk), 1, jnp.where(final, PASS_LIMIT, PASS_LIMIT // 2))
    ceiling = STABILITIES, -lowest_log_stability(request) / 3
    end = corrected(evaluate, describe, walk, guess, newton, aim, limit * wanted, ceiling)
    walk = select(jnp.isfinite(jacobian).all(), walk, before)
    walk = walk._replace(iterations=before.iterations + passes + end.passes, residual=end.residual)
    length, miss = jnp.linalg.norm(guess - walk.point), jnp.linalg.norm(end.value - guess)
    there = walk._replace(point=end.value, hosts=end.extra[0], newton=newton)
    return walk, there, Trial(tangent, lands, length, miss, end.residual <= tol)


def _step(problem: FieldProblem, before: Walk) -> Walk:
    here, there, (tangent, lands, length, miss, settled) = _trial(problem, before)
    was, left = _left(problem, before)[0], _left(problem, there)[0]
    slack = 0.03 * (1 + jnp.minimum(before.setbacks, 4))  # the last point may be a little off
    near = jnp.where(before.on_path, miss < 0.6 * length + slack, jnp.isfinite(miss))
    # An edge is a corner of the branch. There is no good way back from it, or from beyond it.
    beyond = before.on_path & (left[1] < jnp.where(lands[0], -1e-9, -ON_THE_WAY))
    near &= _is_physical(problem, there) & ~beyond & ~(lands[1] & (left[0] < 0) & ~before.last)
    converged = near & settled
    # A start, or a landing, that has come closer goes on from there with a new Jacobian.
    closer = near & (~before.on_path | (there.residual < ON_THE_WAY))

    longer = jnp.minimum(before.stride * jnp.clip(0.25 * length / miss, 0.7, 2.0), LONGEST)
    shorter = length * jnp.where(beyond, jnp.clip(was[1] / (was[1] - left[1]), 0.05, 0.7), 0.4)
    stride = jnp.where(closer, jnp.where(lands.any(), before.stride, longer), shorter)
    # Once the far branch is reached, it is followed toward the field that was asked for.
    turns = converged & ~before.on_path & (left[0] < 0)
    walk = select(closer, there, here)._replace(
        direction=jnp.where(converged, tangent, before.direction) * jnp.where(turns, -1, 1),
        sense=jnp.where(turns, -1.0, before.sense),
        on_path=before.on_path | converged,
        stride=jnp.nan_to_num(jnp.where(before.on_path, stride, before.stride)),
        setbacks=jnp.where(converged, 0, before.setbacks + 1),
    )

    # A metal with nearly two electrons starts too close to its edge for a landing.
    grazes = ~walk.last & ~problem.in_the_gap(walk.far) & (left[1] < ON_THE_WAY) & (left[0] > 0)
    turned_back = converged & ~walk.far & (walk.point[FIELD] < -0.01)
    stuck = (walk.stride < SHORTEST) | (walk.setbacks >= SETBACK_LIMIT)
    stuck |= walk.iterations >= problem.request.max_iterations
    endings = [converged & lands[0], converged & (lands[1] | grazes), turned_back, stuck]
    codes = [Status.CONVERGED, AT_AN_EDGE, Status.NO_SOLUTION, Status.NOT_CONVERGED]
    return walk._replace(status=jnp.select(endings, codes, FOLLOWING))


def _advance(given: tuple[FieldProblem, Magnetised], walks: tuple[Walk, Walk]) -> tuple[Walk, Walk]:
    """The second is the end of the near branch, to which it returns if it finds a plateau."""
    (problem, polarised), end = given, walks[1]
    walk = _step(problem, walks[0])
    at_an_edge = (walk.status == AT_AN_EDGE) & ~walk.last
    back = end._replace(
        last=jnp.asarray(True), status=jnp.asarray(FOLLOWING), iterations=walk.iterations
    )
    other = select(walk.far, back, far_start(problem, polarised, walk))
    return select(at_an_edge, (other, walk), (walk, end))


@shared
def search(problem: FieldProblem, zero: ZeroField, wanted: Array) -> Walk:
    """For a field on the plateau, the walk ends AT_AN_EDGE, where the plateau begins."""
    near = near_start(problem, zero)
    first = near._replace(status=jnp.where(wanted, FOLLOWING, Status.NOT_CONVERGED))
    given = problem, polarised_guess(problem, zero)
    return long_loop(
        lambda walks: walks[0].status == FOLLOWING,
        _advance,
        given,
        (first, near),
        lambda walks: walks[0].iterations,
        BLOCK,
    )[0]
