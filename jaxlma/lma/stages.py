"""The compiled stages between a `Solution` and the real axis, which every caller shares.

They are the ray, the frozen spin flips, and one block of temperatures. Each has a fixed shape, so
another number of points, temperatures or frequencies compiles nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..common.bands import energy_unit
from ..common.status import Status
from ..lattices.base import Lattice
from ..numerics.batching import map_in_blocks
from ..numerics.fourier import Grid
from ..numerics.loops import each, in_blocks, namespace, rearranged
from ..numerics.programs import Program, Solver
from ..numerics.slopes import held
from ..numerics.tracing import under_jit
from .magnetic import STATE, pair
from .real_axis import conduction, thermal
from .real_axis.continuation import from_neighbours
from .real_axis.field import rays_in_field
from .real_axis.frozen import Frozen, freeze
from .real_axis.ray import Point, Ray, solve_on_ray
from .real_axis.thermal import Origin, WarmState
from .settings import ACCURACIES, get_level, reduced_system
from .solution import Solution
from .theory.cycle import Offsets
from .theory.field import Magnetised

PURPOSE = "the solver for real frequencies and temperatures"
BLOCK = 8  # temperatures at a time
GROUP = 128  # temperatures that are held at once, and that start from each other
HOT = 0.25  # of t*, and of U if there is a moment


@Solver
def ray_of(solution: Solution, angle: Array, *, grid: Grid, only_flips: bool = False) -> Ray:
    """The ray of one point; in a field, those of its two spins, stacked.

    A failed point gets a finite stand-in, to keep gradients finite.
    """
    unit, good = energy_unit(solution.lattice), solution.converged
    atomic = good & (solution.V == 0)

    def pick(value: Array, stand_in: float, scale: Any = 1.0) -> Array:
        return jnp.where(good & ~atomic, value, stand_in) / jnp.where(good & ~atomic, scale, 1.0)

    # An atom whose level is empty or full has one pole, as it has at U = 0.
    U = jnp.where(good & ~(atomic & (solution.Z > 0)), solution.U, 0.0) / unit
    stability = pick(solution.stability, 1.0)
    point = Point(U, pick(solution.x, 0.0, unit), stability, pick(solution.Z, 1.0), atomic)
    level, V = get_level(solution.level, solution.impurity), pick(solution.V, 0.5, unit)
    offsets = None
    if not solution.symmetric:
        names = "mean_field_level", "renormalised_level", "chemical_potential"
        offsets = Offsets(*(jnp.where(good, getattr(solution, name), 0.0) / unit for name in names))
    system = reduced_system(U, V, solution.lattice, level, grid, angle, offsets)
    if solution.concentration is not None:
        system = replace(system, concentration=jnp.where(good, solution.concentration, 0.5))
    if (kept := solution._in_field) is None:
        return solve_on_ray(system, point, ACCURACIES[solution.accuracy].ray_tol, only_flips)
    pairs = (pick(pair(kept, f"state_{name}"), 0.0, unit**power) for name, power in STATE.items())
    return rays_in_field(system, point, Magnetised(*pairs), ACCURACIES[solution.accuracy].ray_tol)


@Program
def _frozen(ray: Ray, *, accuracy: str) -> tuple[Frozen, Origin]:
    frozen = freeze(ray, ACCURACIES[accuracy].thermal_nodes, ACCURACIES[accuracy].ray_tol)
    return frozen, thermal.first_origin(frozen, ray.converged)


def at_each(function: Callable[[Any], Any], rows: tuple) -> Any:
    """For one block of temperatures.

    A full block may be one of many, so a gradient works it out again rather than keep it.
    """
    return map_in_blocks(
        jax.checkpoint(function) if len(rows[0]) == BLOCK else function, rows, BLOCK
    )


def _reduced(frozen: Frozen, band: Lattice, T: Array, resolved: Any = False) -> Array:
    """In the solver's unit, with a stand-in for a temperature that is not valid."""
    T = jnp.where(jnp.isfinite(T) & (T >= 0), T, 0.0) / energy_unit(band)
    return jnp.where(resolved, conduction.resolved(frozen, T), T)


@Program
def _hosts(frozen: Frozen, origin: Origin, band: Lattice, resolved: Array, rows: tuple) -> tuple:
    def at(row: tuple) -> tuple:
        return thermal.iterate(frozen, origin, _reduced(frozen, band, row[0], resolved), row[1])

    return map_in_blocks(at, rows, BLOCK)


@Program
def _states(
    frozen: Frozen, origin: Origin, band: Lattice, resolved: Array, rows: tuple
) -> WarmState:
    def at(row: tuple) -> WarmState:
        return thermal.state_at(frozen, origin, _reduced(frozen, band, row[0], resolved), row[1])

    return at_each(at, rows)


class WarmPoint(NamedTuple):
    """One point, with all that its temperatures share."""

    solution: Solution
    frozen: Frozen
    origin: Origin

    def states(self, T: Any, resolved: bool = False) -> WarmState:
        """At a few temperatures; if `resolved`, at none colder than the mesh resolves."""
        given, found = (self.frozen, self.origin, self.solution.lattice, np.bool_(resolved)), None
        if self.frozen.system.level.propagator == "self-consistent":  # the spin flips are frozen
            fixed, at, scale = held((given, T, self.solution.kondo_scale))

            def search(T: Any, guesses: Any) -> tuple:
                return in_blocks(partial(_hosts, *fixed), (T, guesses), BLOCK)

            if under_jit() or not at.size:
                found = search(at, namespace().tile(fixed[1].host, (at.size, 1)))
            else:
                found = from_neighbours(search, BLOCK, *jax.device_get((at, scale, fixed[1].host)))
        return in_blocks(partial(_states, *given), (T, found), BLOCK)

    def reduced(self, T: Array) -> Array:
        return _reduced(self.frozen, self.solution.lattice, T)

    def status(self, T: Array, sound: Array) -> Array:
        point, unit = self.solution, energy_unit(self.solution.lattice)
        limit = jnp.minimum(unit, jnp.where(point.x > 0, point.U, jnp.inf))
        hot = (HOT * limit < T) & (point.U > 0) & (point.V > 0)
        faults = [~point.converged, ~(jnp.isfinite(T) & (T >= 0)), ~sound, hot]
        codes: Any = [point.status, Status.INVALID_INPUT, Status.NOT_CONVERGED, Status.TOO_HOT]
        return jnp.select(faults, codes, Status.CONVERGED).astype(jnp.int32)


def warm_point(solution: Solution) -> tuple[WarmPoint, WarmState]:
    """For one point; and its state at T = 0, from which the others are measured."""
    accuracy = ACCURACIES[solution.accuracy]
    ray = ray_of(
        solution, np.float64(accuracy.thermal_angle), grid=accuracy.thermal_ray, only_flips=True
    )
    point = WarmPoint(solution, *_frozen(ray, accuracy=solution.accuracy))
    ground = rearranged(lambda a: a[0], point.states(np.zeros(1)))
    return point._replace(origin=thermal.origin_at(ground)), ground


def in_groups(function: Callable[[Any], Any], T: Any) -> Any:
    """`function` of a row of temperatures, with a bound on the memory that their states take."""
    return in_blocks(function, T, BLOCK if under_jit() else GROUP, padded=False)


def at_each_temperature(read: Callable[[Array, WarmState], Any], point: WarmPoint, T: Any) -> Any:
    return in_groups(lambda T: each(lambda row: read(*row), (T, point.states(T))), T)
