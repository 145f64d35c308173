"""A mesh of frequencies that finds the structure of a spectrum by itself."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.interpolation import equidistribute
from .dynamics import Dynamics
from .ray import Ray

SIZE = 3000
SCOUTS = 1000  # the nodes that look for structure
ROUNDS = 7  # each zooms in on a narrow peak about a hundredfold


def _shares(omega: Array, propagators: list[Array]) -> Array:
    """How many of the new nodes each interval deserves.

    The change in the complex G shows a peak that lies between two nodes, which Im G does not.
    """
    width = jnp.diff(omega)
    monitors = [(0.35, jnp.diff(jnp.log(omega))), (0.05, width)]
    for G in propagators:
        change = abs(jnp.diff(G))
        monitors += [(0.22, jnp.sqrt(change * width)), (0.08, change / (abs(G[1:]) + abs(G[:-1])))]
    return sum((weight * m / m.sum() for weight, m in monitors), jnp.zeros_like(width))


def _one_side(ray: Ray, sign: Array | float, at: Callable[[Array], Dynamics]) -> Array:
    def refine(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        log_omega = equidistribute(*state, SCOUTS)
        found = at(sign * jnp.exp(log_omega))
        return log_omega, _shares(jnp.exp(log_omega), [found.Gf, found.Gc])

    low, high = 1e-3 * ray.lowest_scale, 4 * abs(ray.model.line.unit)
    start = jnp.linspace(jnp.log(low), jnp.log(high), SCOUTS), jnp.ones(SCOUTS - 1)
    log_omega, shares = lax.fori_loop(0, ROUNDS, refine, start)
    return jnp.exp(equidistribute(log_omega, shares, SIZE))


def adaptive_mesh(ray: Ray, at: Callable[[Array], Dynamics]) -> Array:
    """Zero, and each side from far inside the gap to far beyond the satellites. No derivative."""
    ray = lax.stop_gradient(ray)
    if ray.model.symmetric:
        left = right = _one_side(ray, 1.0, at)
    else:
        left, right = lax.map(lambda sign: _one_side(ray, sign, at), jnp.array([-1.0, 1.0]))
    return jnp.concatenate([-left[::-1], jnp.zeros(1), right])
