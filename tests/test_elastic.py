"""The elastic rate in both theories, against free electrons summed over the band by brute force."""

from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlma

V, RATE = 0.2**0.5, 0.05
METAL = {"f_level": 0.1, "chemical_potential": -0.2}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:at T = ")]


@cache
def free(Omega, T, level=0.0, fermi=0.0):
    """σ(Ω) and S on the Bethe lattice, at U = 0."""
    energy = np.linspace(-1, 1, 1201)[:, None]
    omega = np.linspace(-Omega - 20 * T, 20 * T, 3000)

    def A(w):
        return -(1 / (w + fermi - V**2 / (w + fermi - level) + 1j * RATE - energy)).imag / np.pi

    Phi = 2 / (3 * np.pi) * (1 - energy**2) ** 1.5
    window = (np.tanh((omega + Omega) / (2 * T)) - np.tanh(omega / (2 * T))) / (2 * Omega)
    weights = window * np.trapezoid(Phi * A(omega) * A(omega + Omega), energy[:, 0], axis=0)
    return 2 * np.pi * np.trapezoid(weights, omega), -np.average(omega, weights=weights) / T


@pytest.mark.parametrize("model", [{}, METAL])
def test_free_electrons(model):
    T, Omega, sol = 0.03, [1e-7, 0.05, 1.0], jaxlma.solve(0.0, V, **model, accuracy="coarse")
    sigma, S = np.transpose([free(w, T, *model.values()) for w in Omega])
    exact = jaxlma.nrg.solve(
        0.0, V, **model, temperature=T, elastic=RATE, accuracy="coarse", progress=False
    )
    for found in jaxlma.transport(sol, T, elastic=RATE), exact:
        assert_allclose([found.conductivity, found.thermopower], [sigma[0], S[0]], 3e-3, 1e-4)
    assert_allclose(jaxlma.optical_conductivity(exact, Omega), sigma, rtol=5e-3)
    optics = jaxlma.optical_conductivity(sol, Omega, temperature=T, elastic=RATE)
    assert_allclose(optics, sigma, rtol=1e-2)


def test_a_cold_metal_keeps_drudes_resistivity():
    sol = jaxlma.solve(5.0, V, filling=1.7, accuracy="coarse")
    T, rate = sol.kondo_scale * np.array([0, 1e-6, 1e-3]), 1e-3
    found = jaxlma.transport(sol, T, elastic=rate)
    Phi = sol.lattice.transport_function(sol.chemical_potential + V**2 / sol.renormalised_level)
    assert_allclose(found.resistivity, rate / Phi, rtol=3e-3)
    assert_allclose(found.thermal_conductivity, np.pi**2 / 3 * T * Phi / rate, rtol=1e-2)
    assert not np.any(found.drude_weight)
    assert_allclose(jaxlma.optical_conductivity(sol, 0.0, elastic=rate), Phi / rate, rtol=1e-2)
    slopes = jax.jacfwd(lambda r: jaxlma.transport(sol, T, elastic=r).resistivity)(rate)
    assert_allclose(slopes, 1 / Phi, rtol=1e-2)


def test_the_tails_of_a_cold_insulator_conduct_as_the_fourth_power():
    sol = jaxlma.solve(5.0, V, accuracy="coarse")
    t, rate = np.array([0, 1e-4, 3e-3, 1e-2]), 0.01
    found = jaxlma.transport(sol, sol.kondo_scale * t, elastic=rate).conductivity
    assert_allclose(found, 2 / np.pi * rate**2 / 4 * 7 * np.pi**4 / 15 * t**4, rtol=0.05)


def test_the_rates_of_the_impurity_add():
    sol = jaxlma.solve_impurity(3.0, V, accuracy="coarse")
    clean, dirty = (jaxlma.transport(sol, 0.0, elastic=r).resistivity for r in (0.0, RATE))
    assert_allclose(dirty - clean, RATE * 3 * np.pi / 2, rtol=1e-3)


def test_a_bad_rate():
    sol = jaxlma.solve(5.0, V, accuracy="coarse")
    for rate, reason in (-1, "zero or more"), (np.nan, "finite"), ([1, 2], "single number"):
        with pytest.raises(ValueError, match=reason):
            jaxlma.transport(sol, 0.01, elastic=rate)


def test_a_fit_finds_the_rate():
    sol, T = jaxlma.solve(5.0, V, accuracy="coarse"), np.geomspace(1e-4, 2e-2, 40)  # T⁻⁴ is steep
    rho = 3 * np.asarray(jaxlma.transport(sol, T, elastic=0.02).resistivity)
    fit = jaxlma.fit_resistivity(T, rho, unit=None, terms=["elastic"], fixed={"U": 5.0})
    assert_allclose([fit.params[n] for n in ("elastic", "amplitude", "V")], [0.02, 3, V], rtol=0.02)


def test_the_command_lays_nrg_over_the_lma(cli, tmp_path):
    files = "--out", tmp_path / "rho.csv", "--plot", tmp_path / "rho.png"
    model = "--U", 0, "--V2", 0.2, "--f-level", 0.1, "--chemical-potential", -0.2
    options = "--temperature", "0,0.03,0.05", "--elastic", RATE, "--accuracy", "coarse"
    status, out, _ = cli("transport", *model, *options, "--check", 1, *files)
    table = np.genfromtxt(files[1], delimiter=",", names=True)
    assert (status, "NRG's Kondo scale: 0.2" in out, files[3].exists()) == (0, True, True)
    rho = 1 / free(1e-7, 0.03, *METAL.values())[0]
    assert_allclose(table["nrg_resistivity"], [np.nan, rho, np.nan], rtol=3e-3)
    assert_allclose(table["elastic"], RATE)
