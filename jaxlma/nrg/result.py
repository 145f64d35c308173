"""The result of an NRG calculation."""

from dataclasses import dataclass

import numpy as np

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..real_axis.sampled import Sampled
from ..solver.display import with_error
from ..summary import Summarised

ADVICE = {
    Status.CONVERGED: "converged",
    Status.NOT_CONVERGED: (
        "not converged: the bath still changes; try a larger max_iterations or another accuracy, "
        "or give the filling and not the chemical potential"
    ),
    Status.UNRESOLVED: "unresolved: the scale lies below 1e-10 of t*; try a smaller U/V²",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """What `nrg.solve` found. The names are those of `Solution` and `Spectra`.

    If the point failed, every result is NaN.

    Attributes:
        errors: For each scalar result: from the scatter among the discretisations, the change when
            half the states are kept, and that in the last pass.
        omega: The mesh of the spectra, which are smoothed over about a fifth of ω.
        status: A `Status`.
        iterations: The impurity problems that were solved.
        residual: The last change of the bath.
    """

    U: float
    V: float
    f_level: float
    Z: float
    kondo_scale: float
    gap: float
    nf: float
    nc: float
    filling: float
    chemical_potential: float
    renormalised_level: float
    errors: dict[str, float]
    omega: np.ndarray
    Df: np.ndarray
    Dc: np.ndarray
    sigma: np.ndarray
    hybridization: np.ndarray
    status: Status
    iterations: int
    residual: float
    lattice: Lattice
    impurity: bool
    double_occupancy: float = np.nan
    _sampled: Sampled | None = None  # for `jaxlma.optical_conductivity`
    concentration: float = 1.0

    @property
    def magnetisation(self) -> float:
        """There is no field, so it is zero."""
        return 0.0 * self.nf

    @property
    def converged(self) -> bool:
        """Whether there is a result."""
        return self.status == Status.CONVERGED

    @property
    def message(self) -> str:
        """The status in words, with what to try."""
        return ADVICE[self.status]

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [(name, f"{getattr(self, name):.6g}") for name in ("U", "V", "f_level")]
        rows += [("concentration", f"{self.concentration:g}")] if self.concentration < 1 else []
        rows += [(name, with_error(getattr(self, name), e)) for name, e in self.errors.items()]
        model = (
            f"impurity in a {self.lattice.name} band"
            if self.impurity
            else f"{self.lattice.name} lattice"
        )
        return f"NRG: {model}", [*rows, ("status", self.message)]
