"""What a sweep computes: its grid, its variables, and how it is cut into chunks."""

import hashlib
import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..ground_state.problem import Status
from ..lattices.custom import Custom
from ..solver.point import ASYMMETRIES, Task, is_symmetric
from ..solver.spectra import ADAPTIVE_NODES
from ..solver.trust import collapsed
from ..version import __version__

FORMAT_VERSIONS = 1, 2  # that are read; the last is written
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
    "f_level": Variable("f level, on the axis of the band", 1),
    "filling": Variable("electrons per site", 0),
    "chemical_potential": Variable("chemical potential, on the axis of the band", 1),
    "temperature": Variable("temperature", 1),
    "omega": Variable("frequency", 1, spectral=True),
}
ASYMMETRIC = {name: COORDINATES[name] for name in ASYMMETRIES} | {
    "nf": Variable("f electrons per site", 0),
    "nc": Variable("conduction electrons per site", 0),
    "renormalised_level": Variable("f level plus Sigma(0), from the Fermi level", 1),
    "mean_field_level": Variable("centre of the broken-symmetry levels", 1),
    "lower_gap_edge": Variable("top of the lower quasiparticle band", 1),
    "upper_gap_edge": Variable("bottom of the upper quasiparticle band", 1),
}
THERMAL = {
    "conductivity": Variable("conductivity, with e = hbar = 1", 0),
    "resistivity": Variable("resistivity", 0),
    "thermopower": Variable("thermopower, in k_B/e", 0),
    "thermal_conductivity": Variable("thermal conductivity, with k_B = 1", 1),
    "drude_weight": Variable("weight of a Drude peak of no width", 1),
    "rough": Variable("whether the transport may be off by more than 1%", 0, "i1"),
}
CAUTION = Variable("whether Z has collapsed, beside a region with no solution", 0, "i1")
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
    axes: dict[str, np.ndarray]  # U, V, and any others
    task: Task
    settings: tuple  # lattice, tol, max_iterations
    gradients: bool
    spectra: bool
    omega: np.ndarray | None
    broadening: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def symmetric(self) -> bool:
        return bool(is_symmetric(self.settings[0], self.axes))

    @property
    def thermal(self) -> bool:
        return "temperature" in self.axes

    @property
    def row(self) -> int:
        """The points that share one solution. The temperature is the last axis."""
        return self.shape[-1] if self.thermal else 1

    @property
    def chunk_size(self) -> int:
        """The same on every machine, so that any of them can resume a sweep."""
        solutions = 2 if self.row > 128 else 8 if self.spectra or self.thermal else 1024
        return solutions * self.row

    @property
    def chunks(self) -> int:
        return -(-self.size // self.chunk_size)

    def span(self, chunk: int) -> range:
        """The points of a chunk, counted with the last axis running fastest."""
        return range(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.size))

    def points(self, chunk: int) -> dict[str, np.ndarray]:
        places = np.unravel_index(self.span(chunk), self.shape)
        return {name: a[k] for (name, a), k in zip(self.axes.items(), places, strict=True)}

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return self.axes | ({} if self.omega is None else {"omega": self.omega})

    @property
    def variables(self) -> dict[str, Variable]:
        out = dict(SCALARS)
        if not self.symmetric:
            out |= {name: v for name, v in ASYMMETRIC.items() if name not in self.axes}
        out |= THERMAL if self.thermal else {}
        for name in (DIFFERENTIATED + ("resistivity",) * self.thermal) * self.gradients:
            for by in self.axes:
                power = out[name].power - COORDINATES[by].power
                out[f"d{name}_d{by}"] = Variable(f"d {name} / d {by}", power)
        if self.spectra:
            out["Df"] = Variable("f-electron density", -1, spectral=True)
            out["Dc"] = Variable("conduction-electron density", -1, spectral=True)
            out |= {"omega": COORDINATES["omega"]} if self.omega is None else {}
        return out

    @property
    def columns(self) -> dict[str, Variable]:
        """Those of a finished sweep. The caution follows from the others, so no chunk holds it."""
        return self.variables | {"caution": CAUTION}

    def completed(self, points: Any, arrays: Any) -> Any:
        model = self.task.level, self.task.impurity, self.settings[0]
        return arrays | {"caution": collapsed(*model, points | arrays).astype("i1")}

    def dimensions(self, variable: Variable) -> dict[str, int]:
        mesh = {"node": ADAPTIVE_NODES} if self.omega is None else {"omega": self.omega.size}
        return dict(zip(self.axes, self.shape, strict=True)) | (mesh if variable.spectral else {})

    def attrs_of(self, name: str) -> dict[str, Any]:
        attrs = (COORDINATES | self.columns)[name].attrs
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
        energies, sizes = np.linspace(0, 4, 4001), [lattice.second_moment, lattice.edge]
        if isinstance(lattice, Custom):
            sizes[0] = lattice.t_star**2 * lattice.rough_moment
        if not lattice.symmetric:
            energies = np.linspace(-4, 4, 8001) + float(lattice.centre) / attrs["t_star"]
            sizes += [lattice.centre, *lattice.edges]
        density = lattice.dos(energies * attrs["t_star"])
        band = [f"{v:.9e}" for v in (*density.tolist(), *sizes)]
        sizes = [array.size for array in self.coordinates.values()]
        described = [attrs | {"t_star": f"{attrs['t_star']:.9e}"}, band, [*self.variables], sizes]
        digest = hashlib.sha256(json.dumps(described).encode())
        for array in self.coordinates.values():
            digest.update(array.astype("<f8").tobytes())
        stamps = {"format_version": FORMAT_VERSIONS[-1], "jaxlma_version": __version__}
        return attrs | stamps | {"settings_id": f"id-{digest.hexdigest()[:20]}"}
