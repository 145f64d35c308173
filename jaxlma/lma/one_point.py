"""The curves of one solved point, which share its stages. A fit asks for several at each step."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.loops import in_blocks
from ..numerics.programs import Program
from . import stages
from .real_axis.ray import Ray
from .real_axis.thermal import WarmState
from .settings import ACCURACIES
from .solution import Solution
from .spectra import cold_spectrum, ray_at, warm_spectra
from .transport import coefficients, optics_at, reciprocal

PURPOSE = "the curves of a fit"


@Program
def _fitted_coefficients(
    point: stages.WarmPoint, elastic: Array, rows: tuple[Array, WarmState]
) -> dict[str, Array]:
    """Only those that are fitted, so XLA drops the rest. ρ stays finite in a cold insulator."""
    found = coefficients.function(point, elastic, rows)
    kept = {name: found[name] for name in ("thermopower", "thermal_conductivity", "rough")}
    return kept | {"resistivity": reciprocal(found["conductivity"] + 1e-100)}


@Program
def _channels(solution: Solution, found: dict[str, Array], *, name: str) -> Array:
    Df, Dc, VGcf = jnp.atleast_2d(found["Df"], found["Dc"], found["hybridization"] * found["Gf"])
    if name != "tunnelling":
        return {"f_spectrum": Df, "c_spectrum": Dc}[name][None]
    rho = solution.lattice.dos(solution.chemical_potential)
    return jnp.stack([Dc / rho, -VGcf.imag, jnp.pi**2 * rho * solution.V**2 * Df])


class OnePoint:
    """Each stage is solved when it is first needed, and only then."""

    def __init__(self, solution: Solution) -> None:
        self.solution = replace(solution, symmetric=bool(solution.symmetric))
        self._states: dict[bytes, WarmState] = {}

    @cached_property
    def _warm(self) -> tuple[stages.WarmPoint, WarmState]:
        return stages.warm_point(self.solution)

    @cached_property
    def _ray(self) -> Ray:
        return ray_at(self.solution, ACCURACIES[self.solution.accuracy].ray_angle)

    def transport(self, T: np.ndarray, elastic: Any) -> dict[str, Any]:
        point, _ = self._warm
        if (key := T.tobytes()) not in self._states:  # ρ and S are often measured together
            self._states[key] = stages.in_groups(lambda T: point.states(T, True), T)
        read = partial(_fitted_coefficients, point, elastic)
        return in_blocks(read, (T, self._states[key]), stages.BLOCK)

    def optics(self, T: np.ndarray, omega: np.ndarray, elastic: Any) -> Any:
        """As [temperature, frequency]."""
        point, _ = self._warm
        read = partial(optics_at, point, elastic, omega)
        return stages.at_each_temperature(read, point, T)["values"]

    def spectrum(self, name: str, T: np.ndarray, omega: Any) -> Any:
        """As [channel, temperature, frequency]."""
        if T.any():
            found = warm_spectra(self.solution, self._ray, *self._warm, omega, T, on_axis=True)
        else:
            found = cold_spectrum(self.solution, self._ray, omega, on_axis=True)
        used = {key: found[key] for key in ("Df", "Dc", "hybridization", "Gf")}
        return _channels(self.solution, used, name=name)
