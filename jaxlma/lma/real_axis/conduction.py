"""The integrals over frequency that give the conductivities at one temperature."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...common import optics
from ...common import transport as eq
from ...common.optics import Carriers, Transform
from ...numerics.hints import kept
from .dynamics import Dynamics
from .frozen import Frozen, coupling, fermi_surface, is_disordered, is_gapped
from .thermal import WARM, WarmState, unsmoothing
from .thermal_dynamics import levels_on_the_mesh, off_zero, thermal_dynamics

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
    hall: Array
    rough: Array  # whether they may be off by more than 1%
    known: Array  # false if the current is carried by states whose scattering is below NOISE


def resolved(frozen: Frozen, T: Array) -> Array:
    """The temperature to compute at. Below it the leading power of T, or activation, is exact."""
    return jnp.maximum(T, frozen.coldest)


def _mesh(frozen: Frozen) -> Array:
    return off_zero(frozen, frozen.contour.halves)


def _carriers(frozen: Frozen, elastic: Array) -> Carriers:
    system, point = frozen.system, frozen.point
    V2, fermi_level = coupling(system, point), system.offsets.chemical_potential
    return Carriers(system.lattice, fermi_level, V2, point.Z * system.V2, elastic)


def _as_carriers_see(frozen: Frozen, found: Dynamics) -> Array:
    """εf + Σ; in an alloy, with what the disorder adds."""
    if (c := frozen.system.concentration) is None:
        return found.sigma
    return eq.alloy_self_energy(found.sigma, found.hybridization, c)


def _dynamics(frozen: Frozen, state: WarmState, log_factor: Array, T: Array) -> Dynamics:
    levels, omega = levels_on_the_mesh(frozen, state, log_factor), _mesh(frozen)
    nearest = np.arange(omega.size) // 2
    found = thermal_dynamics(frozen, state, omega, levels, None, WARM * frozen.scale < T, nearest)
    return kept(found)


def single_self_energy(frozen: Frozen, state: WarmState, T: Array) -> Array:
    return _as_carriers_see(frozen, _dynamics(frozen, state, unsmoothing(frozen, state, T), T))


def _impurity(frozen: Frozen, Gf: Array, window: Array, T: Array, elastic: Array) -> Coefficients:
    system, omega, warm = frozen.system, _mesh(frozen), resolved(frozen, T)
    Phi = system.lattice.transport_function(energy := omega + system.offsets.chemical_potential)
    V2 = jnp.where(frozen.point.atomic & (elastic > 0), 0.0, system.V2)
    lifetime = eq.impurity_lifetime(V2, jnp.where(Phi > 0, Gf, -1j), elastic)
    found = eq.sharp_currents(system.lattice, energy, lifetime).weighted(window)
    sigma, S, kappa = eq.coefficients(omega, found.along, warm)
    free = frozen.point.atomic & (elastic == 0)
    sigma, kappa = (jnp.where(free, jnp.inf, a) for a in (sigma, kappa * T / warm))
    rough, known = jnp.array([False, True])
    return Coefficients(
        sigma, S * T / warm, kappa, jnp.zeros(()), eq.hall_coefficient(found), rough, known
    )


def _at_the_fermi_level(frozen: Frozen, state: WarmState) -> Array:
    """The Σ that carriers see there at T = 0, with a stand-in where γ has a pole."""
    star = frozen.system.offsets.renormalised_level
    clean = jnp.where(abs(star) < 1e-30, 1.0, star)[None] + 0j
    if frozen.system.concentration is None:
        return clean
    found = thermal_dynamics(
        frozen, state, off_zero(frozen, jnp.zeros(1)), jnp.full((2, 1), star + 0j)
    )
    return jnp.where(
        is_disordered(frozen.system, frozen.point), _as_carriers_see(frozen, found), clean
    )


def _cooled_with_disorder(
    frozen: Frozen, transform: Transform, state: WarmState, elastic: Array, warm: Coefficients,
    ratio: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """The coefficients at this share of the coldest temperature that the mesh resolves.

    A metal's ρ falls as T² to its residual value. In an insulator the elastic rate lets the tails
    of the bands conduct: as T⁴ if γ has a pole at zero, and otherwise as a constant plus T².
    """
    system, point = frozen.system, frozen.point
    dirty, gapped = (elastic > 0) | is_disordered(system, point), is_gapped(system, point)
    pole = (abs(system.offsets.renormalised_level) < 1e-30) & ~point.atomic & gapped
    carriers = _carriers(frozen, jnp.where(dirty, elastic, 1.0))
    gamma = carriers.gamma(jnp.zeros(1), _at_the_fermi_level(frozen, state))
    found = eq.currents(system.lattice, transform, gamma)
    residual = jnp.where(pole, 1.0, found.along[0]) + 1e-150
    sigma, cold = jnp.where(dirty, warm.conductivity, 1.0), 1 - ratio**2
    metal = 1 / (cold / residual + ratio**2 / sigma)
    insulator = jnp.where(pole, sigma * ratio**4, cold * residual + ratio**2 * sigma)
    cooled = jnp.where(gapped, insulator, metal)
    hall = warm.hall + jnp.where(pole, 0.0, cold * (eq.hall_coefficient(found) - warm.hall))
    kappa = warm.thermal_conductivity / sigma * cooled * ratio
    return cooled, warm.thermopower * ratio, kappa, jnp.zeros(()), hall


def _cooled_when_clean(warm: Coefficients, metal: Array, activation: Array, ratio: Array) -> tuple:
    """σ, S, κ and R_H there.

    A metal's scattering falls as T², and an insulator's carriers freeze out. `activation` is their
    energy over that coldest temperature.
    """
    above_zero, ratio = ratio > 0, jnp.where(ratio > 0, ratio, 1.0)
    exponent = activation * (1 - 1 / ratio)
    factor, power = (
        jnp.where(metal, ratio**-2, jnp.exp(exponent)),
        jnp.where(metal, ratio, 1 / ratio),
    )
    frozen_out = ~above_zero | (exponent < -400)  # past this, the slope of R_H would overflow
    hall = warm.hall * jnp.exp(jnp.where(metal | frozen_out, 0.0, -exponent))
    hall = jnp.where(frozen_out & ~metal, jnp.nan, hall)  # with no carriers, it has no sign
    S, kappa = warm.thermopower * power * above_zero, warm.thermal_conductivity * factor * power
    return warm.conductivity * factor, S, kappa, hall


def _rough(frozen: Frozen, state: WarmState, log_factor: Array, weights: Array, T: Array) -> Array:
    """`weights` are those of the current, at the nodes."""
    system, point = frozen.system, frozen.point
    shares = state.rates / (state.rates.sum(axis=0, keepdims=True) + 1e-300)
    correction = weights @ (shares * abs(log_factor)).sum(axis=0)
    bound = (point.x > 0) & (system.level.bubble == "self-consistent")
    cold = jnp.where(bound, COLD_IF_BOUND, COLD) * point.Z * system.V2 > T
    gapped = is_gapped(system, point)
    return (correction > LARGE_CORRECTION * weights.sum()) | (gapped & cold)


def coefficients(
    frozen: Frozen, transform: Transform, state: WarmState, T: Array, elastic: Array
) -> Coefficients:
    """`state` is that at the `resolved` temperature."""
    system, point, omega, warm = frozen.system, frozen.point, _mesh(frozen), resolved(frozen, T)
    window = eq.fermi_window(omega, warm) * frozen.contour.spacing / 2
    found = _dynamics(frozen, state, log_factor := unsmoothing(frozen, state, warm), warm)
    if system.level.impurity:
        return _impurity(frozen, found.Gf, window, T, elastic)

    gamma = kept(_carriers(frozen, elastic).gamma(omega, _as_carriers_see(frozen, found)))
    dirty, metal = (elastic > 0) | is_disordered(system, point), ~is_gapped(system, point)
    sharp = eq.sharp_currents(system.lattice, gamma.real, 1.0).weighted(window)
    inside = system.lattice.transport_function(gamma.real) > 0
    # Inside a gap, a scattering rate that is only rounding must not conduct.
    real = jnp.exp(-((NOISE / lax.stop_gradient(found.sigma.imag)) ** 2))
    real = jnp.where(metal | dirty, 1.0, real)
    currents = eq.currents(system.lattice, transform, gamma).weighted(
        window * jnp.where(inside, 1, real)
    )
    weights, no = currents.along, jnp.asarray(False)
    sigma, S, kappa = eq.coefficients(omega, weights, warm)
    at_warm = Coefficients(sigma, S, kappa, jnp.zeros(()), eq.hall_coefficient(currents), no, no)
    with_disorder = _cooled_with_disorder(frozen, transform, state, elastic, at_warm, T / warm)
    activation = weights @ abs(omega) / jnp.where(sigma > 0, sigma, 1.0) / warm
    sigma, S, kappa, hall = _cooled_when_clean(at_warm, metal, activation, T / warm)

    # With nothing to scatter, every state in the window adds to a Drude peak of no width.
    free = (point.U == 0) | (coupling(system, point) == 0)
    velocity = 1 + (gamma.real - omega - system.offsets.chemical_potential) ** 2 / system.V2
    drude = free * eq.drude_weight(sharp.along, velocity).sum()
    drude = jnp.where(T > 0, drude, fermi_surface(system, point))
    hall = jnp.where(free & (metal | (T > 0)), eq.hall_coefficient(sharp), hall)
    cold = jnp.where(metal, jnp.inf, 0.0)
    sigma, kappa = (jnp.where(T > 0, jnp.where(free, jnp.inf, a), cold) for a in (sigma, kappa))
    known = (T == 0) | free | (weights @ ((1 - real) * inside) <= 0.01 * weights.sum())
    rough = (T > 0) & ~free & _rough(frozen, state, log_factor, weights[::2], T)
    both = zip(with_disorder, (sigma, S, kappa, drude, hall), strict=True)
    return Coefficients(*(jnp.where(dirty, *pair) for pair in both), rough, known)  # type: ignore[call-arg]


def optical(
    frozen: Frozen, transform: Transform, sigma: Array, T: Array, elastic: Array, Omega: Array
) -> Array:
    """σ(Ω) for Ω > 0, from the `single_self_energy`."""
    contour, least = frozen.contour, off_zero(frozen, jnp.zeros(()))
    mesh = contour.halves, lambda omega: 2 * contour.position(omega), least
    return optics.optical(_carriers(frozen, elastic), transform, *mesh, sigma, T, Omega)
