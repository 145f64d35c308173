"""The model's curves and their slopes. One pair of programs serves every data set."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..numerics.programs import Program
from ..solver.point import Task, is_symmetric
from ..solver.solution import ASYMMETRIC_RESULTS, RESULTS, Solution
from ..solver.solve import routes
from ..solver.spectra import spectra
from .driver import solve_at
from .parameters import MODEL
from .signal import MESH_SIZE, Kernel, channels, fine_mesh

INPUTS = *MODEL, "shift"
SMEARED_SIZE = 2 * MESH_SIZE + 1


class Sample(NamedTuple):
    mesh: Any
    curves: Any  # [channel, frequency]
    log_scale: Any


@Program
def _scalars(task: Task, lattice: Lattice, inputs: dict, direction: dict) -> Any:
    def solve(inputs: dict) -> tuple[dict[str, Array], Array]:
        solution, names = solve_at(task, lattice, inputs), ("U", "V", *RESULTS, *ASYMMETRIC_RESULTS)
        return {name: getattr(solution, name) for name in names}, solution.status

    return jax.jvp(solve, (inputs,), (direction,), has_aux=True)


@Program
def _curves(task: Task, lattice: Lattice, probe: tuple, primals: tuple, tangents: tuple) -> Any:
    omega, reach, smeared, thermal_energy = probe

    def curves(inputs: dict, scalars: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        zero, band = jnp.zeros((), jnp.int32), lattice.scaled(inputs["bandwidth"] / lattice.t_star)
        solution = Solution(
            **scalars, status=zero, iterations=zero, residual=jnp.zeros(()), lattice=band,
            level=task.level, impurity=task.impurity, accuracy=task.accuracy,
            symmetric=is_symmetric(band, inputs),
        )  # fmt: skip
        fine = fine_mesh(jnp.where(solution.kondo_scale > 0, solution.kondo_scale, 1.0), reach)
        mesh = jnp.where(
            smeared, jnp.pad(fine, (0, omega.size - fine.size)), omega - inputs["shift"]
        )
        return mesh, channels(spectra(solution, mesh), thermal_energy)

    return jax.jvp(curves, primals, tangents)


class Curves:
    """The model for one data set. It remembers its last answer, which a linear step asks again."""

    def __init__(
        self,
        task: Task,
        lattice: Lattice,
        observable: str,
        omega: np.ndarray,
        kernel: Kernel | None,
        thermal_energy: float,
    ) -> None:
        self.task, self.lattice, self.observable = task, lattice, observable
        self.smeared, self.thermal_energy = kernel is not None, thermal_energy
        self.size = SMEARED_SIZE if kernel else omega.size
        padded = np.resize(omega, 1 << (max(self.size, SMEARED_SIZE) - 1).bit_length())
        reach = 3 * abs(omega).max() + (kernel.edges[-1] if kernel else 0.0)
        self.probe = padded, np.float64(reach), np.bool_(self.smeared), np.float64(thermal_energy)
        self.last: tuple = None, None

    def inputs(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those that the curves depend on. A smeared curve is shifted afterward."""
        return tuple(name for name in (MODEL if self.smeared else INPUTS) if name in names)

    def _solve(self, values: Mapping[str, float], along: str) -> tuple[tuple, tuple, bool]:
        inputs = {
            name: np.float64(v)
            for name, v in ({"shift": 0} | dict(values)).items()
            if name in INPUTS
        }
        direction = {name: np.float64(name == along) for name in inputs}
        tasks = routes(self.task, values["bandwidth"], values["U"], values["V"])
        for route in tasks if is_symmetric(self.lattice, inputs) else [self.task]:
            scalars, slopes, status = jax.device_get(
                _scalars(route, self.lattice, inputs, direction)
            )
            if status != Status.NOT_CONVERGED:
                break
        return (inputs, scalars), (direction, slopes), status == Status.CONVERGED

    def log_scale(self, values: Mapping[str, float], along: str) -> tuple[float, float]:
        """ln of the Kondo scale, and its slope by the logarithm of one energy."""
        (_, scalars), (_, slopes), _ = self._solve(values, along)
        scale = scalars["kondo_scale"]
        with np.errstate(all="ignore"):
            return np.log(scale), values[along] * slopes["kondo_scale"] / scale

    def _along(self, values: Mapping[str, float], along: str) -> tuple[Sample, Sample]:
        primals, tangents, solved = self._solve(values, along)
        rows = 3 if self.observable == "conductance" else 1
        if not solved:
            return (
                Sample(np.arange(float(self.size)), np.full((rows, self.size), np.nan), np.nan),
            ) * 2
        both = jax.device_get(_curves(self.task, self.lattice, self.probe, primals, tangents))
        scale, slope = primals[1]["kondo_scale"], tangents[1]["kondo_scale"]
        with np.errstate(all="ignore"):  # a mean-field metal has no scale
            logs = np.log(scale), slope / scale
        value, change = (
            Sample(mesh[: self.size], curves[self.observable][:, : self.size], log)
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
