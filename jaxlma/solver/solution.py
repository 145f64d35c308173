"""The result of a solve."""

from dataclasses import dataclass, field

import jax
from jax import Array

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..numerics.tracing import is_traced
from .display import Summarised, brief
from .status import count_by_status, describe


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summarised):
    """The scalars of one point, or of a batch. It is a JAX pytree.

    Where a point failed, every result is NaN and `status` says why.

    Attributes:
        U: The interaction.
        V: The size of the hybridization, |V|.
        x: Half the splitting of the broken-symmetry levels, U·μ/2.
        Z: The quasiparticle weight.
        kondo_scale: ZV²/t*.
        gap: The half gap of the quasiparticle bands. It is zero for a band with no edge, and
            for the impurity.
        mu: The local moment, 2x/U.
        mu_bar: The mean-field moment at this x.
        stability: δ = 1 - U·Π⁰(0).
        status: A `Status` for each point, as an integer.
        iterations: The passes through the self-consistency cycle.
        residual: The size of the last update.
        lattice: The conduction band.
        level: The level of the theory.
        impurity: Whether this is the single impurity.
        accuracy: The accuracy setting, which `spectra` follows.
    """

    U: Array
    V: Array
    x: Array
    Z: Array
    kondo_scale: Array
    gap: Array
    mu: Array
    mu_bar: Array
    stability: Array
    status: Array
    iterations: Array
    residual: Array
    lattice: Lattice
    level: str = field(metadata={"static": True})
    impurity: bool = field(metadata={"static": True})
    accuracy: str = field(metadata={"static": True})

    @property
    def converged(self) -> Array:
        """Whether each point has a result."""
        return self.status == Status.CONVERGED

    @property
    def message(self) -> str:
        """The status in words, with what to try."""
        return describe(self.status, U=self.U, x=self.x, V=self.V)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        names = "U", "V", "Z", "kondo_scale", "gap", "x", "mu", "stability"
        rows = [(name, brief(getattr(self, name))) for name in names]
        if not is_traced(self.status):
            rows.append(("status", count_by_status(self.status) if self.Z.ndim else self.message))
        return f"Solution: {caption(self)}", rows


def caption(solution: Solution) -> str:
    model = "impurity in a " * solution.impurity + solution.lattice.name
    shape = f", shape {solution.Z.shape}" * bool(solution.Z.ndim)
    return f"{solution.level}, {model} {'band' if solution.impurity else 'lattice'}{shape}"


RESULTS = "Z", "kondo_scale", "gap", "x", "mu", "mu_bar", "stability"
