"""Reading a function between the nodes of an even grid, and beside it in the complex plane."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

REACH = 16  # nodes on each side that a stencil may read


def _stencil(values: Array, position: Array, reach: int) -> tuple[Array, Array]:
    """The nodes around each position: their values [..., position, node], and their distances."""
    base = lax.stop_gradient(jnp.floor(position))
    offsets = np.arange(1 - reach, reach + 1)[None]
    return values[..., base.astype(int)[:, None] + offsets], (position - base)[:, None] - offsets


def lagrange(values: Array, position: Array, reach: int = 6) -> Array:
    """Polynomial interpolation along the last axis. `position` counts nodes."""
    near, distance = _stencil(values, position, reach)
    nodes = np.arange(2 * reach)
    gaps = nodes[None] - nodes[:, None]  # [factor, node]

    def multiply(weights: Array, factor: tuple) -> tuple[Array, None]:
        column, gap = factor
        return weights * jnp.where(
            gap == 0, 1.0, column[:, None] / jnp.where(gap == 0, 1, gap)
        ), None

    weights, _ = lax.scan(multiply, jnp.ones_like(distance), (distance.T, gaps[:, None]))
    return jnp.einsum("...pn,pn->...p", near, weights.astype(near.dtype))


def gaussian_average(values: Array, position: Array, height: Array, width: Array) -> Array:
    """The average of f over a Gaussian, along a line that lies `height` below that of the nodes.

    For an analytic f the contour of the average can be moved onto the nodes, where the Gaussian
    takes a complex argument. Noise grows by exp(height²/2·width²). All lengths count nodes.
    """
    near, distance = _stencil(values, position, REACH)
    # Its phase splits into the position's and the node's, which saves most complex exponentials.
    size = jnp.exp((height**2 - distance**2) / (2 * width**2)) / (width * (2 * np.pi) ** 0.5)
    turn = 1j * height / width**2
    weights = size * jnp.exp(-turn * np.arange(2 * REACH))[None]
    total = jnp.einsum("...pn,pn->...p", near, weights)
    return total * jnp.broadcast_to(jnp.exp(turn * distance[:, 0]), total.shape)


def slid(values: Array, weight: Callable[[np.ndarray], Any], reach: int) -> Array:
    """Σ weight(k)·values[i + k] for k up to ±reach, along the last axis, with zeros past its ends.

    As one matrix product on tiles. A sum of slices would compile each term of its derivative apart.
    """
    size, side = values.shape[-1], 8 * -(-reach // 4)
    offsets = np.arange(2 * side)[:, None] - np.arange(side) - reach
    offsets = np.hstack(np.split(offsets, 2))
    padding = [(0, 0)] * (values.ndim - 1) + [(reach, side - reach + -size % side)]
    tiles = jnp.pad(values, padding).reshape(*values.shape[:-1], -1, side)
    both = tiles @ (weight(offsets) * (abs(offsets) <= reach))
    total = both[..., :-1, :side] + both[..., 1:, side:]
    return total.reshape(*values.shape[:-1], -1)[..., :size]


def midway(values: Array) -> Array:
    """Half a step before each node, and after the last, through six nodes or zeros."""
    weights = np.array([3, -25, 150, 150, -25, 3, 0]) / 256
    padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 1)])
    return slid(padded, lambda k: weights[np.clip(k + 3, 0, 6)], 3)


def blurred(values: Array, width: Array | float, reach: int) -> Array:
    """The Gaussian average along the last axis, of `width` nodes. Small values stay exact."""

    def weight(offsets: np.ndarray) -> Array:
        return jnp.exp(-((offsets / width) ** 2) / 2)

    return slid(values, weight, reach) / weight(np.arange(-reach, reach + 1)).sum()


def fit_panels(function: Callable[[Array], Array], panels: int, terms: int) -> Array:
    """Polynomial coefficients [term, panel] through Chebyshev points, for panels of unit width."""
    nodes = np.polynomial.chebyshev.chebpts1(terms) / 2
    samples = function(jnp.asarray(nodes[:, None] + np.arange(panels) + 0.5))
    return jnp.asarray(np.linalg.inv(np.vander(nodes))) @ samples


def evaluate_panels(coefficients: Array, position: Array) -> Array:
    """The function that `fit_panels` was given, continued by a constant at either end."""
    panels = coefficients.shape[1]
    position = jnp.clip(position, 0.0, panels)
    panel = lax.stop_gradient(jnp.where(position < panels, jnp.floor(position), panels - 1))
    index, local, total = panel.astype(jnp.int32), position - panel - 0.5, jnp.zeros_like(position)
    for row in coefficients:
        total = total * local + row.at[index].get(mode="promise_in_bounds")
    return total
