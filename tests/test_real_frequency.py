"""The 1-loop level by another route: sums over real frequencies, in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxlma

U, V2 = 1.0, 0.2  # no moment yet, but the ladder has bound a spin exciton below the continuum
pytestmark = pytest.mark.slow


def test_one_loop_with_its_pole_in_the_gap():
    step, gap = 5e-4, (np.sqrt(1 + 4 * V2) - 1) / 2
    energy = step * (np.arange(2400) + 0.5)  # of a particle or a hole
    density = V2 / energy**2 * 2 / np.pi * np.sqrt(np.maximum(1 - (energy - V2 / energy) ** 2, 0))
    weight = step * density

    # Π⁰(ω) = Σ pairs·[1/(ν - ω) + 1/(ν + ω)], read halfway between its poles.
    pairs = np.convolve(weight, weight)
    nu = step * (np.arange(pairs.size) + 1)

    def bubble(omega):
        return np.sum(pairs * 2 * nu / (nu**2 - omega**2))

    omega = nu[:-1] + step / 2
    retarded = np.array([bubble(w) for w in omega]) + 1j * np.pi * (pairs[1:] + pairs[:-1]) / (
        2 * step
    )
    continuum = step * (retarded / (1 - U * retarded)).imag / np.pi
    pole = brentq(lambda w: 1 - U * bubble(w), 0, 2 * gap - 2 * step)
    residue = 1 / (U**2 * np.sum(pairs * 4 * nu * pole / (nu**2 - pole**2) ** 2))

    def self_energy(z, residue):
        total = np.add.outer(np.append(omega, pole), energy)
        return U**2 * np.append(continuum, residue) @ (2 * z / (z**2 - total**2)) @ weight

    def Z(residue):
        return 1 / (1 - self_energy(1e-6, residue) / 1e-6)

    solution = jaxlma.solve(U, V2**0.5, level="1-loop")
    assert_allclose(solution.stability, 1 - U * bubble(0), rtol=1e-3)
    assert_allclose(solution.Z, Z(residue), rtol=1e-3)
    assert Z(0) > 1.3 * solution.Z  # a mesh that missed the pole would be far off

    points = np.array([0.1, 0.5, 1.0, 2.5])
    sp = jaxlma.spectra(solution, points, broadening=0.05)
    assert_allclose(sp.sigma, [self_energy(w * (1 + 0.05j), residue) for w in points], rtol=2e-3)
    assert_allclose(sp.omega_m, pole, rtol=1e-3)
