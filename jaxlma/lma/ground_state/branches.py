"""The careful route, which decides between a moment, no moment and no solution.

The rule: take the solution with the largest x. If there is none with x > 0, take x = 0, provided
that δ > 0. In the plane (x, ln δ) a given U, or a given x, is a path. The walk follows it from a
moment that is too large, where F < 0, toward smaller x and δ, with the host converged at every
step, and stops at the first zero of F. It takes Newton steps while F rises, and looks closer at
any maximum that it steps over. If the path ends first, it walks down the line x = 0 to the given U.

With a self-consistent bubble the path of a given U can touch x = 0 and leave it again, whereas the
curve F = 0 has no fold. There the walk follows that curve, and looks for the given U on it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...common.status import Status
from ...lattices.coherent import one_step
from ...numerics.batching import long_loop, select
from ...numerics.fixed_point import anderson
from ...numerics.hints import any_member, kept
from ...numerics.quick import hypot
from ..theory.cycle import diagrams
from .host import find_host
from .mean_field import bare_stability
from .problem import Root, SymmetricProblem
from .stage import Stage

WALKING = -1
STEEPER = 4.0  # a zero is ruled out on a stretch that would need this many times the known slope
SMALLEST_U = 1e-7  # in units of the knee; a smaller moment counts as none
HOST_PASS_LIMIT = 80
ON_THE_WAY, STEERING = 2e-4, 1e-2  # the tolerances of the host short of the root, and of its slopes


class Walk(NamedTuple):
    base: Array  # the last accepted point, as (u, ln δ)
    step: Array  # the step to try from there
    height: Array  # the function whose zero is sought, at `base`
    slope: Array  # its derivative along the path
    reach: Array  # the fraction of a full stride that is allowed
    has_moment: Array
    mean_field_host: Array
    host: Array  # rows: the host at `base`, and its derivatives by x and ln δ
    status: Array
    iterations: Array


def _knee(problem: SymmetricProblem) -> Array:
    return problem.metallic_x / 2


def _follows_restoration(problem: SymmetricProblem) -> bool:
    return problem.system.level.bubble == "self-consistent" and not problem.given_x


def _to_x(problem: SymmetricProblem, u: Array) -> Array:
    """The walk's coordinate u is like x when large, and like x² at the onset, where F is too."""
    return jnp.sqrt(u * (u + 2 * _knee(problem)))


def _strides(problem: SymmetricProblem, point: Array) -> Array:
    """How far in u and in ln δ a linear model is trusted. Lengths are measured in these."""
    return jnp.stack([(point[0] + _knee(problem)) / 3, jnp.maximum(1.0, -point[1] / 4)])


def _length(problem: SymmetricProblem, walk: Walk) -> Array:
    return jnp.linalg.norm(walk.step / _strides(problem, walk.base))


def _evaluate(problem: SymmetricProblem, walk: Walk) -> tuple[Walk, Array, Array, Array]:
    """Take the step. Also returns (height, distance from the path), its Jacobian, and success."""
    system, point = problem.system, walk.base + walk.step
    x, log_stability = _to_x(problem, point[0]), point[1]
    mean_field_host, by_x = jax.jvp(
        lambda x: find_host(system, system.mean_field_levels(x), walk.mean_field_host),
        (x,),
        (jnp.ones(()),),
    )

    def one_pass(x: Array, log_stability: Array, mean_field: Array, host: Array) -> tuple:
        now = diagrams(system, x, log_stability, mean_field, host)
        excess = (x if problem.given_x else now.U) - problem.U_or_x
        pair = jnp.stack([now.restoration, excess])
        if _follows_restoration(problem):
            pair = jnp.stack([-excess, now.restoration])
        pair = jnp.where(walk.has_moment, pair, jnp.stack([excess, x]))
        return find_host(system, now.sigma, host, one_step) if system.level.iterated else host, pair

    # The derivatives of the host ride along in the same iteration. They only steer, so they are
    # scaled to need fewer digits.
    length = jnp.where(walk.height == -jnp.inf, 1.0, _length(problem, walk))
    tol = jnp.clip(1e-3 * length**2, problem.tol / 10, ON_THE_WAY)
    weights = jnp.stack([1.0, tol / STEERING * (x + _knee(problem)), tol / STEERING])[:, None]

    def update(state: Array, _: Array) -> tuple[Array, Array]:
        rows = state.reshape(walk.host.shape) / weights
        primals = x, log_stability, mean_field_host, abs(rows[0])
        push = jax.vmap(lambda *tangents: jax.jvp(one_pass, primals, tangents), out_axes=(None, 0))
        value, slopes = push(*jnp.eye(2), jnp.stack([by_x, 0 * by_x]), rows[1:])
        host, pair = (jnp.vstack(both) for both in zip(value, slopes, strict=True))
        return kept(host * weights).ravel(), pair

    moved = jnp.stack([x - _to_x(problem, walk.base[0]), walk.step[1]])
    guess = walk.host.at[0].add(jnp.sum(moved[:, None] * walk.host[1:], axis=0))
    limit = jnp.where(walk.status == WALKING, problem.max_iterations - walk.iterations, 0)
    limit = jnp.minimum(limit, HOST_PASS_LIMIT)
    stage = jnp.where(walk.has_moment, Stage.WITH_A_MOMENT, Stage.WITHOUT_A_MOMENT)
    end = anderson(
        update,
        (guess * weights).ravel(),
        jnp.zeros((3, 2)),
        tol=tol,
        limit=limit,
        memory=2,
        describe=lambda _: problem.described(stage, x, log_stability),
    )

    there = walk._replace(
        base=point,
        mean_field_host=mean_field_host,
        host=end.value.reshape(walk.host.shape) / weights,
        iterations=walk.iterations + end.passes,
    )
    dx_du = jnp.where(x > 0, (point[0] + _knee(problem)) / x, 1.0)
    jacobian = jnp.column_stack([end.extra[1] * dx_du, end.extra[2]])
    return there, end.extra[0], jacobian, (end.residual <= tol) & jnp.isfinite(end.extra).all()


def _plan(problem: SymmetricProblem, walk: Walk, pair: Array, jacobian: Array) -> Walk:
    """Choose the next step, back onto the path and then along it, or end the walk."""
    (u, log_stability), strides = walk.base, _strides(problem, walk.base)
    uphill, across = jacobian * strides[None]
    norm = jnp.linalg.norm(across)
    onto_path = -pair[1] / norm * across / norm
    along = jnp.stack([across[1], -across[0]]) / norm  # toward smaller x or δ
    height, slope = pair[0] + jnp.sum(uphill * onto_path), jnp.sum(uphill * along)

    wanted = jnp.where(slope > 0, -height / slope, jnp.where(height > 0, -jnp.inf, jnp.inf))
    overshot = (height * walk.height < 0) & (abs(wanted) > walk.reach) & (walk.height > -jnp.inf)
    reach = jnp.where(overshot, walk.reach / 2, walk.reach)
    onto_path /= jnp.maximum(jnp.linalg.norm(onto_path), 1.0)
    step = onto_path + jnp.clip(wanted, -reach, reach) * along

    # A step toward x = 0 goes nine tenths of the way at most, and meets the path there.
    blocked = walk.has_moment & (step[0] * strides[0] < -0.9 * u)
    at_smallest = u < SMALLEST_U * _knee(problem)
    closer = jnp.where(at_smallest, 0.0, -0.9 * u / strides[0])
    beside = jnp.clip(-(pair[1] + across[0] * closer) / across[1], -1.0, 1.0)
    step = jnp.where(blocked, jnp.stack([closer, beside]), step)

    arrived = (jnp.linalg.norm(step) <= problem.tol) & (abs(wanted) <= problem.tol) & ~blocked
    to_zero = (u / strides[0] + onto_path[0]) / -along[0]
    ends_soon = (along[0] < 0) & (abs((onto_path[1] + to_zero * along[1]) * strides[1]) < 0.5)
    ended = ends_soon & (height + STEEPER * abs(slope * to_zero) < 0)
    ended |= blocked & at_smallest & (abs(beside) < 1e-3)
    # Once δ is tiny, F is linear in ln δ: if it rises at all it has a zero, however far down.
    rises = slope * problem.exponent > 1e-3 * strides[1]
    levelled = (log_stability < -16) & (height < 0) & ~rises & (not _follows_restoration(problem))
    below_grid = (log_stability < problem.lowest_log_stability) & (height < 0)
    status = jnp.select(
        [arrived, ended | levelled, below_grid],
        [Status.CONVERGED, Status.NO_SOLUTION, Status.UNRESOLVED],
        WALKING,
    )

    step *= strides
    down, up = problem.lowest_log_stability - 0.5 - log_stability, -0.9 * log_stability
    step = step.at[1].set(jnp.clip(step[1], down, up))
    return walk._replace(step=step, height=height, slope=slope, reach=reach, status=status)


def _step(problem: SymmetricProblem, walk: Walk) -> Walk:
    there, pair, jacobian, sound = _evaluate(problem, walk)
    there, length = _plan(problem, there, pair, jacobian), _length(problem, walk)

    over_top = (walk.height < 0) & (walk.slope > 0) & (there.slope <= 0)
    rise = length * jnp.minimum(walk.slope, -there.slope * STEEPER)
    too_low = (jnp.maximum(walk.height, there.height) + rise < 0) & (there.height < 0)
    closer = walk._replace(step=walk.step / 2, reach=length / 2, iterations=there.iterations)
    bolder = jnp.where(there.slope <= 0, jnp.minimum(2 * there.reach, 1.0), there.reach)
    there = there._replace(reach=bolder)
    walk = select(over_top & ~too_low, closer, there)
    return walk._replace(status=jnp.where(sound, walk.status, Status.NOT_CONVERGED))


def _start(point: Array, has_moment: bool, hosts: tuple, status: Array, iterations: Array) -> Walk:
    mean_field_host, host = hosts
    return Walk(
        base=point,
        step=jnp.zeros(2),
        height=jnp.full((), -jnp.inf),
        slope=jnp.zeros(()),
        reach=jnp.ones(()),
        has_moment=jnp.asarray(has_moment),
        mean_field_host=mean_field_host,
        host=jnp.zeros((3, host.size)).at[0].set(host),
        status=jnp.asarray(status, int),
        iterations=iterations,
    )


def _without_moment_if_ended(walk: Walk, without: Walk | None) -> Walk:
    if without is None:
        return walk
    ended = walk.has_moment & (walk.status == Status.NO_SOLUTION)
    return select(ended, without._replace(iterations=walk.iterations), walk)


def _advance(given: tuple[SymmetricProblem, Walk | None], walk: Walk) -> Walk:
    return _without_moment_if_ended(_step(given[0], walk), given[1])


def difficulty(problem: SymmetricProblem, fast: Root) -> Array:
    """Walks are alike where δ at x = 0 is. They are longest just past the mean field's onset."""
    stability, _ = bare_stability(problem.system, problem.rough_U, jnp.zeros(()), None)
    return jnp.where(fast.status == Status.NOT_CONVERGED, stability, jnp.inf)


def walk_down(problem: SymmetricProblem, fast: Root) -> Root:
    """Settle a point that the fast route left unconverged."""
    needed = fast.status == Status.NOT_CONVERGED
    return lax.cond(any_member(needed), lambda: _walk_down(problem, fast, needed), lambda: fast)


def _walk_down(problem: SymmetricProblem, fast: Root, needed: Array) -> Root:
    system, U_or_x, knee = problem.system, problem.U_or_x, _knee(problem)
    x = U_or_x if problem.given_x else 0.55 * U_or_x  # a moment of 1.1
    stability, host = bare_stability(system, U_or_x, x, system.free_host())
    stability = jnp.full((), 0.5) if problem.given_x else jnp.minimum(stability, 1 - 1e-12)
    stability_at_zero, _ = bare_stability(system, U_or_x, 0 * x, None)
    hosts = host, host[: fast.host.size]

    status = jnp.where(stability_at_zero > 0, WALKING, Status.NO_SOLUTION)
    point = jnp.stack([0.0, jnp.log(stability_at_zero)])
    without = None if problem.given_x else _start(point, False, hosts, status, fast.iterations)

    # Below this F is lost in rounding, and a moment needs a U of the order of the knee anyway.
    too_weak = (x < 1e-4 * knee) & (not problem.given_x)
    if _follows_restoration(problem):
        # That curve meets x = 0 at seven tenths of the mean-field onset, or nearer to it.
        too_weak |= stability_at_zero > 0.5
        stability = jnp.minimum(stability, 0.05)
    status = jnp.select([~needed, too_weak], [Status.CONVERGED, Status.NO_SOLUTION], WALKING)
    point = jnp.stack([x**2 / (hypot(x, knee) + knee), jnp.log(stability)])
    first = _without_moment_if_ended(_start(point, True, hosts, status, fast.iterations), without)
    end = long_loop(
        lambda walk: walk.status == WALKING,
        _advance,
        (problem, without),
        first,
        lambda walk: walk.iterations,
    )

    u, log_stability = end.base + end.step
    x = U_or_x if problem.given_x else jnp.where(end.has_moment, _to_x(problem, u), 0.0)
    hosts = end.mean_field_host, abs(end.host[0])
    careful = Root(x, log_stability, *hosts, end.status, end.iterations, _length(problem, end))
    return select(needed, careful, fast)
