"""The lattice loop at a temperature.

The host is iterated on a contour just above the real axis, where no peak is too narrow.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..ground_state.host import HostSolver, find_host, known_root, solve_lattice
from ..numerics.contour import REACH, WIDTH, to_contour
from ..numerics.fixed_point import anderson, from_reals, implicit, to_reals
from ..numerics.interpolation import blurred
from ..numerics.mirrored import Mirrored
from ..theory.spins import Spins
from ..theory.thermal import fermi, scattering
from .frozen import Frozen

PASS_LIMIT = 150
ROUND_LIMIT, BISECTIONS = 40, 12  # where the shift of the levels may have to be sought


class State(NamedTuple):
    rates: Array  # -Im Σσ/π, as [spin, node]
    at_zero: Array  # Σσ(0) at T = 0
    densities: Array  # those of the medium, from which the rates come
    host: Array
    converged: Array


def _densities(frozen: Frozen, host: Array) -> Array:
    medium = frozen.model.medium(frozen.point.x, host)
    return jnp.stack([frozen.contour.density(medium.up), frozen.contour.density(medium.down)])


def _rates(frozen: Frozen, host: Array, T: Array) -> Array:
    filled = fermi(frozen.contour.nodes, T)
    return scattering(frozen.point.U, frozen.flips, _densities(frozen, host), filled)


def unsmoothing(frozen: Frozen, state: State, T: Array) -> Array:
    """ln of the factor that takes the smoothing out of the rates, to second order in its width.

    Smoothing χ and the densities again changes the rates as much as it did the first time.
    """
    width = (WIDTH**2 + 1 / 6) ** 0.5  # the straight lines between the nodes add a sixth
    densities = blurred(state.densities, width, REACH)
    filled = fermi(frozen.contour.nodes, T)
    twice = scattering(frozen.point.U, frozen.blurred_flips, densities, filled)
    # Bounded, since beside a peak that is all smoothing it would dig a hole.
    return jnp.tanh(jnp.log(state.rates + 1e-100) - jnp.log(twice + 1e-100))


def _next_host(
    frozen: Frozen, rates: Array, at_zero: Array, guess: Array, solver: HostSolver
) -> Array:
    both = to_contour(rates, frozen.to_contour)
    sigma = Spins(*(Mirrored(both.even[k] - at_zero[k], both.odd[k]) for k in range(2)))
    return find_host(frozen.model, frozen.model.levels(sigma), guess, solver)


def _at_zero(frozen: Frozen, rates: Array) -> Array:
    """Σσ(0). At T = 0 nothing scatters there, so that node is left out of the principal value."""
    nodes = frozen.contour.nodes
    return rates @ jnp.where(
        nodes == 0, 0.0, -frozen.contour.spacing(nodes) / (nodes + (nodes == 0))
    )


def _origin(frozen: Frozen, rates: Array, ground: State | None) -> Array:
    """What Σ is measured from."""
    return _at_zero(frozen, rates) if ground is None else ground.at_zero


def _host_from(frozen: Frozen, reals: Array) -> Array:
    s = from_reals(reals, frozen.contour.above.shape)
    return lax.complex(abs(s.real), s.imag)


def _iterate(frozen: Frozen, T: Array, ground: State | None, start: Array) -> tuple[Array, Array]:
    """The host as real numbers, and whether it has converged.

    In an insulator a common shift of the levels moves the gap, and almost nothing opposes it until
    electrons and holes balance. Without symmetry the mixing can wander along that shift. It is
    then held, and bisected until Σ gives it back.
    """
    # The colder it is, the smaller the shift of a level that would scatter as much as T does.
    tol = frozen.tol * jnp.clip(10 * T / frozen.scale, 1e-3, 1.0)

    def converge(reals: Array, held: Array, shift: Array, limit: Array | int) -> tuple:
        def update(reals: Array, _: tuple) -> tuple[Array, tuple]:
            rates = _rates(frozen, s := _host_from(frozen, reals), T)
            origin = _origin(frozen, rates, ground)
            excess = jnp.mean(_at_zero(frozen, rates) - origin) - shift
            new = to_reals(_next_host(frozen, rates, origin + held * excess, s, solve_lattice))
            return jnp.where(jnp.isnan(new), reals, new), (jnp.isfinite(new).all(), excess)

        end = anderson(update, reals, (jnp.asarray(True), shift), tol=tol, limit=limit, memory=5)
        return end.value, end.extra[0] & (end.residual <= tol) & ~held, end.extra[1]

    if ground is None:
        return converge(start, jnp.asarray(False), jnp.zeros(()), PASS_LIMIT)[:2]

    def one_round(carry: tuple) -> tuple:
        """The first and the last leave the shift free."""
        reals, _, shift, k = carry
        held, limit = (
            (k > 0) & (k <= BISECTIONS),
            jnp.where(k > BISECTIONS, PASS_LIMIT, ROUND_LIMIT),
        )
        reals, converged, excess = converge(jnp.where(k == 1, start, reals), held, shift, limit)
        step = held * jnp.sign(excess) * frozen.scale / frozen.point.Z * 0.5**k
        return reals, converged, shift + step, k + 1

    first = start, jnp.asarray(False), jnp.zeros(()), jnp.asarray(0)
    return lax.while_loop(lambda c: ~c[1] & (c[3] <= BISECTIONS + 1), one_round, first)[:2]


def warm(frozen: Frozen, T: Array, ground: State | None) -> State:
    """The solution at T. With no `ground` state to measure Σ from, it finds that, at T = 0."""
    model = frozen.model
    start = model.noninteracting_host(frozen.point.Z) if ground is None else ground.host
    start = lax.stop_gradient(start)
    if not model.level.iterated:
        host = find_host(model, model.mean_field_levels(frozen.point.x), model.free_host())
        origin = _origin(frozen, rates := _rates(frozen, host, T), ground)
        dressed = _next_host(frozen, rates, origin, start, solve_lattice)
        return State(rates, origin, _densities(frozen, host), dressed, jnp.isfinite(dressed).all())

    value, converged = _iterate(*lax.stop_gradient((frozen, T, ground)), to_reals(start))
    # A finite stand-in for a failure, which then cannot spoil the gradients of the others.
    value = jnp.where(converged, value, to_reals(start))
    root = from_reals(value, start.shape)

    def residual(reals: Array) -> Array:
        rates = _rates(frozen, s := _host_from(frozen, reals), T)
        origin = _origin(frozen, rates, ground)
        image = _next_host(frozen, rates, origin, s, lambda band, a, _: known_root(band, a, root))
        return reals - jnp.where(converged, to_reals(image), value)

    host = from_reals(implicit(residual, value, tol=1e-6, limit=96, memory=16), start.shape)
    rates = _rates(frozen, host, T)
    return State(rates, _origin(frozen, rates, ground), _densities(frozen, host), host, converged)
