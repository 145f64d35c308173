"""The integrals over frequency that give the conductivities at one temperature."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.correlation import lorentzian_cells
from ..theory import transport as eq
from .dynamics import I0, Dynamics
from .frozen import Frozen, fermi_surface
from .thermal import WARM, State, unsmoothing
from .thermal_dynamics import levels_at, off_zero, thermal_dynamics

Transform = Callable[[Array], Array]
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


def _gamma(frozen: Frozen, omega: Array, sigma: Array) -> Array:
    """With a trace of scattering, so that it is never on the real axis."""
    system, z = frozen.system, lax.complex(omega, I0**2 * abs(omega))
    sigma = lax.complex(sigma.real, jnp.minimum(sigma.imag, 0.0))
    V2 = jnp.where(frozen.point.atomic, 0.0, system.V2)
    return eq.band_frequency(z, system.offsets.chemical_potential, V2, sigma)


def _dynamics(frozen: Frozen, state: State, log_factor: Array, T: Array) -> Dynamics:
    levels = levels_at(frozen, state, omega := _mesh(frozen), None, log_factor)
    return thermal_dynamics(frozen, state, omega, levels, blunt=WARM * frozen.scale < T)


def single_self_energy(frozen: Frozen, state: State, T: Array) -> Array:
    return _dynamics(frozen, state, unsmoothing(frozen, state, T), T).sigma


def _impurity(frozen: Frozen, Gf: Array, window: Array, T: Array) -> Coefficients:
    system, omega, warm = frozen.system, _mesh(frozen), resolved(frozen, T)
    Phi = system.lattice.transport_function(omega + system.offsets.chemical_potential)
    lifetime = eq.impurity_lifetime(system.V2, jnp.where(Phi > 0, Gf, -1j))
    sigma, S, kappa = eq.coefficients(omega, window * Phi * lifetime, warm)
    values = (jnp.where(frozen.point.atomic, jnp.inf, a) for a in (sigma, kappa * T / warm))
    return Coefficients(
        next(values),
        S * T / warm,
        next(values),
        jnp.zeros(()),
        jnp.asarray(False),
        jnp.asarray(True),
    )


def _rough(frozen: Frozen, state: State, log_factor: Array, weights: Array, T: Array) -> Array:
    """`weights` are those of the current, at the nodes."""
    system, point = frozen.system, frozen.point
    shares = state.rates / (state.rates.sum(axis=0, keepdims=True) + 1e-300)
    correction = weights @ (shares * abs(log_factor)).sum(axis=0)
    bound = (point.x > 0) & (system.level.bubble == "self-consistent")
    cold = jnp.where(bound, COLD_IF_BOUND, COLD) * point.Z * system.V2 > T
    gapped = fermi_surface(system, point) == 0
    return (correction > LARGE_CORRECTION * weights.sum()) | (gapped & cold)


def coefficients(frozen: Frozen, transform: Transform, state: State, T: Array) -> Coefficients:
    """`state` is that at the `resolved` temperature."""
    system, omega, warm = frozen.system, _mesh(frozen), resolved(frozen, T)
    window = eq.fermi_window(omega, warm) * frozen.contour.spacing(omega) / 2
    found = _dynamics(frozen, state, log_factor := unsmoothing(frozen, state, warm), warm)
    if system.level.impurity:
        return _impurity(frozen, found.Gf, window, T)

    gamma, drude = _gamma(frozen, omega, found.sigma), fermi_surface(system, frozen.point)
    Phi, metal = system.lattice.transport_function(gamma.real), drude > 0
    # Inside a gap, a scattering rate that is only rounding must not conduct.
    real = lax.stop_gradient(jnp.where(metal, 1.0, jnp.exp(-((NOISE / found.sigma.imag) ** 2))))
    weights = 2 * jnp.pi * window * eq.overlap(system.lattice, transform, gamma, gamma)
    weights *= jnp.where(Phi > 0, 1.0, real)
    sigma, S, kappa = eq.coefficients(omega, weights, warm)

    # Below `warm`, a metal's scattering falls as T², and an insulator's carriers freeze out.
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
    return Coefficients(sigma, S, kappa, drude, rough, known)


def optical(frozen: Frozen, transform: Transform, sigma: Array, T: Array, Omega: Array) -> Array:
    """σ(Ω) for Ω > 0, from the `single_self_energy`.

    Where little scatters, a direct transition is a peak in ω too narrow for any mesh, so each cell
    is integrated as a Lorentzian.
    """
    contour, system, mesh = frozen.contour, frozen.system, frozen.contour.halves
    ZV2 = frozen.point.Z * system.V2
    # Each of the two states gets the mesh on the side where it is the nearer to zero:
    # ω = ω' - Ω for ω' < Ω/2, and then ω > -Ω/2.
    lower, upper = jnp.minimum(mesh, Omega / 2), jnp.maximum(mesh, -Omega / 2)
    omega = jnp.concatenate([lower - Omega, upper])
    shifted = jnp.concatenate([lower, upper + Omega])

    def at(omega: Array) -> tuple[Array, Array]:
        """γ, and ω - εf - Σ."""
        position = jnp.clip(2 * contour.position(omega), 0, mesh.size - 1 - 1e-9)
        row = jnp.floor(lax.stop_gradient(position)).astype(int)
        share = jnp.clip((omega - mesh[row]) / (mesh[row + 1] - mesh[row]), 0.0, 1.0)
        between = sigma[row] + share * (sigma[row + 1] - sigma[row])
        return _gamma(frozen, off_zero(frozen, omega), between), (omega - between).real

    def slope(omega: Array, gamma: Array) -> Array:
        """Of Re γ where the peaks are narrow, as for quasiparticles."""
        return 1 + (gamma.real - omega - system.offsets.chemical_potential) ** 2 / ZV2

    (a, pole_a), (b, pole_b) = at(omega), at(shifted)
    d, steepness = b - a.conj(), slope(shifted, b) - slope(omega, a)
    sizes = steepness[1:] ** 2 + steepness[:-1] ** 2 + 1e-30
    curvature = jnp.clip(jnp.diff(steepness**2) / sizes, -0.5, 0.5)
    values = eq.overlap(system.lattice, transform, a, b)
    values *= jnp.where(T > 0, eq.optical_window(omega, Omega, T), 1 / Omega)
    # Fused with all that follows, these are worked out again for each slice; and with no
    # optimisation, jaxlib 0.12.1 compiles that one kernel to NaN.
    values, d, curvature = lax.optimization_barrier((values, d, curvature))
    plain = (values[1:] + values[:-1]) / 2
    cells = lorentzian_cells(values * (d.real**2 + d.imag**2) / d.imag, d, curvature)
    # d also changes sign at a pole of γ, where there is no transition.
    pole = (pole_a[1:] * pole_a[:-1] <= 0) | (pole_b[1:] * pole_b[:-1] <= 0)
    inside = (T > 0) | ((omega[1:] <= 0) & (shifted[:-1] >= 0))
    return 2 * jnp.pi * jnp.sum(jnp.where(pole, plain, cells) * inside * jnp.diff(omega))
