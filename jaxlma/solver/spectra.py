"""From a `Solution` to its `Spectra`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import atan
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..ground_state.problem import Status
from ..numerics.batching import map_in_blocks, padded_to_power
from ..numerics.fourier import Grid
from ..numerics.programs import Program
from ..numerics.tracing import is_traced
from ..real_axis.dynamics import Dynamics, dynamics, polarization, spin_flip_scale
from ..real_axis.mesh import SIZE, adaptive_mesh
from ..real_axis.ray import Ray
from ..real_axis.thermal import warm
from ..real_axis.thermal_dynamics import sharpened_dynamics
from .arguments import real_array, require
from .display import Summarised, brief
from .rays import (
    broadcast_over,
    checked_temperature,
    for_each_point,
    frozen_state,
    has_values,
    ray_of,
    reduced_temperature,
    report,
    thermal_status,
)
from .settings import ACCURACIES, Accuracy, energy_unit
from .solution import Solution, caption
from .status import SolveError, count_by_status, describe

LEAST_BROADENING = 1e-3  # the ray would need more than 200,000 nodes below this
SMALLEST_MESH = 256
ADAPTIVE_NODES = 2 * SIZE + 1  # both signs, and zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Spectra(Summarised):
    """Retarded functions of frequency, per spin. It is a JAX pytree.

    Each array has the shape of the solution and the temperature, followed by that of the mesh.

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
        temperature: That of each point; None for the ground state.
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
    temperature: Any = None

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
        rows += [] if self.temperature is None else [("temperature", brief(self.temperature))]
        rows += [("broadening", f"{self.broadening:g}" if self.broadening else "none")]
        if not is_traced(self.status):
            rows.append(("status", count_by_status(self.status)))
        return f"Spectra: {caption(solution)}", rows


def _in_user_units(
    solution: Solution,
    ray: Ray,
    at: Callable[[Array], Dynamics],
    omega: Array | None,
    on_axis: bool,
) -> tuple[dict[str, Array], Array]:
    """The arrays of `Spectra`, and whether they are finite. `at` takes ±|z|, reduced."""
    unit = energy_unit(solution.lattice)
    per_radius = unit if on_axis else unit * jnp.cos(ray.angle)
    if omega is None:
        omega = jax.lax.stop_gradient(adaptive_mesh(ray, at) * per_radius)
    found = at(omega / per_radius)._asdict()
    out = {name: f / unit if name[0] == "G" else f * unit for name, f in found.items()}
    out["polarization"] = polarization(ray, omega / per_radius, on_axis) / unit
    # Only rounding can make a density negative.
    out |= {f"D{band}": jnp.maximum(-out[f"G{band}"].imag / np.pi, 0.0) for band in "fc"}
    return out | {"omega": omega}, jnp.isfinite(out["Gf"] + out["Gc"] + omega).all()


def _masked(out: dict[str, Array], status: Array) -> dict[str, Array]:
    masked = {name: jnp.where(has_values(status), a, jnp.nan) for name, a in out.items()}
    return masked | {"omega": out["omega"], "status": status.astype(jnp.int32)}


@Program
def _cold(line: tuple[Grid, bool], solution: Solution, omega: Array | None, angle: Array) -> Any:
    def spectrum(one: Solution) -> dict[str, Array]:
        ray, on_axis = ray_of(one, line[0], angle), line[1]
        out, sound = _in_user_units(one, ray, lambda w: dynamics(ray, w, on_axis), omega, on_axis)
        failed = one.converged & ~(sound & ray.converged)
        return _masked(out, jnp.where(failed, Status.NOT_CONVERGED, one.status))

    return for_each_point(spectrum, solution)


@Program
def _warm(
    line: tuple[Grid, bool], omega: Array | None, angle: Array, solution: Solution, rows: Array
) -> Any:
    def series(one: Solution, temperatures: Array) -> dict[str, Array]:
        ray, on_axis, (frozen, ground) = ray_of(one, line[0], angle), line[1], frozen_state(one)

        def spectrum(given: Array) -> dict[str, Array]:
            state = warm(frozen, T := reduced_temperature(one, given), ground)
            at = partial(sharpened_dynamics, ray, frozen, ground, state, T, on_axis)
            out, sound = _in_user_units(one, ray, at, omega, on_axis)
            sound &= ray.converged & ground.converged & state.converged
            return _masked(out, thermal_status(one, given, sound))

        return map_in_blocks(spectrum, temperatures, 1)

    return for_each_point(series, solution, rows)


@Program
def _omega_m(accuracy: Accuracy, solution: Solution) -> Array:
    def peak(one: Solution) -> Array:
        ray = ray_of(one, accuracy.ray(accuracy.ray_angle), accuracy.ray_angle)
        scale = spin_flip_scale(ray) * energy_unit(one.lattice)
        return jnp.where(one.converged & ray.converged, scale, jnp.nan)

    return for_each_point(peak, solution)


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
    temperature: ArrayLike | None = None,
    broadening: float = 0.0,
    throw: bool = True,
) -> Spectra:
    """The spectra, Green functions and self-energies of a solution, or of a batch of them.

    Like `solve`, it can be differentiated, and composes with `jit` and `vmap`.

    Args:
        solution: From `solve`, `solve_at_x` or `solve_impurity`.
        omega: Frequencies in any order and shape. By default, 6,001 that adapt to each point, and
            resolve its gap edge, resonance and satellites. Derivatives are at fixed ω.
        temperature: The sample's, in the band's energy unit, with k_B = 1. It broadcasts with the
            solution. By default, zero.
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
    line, mesh = (accuracy.ray(angle), not b), None if omega is None else real_array("omega", omega)
    padded = None if mesh is None else padded_to_power(mesh, SMALLEST_MESH)
    T = real_array("temperature", 0.0 if temperature is None else temperature)
    if cold := not is_traced(T) and not T.ndim and T == 0:
        out = _cold(line, solution, padded, np.float64(angle))
    else:
        T = checked_temperature("spectra", solution, T)
        out = broadcast_over(
            partial(_warm, line, padded, np.float64(angle)), solution, T, padded, (1, 8)
        )
    if mesh is not None:
        # On the host where it can be, since each slice on a device is a program to compile.
        out = out if is_traced(out) else jax.device_get(out)
        shape = out["status"].shape + mesh.shape
        out |= {k: a[..., : mesh.size].reshape(shape) for k, a in out.items() if k != "status"}
    out = out if is_traced(out) else jax.device_put(out)

    if not cold:
        report("the spectra", solution, T, out["status"], throw)
        out["temperature"] = jnp.broadcast_to(T, out["status"].shape)
    elif throw and not is_traced(out):
        new = np.where(np.asarray(solution.status), Status.CONVERGED, out["status"])
        if new.any():
            place = describe(new, True, U=solution.U, V=solution.V).partition(": not converged")[0]
            raise SolveError(f"the spectra did not converge {place}: try a larger broadening")
    return Spectra(**out, solution=solution, broadening=b)
