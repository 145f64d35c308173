"""Dynamics: the theory on a ray just above the real axis, and its values at any frequency."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..lattices.base import rotated_feenberg
from ..numerics.fixed_point import anderson, implicit
from ..numerics.interpolation import REACH, gaussian_average, lagrange
from ..numerics.mirrored import Mirrored
from . import equations as eq
from .cycle import HostSolver, Model, diagrams, static_self_energy
from .host import feenberg, known_root, solve_lattice

PASS_LIMIT = 100
STAGES = 4
I0 = 1e-9  # "ω + i0" is ω + i·I0·|ω|: it picks the retarded root, and gives a true pole a width
SMOOTHING = 0.5  # of the ray's angle: the width in ln ω over which the real axis is averaged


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
    model: Model
    point: Point
    sigma: Mirrored
    Pi: Mirrored
    host: Array
    converged: Array

    @property
    def angle(self) -> Array:
        return jnp.angle(1j * self.model.line.unit)

    @property
    def radii(self) -> Array:
        return abs(self.model.line.z.odd)

    @property
    def lowest_scale(self) -> Array:
        """About the smallest energy at which the spectra have structure."""
        point, V2 = self.point, self.model.V2
        scale = jnp.where(point.Z > 0, point.Z * V2 / (1 + V2**0.5), V2)
        return lax.stop_gradient(jnp.minimum(jnp.where(point.atomic, _atomic_x(point), scale), 1.0))


def _atomic_x(point: Point) -> Array:
    """U/2. At U = 0 the pole is split by a hair: a logarithmic mesh cannot hold one at zero."""
    return jnp.maximum(point.U / 2, 1e-13)


class Dynamics(NamedTuple):
    Gf: Mirrored
    Gc: Mirrored
    sigma: Mirrored
    sigma_up: Mirrored
    hybridization: Mirrored


def solve_on_ray(model: Model, point: Point, tol: float) -> Ray:
    """Converge the host at known U, x and δ."""
    log_stability = jnp.log(jnp.where(point.stability > 0, point.stability, 1e-300))
    mean_field_host = model.host(static_self_energy(point.x), model.free_host())
    host, converged = mean_field_host, jnp.asarray(True)

    def to_reals(s: Array) -> Array:
        return jnp.concatenate([s.real, s.imag])

    def from_reals(state: Array) -> Array:
        return lax.complex(*jnp.split(state, 2))

    def next_host(
        model: Model, point: Point, inputs: tuple, state: Array, solver: HostSolver
    ) -> Array:
        s = from_reals(state)
        sigma = diagrams(model, point.x, *inputs, s, point.U).sigma
        return to_reals(model.host(sigma, lax.complex(abs(s.real), s.imag), solver))

    if model.level.iterated:
        live = model, point, (log_stability, mean_field_host)
        frozen, omega = lax.stop_gradient(live), model.line.z.odd

        def update(state: Array, _: Array) -> tuple[Array, Array]:
            """An extrapolated host can give an acausal Σ̃ with no root; such a node waits a pass."""
            new = next_host(*frozen, state, solve_lattice)
            return jnp.where(jnp.isnan(new), state, new), jnp.isfinite(new).all()

        start = to_reals(rotated_feenberg(model.lattice, omega + point.Z * model.V2 / omega))
        # The rounding of the FFTs grows as the root of the range of scales that they span.
        reach = jnp.maximum(tol, 3e-12 * jnp.sqrt(abs(model.line.unit) / (point.Z * model.V2)))
        start, reach = lax.stop_gradient((start, reach))
        end = anderson(update, start, converged, tol=reach, limit=PASS_LIMIT)
        root = from_reals(end.value)

        def residual(state: Array) -> Array:
            """At the fixed point the lattice equation needs no solving, only its derivative."""
            return state - next_host(
                *live, state, lambda lattice, a, _: known_root(lattice, a, root)
            )

        host = from_reals(implicit(residual, end.value, tol=tol))
        converged = end.extra & (end.residual <= reach)

    now = diagrams(model, point.x, log_stability, mean_field_host, host, point.U)
    return Ray(model, point, now.sigma, now.Pi, host, converged)


def _position(ray: Ray, radius: Array) -> Array:
    return jnp.log(radius / ray.radii[0]) / ray.model.line.grid.step


def _read(ray: Ray, f: Mirrored, radius: Array, on_axis: bool, *, vanishes: bool) -> Mirrored:
    """f on the ray, or on the real axis below it. `vanishes` says that f(0) = 0 and f(∞) ≠ 0.

    A Gaussian average over ln ω is an average of causal functions, so it keeps every sum rule.
    """
    line, angle = ray.model.line, ray.angle
    # Far below the lowest scale the leading powers of z are more exact than the FFT's rounding.
    inside = jnp.clip(
        radius, jnp.maximum(ray.radii[REACH], 1e-7 * ray.lowest_scale), ray.radii[-REACH - 2]
    )
    values = jnp.stack([f.even, f.odd])
    if vanishes:  # averaging f/z leaves the slope at zero, and with it Z, exact
        values /= line.z.odd[None]
    if on_axis:
        height = angle / line.grid.step
        even, odd = gaussian_average(values, _position(ray, inside), height, SMOOTHING * height)
    else:
        even, odd = lagrange(values, _position(ray, inside))

    below, above = jnp.minimum(radius / inside, 1.0), jnp.minimum(inside / radius, 1.0)
    if vanishes:
        omega = -1j * inside * (1.0 if on_axis else jnp.exp(1j * angle))
        return omega * below * Mirrored(even * below, odd * above)
    return above * Mirrored(even * above, odd * below)


def _frequency(ray: Ray, radius: Array, on_axis: bool) -> Mirrored:
    return Mirrored(None, -1j * radius * ((1 + 1j * I0) if on_axis else jnp.exp(1j * ray.angle)))


def _causal(sigma: Mirrored, damping: Array | float) -> Mirrored:
    """Σ̃ with Im Σ̃σ ≤ -damping·|Σ̃σ|. In a gap, its sign would be left to discretisation noise."""
    up, down = (
        lax.complex(s.real, jnp.minimum(s.imag, -damping * abs(s.real)))
        for s in (sigma.at_z, eq.spin_down(sigma).at_z)
    )
    return Mirrored((up - down) / 2, (up + down) / 2j)


def _self_energy(ray: Ray, radius: Array, on_axis: bool) -> Mirrored:
    point, zero = ray.point, jnp.zeros(radius.shape, complex)
    static = zero - jnp.where(point.atomic, _atomic_x(point), point.x)
    if ray.model.level.dynamics == "static":
        return Mirrored(static, zero)
    sigma = _read(ray, ray.sigma, radius, on_axis, vanishes=True)
    return Mirrored(
        jnp.where(point.atomic, static, sigma.even), jnp.where(point.atomic, 0, sigma.odd)
    )


def dynamics(ray: Ray, radius: Array, on_axis: bool) -> Dynamics:
    """The propagators at |z| = radius. The lattice equation is solved there, so edges are sharp."""
    model = replace(ray.model, V2=jnp.where(ray.point.atomic, 0.0, ray.model.V2))
    z, sigma = _frequency(ray, radius, on_axis), _self_energy(ray, radius, on_axis)

    # Near the axis Newton's method has other roots to fall for, so come down to it in stages.
    causal = on_axis and model.level.dynamics != "static"  # damping would fill a static Σ̃'s gap
    damped, sigma = sigma, _causal(sigma, I0) if causal else sigma
    a = eq.conduction_level(z, model.V2, sigma)

    def approach(stage: Array, s: Array) -> Array:
        damping = jnp.maximum(ray.angle * 0.03**stage, I0)
        above = eq.conduction_level(z * (1 + 1j * damping), model.V2, _causal(damped, damping))
        level = jax.tree.map(partial(jnp.where, stage < STAGES), above, a)
        return solve_lattice(*lax.stop_gradient((model.lattice, level)), s)

    if model.level.impurity:
        S = feenberg(rotated_feenberg(model.lattice, z.odd))
    else:
        nearest = jnp.clip(_position(ray, radius).astype(int), 0, ray.host.size - 1)
        s = lax.stop_gradient(ray.host[nearest])
        s = lax.fori_loop(
            0 if on_axis else STAGES, STAGES + 1, approach, lax.complex(abs(s.real), s.imag)
        )
        S = feenberg(known_root(model.lattice, a, s))
    Delta = eq.hybridization(z, model.V2, S)
    Gf, Gc = eq.f_propagator(z, sigma, Delta), eq.conduction_propagator(a, S)
    return Dynamics(Gf, Gc, eq.single_self_energy(z, sigma, Delta), sigma, Delta)


def polarization(ray: Ray, radius: Array, on_axis: bool) -> Mirrored:
    """Π(z). A free moment has a pole at zero."""
    Pi, free = _read(ray, ray.Pi, radius, on_axis, vanishes=False), ray.point.atomic
    pole = -jnp.sign(ray.point.U) / _frequency(ray, radius, on_axis)
    return Mirrored(jnp.where(free, 0, Pi.even), jnp.where(free, pole.odd, Pi.odd))


def spin_flip_scale(ray: Ray) -> Array:
    """ω_m, the peak of Im Π on the real axis."""
    step = ray.model.line.grid.step

    def height(log_omega: Array) -> Array:
        return _read(ray, ray.Pi, jnp.exp(log_omega), True, vanishes=False).at_z.imag

    def slope(log_omega: Array) -> Array:
        return jax.jvp(height, (log_omega,), (jnp.ones(1),))[1]

    def newton(_: Array, log_omega: Array) -> Array:
        first, second = jax.jvp(slope, (log_omega,), (jnp.ones(1),))
        return log_omega + jnp.clip(first / abs(second), -step, step)

    around = jnp.log(ray.radii[jnp.argmax(ray.Pi.at_z.imag)]) + step * np.arange(-200, 201)
    start = lax.stop_gradient(around[jnp.argmax(height(around))][None])
    peak = jnp.exp(lax.fori_loop(0, 5, newton, start)[0])
    marginal = (ray.point.x > 0) & (ray.model.level.dynamics == "static")
    return jnp.where(ray.point.atomic | marginal, 0.0, peak)
