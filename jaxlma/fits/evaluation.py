"""The residuals of a problem with their Jacobian, from programs that every fit shares."""

from collections.abc import Collection
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..common.measurement import Values
from ..numerics.memory import remembering
from ..numerics.programs import Program
from ..numerics.slopes import with_slopes
from ..observables.base import Curve
from .of_curves import CurveProblem
from .optimizer import Evaluation
from .parameters import Coordinates
from .part import weighted_misses

PURPOSE = "the residuals of a fit"


def in_order(scales: Values) -> list[str]:
    return sorted(scales, key=lambda name: (name != "kondo_scale", name))


@Program
def _evaluate(
    point: Array, fixed: Values, responses: tuple, slopes: dict, arrays: list, known: Array, *,
    coordinates: Coordinates, forms: tuple, constraining: Any,
) -> Evaluation:  # fmt: skip
    """At the point where the responses and their slopes are given."""

    def misses(point: Array) -> tuple[Array, Array]:
        values, moved = fixed | coordinates.values(point), responses
        for name, slope in slopes.items():
            move = values[name] - lax.stop_gradient(values[name])
            moved = jax.tree.map(lambda a, b, move=move: a + move * b, moved, slope)
        curves, scales = moved
        rows = zip(forms, curves, arrays, strict=True)
        found = [weighted_misses(form, curve, values, own) for form, curve, own in rows]
        found += [constraining.misses(known, scales)] if known.size else []
        return jnp.concatenate(found), jnp.log(jnp.stack([scales[n] for n in in_order(scales)]))

    (found, extra), (jacobian, extra_jacobian) = misses(point), jax.jacfwd(misses)(point)
    return Evaluation(found, jacobian, extra, extra_jacobian)


class Evaluator:
    """It keeps the last responses, which serve every step that moves only the other terms."""

    def __init__(self, problem: CurveProblem) -> None:
        self.problem = problem
        self._memory: dict = {}  # from which a solver starts its next iteration
        self._at: Values | None = None
        self._found: Any = None

    def respond(self, values: Values, moving: Collection[str] = ()) -> tuple[tuple, dict, list]:
        """The problem's `responses`, their slopes by the `moving` parameters, and what is rough."""
        at = {name: values[name] for name in self.problem.slow}
        along = [name for name in at if name in moving]
        if at != self._at or not {*along} <= {*self._found[1]}:
            self._found = self._by_the_shortcut(at) or self._by_tracing(at, along)
            self._at = at
        return self._found

    def _by_tracing(self, at: Values, along: list[str]) -> tuple:
        with remembering(self._memory):
            responses, slopes, rough = with_slopes(self.problem.responses, at, along)
        by_name = {n: jax.tree.map(itemgetter(k), slopes) for k, n in enumerate(along)}
        return responses, by_name, rough

    def _by_the_shortcut(self, at: Values) -> tuple | None:
        """For a theory that is so quick that tracing it would take most of the time."""
        problem, values, found = self.problem, {n: np.float64(a) for n, a in at.items()}, []
        for part in problem.parts:
            asked = part.data.at.energy is None and problem.asked(part, values, None)
            if not (own := asked and problem.theory.linearised(values, part.data.response, asked)):
                return None
            curve, by = jax.device_get(own)
            names = {part.prefix + n if part.prefix + n in at else n: a for n, a in by.items()}
            found.append((curve, names))
        scales, of_scales = problem.theory.linearised_scales(values)
        slopes = {
            name: (
                [Curve(by.get(name, 0 * curve)) for curve, by in found],
                {scale: np.float64(of_scales.get(name, {}).get(scale, 0.0)) for scale in scales},
            )
            for name in at
        }
        return ([Curve(curve) for curve, _ in found], scales), slopes, [False] * len(found)

    def __call__(self, point: np.ndarray, moving: Collection[str]) -> Evaluation:
        """The slope by a slow parameter that is not `moving` is left at zero."""
        parameters, parts = self.problem.parameters, self.problem.parts
        responses, found, _ = self.respond(parameters.values(point), moving)
        still = jax.tree.map(np.zeros_like, responses)
        slow = [name for name in self.problem.slow if name in parameters.names]
        slopes = {name: found[name] if name in moving else still for name in slow}
        known = self.problem.theory.constraints
        owners = (self.problem.theory.of(part.data.response) for part in parts)
        return _evaluate(
            point, parameters.fixed, responses, slopes, [part.arrays for part in parts], known,
            coordinates=parameters.coordinates, forms=tuple(part.form for part in parts),
            constraining=next((type(own) for own in owners if own.constraints.size), None),
        )  # fmt: skip
