"""What an instrument sees of the model: the observable, smeared by the probe."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..solver.solution import Solution
from ..solver.spectra import Spectra, spectra

FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, in standard deviations
OBSERVABLES = {"f": "$D^f$", "c": "$D^c$", "conductance": "d$I$/d$V$", "photoemission": "intensity"}
LINEAR = "amplitude", "offset", "slope"
KERNEL_BINS, MESH_SIZE = 129, 1023
SMEARED_SIZE = 2 * MESH_SIZE + 1


class Kernel(NamedTuple):
    edges: np.ndarray
    heights: np.ndarray


def instrument_kernel(resolution: float, thermal_energy: float) -> Kernel | None:
    """A Gaussian of full width `resolution`, convolved with the probe's -df/dω, as a histogram."""
    if not resolution and not thermal_energy:
        return None
    reach = np.hypot(5.5 * resolution / FWHM, 15 * thermal_energy)
    edges = np.linspace(-reach, reach, KERNEL_BINS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    gaussian = np.exp(-((centres / max(resolution / FWHM, 1e-9 * reach)) ** 2) / 2)
    decay = np.exp(-abs(centres) / max(thermal_energy, 1e-9 * reach))
    weights = np.convolve(gaussian, decay / (1 + decay) ** 2, "same")
    return Kernel(edges, weights / weights.sum() / np.diff(edges))


def fine_mesh(scale: Array, reach: Any) -> Array:
    """Where the model is computed before smearing. It moves with the gap edge, so χ² is smooth."""
    half = jnp.geomspace(0.02 / (1 / scale + 20 / reach), reach, MESH_SIZE)
    return jnp.concatenate([-half[::-1], jnp.zeros(1), half])


def smear(mesh: Any, values: Any, kernel: Kernel, at: Any) -> Any:
    """The convolution of the linear interpolant. Through its integral, no narrow peak is missed."""
    xp = values.__array_namespace__()
    width = xp.diff(mesh)
    integral = xp.append(0.0, xp.cumsum(width * (values[1:] + values[:-1]) / 2))
    ends = at[:, None] + kernel.edges[None]
    k = xp.clip(xp.searchsorted(mesh, ends) - 1, 0, width.size - 1)
    into = ends - mesh[k]
    below = integral[k] + into * (values[k] + into * xp.diff(values)[k] / (2 * width[k]))
    return xp.diff(below, axis=1) @ kernel.heights


def occupied(omega: Any, thermal_energy: Any) -> Any:
    """The Fermi function, which at T = 0 is a step."""
    xp = omega.__array_namespace__()
    width = xp.where(thermal_energy > 0, thermal_energy, 1.0)
    return (1 - xp.where(thermal_energy > 0, xp.tanh(omega / (2 * width)), xp.sign(omega))) / 2


def channels(found: Spectra, thermal_energy: Any) -> dict[str, Array]:
    """The curves that each observable is made of.

    The conductance is -Im[tc²·Gc + 2·tc·tf·Gcf + tf²·Gf], with V·Gcf = Δ·Gf. Its three terms are
    scaled so that the bare band gives one, and q = tf/(tc·πVρ₀) is Fano's parameter.
    Photoemission sees the occupied part of the f spectrum.
    """
    rho = found.solution.lattice.dos(found.solution.chemical_potential)
    width = jnp.pi * rho * found.solution.V**2
    interference = -(found.hybridization * found.Gf).imag
    conductance = jnp.stack([found.Dc / rho, interference, jnp.pi * width * found.Df])
    emitted = found.Df * occupied(found.omega, thermal_energy[:, None])
    densities = {"f": found.Df, "c": found.Dc, "photoemission": emitted}
    return {name: D[None] for name, D in densities.items()} | {"conductance": conductance}


def mixture(curves: Any, q: Any) -> Any:
    """One curve from `channels`. Dividing by 1 + q² keeps the amplitude finite as q grows."""
    if len(curves) == 1:
        return curves[0]
    return (curves[0] + 2 * q * curves[1] + q**2 * curves[2]) / (1 + q**2)


class SpectrumProbe(NamedTuple):
    """The arrays of temperatures have an entry for each curve."""

    omega: np.ndarray  # padded
    reach: np.float64
    smeared: np.bool_
    thermal_energy: np.ndarray  # of the Fermi function in photoemission
    sample_temperature: np.ndarray | None

    def measure(self, solution: Solution, shift: Array) -> tuple[Array, dict[str, Array]]:
        """The channels as [channel, curve, frequency]. A smeared curve is shifted afterward."""
        fine = fine_mesh(jnp.where(solution.kondo_scale > 0, solution.kondo_scale, 1.0), self.reach)
        fine = jnp.pad(fine, (0, self.omega.size - fine.size))
        mesh = jnp.where(self.smeared, fine, self.omega - shift)
        if self.sample_temperature is None:
            found = spectra(solution, mesh[None])
        else:
            found = spectra(solution, mesh, temperature=self.sample_temperature)
        return mesh, channels(found, self.thermal_energy)


class SpectrumData(NamedTuple):
    fixed: dict[str, float]
    omega: np.ndarray
    signal: np.ndarray
    weights: np.ndarray
    curve: np.ndarray  # to which each point belongs
    kernels: tuple[Kernel, ...]  # for each curve; none if they are not smeared

    @property
    def quick(self) -> tuple[str, ...]:
        return LINEAR

    def residuals(self, values: dict[str, Array], mesh: Array, curves: Array) -> Array:
        curves = mixture(curves, values.get("q"))
        if self.kernels:
            at, last = self.omega - values["shift"], len(curves) - 1
            smeared = (smear(mesh, curves[min(k, last)], K, at) for k, K in enumerate(self.kernels))
            curves = jnp.stack(list(smeared))
        curve = curves[jnp.minimum(self.curve, len(curves) - 1), jnp.arange(self.omega.size)]
        fitted = values["amplitude"] * curve + values["offset"] + values["slope"] * self.omega
        return self.weights * (fitted - self.signal)
