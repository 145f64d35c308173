"""The lattice loop at a temperature.

The host is iterated on a contour just above the real axis, where no peak is too narrow. The spin
flips are frozen, so the way from the densities to the self-energy is the same matrices at every T.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..ground_state.host import HostSolver, find_host, known_root, solve_lattice
from ..numerics.contour import HEIGHT, Contour, build_contour
from ..numerics.correlation import correlation_matrix
from ..numerics.fixed_point import anderson, from_reals, implicit, to_reals
from ..numerics.mirrored import Mirrored, from_upper_half
from ..theory.cycle import Model, Offsets
from ..theory.spins import Spins
from ..theory.thermal import fermi, scattering
from .dynamics import I0, Dynamics, polarization, propagators, retarded_levels
from .ray import Point, Ray

COLDEST = 3e-4  # of the low scale: the mesh resolves the Fermi function down to this temperature
PASS_LIMIT = 150


class Frozen(NamedTuple):
    """What is the same at every temperature."""

    model: Model  # with the contour for its line
    point: Point
    scale: Array
    flips: Array
    to_contour: Array  # Kramers and Kronig's transform of a density: real parts, then imaginary
    to_axis: Array  # its real part, between the nodes
    tol: Array

    @property
    def contour(self) -> Contour:
        return self.model.line  # type: ignore[return-value]


class State(NamedTuple):
    rates: Array  # -Im Σσ/π, as [spin, node]
    at_zero: Array  # Σσ(0) at T = 0
    host: Array
    converged: Array


def freeze(ray: Ray, size: int, tol: float) -> Frozen:
    """The mesh has `size` nodes on each side, and is densest from one to ten low scales."""
    model, point = ray.model, ray.point
    scale = point.Z * model.V2 / (1 + model.V2**0.5)
    # The mesh moves with the derivative, which is then that of the number returned.
    scale, energies = scale / jnp.hypot(1, scale), point.U + model.V2**0.5
    largest = abs(model.line.unit) + energies - lax.stop_gradient(energies)
    knees = jnp.stack([2 * COLDEST * scale, 0.3 * scale, 30 * scale, jnp.asarray(0.3)])
    contour = build_contour(knees, size * jnp.array([0, 0.07, -0.07, 0.02]), 5 * largest, size)

    # This table keeps its step, so that the peak of χ does not slide over its rows.
    least = 0.01 * COLDEST * scale
    span = 4 * jnp.ceil(lax.stop_gradient(jnp.log(11 * largest / least)) / 4)
    u = least * jnp.exp(span * np.linspace(0, 1, 16 * size))
    chi = polarization(ray, jnp.concatenate([u, -u]), True).imag.reshape(2, -1) / np.pi
    gain, loss = (
        correlation_matrix(contour.nodes, u, jnp.maximum(c, 0.0)) for c in (chi[0], -chi[1])
    )
    cauchy, offsets = contour.cauchy_matrix(contour.above), model.offsets
    line: Any = contour
    return Frozen(
        replace(model, line=line, offsets=Offsets(*jnp.zeros(3)) if model.symmetric else offsets),
        point,
        scale,
        jnp.vstack([gain, loss[::-1, ::-1]]),
        jnp.hstack([cauchy.real, cauchy.imag]),
        contour.cauchy_matrix(contour.halves[1::2]),
        jnp.asarray(tol),
    )


def _rates(frozen: Frozen, host: Array, T: Array) -> Array:
    contour, medium = frozen.contour, frozen.model.medium(frozen.point.x, host)
    densities = contour.density(medium.up), contour.density(medium.down)
    return scattering(frozen.point.U, frozen.flips, *densities, fermi(contour.nodes, T))


def _real_part(frozen: Frozen, rates: Array, omega: Array) -> Array:
    return frozen.contour.read(rates @ frozen.to_axis, frozen.contour.position(omega) - 0.5)


def _next_host(
    frozen: Frozen, rates: Array, at_zero: Array, guess: Array, solver: HostSolver
) -> Array:
    real, imaginary = jnp.split(rates @ frozen.to_contour, 2, axis=1)
    sigma = Spins(*(Mirrored(real[k] - at_zero[k], imaginary[k]) for k in range(2)))
    return find_host(frozen.model, frozen.model.levels(sigma), guess, solver)


def warm(frozen: Frozen, T: Array, ground: State | None) -> State:
    """The solution at T. With no `ground` state to measure Σ from, it finds that, at T = 0."""
    model, shape = frozen.model, frozen.contour.above.shape

    def at_zero(frozen: Frozen, rates: Array, ground: State | None) -> Array:
        if ground is not None:
            return ground.at_zero
        # Nothing scatters at the Fermi level, so its node is left out of the principal value.
        nodes = frozen.contour.nodes
        return rates @ jnp.where(
            nodes == 0, 0.0, -frozen.contour.spacing(nodes) / (nodes + (nodes == 0))
        )

    def cycle(inputs: tuple, state: Array, solver: HostSolver) -> Array:
        (frozen, T, ground), s = inputs, from_reals(state, shape)
        s = lax.complex(abs(s.real), s.imag)
        rates = _rates(frozen, s, T)
        return to_reals(_next_host(frozen, rates, at_zero(frozen, rates, ground), s, solver))

    start = model.noninteracting_host(frozen.point.Z) if ground is None else ground.host
    if not model.level.iterated:
        host = find_host(model, model.mean_field_levels(frozen.point.x), model.free_host())
        rates = _rates(frozen, host, T)
        zero = at_zero(frozen, rates, ground)
        host = _next_host(frozen, rates, zero, lax.stop_gradient(start), solve_lattice)
        return State(rates, zero, host, jnp.isfinite(host).all())

    still = lax.stop_gradient((frozen, T, ground))

    def update(state: Array, _: Array) -> tuple[Array, Array]:
        new = cycle(still, state, solve_lattice)
        return jnp.where(jnp.isnan(new), state, new), jnp.isfinite(new).all()

    # The colder it is, the smaller the shift of a level that would scatter as much as T does.
    tol = frozen.tol * jnp.clip(10 * T / frozen.scale, 1e-3, 1.0)
    first, tol = lax.stop_gradient((to_reals(start), tol))
    end = anderson(update, first, jnp.asarray(True), tol=tol, limit=PASS_LIMIT, memory=5)
    converged = end.extra & (end.residual <= tol)
    # A finite stand-in for a failure, which then cannot spoil the gradients of the others.
    value = jnp.where(converged, end.value, first)
    root = from_reals(value, shape)

    def residual(state: Array) -> Array:
        image = cycle((frozen, T, ground), state, lambda band, a, _: known_root(band, a, root))
        return state - jnp.where(converged, image, value)

    host = from_reals(implicit(residual, value, tol=1e-6, limit=48), shape)
    rates = _rates(frozen, host, T)
    return State(rates, at_zero(frozen, rates, ground), host, converged)


def levels_at(frozen: Frozen, state: State, omega: Array, slope: Array | None = None) -> Array:
    """Lσ as [spin, ω], on the real axis or at ω + i·slope·|ω|."""
    contour, roots = (
        frozen.contour,
        jnp.sqrt(state.rates + 1e-300),
    )  # interpolated, so never negative

    def rate(position: Array) -> Array:
        return contour.read(roots, position) ** 2

    position = contour.position(omega)
    if slope is None:
        # Past the mesh Σ falls off as 1/ω.
        fall = jnp.minimum(contour.nodes[-4] / jnp.maximum(abs(omega), 1e-100), 1.0)[None]
        sigma = lax.complex(fall * _real_part(frozen, state.rates, omega), -np.pi * rate(position))
    else:
        # The sum over the nodes has a pole at each, which a term in the local rate takes away.
        z = lax.complex(omega, slope * abs(omega))
        t = contour.position(lax.complex(abs(omega), z.imag)) - contour.above.size // 2
        t = jnp.where(omega < 0, -t.conj(), t)
        value, change = jax.jvp(rate, (t.real + contour.above.size // 2,), (t.imag,))
        q = jnp.exp(2j * np.pi * t)
        sigma = state.rates @ contour.cauchy_matrix(z)
        sigma += lax.complex(value, change) * (-2j * np.pi * q / jnp.expm1(2j * np.pi * t))[None]
    return sigma - state.at_zero[:, None] + frozen.model.offsets.renormalised_level


def off_zero(frozen: Frozen, omega: Array) -> Array:
    """The insulator's Δ has a pole at zero, so that frequency is moved by a hair."""
    least = lax.stop_gradient(1e-9 * frozen.scale)
    return jnp.where(abs(omega) < least, least, omega)


def thermal_dynamics(
    frozen: Frozen, state: State, omega: Array, levels: Array, slope: Array | None = None
) -> Dynamics:
    """The propagators that belong to `levels`, at frequencies that are `off_zero`."""
    contour, side = frozen.contour, jnp.sign(omega)
    model = replace(frozen.model, V2=jnp.where(frozen.point.atomic, 0.0, frozen.model.V2))
    z = Mirrored(omega, abs(omega) * (I0 if slope is None else slope))
    nearest = jnp.clip(jnp.round(contour.position(omega)), 0, contour.above.size - 1).astype(int)
    spins = Spins(*(from_upper_half(L) for L in levels))
    angle = lax.stop_gradient(HEIGHT / contour.rates[0])
    found = propagators(
        model, z, spins, state.host[nearest], side if slope is None else None, angle, least=1e-15
    )
    return Dynamics(*(f.at_z for f in found))


def sharpened_dynamics(
    ray: Ray, frozen: Frozen, ground: State, state: State, T: Array, on_axis: bool, radius: Array
) -> Dynamics:
    """As `dynamics`, at a temperature.

    The mesh smooths the self-energy more than the ray does. What it loses at T = 0 is put back
    wherever T is too low to have smoothed it anyway, so there is no step as T → 0.
    """
    radius, slope = off_zero(frozen, radius), None if on_axis else jnp.tan(ray.angle)
    omega = radius if on_axis else radius * jnp.cos(ray.angle)
    sharp = retarded_levels(ray, radius, on_axis)
    smooth, levels = (levels_at(frozen, s, omega, slope) for s in (ground, state))
    kept = 1 / (1 + (10 * T) ** 2 / (omega**2 + frozen.scale**2))
    levels = jnp.where(frozen.point.atomic, sharp, levels + kept[None] * (sharp - smooth))
    return thermal_dynamics(frozen, state, omega, levels, slope)
