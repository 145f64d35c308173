"""What the solver needs to know about a conduction band."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

LEAST_FERMI_WEIGHT = 1e-6  # ρ₀(0) times the root-mean-square energy
NO_FERMI_WEIGHT = (
    "the band has no weight at the Fermi level (energy 0), so nothing can screen the moment; "
    "check the Fermi energy"
)


@dataclass(frozen=True, eq=False, repr=False)
class Lattice(ABC):
    """A symmetric conduction band. It is a JAX pytree, so derivatives flow to its parameters.

    Make one with `bethe`, `hypercubic`, `flat`, `tabulated`, `read_dos` or `from_hilbert`.

    Attributes:
        t_star: The energy scale of the band, in the unit of U and V.
    """

    t_star: Array

    # A subclass describes its shape at t* = 1 with the three members below.

    @abstractmethod
    def _feenberg(self, y: Array) -> Array:
        """i·S(iy) for Re y > 0, real for real y, with no cancellation at large y."""

    @abstractmethod
    def _dos(self, energy: Array) -> Array:
        """The density of states."""

    @property
    @abstractmethod
    def _moment_and_edge(self) -> tuple[ArrayLike, ArrayLike]:
        """The second moment and the upper band edge."""

    @property
    def name(self) -> str:
        """The kind of band, such as "bethe"."""
        return type(self).__name__.lower()

    @property
    def second_moment(self) -> Array:
        """∫dε ε² ρ₀(ε)."""
        return self.t_star**2 * self._moment_and_edge[0]

    @property
    def edge(self) -> Array:
        """The half bandwidth; infinite if the band has no edge."""
        edge = self._moment_and_edge[1]
        bounded = jnp.isfinite(edge)
        return jnp.where(bounded, self.t_star * jnp.where(bounded, edge, 0.0), jnp.inf)

    def dos(self, energy: ArrayLike) -> Array:
        """The density of states ρ₀(ε), per spin and normalised to one."""
        return self._dos(jnp.asarray(energy, float) / self.t_star) / self.t_star

    def feenberg(self, z: ArrayLike) -> Array:
        """The Feenberg self-energy S(z) = z - 1/H(z). A real z is read as z + i0."""
        z = jnp.asarray(z, complex)
        upper = -1j * rotated_feenberg(self, abs(z.imag) - 1j * z.real)
        return jnp.where(z.imag < 0, upper.conj(), upper)

    def hilbert(self, z: ArrayLike) -> Array:
        """The Hilbert transform H(z) = ∫dε ρ₀(ε)/(z - ε). A real z is read as z + i0."""
        return 1 / (jnp.asarray(z, complex) - self.feenberg(z))

    def scaled(self, factor: ArrayLike) -> Self:
        """The same band, `factor` times as wide."""
        return replace(self, t_star=self.t_star * factor)

    def __repr__(self) -> str:
        return f"{self.name}(t_star={self.t_star})"


def rotated_feenberg(lattice: Lattice, y: Array) -> Array:
    """i·S(iy), the form that the solver uses: on the imaginary axis it is real."""
    if jnp.iscomplexobj(y):  # never exactly on the cut, where the side would be left to rounding
        y = y + (jnp.maximum(y.real, 1e-100 * lattice.t_star) - y.real)
    return lattice.t_star * lattice._feenberg(y * (1 / lattice.t_star))
