"""Following a branch in a field, along its tangent, until an event ends it.

A lattice has two branches. The near one joins zero field, and holds until one spin is gapped. The far
one holds once neither is gapped any more. Between them lies the plateau. The insulator is on its
plateau from zero field on, until its gap closes.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...lattices.base import fermi_energy
from ...numerics.batching import while_loop
from ...numerics.small import inverse
from ...theory.counting import luttinger_level
from ...theory.field import SIGN, Magnetised, for_each_spin
from ..newton import corrected, linearised
from ..path import FOLLOWING, select
from ..problem import Status
from ..starts import lowest_log_stability
from .conditions import (
    FIELD,
    SIZE,
    STABILITIES,
    WEIGHT,
    Problem,
    events,
    one_pass,
    packed,
    unpacked,
)

AT_AN_EDGE = -2  # a further status
FIRST, LONGEST, SHORTEST = 0.6, 1.0, 1e-4  # strides
ON_THE_WAY = 3e-3  # the tolerance short of an event
PASS_LIMIT, SETBACK_LIMIT = 22, 10


class ZeroField(NamedTuple):
    """Where the near branch starts."""

    state: Magnetised
    hosts: Array
    filling: Array


class Walk(NamedTuple):
    point: Array
    hosts: Array
    host_slopes: Array
    newton: Array
    drive: Array
    direction: Array  # until the branch is reached, corrections are across this
    sense: Array  # whether the field must rise or fall
    far: Array
    on_path: Array
    stride: Array
    setbacks: Array
    status: Array
    iterations: Array
    residual: Array


def _begin(point: Array, hosts: Array, held: Array | int, far: bool) -> Walk:
    zero, none = jnp.zeros(()), jnp.asarray(0)
    return Walk(
        point, hosts, jnp.zeros((SIZE, 2 * hosts[1].size)), jnp.zeros((SIZE, SIZE + 1)), zero,
        direction=jnp.eye(SIZE)[held], sense=zero + 1, far=jnp.asarray(far),
        on_path=jnp.asarray(not far), stride=zero + FIRST, setbacks=none, status=none + FOLLOWING,
        iterations=none, residual=zero,
    )  # fmt: skip


def _polarised(problem: Problem, zero: ZeroField) -> Magnetised:
    """A guess well past the plateau, with each ε* from Luttinger's count."""
    request, state, plateau = problem.request, zero.state, abs(2 - zero.filling)
    M = jnp.clip(jnp.maximum(0.5 + plateau / 3, 0.3 + 0.7 * plateau), 0.5, 0.95)
    shares = jnp.clip((zero.filling + SIGN * M) / 2 % 1, 0.01, 0.99)
    fermi = jax.vmap(fermi_energy, (None, 0))(request.lattice, shares)
    split = 0.8 * jnp.tan(np.pi / 2 * jnp.minimum(M, 0.85))
    return state._replace(
        log_stability=state.log_stability - 0.5 + SIGN * split,
        star=luttinger_level(request.V2, fermi, state.fermi_level),
        polarisation=SIGN * (1 - (1 - M) ** 1.45),
    )


def _far_start(problem: Problem, polarised: Magnetised, near: Walk) -> Walk:
    """With m held. With no moment the field is held instead, past the end of the `near` branch."""
    end, last = unpacked(problem, near.far, near.point)
    h = jnp.where(problem.has_moment, 2.5 * problem.scale, 2 * last)
    split = SIGN * (h - last * ~problem.insulating) / problem.Z**0.5
    weak = end._replace(x=end.x + split, star=end.star - split)
    state = select(problem.has_moment, polarised, weak)
    state = state._replace(fermi_level=state.fermi_level.mean() + SIGN * problem.band_g * h)
    hosts = for_each_spin(lambda one: one.noninteracting_host(problem.Z), problem.system(), state)
    hosts, held = (
        jnp.stack([near.hosts[0] + 0.01, hosts]),
        jnp.where(problem.has_moment, WEIGHT, FIELD),
    )
    return _begin(packed(problem, state, h), hosts, held, far=True)._replace(
        iterations=near.iterations
    )


def _left(problem: Problem, walk: Walk) -> tuple[Array, Array]:
    """What is left of each event, which is positive before it; and the signs that make it so."""
    signs = jnp.stack([walk.sense, 1.0])
    left = signs * events(problem, walk.far, walk.point)
    return left.at[1].set(jnp.inf) if problem.request.level.impurity else left, signs


def _predict(problem: Problem, walk: Walk, jacobian: Array) -> tuple[Array, Array, Array, Array]:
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
    return walk.point + length * tangent, tangent, lands, newton


def _tolerances(problem: Problem) -> tuple[Array, Array]:
    """To aim at, so that a weak field's M keeps its digits; and to accept.

    The host's field is a difference of large numbers, whose rounding a small scale magnifies.
    """
    noise, weak = 1e-15 / problem.scale, jnp.minimum(100 * problem.h / problem.scale, 1.0)
    aim = problem.request.tol * jnp.where(problem.h > 0, weak, 1.0)
    return jnp.maximum(aim, noise + 1e-13), jnp.maximum(problem.request.tol, 30 * noise)


def _is_physical(problem: Problem, walk: Walk) -> Array:
    """The weights are positive. With no moment, a false root has a mean field far from ε*."""
    (state, _), request = unpacked(problem, walk.far, walk.point), problem.request
    close = abs(state.centre - state.x - state.star).max() < request.U_or_x + request.width
    return jnp.where(problem.has_moment, abs(walk.point[WEIGHT]) < 1, close)


def _step(problem: Problem, before: Walk) -> Walk:
    request, evaluate = problem.request, partial(one_pass, problem, before.far)
    limit = jnp.where(before.setbacks == 0, 2, 8) if request.level.iterated else 1
    walk, jacobian = linearised(evaluate, before, limit)
    guess, tangent, lands, newton = _predict(problem, walk, jacobian)
    aim, tol = (jnp.where(lands.any(), a, ON_THE_WAY) for a in _tolerances(problem))
    ceiling = STABILITIES, -lowest_log_stability(request) / 3
    end = corrected(evaluate, walk, guess, newton, aim, jnp.asarray(PASS_LIMIT), ceiling)
    there = walk._replace(point=end.value, hosts=end.extra[0], newton=newton)

    length, miss = jnp.linalg.norm(guess - walk.point), jnp.linalg.norm(end.value - guess)
    slack = 0.03 * (1 + jnp.minimum(walk.setbacks, 4))  # the last point may itself be a little off
    near = jnp.where(walk.on_path, miss < 0.6 * length + slack, jnp.isfinite(miss))
    # An edge is a corner of the branch, from which there is no good way back to the field.
    left = _left(problem, there)[0]
    near &= _is_physical(problem, there) & ~(lands[1] & (left[0] < -10 * tol))
    converged = near & (end.residual <= tol)
    # A start, or a landing, that has come closer goes on from there with a new Jacobian.
    closer = near & (~walk.on_path | (end.residual < ON_THE_WAY))
    walk = select(closer, there, select(jnp.isfinite(jacobian).all(), walk, before))

    # Once the far branch is reached, it is followed toward the field that was asked for.
    turns = converged & ~before.on_path & (left[0] < 0)
    stride = jnp.minimum(walk.stride * jnp.clip(0.25 * length / miss, 0.7, 2.0), LONGEST)
    stride = jnp.where(closer, jnp.where(lands.any(), walk.stride, stride), length / 2.5)
    walk = walk._replace(
        direction=jnp.where(converged, tangent, before.direction) * jnp.where(turns, -1, 1),
        sense=jnp.where(turns, -1.0, walk.sense),
        on_path=walk.on_path | converged,
        stride=jnp.nan_to_num(jnp.where(before.on_path, stride, walk.stride)),
        setbacks=jnp.where(converged, 0, walk.setbacks + 1),
        iterations=there.iterations + end.passes,
        residual=end.residual,
    )
    arrived = converged & lands & jnp.stack([left[1] > -10 * tol, True])
    stuck = (walk.stride < SHORTEST) | (walk.setbacks >= SETBACK_LIMIT)
    stuck |= walk.iterations >= request.max_iterations
    codes = [Status.CONVERGED, AT_AN_EDGE, Status.NOT_CONVERGED]
    return walk._replace(status=jnp.select([*arrived, stuck], codes, FOLLOWING))


def search(problem: Problem, zero: ZeroField, wanted: Array) -> tuple[Walk, Array]:
    """Where the walk ends, and whether that is on the plateau. It then ends where that begins."""
    near = _begin(packed(problem, zero.state, jnp.zeros(())), zero.hosts, FIELD, far=False)
    polarised = _polarised(problem, zero)

    def go(carry: tuple[Walk, Walk]) -> tuple[Walk, Walk]:
        walk = _step(problem, carry[0])
        crosses = (walk.status == AT_AN_EDGE) & ~walk.far
        return select(crosses, (_far_start(problem, polarised, walk), walk), (walk, carry[1]))

    first = near._replace(status=jnp.where(wanted, FOLLOWING, Status.NOT_CONVERGED))
    walk, start = while_loop(lambda carry: carry[0].status == FOLLOWING, go, (first, near))
    plateau = walk.status == AT_AN_EDGE
    return select(plateau, start._replace(iterations=walk.iterations), walk), plateau
