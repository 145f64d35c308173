"""Following one branch of solutions along a continuation, from an easy model to the request.

Each step is predicted along the tangent of the path, so that folds are passed, and is corrected by
Newton steps that are mixed with the host's own iteration. Most requests are easy models themselves,
and take one step of length zero.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...common.status import Status
from ...numerics.batching import select
from ...numerics.fixed_point import Iteration
from ...numerics.quick import arcsinh
from ...numerics.small import inverse
from .conditions import Continuation, Request, described, log_stability_at, one_pass
from .newton import Describe, Evaluate, corrected, linearised
from .starts import Start, lowest_log_stability

FOLLOWING, ONSET = -1, -2  # further statuses; at the onset a moment starts to grow from x = 0
LONGEST, SHORTEST = 0.6, 1e-4  # strides
ON_THE_WAY = 1e-4  # the tolerance short of the request
PASS_LIMIT, START_LIMIT = 20, 5  # of one correction, and of the corrections of a start


class Path(NamedTuple):
    continuation: Continuation
    point: Array  # the last that was accepted, or the best guess of the start
    hosts: Array
    host_slopes: Array  # by each entry of the point, in real numbers
    newton: Array  # turns the errors into a step
    direction: Array  # until the path is reached, corrections are across this
    stride: Array
    on_path: Array
    setbacks: Array
    drive: Array
    budget: Array
    status: Array
    iterations: Array
    residual: Array


def deepest(request: Request) -> tuple[int, Array]:
    """The place of ln δ in a point, and the bound that keeps it on the grid."""
    return 2, arcsinh((1 - lowest_log_stability(request)) / 3)


def _along(request: Request, path: Path) -> tuple[Evaluate, Describe]:
    given = request, path.continuation
    return partial(one_pass, *given), partial(described, *given)


def _linearise(request: Request, path: Path) -> tuple[Path, Array]:
    fresh = ~path.on_path & (path.setbacks == 0)
    limit = jnp.where(fresh, 2, 12) if request.level.iterated else 1
    limit = jnp.where(path.status == FOLLOWING, limit, 0)
    return linearised(*_along(request, path), path, limit)


def _correct(request: Request, path: Path, guess: Array, newton: Array, tol: Array) -> Iteration:
    limit = jnp.where(path.status == FOLLOWING, path.budget - path.iterations, 0)
    limit = jnp.minimum(limit, PASS_LIMIT)
    return corrected(*_along(request, path), path, guess, newton, tol, limit, deepest(request))


def _predict(path: Path, jacobian: Array) -> tuple[Array, Array, Array, Array]:
    """The next point, the tangent, whether that point is the request, and the Newton matrix."""
    bordered = inverse(jnp.vstack([jacobian, path.direction]))
    tangent = bordered[:, -1] / jnp.linalg.norm(bordered[:, -1])
    left, moment = path.point[-1], path.point[0] + path.point[1]

    # A step toward x = 0 goes nine tenths of the way at most.
    fall = -(tangent[0] + tangent[1]) * path.continuation.has_moment
    length = jnp.where(fall * path.stride > 0.9 * moment, 0.9 * moment / fall, path.stride)
    length = jnp.where(
        path.on_path & path.continuation.has_moment, length, path.stride * path.on_path
    )
    lands = (left + length * tangent[-1] <= 0) & (path.on_path | (path.direction[-1] == -1))
    length = jnp.where(lands, jnp.where(left > 0, -left / tangent[-1], 0.0), length)
    guess = (path.point + length * tangent).at[-1].multiply(1.0 - lands)

    # Corrections are across the path, or else leave the model as it is.
    across = jnp.where(path.on_path, tangent, path.direction)
    across, newton = jnp.where(lands, jnp.eye(guess.size)[-1], across), bordered[:, :-1]
    newton -= jnp.outer(tangent, jnp.sum(across[:, None] * newton, 0) / jnp.sum(across * tangent))
    return guess, tangent, lands, newton.at[-1].multiply(1.0 - lands)


def _verdict(request: Request, path: Path, arrived: Array, watches: Array) -> Array:
    """After a step: whether the path is at the request, at the end of its branch, or stuck."""
    point, direction = path.point, path.direction
    log_stability, left = log_stability_at(point), point[-1]
    moment, growth = point[0] + point[1], direction[0] + direction[1]
    # A branch ends if x or δ vanishes with the request out of reach even at four times the pace.
    vanishes = path.continuation.has_moment & (moment < 0.05) & (growth < 0)
    vanishes &= (left > 4 * abs(moment * direction[-1] / growth)) | (moment < 1e-6)
    stalls = (log_stability < jnp.where(path.continuation.has_moment, -12, -5)) & (
        direction[2] > 0.8
    )
    stalls &= left + 4 * direction[-1] > 0
    turns_back = left * abs(path.continuation.log_rate) > 25
    ends = path.on_path & (vanishes | stalls | turns_back)
    onset = watches & path.on_path & (path.drive > 0) & ~path.continuation.has_moment
    below_grid = path.on_path & (log_stability < lowest_log_stability(request))
    stuck = (path.stride < SHORTEST) | (path.iterations >= path.budget)
    stuck |= ~path.on_path & (path.setbacks >= START_LIMIT)
    return jnp.select(
        [onset, arrived & ~below_grid, ends & ~arrived, below_grid, stuck],
        [ONSET, Status.CONVERGED, Status.NO_SOLUTION, Status.UNRESOLVED, Status.NOT_CONVERGED],
        FOLLOWING,
    )


def step(request: Request, before: Path, watches: Array) -> Path:
    path, jacobian = _linearise(request, before)
    guess, tangent, lands, newton = _predict(path, jacobian)
    tol = jnp.where(lands, request.tol, jnp.maximum(request.tol, ON_THE_WAY))
    end = _correct(request, path, guess, newton, tol)
    point, (hosts, drive) = end.value, end.extra

    length, miss = jnp.linalg.norm(guess - path.point), jnp.linalg.norm(point - guess)
    near = jnp.where(path.on_path, miss < 0.5 * length + 2e-3, jnp.isfinite(miss))
    near &= ~path.continuation.has_moment | (point[0] + point[1] > 0)
    near &= (point[-1] >= 0) | ~path.on_path
    # The onset is closed in on, since the next branch starts there.
    near &= ~(watches & ~path.continuation.has_moment & (drive > 0) & (length > 0.03))
    converged = near & (end.residual <= tol)
    # A start, or a last step, that has come closer goes on from there with a new Jacobian.
    closer = near & (~path.on_path | (lands & (end.residual < ON_THE_WAY)))

    there = path._replace(point=point, hosts=hosts, newton=newton, drive=drive)
    growth = jnp.clip(0.15 * length / miss, 0.7, 2.0)
    stride = jnp.where(converged, jnp.minimum(path.stride * growth, LONGEST), length / 3)
    path = select(converged | closer, there, select(jnp.isfinite(jacobian).all(), path, before))
    path = path._replace(
        direction=jnp.where(converged, tangent, before.direction),
        stride=jnp.nan_to_num(jnp.where(path.on_path & (converged | ~closer), stride, path.stride)),
        on_path=path.on_path | converged,
        setbacks=jnp.where(converged, 0, path.setbacks + 1),
        iterations=there.iterations + end.passes,
        residual=end.residual,
    )
    return path._replace(status=_verdict(request, path, converged & lands, watches))


def begin(request: Request, start: Start, stride: Array, iterations: Array) -> Path:
    size = start.point.size
    return Path(
        *start,
        host_slopes=jnp.zeros((size, 2 * start.hosts.shape[1])),
        newton=jnp.zeros((size, size - 1)),
        direction=-jnp.eye(size)[-1],
        stride=stride,
        on_path=jnp.asarray(False),
        setbacks=jnp.asarray(0),
        drive=jnp.zeros(()),
        budget=iterations + request.max_iterations,
        status=jnp.asarray(FOLLOWING),
        iterations=iterations,
        residual=jnp.asarray(jnp.inf),
    )


def branch_off(request: Request, onset: Path) -> Path:
    """The start of the branch with a moment, from the point at x = 0 where that sets in."""
    outward = jnp.zeros_like(onset.point).at[:2].set(0.5**0.5)
    continuation = onset.continuation._replace(has_moment=jnp.asarray(True))
    start = Start(continuation, onset.point + 1e-5 * outward, onset.hosts)
    return begin(request, start, jnp.asarray(0.05), onset.iterations)._replace(direction=outward)
