"""The result of NRG at a temperature, or in a field."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..real_axis.sampled import Sampled
from ..solver.display import brief, with_error
from ..solver.results import OF_NRG, QUANTITIES, TRANSPORT
from ..summary import Summarised

_NAMES = "nf", "nc", "filling", "chemical_potential", *OF_NRG, *TRANSPORT
# The results that have an error, with their powers of energy.
SCALARS = {name: QUANTITIES[name].power for name in _NAMES}
SPECTRA = {"Df": -1, "Dc": -1, "sigma": 1, "hybridization": 1}


@dataclass(frozen=True, eq=False, repr=False)
class Thermal(Summarised):
    """What `nrg.solve` found at a temperature or in a field, with k_B = 1.

    The names are those of `Solution`, `Spectra` and `Transport`. For a list of points each result
    is an array. A result that a point does not have is NaN. In a field, or with Néel order, the
    spectra have an axis for the spin just before that of the frequency: up, then down.

    Attributes:
        magnetisation: n↑ - n↓ of the f level.
        staggered_moment: The same on one sublattice, with Néel order. Transport is then NaN.
        conductance: Of the impurity as a quantum dot, in units of 2e²/h.
        entropy: What the impurity adds to that of its band.
        specific_heat: The same.
        errors: For each scalar result. They come from the changes with half the states, with half
            the discretisations, with a wider smoothing and in the last pass.
        omega: The mesh of the spectra, which are smoothed over a fifth of ω, and half of T.
        status: A `Status`. If it is `UNRESOLVED`, the notes say which results are lacking.
        notes: What a reader must know about each point that failed, or that is in doubt.
        iterations: The impurity problems that were solved.
        residual: The last change of the bath.
    """

    U: float
    V: float
    f_level: float
    band_g: float
    elastic: float
    concentration: float
    temperature: Any
    field: Any
    nf: Any
    nc: Any
    filling: Any
    chemical_potential: Any
    double_occupancy: Any
    magnetisation: Any
    staggered_moment: Any
    conductivity: Any
    resistivity: Any
    thermopower: Any
    thermal_conductivity: Any
    hall: Any
    conductance: Any
    entropy: Any
    specific_heat: Any
    errors: dict[str, Any]
    omega: np.ndarray
    Df: np.ndarray
    Dc: np.ndarray
    sigma: np.ndarray
    hybridization: np.ndarray
    status: Any
    notes: tuple[str, ...]
    iterations: Any
    residual: Any
    lattice: Lattice
    impurity: bool
    order: str | None
    # For `jaxlma.matsubara`: from a number of frequencies to its fields.
    _matsubara: Callable[[int], dict[str, np.ndarray]] = dataclasses.field(kw_only=True)
    _sampled: Sampled = dataclasses.field(kw_only=True)  # for `jaxlma.optical_conductivity`

    @property
    def converged(self) -> Any:
        """Whether each point has all its results."""
        return self.status == Status.CONVERGED

    @property
    def message(self) -> str:
        """The status in words, with what to try."""
        return "; ".join(("converged",) * bool(np.all(self.converged)) + self.notes)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        given = (
            "U",
            "V",
            "f_level",
            "temperature",
            *(("field", "band_g") if np.any(self.field) else ()),
            *(("concentration",) if self.concentration < 1 else ()),
            *(("elastic",) if self.elastic else ()),
        )
        rows = [(name, brief(getattr(self, name))) for name in given]
        for name in self.errors:
            if np.nan_to_num(value := getattr(self, name)).any():
                rows.append((name, with_error(value, self.errors[name])))
        model = (
            f"impurity in a {self.lattice.name} band"
            if self.impurity
            else f"{self.lattice.name} lattice"
        )
        return f"NRG: {model}", [*rows, ("status", self.message)]


def _alike(arrays: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """A point with no field has one row for both spins."""
    stack = np.array(np.broadcast_arrays(*arrays))
    return stack.reshape(shape + stack.shape[1:])


def _stacked_matsubara(points: list[Thermal], shape: tuple[int, ...], count: int) -> dict:
    each = [point._matsubara(count) for point in points]
    return {name: _alike([own[name] for own in each], shape) for name in each[0]}


def stacked(points: list[Thermal], shape: tuple[int, ...]) -> Thermal:
    """Many points as one result. Their spectra are put on the mesh of the coldest."""
    omega = min((point.omega for point in points), key=lambda omega: np.diff(omega).min())
    names = *SCALARS, "temperature", "field", "status", "iterations", "residual"
    arrays: dict[str, Any] = {n: np.reshape([getattr(p, n) for p in points], shape) for n in names}
    for name in SPECTRA:
        moved = [
            np.apply_along_axis(
                lambda row, p=p: np.interp(omega, p.omega, row), -1, getattr(p, name)
            )
            for p in points
        ]
        arrays[name] = _alike(moved, shape)
    errors = {name: np.reshape([p.errors[name] for p in points], shape) for name in SCALARS}
    notes = tuple(note for point in points for note in point.notes)
    on_matsubara = partial(_stacked_matsubara, points, shape)
    own = zip(*(point._sampled for point in points), strict=True)
    arrays["_sampled"] = Sampled(*(_alike([*values], shape) for values in own))
    return replace(
        points[0], **arrays, omega=omega, errors=errors, notes=notes, _matsubara=on_matsubara
    )
