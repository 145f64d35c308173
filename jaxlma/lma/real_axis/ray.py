"""The theory on a ray just above the real axis, where the ground state's scalars are known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...lattices.coherent import HostSolver, known_root, solve_lattice
from ...numerics.fixed_point import anderson, from_reals, implicit, to_reals
from ...numerics.mirrored import Mirrored
from ..ground_state.host import find_host, quasiparticle_host
from ..theory.cycle import System, diagrams
from ..theory.spins import Spins

PASS_LIMIT = 100


class Point(NamedTuple):
    """What the imaginary axis has found."""

    U: Array
    x: Array
    stability: Array
    Z: Array
    atomic: Array  # V = 0; the model then holds a stand-in, whose results are not used


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ray:
    system: System
    point: Point
    sigma: Spins
    Pi: Mirrored
    host: Array
    converged: Array

    @property
    def angle(self) -> Array:
        return jnp.angle(1j * self.system.line.unit)

    @property
    def radii(self) -> Array:
        return abs(self.system.line.unit) * self.system.line.grid.frequencies

    @property
    def lowest_scale(self) -> Array:
        """About the smallest energy at which the spectra have structure."""
        point, V2 = self.point, self.system.V2
        scale = jnp.where(point.Z > 0, point.Z * V2 / (1 + V2**0.5), V2)
        return lax.stop_gradient(jnp.minimum(jnp.where(point.atomic, atomic_x(point), scale), 1.0))


def atomic_x(point: Point) -> Array:
    """U/2. With no moment the pole is split by a hair: a logarithmic mesh cannot hold one at 0."""
    return jnp.maximum(point.U / 2, 1e-13)


def iterated_host(
    next_host: Callable[..., Array], live: tuple, start: Array, system: System, point: Point,
    tol: float,
) -> tuple[Array, Array]:  # fmt: skip
    """The fixed point of `next_host(live, host, guess, solver)`, and whether it was reached.

    Its derivatives flow to what is `live`.
    """
    frozen, shape = lax.stop_gradient(live), start.shape

    def update(state: Array, _: Array) -> tuple[Array, Array]:
        """An extrapolated host can give an acausal Σ̃ with no root; such a node waits a pass."""
        s = from_reals(state, shape)
        new = to_reals(next_host(frozen, s, lax.complex(abs(s.real), s.imag), solve_lattice))
        return jnp.where(jnp.isnan(new), state, new), jnp.isfinite(new).all()

    # The rounding of the FFTs grows as the root of the range of scales that they span.
    reach = jnp.maximum(tol, 3e-12 * jnp.sqrt(abs(system.line.unit) / (point.Z * system.V2)))
    first, reach = lax.stop_gradient((to_reals(start), reach))
    end = anderson(update, first, jnp.asarray(True), tol=reach, limit=PASS_LIMIT)
    root = from_reals(end.value, shape)

    def residual(state: Array) -> Array:
        """At the fixed point the lattice equation needs no solving, only its derivative."""
        return state - to_reals(next_host(live, from_reals(state, shape), root, known_root))

    host = from_reals(implicit(residual, end.value, tol=tol, limit=96, memory=16), shape)
    return host, end.extra & (end.residual <= reach)


def solve_on_ray(system: System, point: Point, tol: float, only_flips: bool = False) -> Ray:
    """Converge the host at known U, x and δ; with `only_flips`, only if Π depends on it."""
    log_stability = jnp.log(jnp.where(point.stability > 0, point.stability, 1e-300))
    mean_field_host = find_host(system, system.mean_field_levels(point.x), system.free_host())
    host, converged = mean_field_host, jnp.asarray(True)

    def next_host(live: tuple, s: Array, guess: Array, solver: HostSolver) -> Array:
        system, point, inputs = live
        levels = system.levels(diagrams(system, point.x, *inputs, s, point.U).sigma)
        return find_host(system, levels, guess, solver)

    if system.level.bubble == "self-consistent" if only_flips else system.level.iterated:
        live = system, point, (log_stability, mean_field_host)
        start = quasiparticle_host(system, point.Z)
        host, converged = iterated_host(next_host, live, start, system, point, tol)

    now = diagrams(system, point.x, log_stability, mean_field_host, host, point.U)
    return Ray(system, point, now.sigma, now.Pi, host, converged)
