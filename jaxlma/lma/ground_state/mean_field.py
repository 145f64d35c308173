"""The static mean field: its stability, and the moment that makes it marginal."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...common.status import Status
from ...numerics.watching import record
from ..theory import equations as eq
from ..theory.cycle import System
from .host import find_host
from .problem import Root, SymmetricProblem
from .stage import Stage


def bare_stability(system: System, U: Array, x: Array, guess: Array | None) -> tuple[Array, Array]:
    """δ = 1 - U·Π⁰(0) in the mean-field host, and that host. With no guess, x must be zero."""
    host = (
        system.noninteracting_host()
        if guess is None
        else find_host(system, system.mean_field_levels(x), guess)
    )
    return 1 - U * eq.static_bubble(system.line, system.medium(x, host)), host


def mean_field_root(problem: SymmetricProblem) -> Root:
    """x = 0 while that is stable, and otherwise the x at which δ = 0, by bracketed Newton steps."""
    system, U = problem.system, problem.U_or_x

    def unfinished(state: tuple) -> Array:
        return (state[-2] > problem.tol) & (state[-1] < problem.max_iterations)

    def step(state: tuple) -> tuple:
        x, low, high, host, _, count = state
        (stability, host), (slope, _) = jax.jvp(
            lambda x: bare_stability(system, U, x, host), (x,), (jnp.ones(()),)
        )
        low, high = jnp.where(stability < 0, x, low), jnp.where(stability < 0, high, x)
        newton = x - stability / slope
        new = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        residual, stage = abs(new / x - 1) + 0 * stability, Stage.WITH_A_MOMENT
        record(
            lambda: {"residual": residual, "stage": stage, "x": x, "stability": stability, "U": U}
        )
        return new, low, high, host, residual, count + 1

    stable = bare_stability(system, U, 0 * U, None)[0] >= 0
    x = U if problem.given_x else jnp.where(stable, 0.0, U / 2)
    residual = jnp.where(stable | problem.given_x, 0.0, jnp.inf)
    start = x, 0 * x, U, system.free_host(), residual, jnp.asarray(0)
    x, _, _, host, residual, count = lax.while_loop(unfinished, step, start)
    status = jnp.where(residual <= problem.tol, Status.CONVERGED, Status.NOT_CONVERGED)
    return Root(x, 0 * x, host, host[:0], status, count, residual)
