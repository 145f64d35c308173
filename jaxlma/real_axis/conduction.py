"""The integrals over frequency that give the conductivities at one temperature."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..theory import transport as eq
from . import optics
from .dynamics import Dynamics
from .frozen import Frozen, fermi_surface
from .optics import Carriers, Transform
from .thermal import WARM, State, unsmoothing
from .thermal_dynamics import levels_at, off_zero, thermal_dynamics

NOISE = 1e-13  # in Im Σ
LARGE_CORRECTION = 0.03  # of the rates, for their smoothing: past this, more than 1% may be left
# In ZV², the temperatures below which an insulator needs more than the mesh has. The second is for
# a bubble that is itself gapped, and so binds a spin flip: that puts bands of no width in the gap.
COLD, COLD_IF_BOUND = 0.045, 0.35


class Coefficients(NamedTuple):
    conductivity: Array
    thermopower: Array
    thermal_conductivity: Array
    drude_weight: Array
    rough: Array  # whether they may be off by more than 1%
    known: Array  # false if the current is carried by states whose scattering is below NOISE


def resolved(frozen: Frozen, T: Array) -> Array:
    """The temperature to compute at. Below it the leading power of T, or activation, is exact."""
    return jnp.maximum(T, frozen.coldest)


def _mesh(frozen: Frozen) -> Array:
    return off_zero(frozen, frozen.contour.halves)


def _carriers(frozen: Frozen, elastic: Array) -> Carriers:
    system, point = frozen.system, frozen.point
    V2, fermi_level = jnp.where(point.atomic, 0.0, system.V2), system.offsets.chemical_potential
    return Carriers(system.lattice, fermi_level, V2, point.Z * system.V2, elastic)


def _dynamics(frozen: Frozen, state: State, log_factor: Array, T: Array) -> Dynamics:
    levels = levels_at(frozen, state, omega := _mesh(frozen), None, log_factor)
    return thermal_dynamics(frozen, state, omega, levels, blunt=WARM * frozen.scale < T)


def single_self_energy(frozen: Frozen, state: State, T: Array) -> Array:
    return _dynamics(frozen, state, unsmoothing(frozen, state, T), T).sigma


def _impurity(frozen: Frozen, Gf: Array, window: Array, T: Array, elastic: Array) -> Coefficients:
    system, omega, warm = frozen.system, _mesh(frozen), resolved(frozen, T)
    Phi = system.lattice.transport_function(omega + system.offsets.chemical_potential)
    V2 = jnp.where(frozen.point.atomic & (elastic > 0), 0.0, system.V2)
    lifetime = eq.impurity_lifetime(V2, jnp.where(Phi > 0, Gf, -1j), elastic)
    sigma, S, kappa = eq.coefficients(omega, window * Phi * lifetime, warm)
    free = frozen.point.atomic & (elastic == 0)
    sigma, kappa = (jnp.where(free, jnp.inf, a) for a in (sigma, kappa * T / warm))
    rough, known = jnp.array([False, True])
    return Coefficients(sigma, S * T / warm, kappa, jnp.zeros(()), rough, known)


def _cooled_with_disorder(
    frozen: Frozen, transform: Transform, elastic: Array, sigma: Array, ratio: Array
) -> Array:
    """σ at this share of the coldest temperature that the mesh resolves, from its value there.

    A metal's ρ falls as T² to its residual value. In an insulator the elastic rate lets the tails
    of the bands conduct: as T⁴ if γ has a pole at zero, and otherwise as a constant plus T².
    """
    system = frozen.system
    star, rate = system.offsets.renormalised_level, jnp.where(elastic > 0, elastic, 1.0)
    carriers, pole = _carriers(frozen, rate), (abs(star) < 1e-30) & ~frozen.point.atomic
    gamma = carriers.gamma(jnp.zeros(1), jnp.where(abs(star) < 1e-30, 1.0, star)[None] + 0j)
    residual = jnp.where(
        pole, 1.0, 2 * jnp.pi * eq.overlap(system.lattice, transform, gamma, gamma)[0]
    )
    sigma = jnp.where(elastic > 0, sigma, 1.0)
    metal = 1 / ((1 - ratio**2) / residual + ratio**2 / sigma)
    insulator = jnp.where(pole, sigma * ratio**4, (1 - ratio**2) * residual + ratio**2 * sigma)
    return jnp.where(fermi_surface(system, frozen.point) > 0, metal, insulator)


def _rough(frozen: Frozen, state: State, log_factor: Array, weights: Array, T: Array) -> Array:
    """`weights` are those of the current, at the nodes."""
    system, point = frozen.system, frozen.point
    shares = state.rates / (state.rates.sum(axis=0, keepdims=True) + 1e-300)
    correction = weights @ (shares * abs(log_factor)).sum(axis=0)
    bound = (point.x > 0) & (system.level.bubble == "self-consistent")
    cold = jnp.where(bound, COLD_IF_BOUND, COLD) * point.Z * system.V2 > T
    gapped = fermi_surface(system, point) == 0
    return (correction > LARGE_CORRECTION * weights.sum()) | (gapped & cold)


def coefficients(
    frozen: Frozen, transform: Transform, state: State, T: Array, elastic: Array
) -> Coefficients:
    """`state` is that at the `resolved` temperature."""
    system, omega, warm = frozen.system, _mesh(frozen), resolved(frozen, T)
    window = eq.fermi_window(omega, warm) * frozen.contour.spacing(omega) / 2
    found = _dynamics(frozen, state, log_factor := unsmoothing(frozen, state, warm), warm)
    if system.level.impurity:
        return _impurity(frozen, found.Gf, window, T, elastic)

    gamma, dirty = _carriers(frozen, elastic).gamma(omega, found.sigma), elastic > 0
    drude = fermi_surface(system, frozen.point)
    Phi, metal = system.lattice.transport_function(gamma.real), drude > 0
    # Inside a gap, a scattering rate that is only rounding must not conduct.
    real = jnp.exp(-((NOISE / lax.stop_gradient(found.sigma.imag)) ** 2))
    real = jnp.where(metal | dirty, 1.0, real)
    weights = 2 * jnp.pi * window * eq.overlap(system.lattice, transform, gamma, gamma)
    weights *= jnp.where(Phi > 0, 1.0, real)
    sigma, S, kappa = eq.coefficients(omega, weights, warm)

    cooled = _cooled_with_disorder(frozen, transform, elastic, sigma, T / warm)
    per_sigma = kappa / jnp.where(dirty, sigma, 1.0)
    with_disorder = cooled, S * T / warm, per_sigma * cooled * T / warm, jnp.zeros(())

    # Below `warm`, a clean metal's scattering falls as T², and an insulator's carriers freeze out.
    ratio = jnp.where(T > 0, T / warm, 1.0)
    activation = weights @ abs(omega) / jnp.where(sigma > 0, sigma, 1.0)
    factor = jnp.where(metal, ratio**-2, jnp.exp(activation / warm * (1 - 1 / ratio)))
    power = jnp.where(metal, ratio, 1 / ratio)
    sigma, S, kappa = sigma * factor, S * power * (T > 0), kappa * factor * power

    # With nothing to scatter, every state in the window adds to a Drude peak of no width.
    free = (frozen.point.U == 0) | frozen.point.atomic
    velocity = 1 + (gamma.real - omega - system.offsets.chemical_potential) ** 2 / system.V2
    drude = jnp.where(T > 0, free * (window @ eq.drude_weight(Phi, velocity)), drude)
    cold = jnp.where(metal, jnp.inf, 0.0)
    sigma, kappa = (jnp.where(T > 0, jnp.where(free, jnp.inf, a), cold) for a in (sigma, kappa))
    known = (T == 0) | free | (weights @ ((1 - real) * (Phi > 0)) <= 0.01 * weights.sum())
    rough = (T > 0) & ~free & _rough(frozen, state, log_factor, weights[::2], T)
    both = zip(with_disorder, (sigma, S, kappa, drude), strict=True)
    sigma, S, kappa, drude = (jnp.where(dirty, a, clean) for a, clean in both)
    return Coefficients(sigma, S, kappa, drude, rough, known)


def optical(
    frozen: Frozen, transform: Transform, sigma: Array, T: Array, elastic: Array, Omega: Array
) -> Array:
    """σ(Ω) for Ω > 0, from the `single_self_energy`."""
    contour, least = frozen.contour, off_zero(frozen, jnp.zeros(()))
    mesh = contour.halves, lambda omega: 2 * contour.position(omega), least
    return optics.optical(_carriers(frozen, elastic), transform, *mesh, sigma, T, Omega)
