"""From a ray to the propagators at any frequency, on it or on the real axis below it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..ground_state.host import known_root, solve_lattice
from ..lattices.base import rotated_feenberg
from ..numerics.interpolation import REACH, gaussian_average, lagrange
from ..numerics.mirrored import Mirrored
from ..theory import equations as eq
from ..theory.host import feenberg
from .ray import Ray, atomic_x

STAGES = 4
I0 = 1e-9  # "ω + i0" is ω + i·I0·|ω|: it picks the retarded root, and gives a true pole a width
SMOOTHING = 0.5  # of the ray's angle: the width in ln ω over which the real axis is averaged


class Dynamics(NamedTuple):
    Gf: Mirrored
    Gc: Mirrored
    sigma: Mirrored
    sigma_up: Mirrored
    hybridization: Mirrored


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
    static = zero - jnp.where(point.atomic, atomic_x(point), point.x)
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
