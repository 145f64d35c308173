"""The Kondo impurity against T and the field h, in units of T₀.

Each surface is its exact form in the cold, which turns into its exact form when hot, plus a series
that is fitted to NRG. All the thermodynamics comes from one free energy, so it is consistent.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import splines
from .meshes import ANGLES, ASPECT, RADIUS, REDUCED_FREQUENCY
from .stored import load

# These spread a series evenly over NRG's points, so that it does not ripple between them.
KNEE, MIDWAY = 0.4, 8.0


class Tables(NamedTuple):
    free_energy: Any  # the coefficients of each series
    resistivity: Any
    conductance: Any
    Gf: Any  # those of a spline, as [radius, angle, frequency, part]


@cache
def tables() -> Tables:
    Gf = np.array([load(f"impurity_{k}")["Gf"] for k in range(ANGLES.size)], complex).swapaxes(0, 1)
    # The logarithm keeps the density positive.
    parts = splines.coefficients(np.stack([Gf.real, np.log(-Gf.imag)], axis=-1), 2)
    parts = splines.coefficients(splines.coefficients(parts, 1), 0, (True, False))
    series = load("impurity_series")
    return Tables(**{name: series[name] for name in Tables._fields[:3]}, Gf=parts)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _chebyshev(x: Array, count: int) -> Array:
    return jnp.cos(np.arange(count) * jnp.arccos(jnp.clip(x, -1, 1)))


@_chebyshev.defjvp
def _(count: int, x: tuple, change: tuple) -> tuple[Array, Array]:
    """Their slopes are sums of themselves. That is finite at ±1, and compiles far faster."""
    slopes = np.pad(np.polynomial.chebyshev.chebder(np.eye(count)), ((0, 1), (0, 0)))
    return (values := _chebyshev(x[0], count)), (values @ slopes) * change[0]


def _heat(r2: Array) -> Array:
    """From 0 in the ground state, as r², to 1 far from it, as 1 - 1/ln r."""
    return (log := jnp.log1p(r2 / KNEE**2)) / (log + MIDWAY)


def _series(coefficients: Array, heat: Array, T: Array, h: Array) -> Array:
    """In the distance from the ground state, and in the angle. It is even in both T and h."""
    cosine = ((ASPECT * T) ** 2 - h**2) / ((ASPECT * T) ** 2 + h**2)
    radial, angular = coefficients.shape
    return _chebyshev(2 * heat - 1, radial) @ coefficients @ _chebyshev(cosine, angular)


def free_energy(coefficients: Array, T: Array, h: Array) -> Array:
    """From the Fermi liquid's -(h² + π²T²/6)/2 to the free spin's -T·ln(2·cosh(h/T))."""
    r2 = h**2 + (np.pi * T) ** 2 / 6
    size = jnp.where(h < 0, -h, h)  # in this form nothing cancels in the cold
    heat, free = _heat(r2), (size + T * jnp.log1p(jnp.exp(-2 * size / T))) / jnp.sqrt(r2)
    shape = 1 + heat * (free - 1) + heat * (1 - heat) * _series(coefficients, heat, T, h)
    return -r2 / jnp.sqrt(4 + r2) * shape


def magnetisation(coefficients: Array, T: Array, h: Array) -> Array:
    return -jax.jvp(lambda h: free_energy(coefficients, T, h), (h,), (jnp.ones_like(h),))[1]


def entropy(coefficients: Array, T: Array, h: Array) -> Array:
    return -jax.jvp(lambda T: free_energy(coefficients, T, h), (T,), (jnp.ones_like(T),))[1]


def thermodynamics(coefficients: Array, T: Array, h: Array) -> dict[str, Array]:
    one = (jnp.ones_like(T),)
    m, chi = jax.jvp(lambda h: magnetisation(coefficients, T, h), (h,), one)
    S, slope = jax.jvp(lambda T: entropy(coefficients, T, h), (T,), one)
    return {"magnetisation": m, "susceptibility": chi, "entropy": S, "specific_heat": T * slope}


def scattering(coefficients: Array, T: Array, h: Array) -> Array:
    """ρ, or the conductance, over its value in the ground state.

    Both start as 1 - π⁴T²/16 - π²h²/4, and fall in the end as the square of a logarithm.
    """
    log = jnp.log1p(r2 := np.pi**4 / 16 * T**2 + np.pi**2 / 4 * h**2)
    heat = _heat(r2)
    return 1 / (1 + log * (1 + 0.135 * log) * jnp.exp(heat * _series(coefficients, heat, T, h)))


def green_function(stored: Tables, T: Array, h: Array, omega: Array) -> Array:
    """Δ₀·Gf at these frequencies, as [spin, frequency]. Spin down is the mirror image of up."""
    radius = jnp.hypot(ASPECT * T, h)
    angle = jnp.arctan2(h * jnp.where(h < 0, -1, 1), ASPECT * T) / (2 * ANGLES[0]) - 0.5
    own = splines.read(splines.read(stored.Gf, RADIUS.place(radius) + 1), angle)
    side = jnp.where(h < 0, -1.0, 1.0) * np.array([[1.0], [-1.0]])
    parts = splines.read(own, REDUCED_FREQUENCY.place(side * omega[None] / jnp.hypot(1, radius)))
    return lax.complex(side * parts[..., 0], -jnp.exp(parts[..., 1]))
