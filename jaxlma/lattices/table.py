"""A band given as a table of its density of states."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..numerics.cauchy import (
    TERMS,
    CauchyTree,
    build_tree,
    cauchy_integral,
    piece_moments,
)
from ..numerics.interpolation import evaluate_panels, fit_panels
from ..numerics.programs import Program
from .base import Lattice

PADDING = 1e-12  # of the peak: a density below this lies outside the band
LOG_RANGE, PANEL_WIDTH, PANEL_TERMS = (-40.0, 26.0), 0.25, 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Lattice):
    """The symmetric part of the table, in units of t*."""

    energy: Array
    density: Array
    tree: CauchyTree
    even_moments: Array  # in units of the largest energy
    band_edge: Array
    on_axis: Array  # (1 + y)·iS(iy) as polynomials in ln y, so that a solve never reads the rows
    energy_unit: str | None = field(default=None, metadata={"static": True})  # if a file gave one

    def scaled(self, factor: ArrayLike) -> Self:
        """The factor may be a change of unit, so the unit is no longer known."""
        return replace(self, t_star=self.t_star * factor, energy_unit=None)

    @property
    def _moment_and_edge(self) -> tuple[Array, Array]:
        return self.even_moments[1] * abs(self.energy).max() ** 2, self.band_edge

    def _dos(self, energy: Array) -> Array:
        return _density(self.energy, self.density, jnp.stack([energy, -energy])).mean(axis=0)

    def _feenberg(self, y: Array) -> Array:
        if jnp.iscomplexobj(y):
            return _feenberg(self.tree, self.even_moments, abs(self.energy).max(), y)
        return evaluate_panels(self.on_axis, (jnp.log(y) - LOG_RANGE[0]) / PANEL_WIDTH) / (1 + y)


def _density(energy: Array, density: Array, at: Array) -> Array:
    return jnp.interp(at, energy, density, left=0.0, right=0.0)


def _feenberg(tree: CauchyTree, even_moments: Array, radius: Array, y: Array) -> Array:
    far = abs(y) > 3 * radius  # 1/H(z) - z cancels there, and the moment series converges
    near_y, far_y = jnp.where(far, 1.0, y), jnp.where(far, y, 3 * radius)
    right, left = cauchy_integral(tree, 1j * jnp.stack([near_y, near_y.conj()]))
    ratio, excess = -((radius / far_y) ** 2), jnp.zeros_like(y)
    for moment in even_moments[:0:-1]:
        excess = (excess + moment) * ratio
    return jnp.where(far, -far_y * excess / (1 + excess), -2j / (right - left.conj()) - near_y)


def _moments(energy: Array, density: Array, radius: ArrayLike, terms: int) -> Array:
    values = jnp.stack([density[1:] + density[:-1], jnp.diff(density)]) / 2
    return piece_moments(energy, values, jnp.zeros(()), jnp.asarray(radius), terms).sum(axis=0)


@Program
def build_table(shape: tuple[int, int], energy: Array, density: Array, t_star: Array | None) -> Any:
    """The lattice's arrays, the share of the weight that symmetrizing moves, and ρ₀(0)·√m₂."""
    order = jnp.argsort(energy)
    energy, density, radius = energy[order], density[order] / density.max(), abs(energy).max()
    moments = _moments(energy / radius, density, 1.0, TERMS)
    even_moments = moments[::2] / moments[0]
    t_star = 2 * radius * jnp.sqrt(even_moments[1]) if t_star is None else t_star

    inside = density > PADDING
    touches = inside | jnp.append(inside[1:], False) | jnp.append(False, inside[:-1])
    energy, density = energy / t_star, density * t_star / (radius * moments[0])
    edge = jnp.max(jnp.where(touches, abs(energy), 0.0))
    tree = build_tree(energy, density, *shape)

    def on_axis(position: Array) -> Array:
        y = jnp.exp(LOG_RANGE[0] + PANEL_WIDTH * position)
        return (1 + y) * _feenberg(tree, even_moments, radius / t_star, y.astype(complex)).real

    panels = fit_panels(on_axis, round((LOG_RANGE[1] - LOG_RANGE[0]) / PANEL_WIDTH), PANEL_TERMS)
    knots = jnp.sort(jnp.append(abs(energy), 0.0))
    middle = (knots[1:] + knots[:-1]) / 2
    odd = _density(energy, density, middle) - _density(energy, density, -middle)
    lattice = Tabulated(t_star, energy, density, tree, even_moments, edge, panels)
    at_fermi_level = lattice.dos(0.0) * lattice.second_moment**0.5
    arrays = vars(lattice) | {"tree": {k: a for k, a in vars(tree).items() if isinstance(a, Array)}}
    return arrays, jnp.sum(abs(odd) * jnp.diff(knots)), at_fermi_level
