"""What the curves against temperature share: the model is solved on a mesh even in ln T."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.interpolation import lagrange
from ..solver.arguments import require
from ..solver.solution import Solution
from ..solver.transport import transport
from .base import Context, Curve, Observable, Points, Values

NODES, SPARE = 48, 3  # temperatures at which the model is solved, and those past each end
USUAL_FILLING = 1.7  # of a metal


def nodes(low: float, high: float) -> np.ndarray:
    step = max(np.log(high / low), 0.1) / (NODES - 2 * SPARE - 1)
    return low * np.exp(step * (np.arange(NODES) - SPARE))


def between_nodes(values: Any, mesh: Any, T: Any) -> Array:
    return lagrange(values, (jnp.log(T) - mesh[0]) / (mesh[1] - mesh[0]), reach=2)


class AgainstTemperature(Observable):
    coefficient: str  # of a `Transport`
    reach = 0.0

    def __init__(self, points: Points, context: Context) -> None:
        super().__init__(points, context)
        require("temperature", points.x, "positive", lambda T: T > 0)
        self.arrays, self.nodes = points.x, nodes(points.x.min(), points.x.max())
        self.offer_elastic()

    def curve(self, solution: Solution, values: Values) -> Curve:
        found = transport(solution, self.nodes, elastic=values.get("elastic", 0.0))
        inside = slice(SPARE, -SPARE)
        rough = np.asarray(found.rough)[inside]
        return Curve(
            getattr(found, self.coefficient), np.log(self.nodes), self.nodes[inside], rough
        )
