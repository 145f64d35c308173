"""What a search for the solution is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..theory.closed_forms import kondo_exponent
from ..theory.cycle import System


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SymmetricProblem:
    """A model on the imaginary axis, with U or x given. Energies are in units of the bandwidth."""

    system: System
    U_or_x: Array
    tol: Array
    max_iterations: Array
    given_x: bool = field(metadata={"static": True})
    careful: bool = field(metadata={"static": True})  # whether to go on where the fast route fails

    @property
    def rough_U(self) -> Array:
        return 2 * self.U_or_x if self.given_x else self.U_or_x

    @property
    def exponent(self) -> Array:
        """U/8V²ρ₀(0): in strong coupling the scale is exp(-exponent), and dF/dlnδ = -1/exponent."""
        return kondo_exponent(self.system.lattice, self.rough_U, self.system.V2)

    @property
    def metallic_x(self) -> Array:
        """About where the mean-field host turns metallic: 2V²/t* on the Bethe lattice."""
        lattice = self.system.lattice
        return self.system.V2 * jnp.maximum(lattice.second_moment**-0.5, jnp.pi * lattice.dos(0.0))

    def described(self, stage: Any, x: Array, log_stability: Array) -> dict[str, Any]:
        """A row of a history, in which U is given."""
        return {"stage": stage, "x": x, "stability": jnp.exp(log_stability), "U": self.U_or_x}

    @property
    def lowest_frequency(self) -> Array:
        return self.system.line.z.odd[0]

    @property
    def lowest_log_stability(self) -> Array:
        """The spin-flip scale is about δ·U, and a search stops before it leaves the grid."""
        return jnp.minimum(jnp.log(30 * self.lowest_frequency / self.rough_U), -10.0)


class Root(NamedTuple):
    x: Array
    log_stability: Array
    mean_field_host: Array
    host: Array
    status: Array
    iterations: Array
    residual: Array
