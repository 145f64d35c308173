"""From a `Solution` to its `Spectra`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import atan
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..ground_state.problem import Status
from ..lattices.base import Lattice, by_symmetry
from ..numerics.batching import map_in_blocks
from ..numerics.fourier import Grid
from ..numerics.programs import Program
from ..numerics.tracing import is_traced
from ..real_axis.dynamics import dynamics, polarization, spin_flip_scale
from ..real_axis.mesh import SIZE, adaptive_mesh
from ..real_axis.ray import Point, Ray, solve_on_ray
from ..theory.cycle import Offsets
from .arguments import real_array, require
from .display import Summarised, brief
from .settings import ACCURACIES, Accuracy, energy_unit, get_level, reduced_model
from .solution import Solution, caption
from .status import SolveError, count_by_status, describe

LEAST_BROADENING = 1e-3  # the ray would need more than 200,000 nodes below this
SMALLEST_MESH = 256
ADAPTIVE_NODES = 2 * SIZE + 1  # both signs, and zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Spectra(Summarised):
    """Retarded functions of frequency, per spin. It is a JAX pytree.

    Each array has the shape of the solution, followed by that of the mesh.

    Attributes:
        omega: The frequencies, from the Fermi level.
        Df: The f-electron density, -Im Gf/π.
        Dc: The conduction-electron density, -Im Gc/π.
        Gf: The local f-electron Green function.
        Gc: The local conduction-electron Green function; for the impurity, on its own site.
        sigma: The single self-energy with the f level in it, εf + Σ, so that
            Gf = 1/(ω - sigma - hybridization). With symmetry the level cancels the Hartree term.
        sigma_up: The same for spin up, ε* + Σ̃↑, on a site whose moment points up.
        sigma_down: The same site's ε* + Σ̃↓.
        hybridization: Δ = V²/(ω + chemical potential - S).
        polarization: The transverse spin polarization Π⁺⁻, which is complex.
        status: A `Status` for each point, as an integer.
        solution: The solution that these belong to.
        broadening: The b in z = ω + i·b·|ω|.
    """

    omega: Array
    Df: Array
    Dc: Array
    Gf: Array
    Gc: Array
    sigma: Array
    sigma_up: Array
    sigma_down: Array
    hybridization: Array
    polarization: Array
    status: Array
    solution: Solution
    broadening: float = field(metadata={"static": True})

    @property
    def converged(self) -> Array:
        """Whether each point has a result."""
        return self.status == Status.CONVERGED

    @property
    def omega_m(self) -> Array:
        """The spin-flip scale: the peak of Im Π on the real axis, whatever the mesh and broadening.

        It is computed when asked for.
        """
        return _omega_m(ACCURACIES[self.solution.accuracy], self.solution)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        solution = self.solution
        rows = [(name, brief(getattr(solution, name))) for name in ("U", "V", "kondo_scale")]
        rows += [("omega", f"{brief(self.omega)}, shape {self.omega.shape}")]
        rows += [("broadening", f"{self.broadening:g}" if self.broadening else "none")]
        if not is_traced(self.status):
            rows.append(("status", count_by_status(self.status)))
        return f"Spectra: {caption(solution)}", rows


def _for_each_point(function: Callable[[Solution], Any], solution: Solution) -> Any:
    """One point after another: a single ray is large enough to fill a processor."""
    if solution.lattice.t_star.ndim:  # `vmap` has given each point a copy of the lattice
        return jax.lax.map(partial(_for_each_point, function), solution)
    shape = solution.Z.shape
    arrays = {k: v.ravel() for k, v in vars(solution).items() if isinstance(v, Array)}

    def on(lattice: Lattice) -> Any:
        symmetric = solution.symmetric is not False and lattice.symmetric
        whole = replace(solution, lattice=lattice, symmetric=symmetric)
        return map_in_blocks(lambda one: function(replace(whole, **one)), arrays, 1)

    out = on(solution.lattice) if solution.symmetric is False else by_symmetry(solution.lattice, on)
    return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), out)


def _ray(solution: Solution, grid: Grid, angle: Any) -> Ray:
    """The ray of one point. A failed point gets a finite stand-in, to keep gradients finite."""
    unit, good = energy_unit(solution.lattice), solution.converged
    atomic = good & (solution.V == 0)

    def pick(value: Array, stand_in: float, scale: Any = 1.0) -> Array:
        return jnp.where(good & ~atomic, value, stand_in) / jnp.where(good & ~atomic, scale, 1.0)

    # An atom whose level is empty or full has one pole, as it has at U = 0.
    U = jnp.where(good & ~(atomic & (solution.Z > 0)), solution.U, 0.0) / unit
    stability = pick(solution.stability, 1.0)
    point = Point(U, pick(solution.x, 0.0, unit), stability, pick(solution.Z, 1.0), atomic)
    level, V = get_level(solution.level, solution.impurity), pick(solution.V, 0.5, unit)
    offsets = None
    if not solution.symmetric:
        energies = (
            solution.mean_field_level,
            solution.renormalised_level,
            solution.chemical_potential,
        )
        offsets = Offsets(*(jnp.where(good, energy, 0.0) / unit for energy in energies))
    model = reduced_model(U, V, solution.lattice, level, grid, angle, offsets)
    return solve_on_ray(model, point, ACCURACIES[solution.accuracy].ray_tol)


def _one_spectrum(
    solution: Solution, omega: Array | None, angle: Array, grid: Grid, on_axis: bool
) -> dict[str, Array]:
    ray, unit = _ray(solution, grid, angle), energy_unit(solution.lattice)
    per_radius = unit if on_axis else unit * jnp.cos(angle)
    if omega is None:
        omega = jax.lax.stop_gradient(adaptive_mesh(ray, on_axis) * per_radius)
    found = dynamics(ray, omega / per_radius, on_axis)._asdict()
    out = {name: f / unit if name[0] == "G" else f * unit for name, f in found.items()}
    out["polarization"] = polarization(ray, omega / per_radius, on_axis) / unit
    sound = ray.converged & jnp.isfinite(out["Gf"] + out["Gc"] + omega).all()
    # Only rounding can make a density negative.
    out |= {f"D{band}": jnp.maximum(-out[f"G{band}"].imag / np.pi, 0.0) for band in "fc"}
    status = jnp.where(solution.converged & ~sound, Status.NOT_CONVERGED, solution.status)
    out = {name: jnp.where(status == Status.CONVERGED, a, jnp.nan) for name, a in out.items()}
    return out | {"omega": omega, "status": status.astype(jnp.int32)}


@Program
def _core(line: tuple[Grid, bool], solution: Solution, omega: Array | None, angle: Array) -> Any:
    return _for_each_point(lambda one: _one_spectrum(one, omega, angle, *line), solution)


@Program
def _omega_m(accuracy: Accuracy, solution: Solution) -> Array:
    def peak(one: Solution) -> Array:
        ray = _ray(one, accuracy.ray(accuracy.ray_angle), accuracy.ray_angle)
        scale = spin_flip_scale(ray) * energy_unit(one.lattice)
        return jnp.where(one.converged & ray.converged, scale, jnp.nan)

    return _for_each_point(peak, solution)


def checked_broadening(broadening: Any) -> float:
    b = real_array("broadening", broadening)
    if is_traced(b) or b.ndim:
        raise ValueError("broadening must be one plain number: it sets the size of a grid")
    least = f"0 (the real axis) or at least {LEAST_BROADENING}"
    require("broadening", b, least, lambda b: (b == 0) | (b >= LEAST_BROADENING))
    return float(b)


def spectra(
    solution: Solution,
    omega: ArrayLike | None = None,
    *,
    broadening: float = 0.0,
    throw: bool = True,
) -> Spectra:
    """The spectra, Green functions and self-energies of a solution, or of a batch of them.

    Like `solve`, it can be differentiated, and composes with `jit` and `vmap`.

    Args:
        solution: From `solve`, `solve_at_x` or `solve_impurity`.
        omega: Frequencies in any order and shape. By default, 6,001 that adapt to each point, and
            resolve its gap edge, resonance and satellites. Derivatives are at fixed ω.
        broadening: Evaluate exactly at z = ω + i·broadening·|ω|. It is zero, for the real axis,
            or at least 0.001. It sets the size of a grid, so it cannot be traced.
        throw: Raise if a point that was solved fails here. A point that had failed already is
            NaN and keeps its status.
    """
    if not isinstance(solution, Solution):
        raise ValueError(f"spectra takes the result of solve, not a {type(solution).__name__}")
    b = checked_broadening(broadening)
    accuracy = ACCURACIES[solution.accuracy]
    angle = atan(b) if b else accuracy.ray_angle
    run = partial(_core, (accuracy.ray(angle), not b), solution)

    if omega is None:
        out = run(None, np.float64(angle))
    else:
        # Padded to a power of two, so that most new meshes need no new program.
        mesh = real_array("omega", omega)
        size = max(SMALLEST_MESH, 1 << (mesh.size - 1).bit_length())
        padded = (jnp if is_traced(mesh) else np).pad(mesh.ravel(), (0, size - mesh.size))
        out = run(padded, np.float64(angle))
        # On the host where it can be, since each slice on a device is a program to compile.
        out = out if is_traced(out) else jax.device_get(out)
        shape = solution.Z.shape + mesh.shape
        out |= {k: a[..., : mesh.size].reshape(shape) for k, a in out.items() if k != "status"}
        out = out if is_traced(out) else jax.device_put(out)

    if throw and not is_traced(out):
        new = np.where(np.asarray(solution.status), Status.CONVERGED, out["status"])
        if new.any():
            place = describe(new, True, U=solution.U, V=solution.V).partition(": not converged")[0]
            raise SolveError(f"the spectra did not converge {place}: try a larger broadening")
    return Spectra(**out, solution=solution, broadening=b)
