"""One point with particle-hole symmetry: find the solution, then attach its derivatives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...common.status import Status
from ...lattices.coherent import one_step
from ...numerics.batching import sorted_blocks
from ...numerics.fixed_point import implicit
from ...numerics.watching import record, shared
from ..theory import equations as eq
from ..theory.closed_forms import mean_field_weight
from ..theory.cycle import Diagrams, System, diagrams
from .branches import difficulty, walk_down
from .host import find_host
from .mean_field import bare_stability, mean_field_root
from .problem import Root, SymmetricProblem
from .stage import Stage
from .strong_coupling import iterate_together

BLOCK = 32
FAST_BLOCK, WALK_BLOCK = 64, 12  # the walks differ in length, and the fast route's do not
RESOLVED_MARGIN = 1000.0  # how far above the lowest node the Kondo scale must lie


class Scalars(NamedTuple):
    U: Array
    x: Array
    Z: Array
    mu_bar: Array
    mu: Array
    stability: Array
    chemical_potential: Any = 0.0  # the defaults are the values with particle-hole symmetry
    nf: Any = 1.0
    nc: Any = 1.0
    renormalised_level: Any = 0.0
    mean_field_level: Any = 0.0


class Ending(NamedTuple):
    status: Array
    iterations: Array
    residual: Array


def _with_a_ladder(problem: SymmetricProblem) -> Root:
    fast = sorted_blocks(shared(iterate_together), lambda p: p.exponent, FAST_BLOCK)(problem)
    if not problem.careful:
        return fast

    return sorted_blocks(shared(walk_down), difficulty, WALK_BLOCK)(problem, fast)


def search(problem: SymmetricProblem) -> Root:
    dynamics = problem.system.level.dynamics
    if dynamics == "static":
        return sorted_blocks(shared(mean_field_root), lambda p: p.exponent, BLOCK)(problem)
    if dynamics == "ladder":
        return _with_a_ladder(problem)
    zero, host = jnp.zeros(()), problem.system.noninteracting_host()
    record(
        lambda: {"residual": 0.0, "stage": Stage.WITHOUT_A_MOMENT, "x": 0.0, "U": problem.U_or_x}
    )
    return Root(
        zero, zero, host, host[:0], jnp.asarray(Status.CONVERGED, int), jnp.asarray(1), zero
    )


def _ladder_scalars(problem: SymmetricProblem, root: Root, tol: Array) -> Scalars:
    system, has_moment = problem.system, root.x > 0
    unit_x = jnp.where(has_moment, root.x, 1.0)

    def evaluate(state: Array) -> tuple[Array, Diagrams]:
        x = jnp.where(has_moment, unit_x * state[0], 0.0)
        levels = system.mean_field_levels(x)
        mean_field_host = find_host(system, levels, root.mean_field_host, one_step)
        return x, diagrams(system, x, state[1], mean_field_host, state[2:])

    def residual(state: Array) -> Array:
        """Scaled so that the Jacobian is near the identity, which GMRES needs to be quick."""
        x, now = evaluate(state)
        host = (
            find_host(system, now.sigma, root.host, one_step)
            if system.level.iterated
            else state[2:]
        )
        mismatch = (x if problem.given_x else now.U) - problem.U_or_x
        mismatch *= lax.stop_gradient(jnp.where(has_moment, 1 / problem.U_or_x, now.static_bubble))
        restore = -lax.stop_gradient(problem.exponent) * (now.restoration + mismatch)
        scalars = jnp.where(
            has_moment, jnp.stack([mismatch, restore]), jnp.stack([state[0], -mismatch])
        )
        return jnp.concatenate([scalars, state[2:] - host])

    state = jnp.concatenate([jnp.stack([root.x / unit_x, root.log_stability]), root.host])
    state = implicit(residual, state, tol=tol)
    x, now = evaluate(state)
    U = now.U if problem.given_x else problem.U_or_x
    return Scalars(U, x, now.Z, now.mu_bar, local_moment(U, x), jnp.exp(state[1]))


def _second_order_scalars(problem: SymmetricProblem) -> Scalars:
    U, zero, host = problem.U_or_x, jnp.zeros(()), problem.system.noninteracting_host()
    now = diagrams(problem.system, zero, zero, host, host, U)
    return Scalars(U, zero, now.Z, zero, zero, 1 - U * now.static_bubble)


def _mean_field_scalars(problem: SymmetricProblem, root: Root) -> Scalars:
    system, U = problem.system, problem.U_or_x

    def condition(x: Array) -> Array:
        return jnp.where(root.x > 0, bare_stability(system, U, x, root.mean_field_host)[0], x)

    x = U if problem.given_x else lax.custom_root(condition, root.x, lambda _, x: x, _divide)
    static = eq.static_bubble(
        system.line,
        system.medium(x, find_host(system, system.mean_field_levels(x), root.mean_field_host)),
    )
    U = 1 / static if problem.given_x else U
    moment = eq.mean_field_moment(x, static)
    stability = jnp.where(root.x > 0, 0.0, 1 - U * static)
    return Scalars(U, x, mean_field_weight(system, x), moment, moment, stability)


def _divide(linear: Callable[[Array], Array], rhs: Array) -> Array:
    return rhs / linear(jnp.ones(()))


def local_moment(U: Array, x: Array) -> Array:
    return 2 * x / jnp.where(U > 0, U, 1.0)


def _with_finite_stand_in(problem: SymmetricProblem, root: Root) -> tuple[SymmetricProblem, Root]:
    """Stand a finite point in for a failed one: a zero cotangent times NaN would spoil a batch."""
    good, host = root.status == Status.CONVERGED, jnp.full_like(root.mean_field_host, 0.5)

    def pick(value: Array, stand_in: Array | float) -> Array:
        return jnp.where(good, value, stand_in)

    system = replace(problem.system, V2=pick(problem.system.V2, 1.0))
    system = replace(system, line=replace(system.line, unit=pick(system.line.unit, 1.0)))
    root = root._replace(
        x=pick(root.x, 4.0 * problem.given_x),
        log_stability=pick(root.log_stability, -0.1),
        mean_field_host=pick(root.mean_field_host, host),
        host=pick(root.host, host[: root.host.size]),
    )
    return replace(
        problem, system=system, U_or_x=pick(problem.U_or_x, 4.0 if problem.given_x else 0.1)
    ), root


def scalars_at(
    problem: SymmetricProblem, root: Root, derivative_tol: Array
) -> tuple[Scalars, Ending]:
    """The scalars of a point, which mean nothing unless its status is CONVERGED."""
    problem, root = _with_finite_stand_in(problem, root)
    dynamics = problem.system.level.dynamics
    if dynamics == "ladder":
        scalars = _ladder_scalars(problem, root, derivative_tol)
    elif dynamics == "bubble":
        scalars = _second_order_scalars(problem)
    else:
        scalars = _mean_field_scalars(problem, root)
    ending = Ending(root.status, root.iterations, root.residual)
    return scalars, judged(problem.system, scalars, ending)


def judged(system: System, scalars: Scalars, ending: Ending) -> Ending:
    """A search that converged may still have left the grid."""
    V2, static = system.V2, system.level.dynamics == "static"
    scale = jnp.maximum(scalars.x, V2) if static else scalars.Z * V2 / (1 + V2**0.5)
    finite = jnp.isfinite(sum(scalars))
    resolved = (scale > RESOLVED_MARGIN * system.line.z.odd[0]) | (scalars.U == 0)
    verdict = jnp.select([~finite, ~resolved], [Status.NOT_CONVERGED, Status.UNRESOLVED], 0)
    return ending._replace(status=jnp.where(ending.status == 0, verdict, ending.status))
