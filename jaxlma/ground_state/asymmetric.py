"""One point without particle-hole symmetry: find the solution, then attach its derivatives."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.batching import shortcut_first
from ..numerics.fixed_point import from_reals, implicit, to_reals
from ..numerics.mirrored import Mirrored
from ..theory import equations as eq
from ..theory.counting import occupations
from .conditions import Continuation, Pass, Request, one_pass
from .host import find_host
from .path import Path
from .point import BLOCK, Ending, Scalars, judged, local_moment
from .problem import Status
from .routes import at_once, search
from .starts import control_of

NEAR_ZERO = 1e-7  # of the largest energy: where the slope of the mean field's Σ is read


def _with_finite_stand_in(request: Request, path: Path) -> tuple[Request, Path]:
    """Stand a finite point in for a failed one: a zero cotangent times NaN would spoil a batch."""

    def pick(value: Any, stand_in: Any) -> Any:
        return value if value is None else jnp.where(path.status == 0, value, stand_in)

    easy = {
        "V2": 1.0,
        "U_or_x": 0.1,
        "f_level": 0.0,
    }
    easy["filling_or_potential"] = 1.5 if request.given_filling else 0.0
    request = replace(request, **{k: pick(getattr(request, k), v) for k, v in easy.items()})
    return request, path._replace(
        point=pick(path.point, 0.1),
        hosts=pick(path.hosts, 0.5),
        newton=pick(path.newton, 0.0),
        continuation=path.continuation._replace(
            has_moment=pick(path.continuation.has_moment, request.given_x)
        ),
    )


def _at_the_root(request: Request, path: Path, tol: float) -> Pass:
    zero, size, shape = jnp.zeros(()), request.unknowns, path.hosts.shape[1:]
    continuation = Continuation(
        control_of(request), zero, zero, path.continuation.has_moment, zero, zero
    )

    def evaluate(state: Array) -> Pass:
        host = from_reals(state[size:], shape) if request.level.iterated else path.hosts[1]
        point = jnp.append(state[:size], 0.0)
        return one_pass(request, continuation, point, jnp.stack([path.hosts[0], host]))

    def residual(state: Array) -> Array:
        """With the search's Newton matrix the Jacobian is near the identity, as GMRES needs."""
        now = evaluate(state)
        step = jnp.sum(path.newton[:-1] * now.errors[None], axis=1)
        step = jnp.where(path.status == Status.CONVERGED, step, state[:size])
        if not request.level.iterated:
            return step
        return jnp.concatenate([step, state[size:] - to_reals(now.hosts[1])])

    host = to_reals(path.hosts[1]) if request.level.iterated else jnp.zeros(0)
    return evaluate(implicit(residual, jnp.concatenate([path.point[:-1], host]), tol=tol))


def _mean_field_quasiparticles(now: Pass) -> tuple[Array, Array]:
    """Z and ε* from the single self-energy. Z vanishes if that scatters at the Fermi level."""
    line = now.system.line
    node = np.argmin(abs(np.log(line.grid.frequencies / NEAR_ZERO)))

    def sigma(stretch: Array) -> Mirrored:
        system = replace(now.system, line=replace(line, unit=line.unit * stretch))
        Delta = system.hybridization(find_host(system, now.levels, lax.stop_gradient(now.hosts[0])))
        return eq.single_self_energy(system.line.z, now.levels, Delta)

    value, change = jax.jvp(sigma, (jnp.ones(()),), (jnp.ones(()),))
    coherent = abs(value.odd[node]) <= 2 * abs(change.odd[node]) + 1e-14
    Z = 1 / (1 - jnp.where(coherent, change.odd[node], 0.0) / line.z.odd[node])
    return jnp.where(coherent, Z, 0.0), value.even[node]


def solve_asymmetric(request: Request, derivative_tol: float) -> tuple[Scalars, Ending]:
    """The scalars of a point, which mean nothing unless its status is CONVERGED."""
    path = shortcut_first(search, at_once, BLOCK)(lax.stop_gradient(request))
    request, path = _with_finite_stand_in(request, path)
    now = _at_the_root(request, path, derivative_tol)

    found, (centre, star, fermi_level) = now.diagrams, now.system.offsets
    Z, stability = found.Z, jnp.exp(now.log_stability)
    if request.level.dynamics != "ladder":
        stability = jnp.where(now.x > 0, 0.0, 1 - found.U * found.static_bubble)
    if request.level.dynamics == "static":
        Z, star = _mean_field_quasiparticles(now)
    nf, nc = occupations(now.system, now.levels, now.hosts[1])
    scalars = Scalars(
        found.U, now.x, Z, found.mu_bar, local_moment(found.U, now.x), stability,
        fermi_level.even, nf, nc, star, centre,
    )  # fmt: skip
    return scalars, judged(now.system, scalars, Ending(path.status, path.iterations, path.residual))
