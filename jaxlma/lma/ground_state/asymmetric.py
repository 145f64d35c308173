"""One point without particle-hole symmetry: find the solution, then attach its derivatives."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...common.status import Status
from ...lattices.coherent import polish
from ...numerics.batching import shortcut_first
from ...numerics.mirrored import Mirrored
from ..theory import equations as eq
from ..theory.counting import occupations
from .conditions import Continuation, Pass, Request, one_pass
from .host import find_host
from .newton import Rooted, at_the_root
from .path import Path
from .point import BLOCK, Ending, Scalars, judged, local_moment
from .routes import at_once, distance_from_the_kondo_regime, search
from .starts import control_of

NEAR_ZERO = 1e-7  # of the largest energy: where the slope of the mean field's Σ is read


class Solved(NamedTuple):
    scalars: Scalars  # which mean nothing unless the status is CONVERGED
    ending: Ending
    hosts: Array


def stand_in(solved: Array, value: Any, easy: Any) -> Any:
    """A finite value for a failed point: a zero cotangent times NaN would spoil a batch."""
    return value if value is None else jnp.where(solved, value, easy)


def with_stand_ins(request: Request, solved: Array) -> Request:
    easy = {"V2": 1.0, "U_or_x": 0.1, "f_level": 0.0, "concentration": 0.5}
    easy["filling_or_potential"] = 1.5 if request.given_filling else 0.0
    return replace(request, **{k: stand_in(solved, getattr(request, k), easy[k]) for k in easy})


def _with_finite_stand_in(request: Request, path: Path) -> tuple[Request, Path]:
    pick = partial(stand_in, solved := path.status == Status.CONVERGED)
    request = with_stand_ins(request, solved)
    return request, path._replace(
        point=pick(path.point, 0.1),
        hosts=pick(path.hosts, 0.5),
        newton=pick(path.newton, 0.0),
        continuation=path.continuation._replace(
            has_moment=pick(path.continuation.has_moment, request.given_x)
        ),
    )


def _at_the_root(request: Request, path: Path, tol: Array) -> Pass:
    zero = jnp.zeros(())
    continuation = Continuation(
        control_of(request), zero, zero, path.continuation.has_moment, zero, zero
    )

    def evaluate(unknowns: Array, hosts: Array) -> Pass:
        return one_pass(request, continuation, jnp.append(unknowns, 0.0), hosts, polish)

    root = Rooted(path.point[:-1], path.hosts, path.newton[:-1], path.status == Status.CONVERGED)
    return at_the_root(evaluate, root, request.level.iterated, tol)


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


def find_path(request: Request) -> Path:
    both = shortcut_first(at_once, search, distance_from_the_kondo_regime, BLOCK)
    return both(lax.stop_gradient(request))


def at_its_root(request: Request, path: Path, derivative_tol: Array) -> Solved:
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
    ending = Ending(path.status, path.iterations, path.residual)
    return Solved(scalars, judged(now.system, scalars, ending), now.hosts)
