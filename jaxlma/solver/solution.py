"""The result of a solve."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..model import DECLARED, OPTIONAL
from ..numerics.tracing import is_traced, under_jit
from ..summary import Summarised
from .display import brief
from .status import count_by_status, describe
from .trust import COLLAPSE, collapsed

_UNSET: Any = None  # in a symmetric solution that a caller puts together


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
        gap: The half gap of the quasiparticle bands. It is zero in a metal, for a band with no
            edge, and for the impurity.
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
        f_level: The energy of one f electron, on the band's axis.
        filling: nf + nc.
        chemical_potential: The Fermi level, on the band's axis.
        nf: The f electrons on a site, of both spins.
        nc: The conduction electrons on a site; for the impurity, on its own.
        renormalised_level: ε* = εf + Σ(0), from the Fermi level. The resonance lies near Zε*.
        mean_field_level: e, the centre of the broken-symmetry levels, from the Fermi level.
        lower_gap_edge: The top of the lower quasiparticle band, from the Fermi level. It is zero
            where `gap` is.
        upper_gap_edge: The bottom of the upper one.
        symmetric: Whether the model was solved as a particle-hole symmetric one. It is None for a
            band that was made under `jit`.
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
    f_level: Array = _UNSET
    filling: Array = _UNSET
    chemical_potential: Array = _UNSET
    nf: Array = _UNSET
    nc: Array = _UNSET
    renormalised_level: Array = _UNSET
    mean_field_level: Array = _UNSET
    lower_gap_edge: Array = _UNSET
    upper_gap_edge: Array = _UNSET
    symmetric: bool | None = field(default=True, metadata={"static": True})

    @property
    def converged(self) -> Array:
        """Whether each point has a result."""
        return self.status == Status.CONVERGED

    @property
    def caution(self) -> Array:
        """Whether Z has collapsed far below the truth, beside a region with no solution."""
        fields = {name: value for name, value in vars(self).items() if value is not None}
        if self.lattice.t_star.ndim:  # `vmap` has given each point a copy of the lattice
            return jax.vmap(lambda one: one.caution)(self)
        if not (is_traced(self) or under_jit()):  # on the host, where nothing need be compiled
            fields = jax.device_get(fields)
        return collapsed(self.level, self.impurity, fields["lattice"], fields)

    @property
    def message(self) -> str:
        """The status in words, with what to try."""
        names = DECLARED if not self.symmetric else ("U", "x", "V")
        text = describe(self.status, self.symmetric, {n: getattr(self, n) for n in names})
        return "; caution: ".join([text, *self._cautions()])

    def _cautions(self) -> list[str]:
        if not (count := np.sum(self.caution)):
            return []
        return [f"at {count:,} of the points {COLLAPSE}" if self.Z.ndim else COLLAPSE]

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        names = ["U", "V", "Z", "kondo_scale", "gap", "x", "mu", "stability"]
        if not self.symmetric:
            names += [*OPTIONAL, "nf", "nc", "renormalised_level"]
            if not is_traced(self.gap) and (self.gap > 0).any():
                names += ["lower_gap_edge", "upper_gap_edge"]
        rows = [(name, brief(getattr(self, name))) for name in names]
        if not is_traced(self.status):
            if self.Z.ndim:
                rows.append(("status", count_by_status(self.status)))
            else:
                rows.append(("status", self.message if self.status.item() else "converged"))
            rows += [("caution", line) for line in self._cautions()]
        return f"Solution: {caption(self)}", rows


def caption(solution: Solution) -> str:
    band = solution.lattice.name
    model = f"impurity in a {band} band" if solution.impurity else f"{band} lattice"
    shape = f", shape {solution.Z.shape}" if solution.Z.ndim else ""
    return f"{solution.level}, {model}{shape}"


def arrays_of(solution: Solution) -> dict[str, Any]:
    """The fields that have an entry for each point."""
    return {
        k: v for k, v in vars(solution).items() if isinstance(v, Array | np.ndarray | np.generic)
    }
