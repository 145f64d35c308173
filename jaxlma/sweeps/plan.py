"""What a sweep computes: its grid, its variables, and how it is cut into chunks."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..ground_state.problem import Status
from ..solver.solve import Task
from ..solver.spectra import ADAPTIVE_NODES
from ..version import __version__

FORMAT_VERSION = 1
ENERGY = "energy unit of the lattice"
DIFFERENTIATED = "Z", "kondo_scale", "gap", "x"
Chunk = dict[str, np.ndarray]


class Variable(NamedTuple):
    long_name: str
    power: int  # of energy
    dtype: str = "f8"
    spectral: bool = False

    @property
    def attrs(self) -> dict[str, Any]:
        units = {0: "1", 1: ENERGY, -1: f"1/({ENERGY})"}[self.power]
        return {"long_name": self.long_name, "units": units}


COORDINATES = {
    "U": Variable("interaction", 1),
    "V": Variable("hybridization", 1),
    "omega": Variable("frequency", 1, spectral=True),
}
SCALARS = {
    "Z": Variable("quasiparticle weight", 0),
    "kondo_scale": Variable("Kondo scale Z V^2 / t*", 1),
    "gap": Variable("quasiparticle half gap", 1),
    "x": Variable("U mu / 2", 1),
    "mu": Variable("local moment", 0),
    "mu_bar": Variable("mean-field moment", 0),
    "stability": Variable("1 - U Pi0(0)", 0),
    "residual": Variable("size of the last update", 0),
    "iterations": Variable("passes", 0, "i4"),
    "status": Variable("how the point ended", 0, "i4"),
    "converged": Variable("whether the status is 0", 0, "i1"),
}


@dataclass(frozen=True, eq=False)
class Plan:
    U: np.ndarray
    V: np.ndarray
    task: Task
    settings: tuple  # lattice, tol, max_iterations
    gradients: bool
    spectra: bool
    omega: np.ndarray | None
    broadening: float

    @property
    def size(self) -> int:
        return self.U.size * self.V.size

    @property
    def chunk_size(self) -> int:
        """The same on every machine, so that any of them can resume a sweep."""
        return 8 if self.spectra else 1024

    @property
    def chunks(self) -> int:
        return -(-self.size // self.chunk_size)

    def span(self, chunk: int) -> range:
        """The points of a chunk, counted with V running fastest."""
        return range(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.size))

    def points(self, chunk: int) -> tuple[np.ndarray, np.ndarray]:
        row, column = np.divmod(self.span(chunk), self.V.size)
        return self.U[row], self.V[column]

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return {"U": self.U, "V": self.V} | ({} if self.omega is None else {"omega": self.omega})

    @property
    def variables(self) -> dict[str, Variable]:
        out = dict(SCALARS)
        for name in DIFFERENTIATED * self.gradients:
            for by in "UV":
                out[f"d{name}_d{by}"] = Variable(f"d {name} / d {by}", SCALARS[name].power - 1)
        if self.spectra:
            out["Df"] = Variable("f-electron density", -1, spectral=True)
            out["Dc"] = Variable("conduction-electron density", -1, spectral=True)
            out |= {"omega": COORDINATES["omega"]} if self.omega is None else {}
        return out

    def dimensions(self, variable: Variable) -> dict[str, int]:
        mesh = {"node": ADAPTIVE_NODES} if self.omega is None else {"omega": self.omega.size}
        return {"U": self.U.size, "V": self.V.size} | (mesh if variable.spectral else {})

    def attrs_of(self, name: str) -> dict[str, Any]:
        attrs = (COORDINATES | self.variables)[name].attrs
        if name == "status":
            attrs["flag_values"] = np.array(list(Status), "i4")
            attrs["flag_meanings"] = " ".join(status.name.lower() for status in Status)
        return attrs

    @property
    def bytes(self) -> int:
        return sum(
            np.dtype(v.dtype).itemsize
            * int(np.prod(list(self.dimensions(v).values()), dtype=float))
            for v in self.variables.values()
        )

    @property
    def attrs(self) -> dict[str, Any]:
        """The settings, and a digest of all that the numbers depend on."""
        lattice, tol, max_iterations = self.settings
        attrs = {
            "model": "impurity" if self.task.impurity else "lattice",
            "level": self.task.level,
            "lattice": lattice.name,
            "t_star": float(lattice.t_star),
            "accuracy": self.task.accuracy,
            "tol": float(tol),
            "max_iterations": int(max_iterations),
            "broadening": self.broadening,
        }
        # A band is known by its values, rounded so that another processor agrees.
        density = lattice.dos(np.linspace(0, 4, 4001) * attrs["t_star"])
        band = [f"{v:.9e}" for v in (*density.tolist(), lattice.second_moment, lattice.edge)]
        sizes = [array.size for array in self.coordinates.values()]
        described = [attrs | {"t_star": f"{attrs['t_star']:.9e}"}, band, [*self.variables], sizes]
        digest = hashlib.sha256(json.dumps(described).encode())
        for array in self.coordinates.values():
            digest.update(array.astype("<f8").tobytes())
        stamps = {"format_version": FORMAT_VERSION, "jaxlma_version": __version__}
        return attrs | stamps | {"settings_id": f"id-{digest.hexdigest()[:20]}"}
