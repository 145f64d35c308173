"""Finite temperature and transport, against limits, sum rules and closed forms."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import jaxlma
from jaxlma import Status
from jaxlma.lma.requests import report

V = 0.2**0.5
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*below half")]


@cache
def point(U=5.0, f_level=-2.0, filling=1.6, V=V):
    """All through the general path, so that they share their programs."""
    return jaxlma.solve(U, V, f_level=f_level, filling=filling)


def test_known_values():
    """From an independent solver that sums on the real axis, and is good to 2% here."""
    sol = point(5.0, -2.8, 1.6329479)
    dc = jaxlma.transport(sol, [0.000572, 0.0114])
    assert_allclose(dc.conductivity, [0.7111, 2.273], rtol=0.02)
    assert_allclose(dc.thermopower, [1.422, 0.303], rtol=0.02)
    assert_allclose(dc.thermal_conductivity, [0.001372, 0.1281], rtol=0.02)
    assert_allclose(jaxlma.optical_conductivity(sol, 0.0114, temperature=0.0114), 2.245, rtol=0.02)


def test_known_values_at_one_loop():
    """From the same solver. Here the medium's host is not that of the result."""
    dc = jaxlma.transport(jaxlma.solve(4.0, V, level="1-loop", accuracy="coarse"), 0.00764)
    assert_allclose([dc.conductivity, dc.thermal_conductivity], [1.107, 0.05177], rtol=0.02)


def test_spectra_have_no_step_as_the_sample_cools_and_keep_their_weight():
    sol = point()
    cold = jaxlma.spectra(sol)
    warm = jaxlma.spectra(sol, temperature=sol.kondo_scale * np.array([1e-4, 1.0, 100.0]))
    assert_allclose(np.trapezoid([warm.Df, warm.Dc], np.asarray(warm.omega)[None]), 1, rtol=3e-3)
    change = np.interp(cold.omega, warm.omega[0], warm.Df[0]) - cold.Df
    near = abs(cold.omega) < 20 * sol.kondo_scale
    assert np.trapezoid(abs(change) * near, cold.omega) < 1e-3 * np.trapezoid(
        cold.Df * near, cold.omega
    )

    omega = sol.kondo_scale * np.array([-3.0, 0.5, 2.0])
    z = omega + 0.02j * abs(omega)
    fine = np.unique(np.concatenate([warm.omega[1], sol.kondo_scale * np.linspace(-5, 5, 20001)]))
    exact = np.trapezoid(
        np.interp(fine, warm.omega[1], warm.Df[1])[None] / np.subtract.outer(z, fine), fine
    )
    ray = jaxlma.spectra(sol, omega, temperature=sol.kondo_scale, broadening=0.02)
    assert_allclose(ray.Gf, exact, rtol=5e-3)


def lorenz_number(elastic):
    """For a scattering rate of (1 + elastic)·ω² + π²T²/3."""

    def moment(n):
        return quad(
            lambda x: x**n / np.cosh(x / 2) ** 2 / ((1 + elastic) * x**2 + np.pi**2 / 3), 0, 60
        )[0]

    return moment(2) / moment(0)


@pytest.mark.parametrize("model", [(0.5, -0.1, 1.5), (5.0, -2.5, 1.6), (20.0, -9.0, 1.7)])
def test_a_cold_metal_is_a_fermi_liquid(model):
    sol = point(*model)
    T = sol.kondo_scale * np.array([1e-6, 1e-3, 3e-3, 1e-2, 0])
    dc = jaxlma.transport(sol, T)
    assert_allclose(dc.resistivity[:4] / T[:4] ** 2, dc.resistivity[1] / T[1] ** 2, rtol=5e-3)
    assert (dc.resistivity[4], dc.conductivity[4], dc.drude_weight[0]) == (0, np.inf, 0)
    # With a moment the two spins' Σ differ in slope, which scatters at ω² with no share of T².
    cold = jaxlma.spectra(sol, sol.kondo_scale * np.outer([-1, 1], np.linspace(0.01, 0.03, 16)))
    elastic = 2 * cold.sigma.imag.sum() / (cold.sigma_up + cold.sigma_down).imag.sum() - 1
    lorenz = dc.thermal_conductivity[1] / (T[1] * dc.conductivity[1])
    assert_allclose(lorenz, lorenz_number(elastic) if sol.x else 1.56, rtol=0.02)


@pytest.mark.filterwarnings("ignore:.*rough")
def test_a_cold_insulator_spans_decades_smoothly():
    sol = point(6.0, -3.0, 2.0)
    T = sol.kondo_scale / np.linspace(5, 50, 16)
    activation = np.diff(np.log(jaxlma.transport(sol, T).resistivity)) / np.diff(
        sol.kondo_scale / T
    )
    # Between the pole of the medium in the gap and the gap itself, with a prefactor of up to T³.
    assert ((activation > 0.3) & (activation < 1 + 3 * T[:-1] / sol.kondo_scale)).all()
    assert (np.diff(activation[2:]) < 0).all()  # from the one to the other, with no ripple
    assert_array_equal(jaxlma.transport(sol, [0.0, 1e-9]).conductivity, 0)


def test_a_cold_insulator_without_symmetry_finds_the_place_of_its_gap():
    """Here a pole of the medium lies near the Fermi level, and plain mixing does not converge."""
    sol = point(5.0, -1.0, 2.0)
    with pytest.warns(RuntimeWarning, match="rough"):
        dc = jaxlma.transport(sol, sol.kondo_scale / np.array([10, 30, 50, 70, 90]))
    assert dc.converged.all()
    assert_array_equal(dc.rough, [False, True, True, True, True])
    activation = np.diff(np.log(dc.resistivity)) / 20
    assert ((activation > 0) & (activation < 1)).all()
    assert (np.diff(activation) < 0).all()  # from that of the gap down to that of the pole


@pytest.mark.filterwarnings("ignore:.*rough")
@pytest.mark.parametrize(
    ("model", "t", "sigma"),
    [
        ((5.0, -2.5, 1.95), 0.1, 249.11),
        ((18.0, -9.0, 1.9), 0.2, 324.74),
        ((16.0, -8.0, 1.7), 0.2, 258.36),
        ((12.0, -3.0, 2.0), 1.0, 0.6069),
        ((0.7, -0.34, 2.0), 0.15, 0.71007),
    ],
)
def test_narrow_spin_flips_are_resolved_to_a_percent(model, t, sigma):
    """Against a mesh of 3,601 nodes."""
    sol = point(*model)
    assert_allclose(jaxlma.transport(sol, t * sol.kondo_scale).conductivity, sigma, rtol=0.01)


def test_what_the_mesh_cannot_resolve_is_marked():
    sol = point(1.0, -0.49, 2.0)
    with pytest.warns(RuntimeWarning, match="more than 1%"):
        dc = jaxlma.transport(sol, sol.kondo_scale * np.array([0.0, 0.2, 1.0]))
    assert_array_equal(dc.rough, [False, True, False])
    assert "rough" in dc.message and "rough" in str(dc)


def test_the_mirror_and_the_collapse():
    t = np.array([1.0, 3.0, 10.0, 30.0])
    points = (
        point(),
        point(5.0, -3.0, 2.4),
        point(6.0, -3.0, 2.0),
        point(16.0, -8.0, 2.0),
        point(20.0, -10.0, 2.0),
    )
    metal, mirror, symmetric, *strong = (jaxlma.transport(p, p.kondo_scale * t) for p in points)
    assert_allclose(mirror.conductivity, metal.conductivity, rtol=1e-4)
    assert_allclose(mirror.thermopower, -metal.thermopower, rtol=1e-4)
    assert abs(metal.thermopower).min() > 0.1
    assert_allclose(symmetric.thermopower, 0, atol=1e-6)
    assert points[3].kondo_scale > 30 * points[4].kondo_scale
    assert_allclose(strong[0].resistivity, strong[1].resistivity, rtol=0.03)


@pytest.mark.parametrize("t", [0.0, 1.0])
def test_the_f_sum_rule(t):
    sol = point(3.0, -1.2)
    T, Omega = t * sol.kondo_scale, np.geomspace(1e-3 * sol.kondo_scale, 12, 1024)
    sigma, dc = jaxlma.optical_conductivity(sol, Omega, temperature=T), jaxlma.transport(sol, T)
    found = jaxlma.spectra(sol, temperature=[T, T])
    omega, Gc, Sigma = (np.asarray(a[0]) for a in (found.omega, found.Gc, found.sigma))
    # ∫dε ρ₀·ε/(γ - ε) = γ·Gc - 1
    energy = -((omega + sol.chemical_potential - V**2 / (omega - Sigma)) * Gc).imag / np.pi
    kinetic = 2 * np.trapezoid(energy * (1 - np.tanh(omega / (2 * T + 1e-30))) / 2, omega)
    assert_allclose(np.trapezoid(sigma, Omega) + dc.drude_weight, -np.pi / 2 * kinetic, rtol=5e-3)
    if T:
        assert_allclose(sigma[0], dc.conductivity, rtol=3e-3)


@pytest.mark.parametrize("T", [0.0, 0.3])
def test_no_interaction_in_closed_form(T):
    sol, Omega = point(0.0, 0.0, 2.0), np.array([0.3, 0.95, 1.1, 1.3, 2.0])

    def Phi(e):
        return 2 / np.pi * np.maximum(1 - e**2, 0) ** 1.5 / 3

    # Direct transitions between the hybridized bands, which lie (ε ± Ω)/2 from the Fermi level.
    e = np.sqrt(np.maximum(Omega**2 - 4 * V**2, 1e-30))
    window = (np.tanh((Omega + e) / (4 * T + 1e-30)) + np.tanh((Omega - e) / (4 * T + 1e-30))) / 2
    exact = 4 * np.pi * Phi(e) * V**2 / (Omega**2 * e) * window * (Omega > 2 * V)
    assert_allclose(jaxlma.optical_conductivity(sol, Omega, temperature=T), exact, 0.01, 1e-6)
    dc = jaxlma.transport(sol, T)
    assert dc.resistivity == (0 if T else np.inf)
    if T:

        def drude(e):
            band = (e + np.hypot(e, 2 * V)) / 2
            return (
                2
                * np.pi
                * Phi(e)
                * (band / np.hypot(e, 2 * V)) ** 2
                / (4 * T * np.cosh(band / (2 * T)) ** 2)
            )

        assert_allclose(dc.drude_weight, quad(drude, -1, 1)[0], rtol=2e-3)


def test_the_impurity_scatters_at_the_unitarity_limit():
    sol = jaxlma.solve_impurity(1.0, 0.2, lattice="flat")
    rho = jaxlma.transport(sol, sol.kondo_scale * np.array([0, 1e-3, 1, 10, 100])).resistivity
    assert_allclose(rho[:2], 1 / (np.pi * 0.5 * 0.25), rtol=1e-4)  # 1/(π·ρ₀·Φ)
    assert (np.diff(rho[1:]) < 0).all()
    # Fermi-liquid theory has ρ = ρ(0)·[1 - (πT/ZΔ₀)²] in strong coupling. Hence the caution.
    T = 0.01 * sol.Z * np.pi * 0.2**2 / 2
    dc = jaxlma.transport(sol, T)
    assert (0 < (1 - dc.resistivity / rho[0]) / (0.01 * np.pi) ** 2 < 0.7, dc.caution) == (
        True,
        True,
    )


@pytest.mark.parametrize("name", ["bethe", "hypercubic", "flat", "table"])
def test_transport_functions(name):
    energy = np.linspace(-0.8, 1.2, 41)
    band = jaxlma.tabulated(energy, 1.5 - energy) if name == "table" else getattr(jaxlma, name)(1.1)
    mesh, z = np.linspace(-6, 6, 240_001), np.array([0.3 + 0.2j, -2 + 0.01j, 40j])
    Phi = -np.cumsum((mesh - band.centre) * band.dos(mesh)) * (mesh[1] - mesh[0])
    assert_allclose(band.transport_function(mesh), Phi, atol=1e-4)
    Phi = np.asarray(band.transport_function(mesh))
    exact = np.trapezoid(Phi[None] / np.subtract.outer(z, mesh), mesh)
    assert_allclose(jax.jit(lambda z: band.transport_transform()(z))(z), exact, rtol=1e-6)


def test_derivatives_against_finite_differences_beside_a_failure():
    def log_rho(p):
        sol = jaxlma.solve(p[0], p[1], accuracy="coarse")
        dc = jaxlma.transport(sol, jnp.stack([p[2], -1.0]))
        return jnp.sum(jnp.where(dc.converged, jnp.log(dc.resistivity), 0.0)), dc.status

    both, p = jax.jit(jax.value_and_grad(log_rho, has_aux=True)), np.array([5.0, V, 6e-4])
    (_, status), slopes = both(p)
    assert_array_equal(status, [0, Status.INVALID_INPUT])
    differences = [
        (both(p + h)[0][0] - both(p - h)[0][0]) / (2 * h.sum()) for h in 1e-3 * np.diag(p)
    ]
    assert_allclose(slopes, differences, rtol=2e-3)


def test_each_temperature_has_its_status():
    with pytest.warns(RuntimeWarning, match="at T = 2: too hot"):
        dc = jaxlma.transport(point(), [1e-3, 2.0])
    assert_array_equal(dc.status, [0, Status.TOO_HOT])
    assert np.isfinite(dc.resistivity).all()
    with pytest.warns(RuntimeWarning, match="unresolved"):
        assert np.isnan(jaxlma.transport(point(0.8, -0.4, 2.0), 1e-3).resistivity)
    for T, reason in (-1e-3, "zero or more"), (np.nan, "finite"):
        with pytest.raises(ValueError, match=reason):
            jaxlma.transport(point(), T)
    with pytest.raises(ValueError, match="no spin flips"):
        jaxlma.spectra(jaxlma.solve(5.0, V, level="mean-field"), temperature=0.1)


def test_points_and_temperatures_broadcast():
    sols, T = jaxlma.solve([4.0, 5.0], V, f_level=-2.0, filling=1.6), np.array([1e-3, 2e-3, 5e-3])
    grid = jaxlma.transport(sols, T[:, None]).resistivity
    assert_allclose(grid[:, 1], jaxlma.transport(point(), T).resistivity, rtol=1e-5)
    assert_allclose(jaxlma.transport(sols, T[:2]).resistivity, np.diag(grid), rtol=1e-5)


def test_lab_units():
    dc = jaxlma.transport(point(), 1e-3)
    lab = dc.in_lab_units("eV", lattice_constant=4.0)
    assert_allclose([lab["T_K"], lab["S_uV_per_K"] / dc.thermopower], [11.6045, 86.173], rtol=1e-5)
    assert_allclose(
        lab["rho_ohm_cm"] / dc.resistivity, 3 * 25812.807 / (2 * np.pi) * 4e-8, rtol=1e-6
    )
    lorenz = lab["kappa_W_per_m_K"] * lab["rho_ohm_cm"] / 100 / lab["T_K"]
    natural = dc.thermal_conductivity * dc.resistivity / 1e-3
    assert_allclose(lorenz / 2.443e-8, natural / (np.pi**2 / 3), rtol=1e-4)


def test_a_failure_names_its_first_temperature():
    status = np.array([0, Status.NOT_CONVERGED, Status.NOT_CONVERGED])
    with pytest.raises(jaxlma.SolveError, match=r"converge at U = 5, .* T = 0.2 \(2 in all\): try"):
        report("the transport", point(), np.array([0.1, 0.2, 0.3]), status, True)
