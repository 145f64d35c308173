"""A band given by a Hilbert transform that the user writes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .base import LEAST_FERMI_WEIGHT, NO_FERMI_WEIGHT, Lattice

FAR = np.array([20.0, 28.0, 40.0, 56.0])  # in widths of the band: where its moments are read


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Custom(Lattice):
    parameters: tuple[Array, ...]
    unit: Array  # the t* that the function itself describes
    far: Array  # beyond this |y| the series replaces the function
    series: Array  # y·iS(iy) as a polynomial in (far/y)²
    band_edge: Array
    function: Callable[..., Array] = field(metadata={"static": True})

    @property
    def _moment_and_edge(self) -> tuple[Array, Array]:
        return self.series[-1], self.band_edge

    def _hilbert(self, z: Array) -> Array:
        return self.unit * self.function(self.unit * z, *self.parameters)

    def _dos(self, energy: Array) -> Array:
        return jnp.maximum(-self._hilbert(energy + 1e-14j).imag / np.pi, 0.0)

    def _feenberg(self, y: Array) -> Array:
        far = abs(y) > self.far
        near_y, far_y = jnp.where(far, 1.0, y), jnp.where(far, y, self.far)
        inverse = -1j / self._hilbert(1j * near_y)
        near = (inverse if jnp.iscomplexobj(y) else inverse.real) - near_y
        return jnp.where(far, jnp.polyval(self.series, (self.far / far_y) ** 2) / far_y, near)


def faults(lattice: Custom) -> dict[str, Array]:
    y = lattice.far * np.geomspace(1e-3, 1, 7)
    H, beside = lattice._hilbert(1j * y), lattice._hilbert(y + 0.01j * y)
    mirrored = lattice._hilbert(-y + 0.01j * y)
    check = 1.7 * lattice.far
    predicted = 1 / (check + lattice._feenberg(check))
    return {
        "the Hilbert transform must be finite, with Im H(z) < 0 for all Im z > 0; check the "
        "branch of any square root or logarithm": ~jnp.all(
            jnp.stack([H, beside, mirrored]).imag < 0
        ),
        "the band is not symmetric: H(-conj z) differs from -conj H(z)": (
            jnp.max(abs(mirrored / beside.conj() + 1)) > 1e-6
        ),
        "the Hilbert transform must fall off as 1/z + m₂/z³: normalise the density to one, and "
        "give it a finite second moment": ~(
            (abs(1j * lattice._hilbert(1j * check) / predicted - 1) < 1e-8)
            & (lattice.series[-1] > 0)
        ),
        NO_FERMI_WEIGHT: lattice._dos(jnp.zeros(())) * lattice.series[-1] ** 0.5
        < LEAST_FERMI_WEIGHT,
    }


def build_custom(
    function: Callable[..., Array],
    values: tuple[Array, ...],
    edge: Array | None,
    t_star: Array | None,
) -> Custom:
    """Read the moments of the band off the function's tail."""

    def on_axis(y: Array) -> Array:
        return -function(1j * y, *values).imag

    # Search upward, since the function may be noise at very large y.
    scan = jnp.asarray(np.geomspace(1e-30, 1e30, 400))
    weight = scan * on_axis(scan)
    half_width = jnp.inf if edge is None else edge
    width = scan[jnp.argmax(weight > 0.85)]
    y = FAR * jax.lax.stop_gradient(width if edge is None else jnp.maximum(width, half_width / 5))
    series = jnp.linalg.solve(np.vander((FAR[0] / FAR) ** 2), y * (1 / on_axis(y) - y))

    unit = 2 * jnp.sqrt(abs(series[-1])) if t_star is None else t_star
    band_edge = jnp.asarray(jnp.inf) if edge is None else half_width / unit
    return Custom(unit, values, unit, y[0] / unit, series / unit**2, band_edge, function)
