"""The result of a solve."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from ..common.display import brief
from ..common.quantities import in_a_field
from ..common.results import warn
from ..common.status import Status, count_by_status
from ..lattices.base import Lattice
from ..model import DECLARED, OPTIONAL
from ..notes import caution
from ..numerics.forward import Source
from ..numerics.tracing import is_traced, under_jit
from ..summary import Summarised
from .advice import describe
from .heat import sommerfeld
from .magnetic import CAUTIONS, Doubt, doubts_in_words, is_far_from_symmetry
from .theory.levels import Level
from .trust import COLLAPSE, HOLES, beside_the_holes, collapsed, in_doubt

_UNSET: Any = None  # in a symmetric solution that a caller puts together
_STATIC = {"static": True}


def _changed_by_a_field(name: str, doc: str, at_zero_field: Callable[["Solution"], Array]) -> Any:
    def read(self: "Solution") -> Array:
        return at_zero_field(self) if self._in_field is None else self._in_field[name]

    return property(read, doc=doc)


def _sommerfeld(solution: "Solution") -> Array:
    offsets = solution.renormalised_level, solution.chemical_potential
    point = solution.Z, solution.V, *(0 * solution.Z if a is None else a for a in offsets)
    return sommerfeld(solution.lattice, point, solution.concentration, impurity=solution.impurity)


def _half(name: str) -> Callable[["Solution"], Array]:
    return lambda solution: getattr(solution, name) / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summarised):
    """The scalars of one point, or of a batch. It is a JAX pytree.

    Where a point failed, every result is NaN and `status` says why.

    In a field, the occupations, the chemical potential and the gap are those in that field. Z, the
    Kondo scale, the moment and the levels stay those at zero field; `Z_up` and `Z_down` do not.

    Attributes:
        U: The interaction.
        V: The size of the hybridization, |V|.
        x: Half the splitting of the broken-symmetry levels, U·μ/2.
        Z: The quasiparticle weight.
        kondo_scale: ZV²/t*.
        gap: The half gap of the quasiparticle bands. It is zero in a metal and in an alloy, for a
            band with no edge, and for the impurity.
        mu: The local moment, 2x/U.
        mu_bar: The mean-field moment at this x.
        stability: δ = 1 - U·Π⁰(0).
        status: A `Status` for each point, as an integer.
        iterations: The passes through the self-consistency cycle.
        residual: The size of the last update.
        lattice: The conduction band.
        level: The name of the level of the theory; or the `Level`, if it is your own.
        impurity: Whether this is the single impurity.
        accuracy: The accuracy setting, which `spectra` follows.
        f_level: The energy of one f electron, on the band's axis.
        filling: nf + nc; in an alloy, concentration·nf + nc.
        chemical_potential: The Fermi level, on the band's axis.
        nf: The electrons in an f orbital, of both spins.
        nc: The conduction electrons on a site; for the impurity, on its own.
        renormalised_level: ε* = εf + Σ(0), from the Fermi level. The resonance lies near Zε*.
        mean_field_level: e, the centre of the broken-symmetry levels, from the Fermi level.
        lower_gap_edge: The top of the lower quasiparticle band, from the Fermi level. It is zero
            where `gap` is.
        upper_gap_edge: The bottom of the upper one.
        symmetric: Whether the model was solved as a particle-hole symmetric one. It is None for a
            band that was made under `jit`.
        concentration: The share of the sites that have an f orbital; None if it was not given.
        field: The Zeeman energy; None if it was not given.
        band_g: The band's share of it.
        field_cautions: In a field, the [limits of the theory](field.md#cautions) that hold at each
            point, as a sum of their numbers. `message` has them in words.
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
    level: str | Level = dataclasses.field(metadata=_STATIC)
    impurity: bool = dataclasses.field(metadata=_STATIC)
    accuracy: str = dataclasses.field(metadata=_STATIC)
    f_level: Array = _UNSET
    filling: Array = _UNSET
    chemical_potential: Array = _UNSET
    nf: Array = _UNSET
    nc: Array = _UNSET
    renormalised_level: Array = _UNSET
    mean_field_level: Array = _UNSET
    lower_gap_edge: Array = _UNSET
    upper_gap_edge: Array = _UNSET
    symmetric: bool | None = dataclasses.field(default=True, metadata=_STATIC)
    concentration: Array = _UNSET
    band_g: Array = _UNSET
    field: Array = _UNSET
    field_cautions: Array = _UNSET
    _in_field: dict[str, Array] = _UNSET
    _held: str = dataclasses.field(default="", metadata=_STATIC)  # as a given field changes
    # Under `jit`, what this was solved from. It is no field, so a copy that is changed has none.
    _source: ClassVar[Source | None] = None

    magnetisation = _changed_by_a_field(
        "magnetisation",
        "n↑ - n↓ of the f level, plus `band_g` times that of the band. For the impurity, that is "
        "the change in the whole band.",
        lambda self: 0 * self.Z,
    )
    _sommerfeld = _changed_by_a_field("sommerfeld", "", _sommerfeld)
    magnetoresistance = _changed_by_a_field(
        "magnetoresistance",
        "ρ(h)/ρ(0) - 1 of the impurity at T = 0. It is NaN for the lattice.",
        lambda self: self.Z * (0.0 if self.impurity else np.nan),
    )
    nf_up = _changed_by_a_field("nf_up", "The f electrons of spin up.", _half("nf"))
    nf_down = _changed_by_a_field("nf_down", "Those of spin down.", _half("nf"))
    nc_up = _changed_by_a_field("nc_up", "The conduction electrons of spin up.", _half("nc"))
    nc_down = _changed_by_a_field("nc_down", "Those of spin down.", _half("nc"))
    Z_up = _changed_by_a_field(
        "Z_up", "The weight of spin up's quasiparticles, as in γ.", lambda self: self.Z
    )
    Z_down = _changed_by_a_field("Z_down", "That of spin down's.", lambda self: self.Z)

    @property
    def sommerfeld(self) -> Array:
        """γ = C/T of a site, or what the impurity adds, with k_B = 1. Where in doubt, it warns."""
        if self.nf is not None and not is_traced(self.x, self.nf):
            doubtful = is_far_from_symmetry(np.asarray(self.x), np.asarray(self.nf))
            if self.field_cautions is not None:
                doubtful = np.asarray(self.field_cautions) & Doubt.ASYMMETRY
            warn([caution("field", CAUTIONS[Doubt.ASYMMETRY])] * bool(doubtful.any()))
        return self._sommerfeld

    @property
    def converged(self) -> Array:
        """Whether each point has a result."""
        return self.status == Status.CONVERGED

    @property
    def caution(self) -> Array:
        """Whether the theory is in doubt at each point, for a reason that `message` gives."""
        return in_doubt(self._collapsed, vars(self))

    @property
    def _collapsed(self) -> Array:
        fields = {name: value for name, value in vars(self).items() if value is not None}
        if self.lattice.t_star.ndim:  # `vmap` has given each point a copy of the lattice
            return jax.vmap(lambda one: one._collapsed)(self)
        if not (is_traced(self) or under_jit()):  # on the host, where nothing need be compiled
            fields = jax.device_get(fields)
        return collapsed(self.level, self.impurity, fields["lattice"], fields)

    @property
    def message(self) -> str:
        """The status in words, with what to try."""
        names = DECLARED if not self.symmetric else ("U", "x", "V")
        text = describe(self.status, self.symmetric, self._given(names))
        return "; caution: ".join([text, *self._cautions()])

    def _cautions(self) -> list[str]:
        found = [(count, COLLAPSE)] if (count := np.sum(self._collapsed)) else []
        found += [(count, HOLES)] if (count := np.sum(beside_the_holes(vars(self)))) else []
        found += [] if self.field_cautions is None else doubts_in_words(self.field_cautions)
        return [f"at {n:,} of the points {text}" if self.Z.ndim else text for n, text in found]

    def _given(self, names: Iterable[str]) -> dict[str, Array]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        names = ["U", "V", "Z", "kondo_scale", "gap", "x", "mu", "stability"]
        if not self.symmetric:
            names += [*OPTIONAL, "nf", "nc", "renormalised_level"]
            if not is_traced(self.gap) and (self.gap > 0).any():
                names += ["lower_gap_edge", "upper_gap_edge"]
        rows = [(name, brief(value)) for name, value in self._given(names).items()]
        rows += [(name, brief(value)) for name, value in field_results(self).items()]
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
    """The fields that have an entry for each point. In a field, one is a dictionary of more."""
    kinds = Array | np.ndarray | np.generic | dict
    return {name: value for name, value in vars(solution).items() if isinstance(value, kinds)}


def field_results(solution: Solution) -> dict[str, Any]:
    """What a field adds, to print or to store. Its susceptibility has no derivatives."""
    if (found := solution._in_field) is None:
        return {}
    return {name: found[name] for name in in_a_field(solution.impurity)}
