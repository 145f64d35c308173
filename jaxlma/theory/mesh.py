"""A mesh of positive frequencies that finds the structure of a spectrum by itself."""

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.interpolation import equidistribute
from .real_frequency import Ray, dynamics

SIZE = 3000
ROUNDS = 6  # each zooms in on a narrow peak about a hundredfold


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


def adaptive_mesh(ray: Ray, on_axis: bool) -> Array:
    """From far inside the gap to far beyond the satellites. It carries no derivative."""
    ray = lax.stop_gradient(ray)
    top, V2 = 4 * abs(ray.model.line.unit), ray.model.V2
    scale = jnp.where(ray.point.Z > 0, ray.point.Z * V2 / (1 + V2**0.5), jnp.minimum(V2, 1.0))
    scale = jnp.where(ray.point.atomic & (ray.point.U > 0), jnp.minimum(ray.point.U, 1.0), scale)

    def refine(_: Array, log_omega: Array) -> Array:
        found = dynamics(ray, jnp.exp(log_omega), on_axis)
        return equidistribute(
            log_omega, _shares(jnp.exp(log_omega), [found.Gf.at_z, found.Gc.at_z])
        )

    start = jnp.linspace(jnp.log(1e-3 * jnp.minimum(scale, 1.0)), jnp.log(top), SIZE)
    return jnp.exp(lax.fori_loop(0, ROUNDS, refine, start))
