"""How a probe smears a spectrum."""

from typing import Any, NamedTuple

import numpy as np

FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, in standard deviations
KERNEL_BINS = 129


class Kernel(NamedTuple):
    edges: np.ndarray
    heights: np.ndarray


def instrument_kernel(resolution: float, thermal_energy: float) -> Kernel:
    """A Gaussian of full width `resolution`, convolved with the probe's -df/dω, as a histogram."""
    reach = np.hypot(5.5 * resolution / FWHM, 15 * thermal_energy)
    edges = np.linspace(-reach, reach, KERNEL_BINS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    gaussian = np.exp(-((centres / max(resolution / FWHM, 1e-9 * reach)) ** 2) / 2)
    decay = np.exp(-abs(centres) / max(thermal_energy, 1e-9 * reach))
    weights = np.convolve(gaussian, decay / (1 + decay) ** 2, "same")
    return Kernel(edges, weights / weights.sum() / np.diff(edges))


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
