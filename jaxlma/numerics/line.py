"""Integrals and convolutions along a line through the origin of the complex plane."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fourier import Grid, transforms
from .mirrored import Mirrored


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Line:
    """The nodes z = ±i·unit·grid.frequencies. A real unit gives the imaginary axis.

    Below, ∫ means ∫dw/(2πi) upward along the whole line. A convolution is a product in the time
    that is conjugate to the line.
    """

    unit: Array
    grid: Grid = field(metadata={"static": True})

    @property
    def z(self) -> Mirrored:
        return Mirrored(None, self.unit * self.grid.frequencies)

    def integral(self, f: Mirrored) -> Array:
        """∫ f(w)."""
        return self.unit * (f.even @ transforms(self.grid).weights)

    def in_time(self, f: Mirrored) -> Mirrored:
        """The Fourier transform, as f(±τ) = even ± odd."""
        return Mirrored(*transforms(self.grid).forward(f.even, f.odd))

    def convolution(self, f: Mirrored, g: Mirrored) -> Mirrored:
        """C(z) - C(0) at the nodes, with C(z) = ∫ f(w) g(w + z), from f and g `in_time`.

        The difference is formed inside the kernel, so it keeps its digits as z → 0.
        """
        return self.unit * Mirrored(*transforms(self.grid).back(*_product(f, g)))

    def convolution_near_zero(self, f: Mirrored, g: Mirrored, nu: Array) -> Array:
        """The odd part of `convolution` at z = iν·unit, as a smooth function of ν around zero."""
        tau, step = self.grid.times, self.grid.step
        weights = 2 * step * tau
        weights[[0, -1]] /= -np.expm1([-2 * step, -step])  # sums of the tails: constant, and 1/τ³
        return self.unit * (_product(f, g)[1] @ (weights * jnp.sin(nu * tau)))


def _product(f: Mirrored, g: Mirrored) -> tuple[Array, Array]:
    """The even and odd parts of f(-τ)·g(τ)."""
    return f.even * g.even - f.odd * g.odd, f.even * g.odd - f.odd * g.even
