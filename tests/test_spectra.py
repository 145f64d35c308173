import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma

V = 0.2**0.5


def weights(sp):
    return np.trapezoid(np.array([sp.Df, sp.Dc]), np.asarray(sp.omega))


@pytest.mark.parametrize("level", ["mean-field", "1-loop", "lma1", "lma2"])
def test_sum_rules_and_causality(level):
    rng = np.random.default_rng(0)
    V2 = np.exp(rng.uniform(np.log(0.01), np.log(2), 4))
    # At U = 2.1075 a satellite sits on a pole of the medium propagator, just outside the band.
    points = [
        (0.0, 0.0),
        (3.0, 0.0),
        (0.0, 0.2),
        (1.0, 0.2),
        (1.47, 0.2),
        (240.0, 2.0),
        (2.1075, 0.0384),
    ]
    for U, v2 in [*points, *zip(V2 * rng.uniform(10, 120, 4), V2, strict=True)]:
        sp = jaxlma.spectra(jaxlma.solve(U, v2**0.5, level=level))
        assert_allclose(weights(sp), 1, atol=2e-3, err_msg=f"{U}, {v2}")
        assert (np.diff(sp.omega) > 0).all()
        for f in sp.Gf, sp.Gc, sp.sigma_up, sp.sigma_down, sp.sigma:
            assert (f.imag <= 1e-7 * abs(f)).all()


def test_the_fields_obey_the_equations_that_link_them():
    omega = np.array([-3.3, -0.4, -1e-3, 2e-4, 6e-4, 0.9, 50.0])
    sp = jaxlma.spectra(jaxlma.solve(6, V), omega, broadening=0.05)
    z = omega + 0.05j * abs(omega)
    by_spin = [1 / (z - s - sp.hybridization) for s in (sp.sigma_up, sp.sigma_down)]
    assert_allclose(sp.Gf, np.mean(by_spin, axis=0), rtol=1e-9)
    assert_allclose(sp.Gf, 1 / (z - sp.sigma - sp.hybridization), rtol=1e-9)
    assert_allclose(sp.Gc, jaxlma.bethe().hilbert(z - 0.2 / (z - sp.sigma)), rtol=1e-9)
    assert_allclose(sp.hybridization, 0.2 / (z - sp.Gc / 4), rtol=1e-9)
    mirrored = jaxlma.spectra(sp.solution, -omega, broadening=0.05)
    assert_allclose(sp.sigma_down, -mirrored.sigma_up.conj())


def test_known_values_on_a_ray():
    # From an independent solver that convolves by direct quadrature.
    sp = jaxlma.spectra(jaxlma.solve(6, V), [0.0004639, 0.3, 3.36], broadening=0.05)
    assert_allclose(
        sp.Gf, [-2.64812 - 1.84433j, 0.0419698 - 0.0934315j, 0.737324 - 2.50447j], rtol=1e-3
    )


def test_the_real_axis_gives_the_ray_back_by_cauchys_formula():
    solution, omega = jaxlma.solve(6, V), np.geomspace(1e-4, 5, 30)
    axis, ray = jaxlma.spectra(solution), jaxlma.spectra(solution, omega, broadening=0.05)
    kernel = 1 / (omega[:, None] * (1 + 0.05j) - np.asarray(axis.omega))
    assert_allclose(
        np.trapezoid(np.asarray(axis.Df) * kernel, np.asarray(axis.omega)), ray.Gf, rtol=2e-3
    )


@pytest.mark.parametrize("U", [1.0, 24.0])
def test_the_slope_of_sigma_is_z(U):
    solution = jaxlma.solve(U, V)
    omega = 1e-3 * solution.kondo_scale
    sp = jaxlma.spectra(solution, [omega])
    assert_allclose(1 / (1 - sp.sigma.real / omega), solution.Z, rtol=1e-4)


def test_no_interaction_gives_the_closed_form_on_any_mesh():
    edge = (np.sqrt(1.8) - 1) / 2
    omega = np.array([0.5, 0.0, -edge, 1 + edge, edge, -0.7, 0.5, 1e-300, 1e8, 0.1])
    sp = jaxlma.spectra(jaxlma.solve(0, V), omega)
    safe = np.where(abs(omega) < 0.01, 0.01, omega)
    Dc = 2 / np.pi * np.sqrt(np.maximum(1 - (safe - 0.2 / safe) ** 2, 0))  # Eq. (2.8)
    on_edge = np.isin(abs(omega), [edge, 1 + edge])
    assert_array_equal(sp.omega, omega)
    assert_allclose(
        np.array([sp.Dc, sp.Df])[:, ~on_edge],
        np.array([Dc, 0.2 / safe**2 * Dc])[:, ~on_edge],
        atol=1e-7,
    )
    assert sp.Dc[on_edge].max() < 1e-4
    assert_allclose(
        jaxlma.quasiparticle_spectra(sp.solution, omega), [0.2 / safe**2 * Dc, Dc], atol=1e-6
    )


def test_no_hybridization_gives_the_atomic_limit():
    omega = np.linspace(-2, 2, 10)
    sp = jaxlma.spectra(jaxlma.solve(3, 0), omega, broadening=0.05)
    z = omega + 0.05j * abs(omega)
    assert_allclose(sp.Gf, (1 / (z - 1.5) + 1 / (z + 1.5)) / 2)
    assert_allclose(sp.Gc, jaxlma.bethe().hilbert(z))


@pytest.mark.slow
def test_batches_and_failed_points():
    U, omega = np.array([1.0, 1.43, 6.0]), np.array([[0.001, 0.3], [-0.3, 0.5]])
    batch = jaxlma.spectra(jaxlma.solve(U, V, level="1-loop", throw=False), omega)
    assert batch.Df.shape == (3, 2, 2)
    assert_array_equal(batch.converged, [True, False, True])
    assert np.isnan(batch.Df[1]).all()
    assert_allclose(
        batch.Df[2], jaxlma.spectra(jaxlma.solve(6, V, level="1-loop"), omega).Df, rtol=1e-7
    )
    mapped = jax.vmap(lambda u: jaxlma.spectra(jaxlma.solve(u, V, level="1-loop"), omega))(U)
    assert_allclose(mapped.Df, batch.Df, rtol=1e-6, atol=1e-8)
    assert_allclose(mapped.omega_m[1:], [np.nan, 5.87e-4], rtol=0.01)
    assert "2 converged, 1 no solution" in repr(pickle.loads(pickle.dumps(batch)))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"omega": [np.nan]}, "finite"),
        ({"broadening": -1}, "broadening"),
        ({"broadening": 1e-9}, "at least"),
    ],
)
def test_bad_input(options, reason):
    with pytest.raises(ValueError, match=reason):
        jaxlma.spectra(jaxlma.solve(6, V), **options)
