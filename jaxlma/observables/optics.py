"""σ(Ω), at one temperature or several: amplitude·σ(Ω, T) + offset."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model import Parameter
from ..solver.arguments import require
from ..solver.solution import Solution
from ..solver.transport import optical_conductivity, require_lattice
from .base import Context, Curve, Observable, Points, Values, decades

NODES = 128  # the most frequencies at which the model is solved; the others are interpolated


class Optics(Observable):
    kind, names, labels = "optics", ("omega", "conductivity"), (r"$\Omega$", r"$\sigma_1$")
    options = ("temperature",)
    nuisance = dict.fromkeys(("amplitude", "offset"), Parameter())

    def __init__(self, points: Points, context: Context) -> None:
        super().__init__(points, context)
        require_lattice(context.setup.impurity)
        require("omega", points.x, "zero or more", lambda omega: omega >= 0)
        context.notes.append(
            "The direct gap is about 2·√(scale·t*), so the scale depends on the t* in use."
        )
        nodes, self.arrays = np.unique(points.x), (points.x, points.curve)
        self.nodes = nodes[
            np.linspace(0, nodes.size - 1, min(nodes.size, NODES)).round().astype(int)
        ]

    def curve(self, solution: Solution, values: Values) -> Curve:
        T = self.points.temperatures["temperature"]
        return Curve(optical_conductivity(solution, self.nodes, temperature=T), self.nodes, T)

    @staticmethod
    def predict(curve: Curve, values: Values, arrays: Any) -> Array:
        omega, which = arrays
        at_data = jax.vmap(lambda sigma: jnp.interp(omega, curve.mesh, sigma))(curve.values)
        return values["amplitude"] * at_data[which, jnp.arange(omega.size)] + values["offset"]

    def scales(self, t_star: float) -> np.ndarray:
        """The direct gap, 2·√(scale·t*), may lie anywhere in the data, or above it."""
        omega = self.points.x[self.points.x > 0]
        low = max(np.quantile(omega, 0.1) ** 2 / (16 * t_star), 1e-9 * t_star)
        return decades(low, min(omega.max() / 2, 0.1 * t_star))
