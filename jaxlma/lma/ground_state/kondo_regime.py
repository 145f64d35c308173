"""The short route without particle-hole symmetry: one iteration from a well-formed moment.

Deep in the Kondo regime the conditions have a closed form. Its Jacobian steers the iteration of the
true ones, which is then half as long to compile as one that differentiates the diagrams.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...common import quasiparticles
from ...common.status import Status
from ...lattices.coherent import follow
from ...numerics.small import inverse
from .conditions import Continuation, Request, described, log_stability_at, one_pass, unpack
from .newton import corrected
from .path import Path, deepest
from .stage import Stage
from .starts import lowest_log_stability

PASS_LIMIT = 20
_follow_loosely = partial(follow, tol=0.03)  # the hosts converge along with the rest


def has_closed_form(request: Request) -> bool:
    clean = request.concentration is None and request.unknowns == 4
    return clean and request.level.dynamics == "ladder"


def _excess(request: Request, star: Array, fermi_level: Array) -> Array:
    """Luttinger's integral, with one f electron beside a free band."""
    band, V2 = request.lattice, request.V2
    if request.level.impurity:
        Delta = lax.stop_gradient(V2 * band.hilbert(fermi_level + 0.05j))
        return 2 / jnp.pi * jnp.arctan((star + Delta.real) / -Delta.imag)
    quasiparticle = quasiparticles.luttinger_excess(band, V2, star, fermi_level)
    return 2 * (band.cumulative(fermi_level) - quasiparticle) - 1


def _asymptotic_errors(request: Request, continuation: Continuation, unknowns: Array) -> Array:
    """Σσ(0) grows as ln δ, over the squared distance of the other spin's level. Eq. (5.3)."""
    system, x = unpack(request, continuation, point := jnp.append(unknowns, 0.0))
    centre, star, shifted = system.offsets
    fermi_level, U = shifted.even, request.rough_U
    exponent = jnp.maximum(-log_stability_at(point) - jnp.log(U + 2), 1.0)
    shares = exponent / jnp.stack([x + centre, x - centre]) ** 2
    up, down = shares / lax.stop_gradient(shares.sum())
    stable = 2 * x / U - 1 if request.given_x else 1 - U / (2 * x)
    level = U / 2 * (up - down) - fermi_level - star
    return jnp.stack([up + down, stable, level, _excess(request, star, fermi_level)])


def iterate(request: Request, start: Path, wanted: Array) -> Path:
    """From a start at the request itself. It takes no pass unless it is `wanted`."""
    errors = partial(_asymptotic_errors, request, start.continuation)
    newton = jnp.pad(inverse(jax.jacfwd(errors)(start.point[:-1])), ((0, 1), (0, 0)))
    limit = jnp.minimum(request.max_iterations, PASS_LIMIT) * wanted
    evaluate = partial(one_pass, request, start.continuation, solver=_follow_loosely)

    def describe(point: Array) -> dict:
        return described(request, start.continuation, point) | {"stage": Stage.SHORT_ROUTE}

    end = corrected(
        evaluate, describe, start, start.point, newton, request.tol, limit, deepest(request)
    )
    point, (hosts, drive) = end.value, end.extra
    found = (end.residual <= request.tol) & (point[0] + point[1] > 0)
    found &= log_stability_at(point) >= lowest_log_stability(request)
    status = jnp.where(found, Status.CONVERGED, Status.NOT_CONVERGED).astype(start.status.dtype)
    return start._replace(
        point=point, hosts=hosts, newton=newton, drive=drive, status=status,
        iterations=end.passes, residual=end.residual,
    )  # fmt: skip
