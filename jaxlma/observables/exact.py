"""How a fit's parameters reach NRG's scaling curves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..model import PARAMETERS, Parameter
from ..numerics.programs import Program
from ..scaling import impurity_table, lattice_table, of_the_impurity, of_the_lattice
from ..scaling.meshes import FILLINGS
from ..scaling.of_the_lattice import Point

SCALES = {
    "kondo_scale": Parameter("the lattice's ZV²/t*", 1, r"\omega_K", log=True, stride=0.5),
    "T0": Parameter("the impurity's 1/4χ(0)", 1, "T_0", log=True, stride=0.5),
}
PER_KONDO_SCALE = {"kondo_scale": 1.0, "T0": of_the_impurity.T0_OVER_SCALE}
OF_THE_LATTICE = {"kondo_scale": SCALES["kondo_scale"], "filling": PARAMETERS["filling"]}
METALS = 1.25, 1.45, 1.65, 1.8, 1.9  # the fillings that a scan tries


def filling_bounds(filling: float) -> tuple[float, float]:
    """Those of the tables, on this side of the insulator."""
    low, high = float(FILLINGS[-1]), float(FILLINGS[0])
    return (low, high) if filling < 2 else (4 - high, 4 - low)


def point_of(values: dict[str, Any], T: Any) -> Point:
    scale, t_star = values["kondo_scale"], values["bandwidth"]
    return Point(T / scale, values["filling"], values.get("elastic", 0.0) / t_star, scale / t_star)


def _of_the_model(values: dict[str, Any]) -> dict[str, Any]:
    """Only these, so that all fits share a program."""
    return {n: values.get(n, np.float64(0)) for n in (*OF_THE_LATTICE, "bandwidth", "elastic")}


@Program
def _transport(stored: Any, values: dict[str, Array], T: Array) -> dict[str, Array]:
    def at(T: Array) -> dict[str, Array]:
        found = of_the_lattice.coefficients(stored, point_of(values, T).sound, jnp.zeros(()))
        return {name: found[name] for name in ("conductivity", "thermopower")}

    return jax.vmap(at)(T)


def transport(values: dict[str, Any], T: np.ndarray) -> dict[str, Array]:
    return _transport(lattice_table.tables(), _of_the_model(values), T)


@Program
def _optical(stored: Any, values: dict[str, Array], T: Array, omega: Array) -> Array:
    reduced = omega / values["kondo_scale"]
    return lax.map(lambda T: of_the_lattice.optical(stored, point_of(values, T), reduced), T)


def optical(values: dict[str, Any], T: np.ndarray, omega: np.ndarray) -> Array:
    return _optical(lattice_table.tables(), _of_the_model(values), T, omega)


@Program
def _lattice_channels(stored: Any, values: dict[str, Array], T: Array, omega: Array) -> Array:
    def at(T: Array) -> Array:
        point, x = point_of(values, T), omega / values["kondo_scale"]
        Gf, Gc, Gcf, rho = of_the_lattice.propagators(stored, point, x)
        return -jnp.stack([Gc / (np.pi * rho), Gcf, np.pi * rho * Gf]).imag

    return lax.map(at, T).swapaxes(0, 1)


@Program
def _impurity_channels(stored: Any, T0: Array, T: Array, omega: Array) -> Array:
    def at(T: Array) -> Array:
        t = of_the_impurity.above_zero(T / T0)
        G = impurity_table.green_function(stored, t, jnp.zeros(()), omega / T0).mean(axis=0)
        return jnp.stack([1 + G.imag, G.real, -G.imag])

    return lax.map(at, T).swapaxes(0, 1)


def channels(values: dict[str, Any], T: np.ndarray, omega: Any, impurity: bool) -> Array:
    """Dc/ρ₀, -Im V·Gcf and π²ρ₀V²·Df, as [channel, temperature, frequency]."""
    if impurity:
        return _impurity_channels(impurity_table.tables(), values["T0"], T, omega)
    return _lattice_channels(lattice_table.tables(), _of_the_model(values), T, omega)
