"""The model's curves and their slopes. One pair of programs serves every data set."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..lattices.base import Lattice
from ..numerics.programs import Program
from ..solver.point import Task, is_symmetric
from ..solver.solution import Solution
from .driver import solve_along
from .parameters import MODEL

INPUTS = *MODEL, "shift"


class Sample(NamedTuple):
    mesh: Any
    curves: Any  # with the mesh last
    log_scale: Any


@Program
def _curves(
    task: Task, lattice: Lattice, probe: Any, status: Array, primals: tuple, tangents: tuple
) -> Any:
    def curves(inputs: dict, scalars: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        band = lattice.scaled(inputs["bandwidth"] / lattice.t_star)
        solution = Solution(
            **scalars, status=status, iterations=status, residual=jnp.zeros(()), lattice=band,
            level=task.level, impurity=task.impurity, accuracy=task.accuracy,
            symmetric=is_symmetric(band, inputs),
        )  # fmt: skip
        return probe.measure(solution, inputs["shift"])

    return jax.jvp(curves, primals, tangents)


class Curves:
    """The model for one data set. It remembers its last answer, which a linear step asks again.

    `probe.measure(solution, shift)` gives a mesh, and curves on it by the name of each observable.
    The first `size` nodes count. `shifts` says whether they depend on the shift.
    """

    def __init__(
        self,
        task: Task,
        lattice: Lattice,
        probe: Any,
        observable: str,
        size: int,
        shifts: bool = False,
    ) -> None:
        self.task, self.lattice, self.probe, self.observable = task, lattice, probe, observable
        self.size, self.shifts = size, shifts
        self.last: tuple = None, None

    def inputs(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those that the curves depend on."""
        return tuple(name for name in (INPUTS if self.shifts else MODEL) if name in names)

    def log_scale(self, values: Mapping[str, float], along: str) -> tuple[float, float]:
        """ln of the Kondo scale, and its slope by the logarithm of one energy."""
        (_, scalars), (_, slopes), _ = solve_along(self.task, self.lattice, values, along)
        scale = scalars["kondo_scale"]
        with np.errstate(all="ignore"):
            return np.log(scale), values[along] * slopes["kondo_scale"] / scale

    def _along(self, values: Mapping[str, float], along: str) -> tuple[Sample, Sample]:
        primals, tangents, status = solve_along(self.task, self.lattice, values, along)
        both = jax.device_get(
            _curves(self.task, self.lattice, self.probe, status, primals, tangents)
        )
        scale, slope = primals[1]["kondo_scale"], tangents[1]["kondo_scale"]
        with np.errstate(all="ignore"):  # a mean-field metal has no scale
            logs = np.log(scale), slope / scale
        value, change = (
            Sample(mesh[: self.size], curves[self.observable][..., : self.size], log)
            for (mesh, curves), log in zip(both, logs, strict=True)
        )
        return value, change

    def __call__(
        self, values: Mapping[str, float], names: Sequence[str]
    ) -> tuple[Sample, dict[str, Sample]]:
        """The curves, and their slopes by each input among `names`."""
        key = [values[name] for name in self.inputs(list(values))], names
        if key != self.last[0]:
            varied = self.inputs(names)
            found = [self._along(values, name) for name in varied or [""]]
            self.last = (
                key,
                (found[0][0], {n: slope for n, (_, slope) in zip(varied, found, strict=False)}),
            )
        return self.last[1]
