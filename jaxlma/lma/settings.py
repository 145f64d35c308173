"""The choices that a caller makes by name: level, lattice and accuracy."""

from dataclasses import dataclass, field
from math import ceil, log
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..common.arguments import choose, positive_number, require
from ..common.bands import checked_band, energy_unit
from ..lattices.base import Lattice
from ..numerics.fourier import Grid
from ..numerics.line import Line
from .own_levels import checked_level
from .theory.cycle import Offsets, System
from .theory.levels import LEVELS, Level, for_impurity


@dataclass(frozen=True)
class Accuracy:
    axis: Grid
    tol: float  # of the iteration on the imaginary axis
    derivative_tol: float  # of its linear response, at most
    ray_angle: float  # from which the real axis is reached
    ray_tol: float
    thermal_nodes: int  # on each side of zero
    nodes_per_angle: float = 4.0

    @property
    def thermal_angle(self) -> float:
        """Of the ray that gives the spin flips: it smooths them as much as the mesh does."""
        return 27 / self.thermal_nodes

    def ray(self, angle: float) -> Grid:
        """The grid for a ray. Steps are powers of √2, so that nearby angles share a program."""
        step = 2 ** (-ceil(-2 * log(angle / self.nodes_per_angle, 2) - 1e-9) / 2)
        return self._with_step(min(step, 0.125))

    @property
    def thermal_ray(self) -> Grid:
        """With more nodes to the angle, the average down to the axis would outgrow its stencil."""
        return self._with_step(self.thermal_angle / 4)

    def _with_step(self, step: float) -> Grid:
        # A pole rings for 1/angle periods, so the times must reach that much farther.
        span = log(RAY_TOP / (step * self.axis.frequencies[0]))
        return Grid(step, ceil(span / step), RAY_TOP)


RAY_TOP = 300.0
ACCURACIES = {
    "coarse": Accuracy(
        Grid(0.52, 80, 60.0), tol=1e-6, derivative_tol=1e-6,
        ray_angle=2**-5, ray_tol=1e-6, thermal_nodes=300,
    ),
    "default": Accuracy(
        Grid(0.44, 104, 100.0), tol=1e-6, derivative_tol=1e-7,
        ray_angle=2**-6.5, ray_tol=1e-7, thermal_nodes=520,
    ),
    "fine": Accuracy(
        Grid(0.28, 192, 1e3), tol=1e-11, derivative_tol=1e-11,
        ray_angle=2**-7.5, ray_tol=1e-9, thermal_nodes=1040, nodes_per_angle=4 * 2**0.5,
    ),
}  # fmt: skip
# The `tol` with which earlier releases saved a sweep at the default accuracy.
FORMER_TOL = 1e-8


def get_level(level: str | Level, impurity: bool) -> Level:
    level = level if isinstance(level, Level) else choose("level", level, LEVELS)
    return for_impurity(level) if impurity else level


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Setup:
    """All that a solve is given besides the model. The static fields shape its program."""

    lattice: Lattice
    tol: Any
    max_iterations: Any
    level: str | Level = field(metadata={"static": True})
    accuracy: str = field(metadata={"static": True})
    impurity: bool = field(metadata={"static": True})
    # If false, a point that the fast route cannot settle is NOT_CONVERGED.
    careful: bool = field(default=True, metadata={"static": True})

    @property
    def derivative_tol(self) -> Array:
        """A tighter `tol` tightens the linear response too, as far as rounding allows."""
        return jnp.clip(
            lax.stop_gradient(self.tol), 1e-11, ACCURACIES[self.accuracy].derivative_tol
        )


def checked_setup(
    lattice: str | Lattice, level: str | Level, accuracy: str, impurity: bool, tol: Any = None,
    max_iterations: Any = 500,
) -> Setup:  # fmt: skip
    get_level(level, impurity)
    level = checked_level(level) if isinstance(level, Level) else level
    usual, band = choose("accuracy", accuracy, ACCURACIES).tol, checked_band(lattice)
    tol = positive_number("tol", usual if tol is None else tol)
    require("tol", tol, "at most 0.01", lambda t: t <= 0.01)
    limit = positive_number("max_iterations", max_iterations).astype(np.int64)
    return Setup(band, tol, limit, level, accuracy, bool(impurity))


def reduced_system(
    U: Array,
    V: Array,
    lattice: Lattice,
    level: Level,
    grid: Grid,
    angle: Array | None = None,
    offsets: Offsets | None = None,
) -> System:
    """The system for U and V in the solver's unit, on the imaginary axis or on the ray at `angle`.

    The grid is placed by the largest energy. On the axis it moves with the derivative, which is
    then exactly that of the number returned.
    """
    lattice = lattice.scaled(1 / energy_unit(lattice))
    largest = U + V + jnp.where(jnp.isfinite(lattice.edge), lattice.edge, 2.0)
    if offsets is not None:
        largest += abs(offsets.centre) + abs(offsets.chemical_potential - lattice.centre)
    unit = largest if angle is None else lax.stop_gradient(largest) * -1j * jnp.exp(1j * angle)
    return System(V**2, lattice, Line(unit, grid), level, offsets or Offsets())
