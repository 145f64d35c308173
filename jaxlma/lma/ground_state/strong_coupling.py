"""The fast route to a well-formed moment: x, δ and S iterated together from the asymptote."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ...common.status import Status
from ...lattices.base import rotated_feenberg
from ...lattices.coherent import newton_step
from ...numerics.fixed_point import anderson
from ...numerics.hints import kept
from ..theory.cycle import diagrams
from .host import find_host
from .problem import Root, SymmetricProblem
from .stage import Stage

# Restoration has several roots only while the mean-field host is near its insulator-metal change.
SAFE_MOMENT = 2.0
PASS_LIMIT = 30


def _asymptote(problem: SymmetricProblem) -> tuple[Array, Array]:
    """A start for x and ln δ, from Eq. (5.5). Its prefactors are fitted."""
    system, U = problem.system, problem.rough_U
    x = problem.U_or_x if problem.given_x else U / 2 - system.V2 / (0.7 + U / 2)
    log_stability = -problem.exponent - jnp.log((U + 1) * (1 if system.level.iterated else 4))
    if system.level.bubble == "self-consistent":
        log_stability -= 4.5 / (problem.exponent + 0.5)
    return x, jnp.maximum(log_stability, problem.lowest_log_stability)


def _asymptotic_host(problem: SymmetricProblem, log_stability: Array) -> Array:
    """That of the quasiparticles, Eq. (2.10), with the scattering above their gap."""
    system, U = problem.system, problem.rough_U
    omega, scale = system.line.z.odd, jnp.exp(log_stability) * U / 5
    scattering = 1.5 * system.V2 / (U + 1)
    return rotated_feenberg(system.lattice, omega + scale / omega + scattering)


def iterate_together(problem: SymmetricProblem) -> Root:
    """Converges only where the root that it finds is sure to be the physical one."""
    system, floor = problem.system, problem.lowest_log_stability

    def unpack(state: Array) -> tuple[Array, Array, Array]:
        return x0 * state[0], state[1], abs(state[2:])

    def update(state: Array, mean_field_host: Array) -> tuple[Array, Array]:
        x, log_stability, host = unpack(state)
        # One Newton step a pass is enough for both hosts: they converge along with the rest.
        mean_field_host = find_host(
            system, system.mean_field_levels(x), mean_field_host, newton_step
        )
        now = diagrams(system, x, jnp.clip(log_stability, floor - 1, -0.1), mean_field_host, host)
        if system.level.iterated:
            host = find_host(system, now.sigma, host, newton_step)
        excess = 0.0 if problem.given_x else now.U / problem.U_or_x - 1
        new = jnp.maximum(log_stability + problem.exponent * (now.restoration + excess), floor)
        scalars = jnp.stack([state[0] / (1 + excess), new])
        if system.level.iterated:  # the gap moves with δ
            host += jnp.clip(new - log_stability, -0.5, 0.5) * by_stability
        return jnp.concatenate(kept([scalars, host])), mean_field_host

    x0, log_stability = _asymptote(problem)
    host, by_stability = jax.jvp(
        partial(_asymptotic_host, problem), (log_stability,), (jnp.ones(()),)
    )
    start = jnp.concatenate(
        [jnp.stack([1.0, log_stability]), host[: host.size * system.level.iterated]]
    )
    safe_x = SAFE_MOMENT * problem.metallic_x
    limit = jnp.where(x0 > safe_x, jnp.minimum(problem.max_iterations, PASS_LIMIT), 0)
    end = anderson(
        update,
        start,
        system.free_host(),
        tol=problem.tol,
        limit=limit,
        describe=lambda state: problem.described(Stage.SHORT_ROUTE, *unpack(state)[:2]),
    )

    x, log_stability, host = unpack(end.value)
    found = jnp.where(log_stability < floor + 0.01, Status.UNRESOLVED, Status.CONVERGED)
    status = jnp.where((end.residual <= problem.tol) & (x > safe_x), found, Status.NOT_CONVERGED)
    return Root(x, log_stability, end.extra, host, status, end.passes, end.residual)
