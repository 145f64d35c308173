"""The choice among branches, without particle-hole symmetry.

The rule is that of `branches`: the largest moment, and else x = 0 if that is stable. The routes to
it are tried in turn, and one that gets stuck is tried once more with more caution.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...common.status import Status
from ...numerics.batching import long_loop, select
from ...numerics.hints import any_member
from ...numerics.watching import shared
from . import kondo_regime
from .conditions import Request, log_stability_at, unpack
from .path import FOLLOWING, ONSET, Path, begin, branch_off, step
from .starts import control_of, with_moment, without_moment

DOWN = 0  # the moment, from the Kondo regime
UP = 1  # x = 0 from weak coupling, as far as the onset of a moment
OUT = 2  # that moment
PAST = 3  # x = 0 past the onset, if the moment's branch has ended
DONE = 4
STRIDE = 0.3  # the first
CALM = 0.3  # with a larger δ at x = 0, and no drive, no solution with a moment lies beside it


class Search(NamedTuple):
    path: Path
    route: Array
    cautious: Array
    doubt: Array  # the status of a route that was not seen to its end


def _first_route(request: Request, control: Array) -> Array:
    if request.given_x:
        return jnp.asarray(DOWN)
    if request.level.dynamics == "bubble":
        return jnp.asarray(PAST)
    too_weak = request.U_or_x < 0.05 * request.width / (1 + control**2)
    # The Kondo regime ends where the conduction band is empty or full.
    of_a_lattice = request.counted or (request.given_filling and request.concentration is not None)
    beyond = of_a_lattice & (abs(request.filling_or_potential - (1 + request.f_sites)) > 1)
    return jnp.where(too_weak | beyond, UP, DOWN)


def _is_pinned(request: Request, path: Path) -> Array:
    """Whether a pole of 𝒢σ in the gap sits at the Fermi level.

    Σσ(0) jumps as such a pole passes. If a condition jumps over its zero, there is no solution, and
    a blurred path runs into the jump just short of the request.
    """
    system, x = unpack(request, path.continuation, path.point.at[-1].set(0.0))
    media = jax.vmap(lambda host: system.medium(x, host))(path.hosts)
    height = jnp.stack([abs(G.at_z[:, 0]) for G in (media.up, media.down)]).max()
    return path.on_path & (path.point[-1] < 0.02) & (height * (x + request.width) > 30)


def _next(request: Request, search: Search) -> Search:
    path, route = search.path, search.route
    jumps = (path.status == Status.NOT_CONVERGED) & search.cautious & _is_pinned(request, path)
    path = path._replace(status=(status := jnp.where(jumps, Status.NO_SOLUTION, path.status)))
    again = (status == Status.NOT_CONVERGED) & ~search.cautious
    unfinished = (status == Status.NOT_CONVERGED) | (status == Status.UNRESOLVED)
    doubt = jnp.where(unfinished & ~again, jnp.maximum(status, search.doubt), search.doubt)
    final = (status == Status.CONVERGED) | request.given_x | (route == PAST)
    final |= (status == Status.UNRESOLVED) & (path.point[-1] == 0)
    final |= (route == UP) & (status != ONSET)
    final |= (route == OUT) & ((doubt > 0) | (request.level.dynamics == "static"))
    cautious = again | (search.cautious & (route == UP))
    repeat = jnp.where(route == OUT, UP, route)
    return Search(path, jnp.select([again, final], [repeat, DONE], route + 1), cautious, doubt)


def distance_from_the_kondo_regime(request: Request) -> Array:
    return with_moment(request, control_of(request), jnp.asarray(False)).point[-1]


def at_once(request: Request) -> tuple[Path, Array]:
    """The short route, and whether that was all, as it is in the Kondo regime."""
    control, no = control_of(request), jnp.asarray(False)
    path = begin(request, with_moment(request, control, no), jnp.full((), STRIDE), jnp.asarray(0))
    wanted = (_first_route(request, control) == DOWN) & (path.point[-1] == 0)
    if kondo_regime.has_closed_form(request):
        path = kondo_regime.iterate(request, path, wanted)
    else:
        path = step(request, path._replace(status=jnp.where(wanted, FOLLOWING, ONSET)), no)
    found = wanted & (path.status == Status.CONVERGED)
    return path._replace(status=jnp.where(found, path.status, Status.NOT_CONVERGED)), found


def _advance(problem: tuple[Request, Array], now: Search) -> Search:
    """One step along the route, which is begun first if the last one has ended."""
    request, control = problem
    begins = (now.path.status != FOLLOWING) & (now.route < DONE)

    def begun() -> Path:
        both = (make(request, control, now.cautious) for make in (with_moment, without_moment))
        start, stride = select(now.route == DOWN, *both), STRIDE / (1 + 2 * now.cautious)
        path = begin(request, start, stride, now.path.iterations)
        return select(
            begins, select(now.route == OUT, branch_off(request, now.path), path), now.path
        )

    path = lax.cond(any_member(begins), begun, lambda: now.path)
    now = now._replace(path=step(request, path, now.route == UP))
    return select(now.path.status == FOLLOWING, now, _next(request, now))


@shared
def search(request: Request, short: Path) -> Path:
    """Settle a point that the `short` route has left unconverged."""
    control = control_of(request)
    route = jnp.where(short.status == Status.CONVERGED, DONE, _first_route(request, control))
    first = Search(short, route, jnp.asarray(False), jnp.asarray(0))
    end = long_loop(
        lambda now: now.route < DONE,
        _advance,
        (request, control),
        first,
        lambda now: now.path.iterations,
    )

    path, calm = end.path, log_stability_at(end.path.point) > jnp.log(CALM)
    sure = (end.doubt == 0) | (
        (path.status == Status.CONVERGED) & (path.continuation.has_moment | calm)
    )
    return path._replace(status=jnp.where(sure, path.status, end.doubt))
