"""From a `Solution` to its `Spectra`."""

import warnings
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

from ..common.arguments import real_array, require, unmasked
from ..common.bands import energy_unit
from ..common.display import brief
from ..common.status import Status, count_by_status
from ..numerics.loops import namespace, rearranged
from ..numerics.programs import Program, staged
from ..numerics.slopes import held
from ..numerics.tracing import is_traced
from ..summary import Summarised
from . import stages
from .batches import for_each_point, for_each_row, over_frequencies
from .magnetic import NO_TEMPERATURE, ROUGH_SPECTRA, WEAK_FIELD, pair
from .real_axis.dynamics import Dynamics, dynamics, polarization, spin_flip_scale
from .real_axis.mesh import SIZE, adaptive_mesh
from .real_axis.ray import Ray
from .real_axis.thermal import WarmState
from .real_axis.thermal_dynamics import sharpened_dynamics
from .requests import (
    at_zero_field,
    checked_temperature,
    delivered,
    report,
    require_solution,
    without_field,
)
from .settings import ACCURACIES
from .solution import Solution, caption

PURPOSE = "the spectra"
LEAST_BROADENING = 1e-3  # the ray would need more than 200,000 nodes below this
BLOCK = 1024  # frequencies at a time
ADAPTIVE_NODES = 2 * SIZE + 1  # both signs, and zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Spectra(Summarised):
    """Retarded functions of frequency, per spin. It is a JAX pytree.

    Each array has the shape of the solution and the temperature, followed by that of the mesh. In
    a field, all but `omega` have an axis for the spin before the mesh: up, then down. `sigma_up` is
    then that spin's on a site whose moment points its way, and `sigma_down` on one that points
    against it.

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

        It is computed when asked for. It is that at zero field.
        """
        return jax.device_put(_omega_m(without_field(self.solution)))

    @property
    def caution(self) -> Array:
        """Whether the solution has a caution, or the field is too strong for the LMA's spectra."""
        return self.solution.caution | self._past_a_weak_field

    @property
    def _past_a_weak_field(self) -> Any:
        kept = self.solution._in_field
        return kept is not None and abs(kept["state_polarisation_up"]) > WEAK_FIELD

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        solution = self.solution
        rows = [(name, brief(getattr(solution, name))) for name in ("U", "V", "kondo_scale")]
        rows += [("omega", f"{brief(self.omega)}, shape {self.omega.shape}")]
        rows += [] if self.temperature is None else [("temperature", brief(self.temperature))]
        rows += [("broadening", f"{self.broadening:g}" if self.broadening else "none")]
        if not is_traced(self.status):
            rows.append(("status", count_by_status(self.status)))
            rows += [("caution", ROUGH_SPECTRA)] if np.any(self._past_a_weak_field) else []
        return f"Spectra: {caption(solution)}", rows


def _per_radius(solution: Solution, ray: Ray, on_axis: bool) -> Array:
    """The frequency, in the user's unit, at which |z| is 1 in the solver's."""
    return energy_unit(solution.lattice) * (1.0 if on_axis else jnp.cos(ray.angle))


def _in_user_units(
    solution: Solution, ray: Ray, at: Callable[[Array], Dynamics], omega: Array, final: Array,
    on_axis: bool,
) -> tuple[dict[str, Array], Array]:  # fmt: skip
    """The arrays of `Spectra`, and where they are sound. `at` takes ±|z|, in the solver's unit.

    The search for a mesh has no use for Π, so only the `final` frequencies get it.
    """
    unit, radius = energy_unit(solution.lattice), omega / _per_radius(solution, ray, on_axis)
    out = {
        name: f / unit if name[0] == "G" else f * unit for name, f in at(radius)._asdict().items()
    }
    out["polarization"] = jax.lax.cond(
        final, lambda: polarization(ray, radius, on_axis) / unit, lambda: jnp.zeros_like(out["Gf"])
    )
    # Only rounding can make a density negative.
    out |= {f"D{band}": jnp.maximum(-out[f"G{band}"].imag / np.pi, 0.0) for band in "fc"}
    return out, jnp.isfinite(out["Gf"] + out["Gc"] + omega) & ray.converged


@Program
def _cold(
    solution: Solution, ray: Ray, final: Array, omega: Array, *, on_axis: bool
) -> dict[str, Array]:
    at = partial(dynamics, ray, on_axis=on_axis)
    out, sound = _in_user_units(solution, ray, at, omega, final, on_axis)
    status = jnp.where(solution.converged & ~sound, Status.NOT_CONVERGED, solution.status)
    return out | {"status": status.astype(jnp.int32)}


@Program
def _cold_in_field(
    solution: Solution, rays: Ray, final: Array, omega: Array, *, on_axis: bool
) -> dict[str, Array]:
    """As [frequency, spin]."""

    def of_one(ray: Ray, shift: Array) -> dict[str, Array]:
        shift = jnp.where(solution.converged, shift, 0.0)
        return _cold.function(solution, ray, final, omega + shift, on_axis=on_axis)

    out = jax.vmap(of_one, out_axes=1)(rays, pair(solution._in_field, "shift"))
    return out | {"status": out["status"].max(axis=1)}


@Program
def _warm(
    point: stages.WarmPoint, ground: WarmState, ray: Ray, T: Array, state: WarmState, final: Array,
    omega: Array, *, on_axis: bool,
) -> dict[str, Array]:  # fmt: skip
    at = partial(sharpened_dynamics, ray, point.frozen, ground, state, point.reduced(T), on_axis)
    out, sound = _in_user_units(point.solution, ray, at, omega, final, on_axis)
    return out | {"status": point.status(T, sound & state.converged)}


@Program
def _reach(solution: Solution, ray: Ray, *, on_axis: bool) -> Array:
    """From far inside the gap to far beyond the satellites."""
    ray = ray if solution.field is None else jax.tree.map(lambda a: a[0], ray)
    radii = jnp.stack([1e-3 * ray.lowest_scale, 4 * abs(ray.system.line.unit)])
    return radii * _per_radius(solution, ray, on_axis)


def _spectrum(read: Any, given: tuple, one: Solution, ray: Ray, omega: Any, on_axis: bool) -> dict:
    """`read(*given, final, omega)` on the caller's mesh, or else on one that adapts to it."""

    def at(given: tuple, omega: Any, final: bool = False) -> dict[str, Any]:
        block = partial(read, *given, np.bool_(final), on_axis=on_axis)
        return over_frequencies(block, omega, BLOCK)

    if omega is None:
        fixed, *ends = held((given, one, ray))
        low, high = namespace().asarray(_reach(*ends, on_axis=on_axis))

        def propagators(omega: Any) -> list:
            found = at(fixed, omega)
            return [G for name in ("Gf", "Gc") for G in found[name].reshape(omega.size, -1).T]

        omega = adaptive_mesh(propagators, low, high, ray.system.symmetric)
    return at(given, omega, final=True) | {"omega": omega}


def ray_at(solution: Solution, angle: float) -> Ray:
    return stages.ray_of(solution, np.float64(angle), grid=ACCURACIES[solution.accuracy].ray(angle))


def cold_spectrum(one: Solution, ray: Ray, omega: Any, on_axis: bool) -> dict[str, Any]:
    read = _cold if one.field is None else _cold_in_field
    found = _spectrum(read, (one, ray), one, ray, omega, on_axis)
    return found if one.field is None else rearranged(lambda a: a.T, found)


def warm_spectra(
    one: Solution, ray: Ray, point: stages.WarmPoint, ground: WarmState, omega: Any, T: Any,
    on_axis: bool,
) -> dict[str, Any]:  # fmt: skip
    def at(T: Any, state: WarmState) -> dict[str, Any]:
        return _spectrum(_warm, (point, ground, ray, T, state), one, ray, omega, on_axis)

    return stages.at_each_temperature(at, point, T)


@staged
def spectra_arrays(solution: Solution, omega: Any, T: Any, *, broadening: float) -> dict[str, Any]:
    on_axis, angle = not broadening, atan(broadening) or ACCURACIES[solution.accuracy].ray_angle

    def cold(one: Solution) -> dict[str, Any]:
        return cold_spectrum(one, ray_at(one, angle), omega, on_axis)

    def series(one: Solution, row: Any) -> dict[str, Any]:
        return warm_spectra(one, ray_at(one, angle), *stages.warm_point(one), omega, row, on_axis)

    if T is None:
        return for_each_point(cold, solution)
    return for_each_row(series, solution, T)


@Program
def _peak(solution: Solution, ray: Ray) -> Array:
    scale = spin_flip_scale(ray) * energy_unit(solution.lattice)
    return jnp.where(solution.converged & ray.converged, scale, jnp.nan)


@staged
def _omega_m(solution: Solution) -> Array:
    angle = ACCURACIES[solution.accuracy].ray_angle
    return for_each_point(lambda one: _peak(one, ray_at(one, angle)), solution)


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
    require_solution("spectra", solution)
    b = checked_broadening(broadening)
    omega, omega_mask = unmasked(omega)
    T, mask = unmasked(temperature, 0)
    mesh = None if omega is None else real_array("omega", omega)
    T = real_array("temperature", 0.0 if T is None else T)
    cold = not (is_traced(T) or T.ndim or T or np.any(mask))
    T = None if cold else checked_temperature("spectra", solution, T)
    solution = solution if cold else at_zero_field(solution, NO_TEMPERATURE)
    out = spectra_arrays(solution, rearranged(lambda a: a.ravel(), mesh), T, broadening=b)
    report("the spectra", solution, T, status := out.pop("status"), throw)
    axes = out["omega"].shape[-1:] if mesh is None else mesh.shape
    out = rearranged(lambda a: a.reshape(a.shape[:-1] + axes), out)
    found = Spectra(
        **delivered(out, mask, omega_mask, axes), **delivered({"status": status}, mask, T=T),
        solution=solution, broadening=b,
    )  # fmt: skip
    if not is_traced(solution) and np.any(found._past_a_weak_field):
        warnings.warn(f"caution: {ROUGH_SPECTRA}", RuntimeWarning, stacklevel=2)
    return found
