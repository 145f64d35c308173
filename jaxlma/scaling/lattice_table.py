"""The lattice's g = (ω - εf - Σ)/V², at any frequency, temperature and filling.

Energies are in units of the Kondo scale. The tables hold Re g, and the logarithm of Im g over its
form in the cold. So g is causal, and the temperature can go to zero.
"""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import splines
from .meshes import FILLINGS, FREQUENCY, INSULATOR, METAL, Axis, filling_place
from .stored import load

# The coldest rows ripple on the scale of their own T, which would leave a thermopower at T = 0.
# The true scattering has no feature narrower than this.
SMOOTH = 0.05


class Tables(NamedTuple):
    """Spline coefficients. The last three axes are the temperature, the frequency and the part."""

    insulator: Any
    metals: Any
    fermi_levels: Any


def _fermi_liquid(x: Any, t: Any) -> Any:
    return (square := x**2 + (np.pi * t) ** 2) / (1 + square)


def _gapped(x: Any, t: Any) -> Any:
    """A carrier scatters off other carriers; or, above three half gaps, by making a pair."""
    carriers, pairs = x.__array_namespace__().exp(-1 / t), 1 - 1 / (1 + (x / 3) ** 12)
    return carriers + (1 - carriers) * pairs + 1e-30


def _reduced(row: dict[str, Any], form: Any, axis: Axis) -> np.ndarray:
    """A temperature that the row lacks is read between its neighbours, or is like the coldest."""
    g, x = row["g"].astype(complex), FREQUENCY.nodes
    kernel = np.exp(-(((x[:, None] - x) / SMOOTH) ** 2) / 2) * np.gradient(x)
    log = np.log(g.imag / form(x, row["t"][:, None])) @ (kernel.T / kernel.sum(axis=1))
    parts = np.stack([g.real, log], axis=-1)
    places = np.arange(axis.size), axis.place(row["t"])
    filling_in = np.transpose([np.interp(*places, unit) for unit in np.eye(len(parts))])
    parts = np.tensordot(filling_in, parts, 1)
    return splines.coefficients(splines.coefficients(parts, 1), 0, mirrored=(True, False))


@cache
def tables() -> Tables:
    rows = [load(f"metal_{k}") for k in range(FILLINGS.size)]
    metals = np.array([_reduced(row, _fermi_liquid, METAL) for row in rows])
    levels = np.array([row["settings"]["chemical_potential"] for row in rows])
    insulator = _reduced(load("insulator"), _gapped, INSULATOR)
    return Tables(insulator, splines.coefficients(metals, 0), splines.coefficients(levels, 0))


def is_known(filling: Any) -> Any:
    below = 2 - abs(filling - 2)
    return (filling == 2) | ((below > FILLINGS[-1] - 1e-9) & (below < FILLINGS[0] + 1e-9))


def host(stored: Tables, x: Array, t: Array, filling: Array) -> tuple[Array, Array]:
    """g at the frequencies x, and the chemical potential in units of t*. t is above zero.

    A filling above 2 is the mirror image of one below.
    """
    gapped, side = filling == 2, jnp.where(filling > 2, -1.0, 1.0)
    place = filling_place(jnp.where(gapped, 1.7, 2 + side * (filling - 2)))
    row = METAL.place(t) + 1
    metal = splines.read(splines.read(stored.metals.swapaxes(0, 1), row), place)
    own = jnp.where(gapped, splines.read(stored.insulator, INSULATOR.place(t) + 1), metal)
    real, log = splines.read(own, FREQUENCY.place(side * x)).T
    form = jnp.where(gapped, _gapped(x, t), _fermi_liquid(x, t))
    level = jnp.where(gapped, 0.0, side * splines.read(stored.fermi_levels, place))
    return lax.complex(side * real, form * jnp.exp(log)), level
