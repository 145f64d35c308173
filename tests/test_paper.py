"""The claims of Smith, Logan and Krishnamurthy (arXiv:cond-mat/0303229), and exact results."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlma

V = 0.2**0.5


@cache
def at_x(x, level="lma1"):
    return jaxlma.spectra(jaxlma.solve_at_x(x, V, level=level))


def scaled(solution, reduced):
    """2πV²Df and Dc at ω = reduced·ZV²."""
    sp = jaxlma.spectra(solution)
    omega = np.asarray(reduced) * float(solution.kondo_scale)
    return np.array(
        [np.interp(omega, sp.omega, D) for D in (2 * np.pi * solution.V**2 * sp.Df, sp.Dc)]
    )


@pytest.mark.slow
def test_mean_field_moment_and_metal():
    below, above, insulator, metal = (
        jaxlma.solve(U, V, level="mean-field") for U in (1.4099, 1.4101, 1.472, 1.479)
    )
    assert below.mu == 0 < above.mu
    assert insulator.x < 2 * V**2 < metal.x
    assert insulator.gap > 0 == metal.gap
    assert jaxlma.spectra(insulator, 0.0).Dc < 1e-9 < 0.01 < jaxlma.spectra(metal, 0.0).Dc
    assert_allclose(jaxlma.solve_at_x([0.9, 2], V, level="mean-field").U, [2.1, 4.2], atol=0.05)
    sigma = jaxlma.spectra(insulator, 1e-8).sigma
    assert_allclose(1 / (1 - sigma.real / 1e-8), insulator.Z, rtol=1e-5)


@pytest.mark.slow
def test_x_against_u():
    U = [jaxlma.solve_at_x(x, V).U for x in (1, 3, 4)]
    assert_allclose(U, [2.2, 6.1, 8.1], atol=0.05)
    assert_allclose(U, [2.20421977, 6.11306944, 8.08892085], rtol=1e-6)


@pytest.mark.slow
def test_the_one_loop_scale():
    sp = at_x(3, "1-loop")
    omega_m = sp.omega_m
    assert_allclose(omega_m / sp.solution.kondo_scale, 8 / np.pi, rtol=0.01)  # Eq. (5.4)
    assert_allclose(omega_m / jaxlma.strong_coupling_scale(sp.solution.U, V), 0.21, atol=0.005)
    assert_allclose(sp.omega[np.argmax(sp.polarization.imag)], omega_m, rtol=0.01)


@pytest.mark.slow
def test_the_lattice_scale_exceeds_the_one_loop_scale():
    found = [at_x(3, level).omega_m for level in ("1-loop", "lma1", "lma2")]
    assert_allclose(found, [5.3e-4, 2.07e-3, 1.12e-3], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("level", "U", "exponent"),
    [
        ("lma1", (4.2, 8.1), 0.99),
        ("lma2", (3.2, 6.1), 0.82),
        ("lma2", (4.2, 8.1), 0.88),
        ("lma2", (12, 16), 0.97),
    ],
)
def test_the_exponent(level, U, exponent):
    Z = jaxlma.solve(U, V, level=level).Z
    asymptote = jaxlma.strong_coupling_scale(U, V)
    assert_allclose(np.log(Z[1] / Z[0]) / np.log(asymptote[1] / asymptote[0]), exponent, atol=0.01)


def test_the_gap_is_hard_only_at_lma2():
    def inside(level):
        sp = at_x(3, level)
        return np.interp(sp.solution.gap / 2, sp.omega, sp.Df) / sp.Df[abs(sp.omega) < 0.1].max()

    assert 3e-4 < inside("lma1") < 3e-3
    assert inside("lma2") < 1e-6


def test_spectra_collapse():
    reduced = [1.2, 2, 4, 10, 50]
    first, *others = (
        scaled(jaxlma.solve(U, v2**0.5), reduced)
        for U, v2 in [(12, 0.2), (16, 0.2), (7, 0.1), (30, 0.5)]
    )
    for other in others:
        assert_allclose(other, first, rtol=0.02)


def test_the_quasiparticle_form_holds_near_the_gap_only():
    sp = at_x(5, "lma2")
    solution, reduced = sp.solution, np.array([1.3, 2.0, 30.0])
    Dc = 2 / np.pi * np.sqrt(1 - reduced**-2)  # Eq. (2.11)
    Df = 2 * np.pi * Dc / reduced**2
    form = jaxlma.quasiparticle_spectra(solution, reduced * solution.kondo_scale)
    assert_allclose([2 * np.pi * V**2 * form[0], form[1]], [Df, Dc], rtol=1e-3)
    found = scaled(solution, reduced)
    edge = solution.kondo_scale * np.array([0.85, 1.05])
    assert np.interp(edge[0], sp.omega, sp.Dc) < 1e-4 < 0.2 < np.interp(edge[1], sp.omega, sp.Dc)
    assert_allclose(found[1, :2], Dc[:2], rtol=0.05)
    # The curvature of Σ, which the form leaves out, already takes a tenth from the f peak.
    assert_allclose(found[0, :2] / Df[:2], [0.90, 0.87], atol=0.01)
    assert found[0, 2] > 20 * Df[2]


def test_logarithmic_tails():
    sp, ratio = at_x(10, "1-loop"), np.array([1e2, 1e3, 1e4])
    L = (4 / np.pi * np.log(ratio)) ** 2
    found = np.interp(ratio * sp.omega_m, sp.omega, 2 * np.pi * V**2 * sp.Df)
    assert_allclose(found, (1 / (L + 1) + 5 / (L + 25)) / 2, rtol=0.05)  # Eq. (5.8)


def test_weak_coupling_is_second_order_perturbation_theory():
    def difference(U):
        lma, second = (
            jaxlma.spectra(jaxlma.solve(U, V, level=level)) for level in ("lma1", "sopt")
        )
        return np.trapezoid(abs(lma.Df - np.interp(lma.omega, second.omega, second.Df)), lma.omega)

    assert difference(0.25) < 0.015
    assert difference(1.0) > 0.3


@pytest.mark.slow
def test_bethe_beside_hypercubic():
    bethe, cubic = (jaxlma.solve(8, V, lattice=name) for name in ("bethe", "hypercubic"))
    assert_allclose(cubic.Z, 0.000111896086, rtol=2e-5)
    assert cubic.gap == 0 < bethe.gap
    hard, soft = (scaled(solution, [0.2, 0.7, 3, 10, 50])[0] for solution in (bethe, cubic))
    assert soft[0] < 1e-3
    assert soft[1] > 20 * hard[1]
    assert_allclose(soft[2:], hard[2:], rtol=0.25)


@pytest.mark.parametrize("U", [0.0, 0.1, 0.31, 1.0, 4.0])
def test_the_impurity_meets_the_friedel_rule(U):
    sp = jaxlma.spectra(jaxlma.solve_impurity(U, 0.25, lattice="flat"))
    assert_allclose(np.pi**2 * 0.25**2 / 2 * sp.Df[sp.omega == 0], 1, rtol=1e-8)
    assert_allclose(np.trapezoid(sp.Df, sp.omega), 1, atol=1e-3)
    if U == 0:
        near = abs(sp.omega) < 0.9
        assert_allclose(
            jaxlma.quasiparticle_spectra(sp.solution, sp.omega[near]),
            [sp.Df[near], sp.Dc[near]],
            atol=1e-7,
        )


def test_the_impurity_has_the_exact_weak_coupling_coefficient():
    v, u = 1e-3, 1e-3
    Z = jaxlma.solve_impurity(u * np.pi**2 * v**2 / 2, v, lattice="flat").Z
    assert_allclose((1 / Z - 1) / u**2, 3 - np.pi**2 / 4, rtol=2e-3)


@pytest.mark.slow
def test_the_moment_of_the_impurity_sets_in_continuously():
    x = jaxlma.solve_impurity([0.9185, 0.9196, 0.9206, 0.9216], V).x
    assert x[0] == 0
    assert_allclose(np.diff(x[1:] ** 2), x[1] ** 2, rtol=0.1)


def test_the_scale_that_the_manual_holds_against_nrg():
    sp = jaxlma.spectra(jaxlma.solve_impurity(1.0, 0.25, lattice="flat"))
    half_width = sp.omega[(sp.omega > 0) & (sp.Df < sp.Df[sp.omega == 0] / 2)][0]
    assert_allclose([sp.solution.Z, half_width], [0.0132156676, 1.14e-3], rtol=0.01)
