"""A band given by a Hilbert transform that the user writes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .base import LEAST_FERMI_WEIGHT, NO_FERMI_WEIGHT, Lattice

FAR = np.array([20.0, 28.0, 40.0, 56.0])  # in widths of the band: where its moments are read
MANY = np.geomspace(FAR[0], 2 * FAR[-1], 4000)  # to average out the rounding


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Custom(Lattice):
    parameters: tuple[Array, ...]
    unit: Array  # the t* that the function itself describes
    far: Array  # beyond this |y| the series replaces the function
    series: Array  # y·Re iS(iy) as a polynomial in (far/y)²
    shift_series: Array  # the same for Im iS(iy), which a symmetric band lacks
    rough_moment: Array  # from FAR alone: it sets t*, and stored sweeps know the band by it
    band_edges: Array
    mirrored: Array  # 1 if the band is symmetric, and otherwise 0
    function: Callable[..., Array] = field(metadata={"static": True})
    known_symmetry: bool | None = field(default=None, metadata={"static": True})

    @property
    def symmetric(self) -> bool | None:
        return self.known_symmetry

    @property
    def _moment_and_edge(self) -> tuple[Array, Array]:
        return self.series[-1], (self.band_edges[1] - self.band_edges[0]) / 2

    @property
    def _centre_and_edges(self) -> tuple[Array, Array, Array]:
        return self.shift_series[-1], self.band_edges[0], self.band_edges[1]

    def _hilbert(self, z: Array) -> Array:
        return self.unit * self.function(self.unit * z, *self.parameters)

    def _dos(self, energy: Array) -> Array:
        return jnp.maximum(-self._hilbert(energy + 1e-14j).imag / np.pi, 0.0)

    def _feenberg(self, y: Array) -> Array:
        far = abs(y) > self.far
        near_y, far_y = jnp.where(far, 1.0, y), jnp.where(far, y, self.far)
        inverse = -1j / self._hilbert(1j * near_y)
        near = (inverse if jnp.iscomplexobj(y) else inverse.real) - near_y
        tail = jnp.polyval(self.series, (self.far / far_y) ** 2) / far_y
        if jnp.iscomplexobj(y):
            tail += 1j * jnp.polyval(self.shift_series, (self.far / far_y) ** 2)
        return jnp.where(far, tail, near)


def faults(lattice: Custom) -> dict[str, Array]:
    y = lattice.far * np.geomspace(1e-3, 1, 7)
    H, beside = lattice._hilbert(1j * y), lattice._hilbert(y + 0.01j * y)
    mirrored = lattice._hilbert(-y + 0.01j * y)
    check = 1.7 * lattice.far + 0j
    predicted = 1 / (check + lattice._feenberg(check))
    return {
        "the Hilbert transform must be finite, with Im H(z) < 0 for all Im z > 0; check the "
        "branch of any square root or logarithm": ~jnp.all(
            jnp.stack([H, beside, mirrored]).imag < 0
        ),
        "the Hilbert transform must fall off as 1/z + m₁/z² + m₂/z³: normalise the density to one, "
        "and give it a finite second moment": ~(
            (abs(1j * lattice._hilbert(1j * check) / predicted - 1) < 1e-8)
            & (lattice.series[-1] > 0)
        ),
        NO_FERMI_WEIGHT: lattice._dos(jnp.zeros(())) * lattice.series[-1] ** 0.5
        < LEAST_FERMI_WEIGHT,
    }


def _tail(function: Callable[..., Array], values: tuple, y: Array, widths: np.ndarray) -> tuple:
    """The two series, through these points or by least squares."""
    H, powers = function(1j * y, *values), np.vander((FAR[0] / widths) ** 2, FAR.size)
    tilt = H.real / H.imag
    inverse = -1 / (H.imag * (1 + tilt**2))  # Re(1/iH)
    parts = y * (inverse - y), inverse * tilt
    if widths.size == FAR.size:
        return tuple(jnp.linalg.solve(powers, part) for part in parts)
    weights = widths**-4.0  # a function that cancels at large y has rounding that grows as y⁴
    return tuple(np.linalg.pinv(powers * weights[:, None]) * weights @ part for part in parts)


def build_custom(
    function: Callable[..., Array],
    values: tuple[Array, ...],
    edge: Array | None,
    t_star: Array | None,
) -> Custom:
    """Read the moments of the band off the function's tail. `edge` is a half width, or a pair."""
    # Search upward, since the function may be noise at very large y.
    scan = jnp.asarray(np.geomspace(1e-30, 1e30, 400))
    width = scan[jnp.argmax(-scan * function(1j * scan, *values).imag > 0.85)]
    width = width if edge is None else jnp.maximum(width, jnp.max(abs(edge)) / 5)
    y = FAR * jax.lax.stop_gradient(width)
    rough = _tail(function, values, y, FAR)[0][-1]
    series, shift_series = _tail(function, values, y[0] * MANY / FAR[0], MANY)

    z = y[0] * np.geomspace(1e-3, 1, 7) * (1 + 0.01j)
    mismatch = function(-z.conj(), *values) / function(z, *values).conj() + 1
    mirrored = jnp.where(jnp.max(abs(mismatch)) <= 1e-6, 1.0, 0.0)
    shift_series -= jax.lax.stop_gradient(mirrored * shift_series)

    unit = 2 * jnp.sqrt(abs(rough)) if t_star is None else t_star
    sides = np.array([-1.0, 1.0])
    if edge is None:
        edges = jnp.asarray(np.inf * sides)
    else:
        edges = (edge if edge.ndim else shift_series[-1] + sides * edge) / unit
    shapes = series / unit**2, shift_series / unit, rough / unit**2, edges
    return Custom(unit, values, unit, y[0] / unit, *shapes, mirrored, function)
