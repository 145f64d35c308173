"""Levels of a user's own, the history of a point, and the condition of restoration."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlma
from jaxlma import Level, Status

V, SELF = 0.45, "self-consistent"
slow = pytest.mark.slow


def ladder(d):
    return (d.static + d.change) / (d.stability - d.U * d.change)


def in_two_halves(d):
    return [(d.spin_flips / 2, d.other), (np.float64(0.5) * d.spin_flips, d.other)]


def with_the_longitudinal_bubble(d):
    """It counts the second order twice, which moves Z enough to be seen."""
    return [(d.spin_flips, d.other), (d.bubble(d.other, d.other), d.same)]


REBUILT = Level("rebuilt", SELF, SELF, spin_flips=ladder, self_energy=in_two_halves)
LONGITUDINAL = Level("with ↓↓", propagator=SELF, self_energy=with_the_longitudinal_bubble)


def test_lma2_is_rebuilt_from_outside():
    ours, theirs = (jaxlma.solve(5.0, V, level=level) for level in ("lma2", REBUILT))
    assert_allclose([theirs.Z, theirs.x], [ours.Z, ours.x], rtol=1e-10)
    assert "rebuilt" in repr(theirs)
    assert isinstance(theirs.level, Level)


@slow
def test_the_rebuilt_level_has_its_branches_derivatives_spectra_and_metals():
    def results(level):
        def log_Z(U):
            return jnp.log(jaxlma.solve(U, V, level=level).Z)

        both = jax.jit(jax.vmap(jax.value_and_grad(log_Z)))(np.array([0.6, 1.3, 6.0]))
        metal = jaxlma.solve(5.0, V, filling=1.7, f_level=-2.0, level=level, accuracy="coarse")
        Gf = jaxlma.spectra(metal, np.array([-2.0, -0.001, 0.002, 0.5]), broadening=0.1).Gf
        return np.concatenate([*both, [metal.Z, metal.nf], Gf])

    assert_allclose(results(REBUILT), results("lma2"), rtol=1e-6)


@slow
def test_a_new_diagram_has_its_implicit_derivative_and_its_sum_rule():
    def Z(U):
        return jaxlma.solve(U, V, level=LONGITUDINAL, tol=1e-11).Z

    assert abs(Z(5.0) / jaxlma.solve(5.0, V).Z - 1) > 0.01
    assert_allclose(jax.grad(Z)(5.0), (Z(5.0001) - Z(4.9999)) / 2e-4, rtol=1e-5)
    found = jaxlma.spectra(jaxlma.solve(5.0, V, level=LONGITUDINAL))
    assert_allclose(np.trapezoid(found.Df, found.omega), 1, atol=0.01)
    with pytest.raises(ValueError, match="known only at T = 0"):
        jaxlma.transport(found.solution, 0.01)


@slow
def test_a_bubble_made_by_hand_gives_the_exact_second_order():
    """In a wide band, 1/Z - 1 = (3 - π²/4)·(U/πΔ₀)²."""
    level = Level(self_energy=lambda d: [(d.bubble(d.other, d.other), d.same)])
    found = jaxlma.solve_impurity(2e-5, 0.01, lattice="flat", level=level)
    assert found.x == 0
    assert_allclose(
        1 / found.Z - 1, (3 - np.pi**2 / 4) * (2e-5 / (np.pi**2 * 5e-5)) ** 2, rtol=2e-3
    )


@slow
def test_a_function_that_reads_a_changed_variable_gives_no_stale_result():
    share = [1.0]
    level = Level(spin_flips=lambda d: share[0] * ladder(d))
    first = jaxlma.solve(5.0, V, level=level)
    assert_allclose(first.Z, jaxlma.solve(5.0, V, level="1-loop").Z, rtol=1e-10)
    share[0] = 1.1
    assert jaxlma.solve(5.0, V, level=level).Z > 1.2 * first.Z
    with pytest.raises(ValueError, match="have changed since"):
        jaxlma.spectra(first)


@slow
def test_hosts_combined_anew_warm_up_from_their_own_ground_state():
    """The 𝒢 in Σ is the mean field's, at any temperature."""
    solution = jaxlma.solve(5.0, V, level=Level(bubble=SELF), accuracy="coarse")
    omega = solution.kondo_scale * np.array([6.0, 20.0])
    cold = jaxlma.spectra(solution, omega).sigma_up
    warm = jaxlma.spectra(solution, omega, temperature=0.3 * solution.kondo_scale).sigma_up
    assert_allclose(warm, cold, rtol=0.03)
    assert solution.Z != jaxlma.solve(5.0, V, level="lma2", accuracy="coarse").Z


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: Level(bubble="full"), "'mean-field' or 'self-consistent'"),
        (lambda: Level("lma1"), "built-in"),
        (lambda: Level(spin_flips=3), "must be a function"),
        (lambda: jaxlma.solve(5, V, level=Level(spin_flips=lambda d: d.U)), "function of freq"),
        (lambda: jaxlma.solve(5, V, level=Level(spin_flips=lambda d: 1j * d.change)), "real const"),
        (lambda: jaxlma.solve(5, V, level=Level(self_energy=lambda d: d.other)), "list of pairs"),
        (lambda: jaxlma.solve(5, V, level=REBUILT, field=1e-3), "has no field"),
        (lambda: jaxlma.sweep([5.0], V, level=REBUILT, out="never.nc"), "cannot record"),
        (
            lambda: jax.grad(
                lambda a: jaxlma.solve(5, V, level=Level(spin_flips=lambda d: a * ladder(d))).Z
            )(1.0),
            "one Level for each value",
        ),
        (lambda: jaxlma.history([4.0, 5.0], V), "one point"),
        (lambda: jaxlma.history(5.0, V, max_iterations=10**6), "at most 2,000"),
        (lambda: jax.jit(lambda U: jaxlma.history(U, V).residual)(5.0), "no fixed length"),
        (lambda: jaxlma.restoration(-1.0, 5.0, V), "x must be"),
        (lambda: jaxlma.restoration(1.0, 0.0, V), "no symmetry to restore"),
        (lambda: jaxlma.restoration(1.0, 5.0, V, level="sopt"), "restores no symmetry"),
    ],
)
def test_what_cannot_work_is_refused(call, text):
    with pytest.raises(ValueError, match=text):
        call()


@pytest.mark.parametrize("U", [0.5, 1.45, 2.0, 6.0])
def test_a_history_has_every_pass_of_the_solve(U):
    found = jaxlma.history(U, V, lattice=jaxlma.bethe(1.0))
    solution = found.solution
    assert found.residual.shape == found.x.shape == found.stage.shape == (solution.iterations,)
    if U == 1.45:
        assert solution.status == Status.NO_SOLUTION
        assert solution.message in repr(found)
        assert np.isfinite(found.x).all()
    else:
        assert found.residual[-1] <= 1e-6 < found.residual[0]
        assert_allclose([found.x[-1], found.stability[-1]], [solution.x, solution.stability], 1e-5)


def test_a_history_is_in_the_users_unit_and_shows_where_a_point_was_stopped():
    one, other = (jaxlma.history(6 * t, V * t, lattice=jaxlma.bethe(t)) for t in (1.0, 30.0))
    assert_allclose(other.x, 30 * one.x, rtol=1e-9)
    stopped = jaxlma.history(6.0, V, max_iterations=3)
    assert stopped.solution.status == Status.NOT_CONVERGED
    assert_allclose(stopped.residual, one.residual[:3], rtol=1e-9)
    assert jaxlma.history(6.0, 0.0).residual.size == 0
    with pytest.raises(AttributeError, match="it has x, stability, U"):
        _ = one.field


@slow
def test_the_history_of_a_metal_in_a_field():
    for U, h in (5.0, -3e-3), (1.0, 1e-4):
        found = jaxlma.history(U, V, filling=1.7, field=h)
        assert found.residual.size == found.solution.iterations
        assert_allclose([found.field[0], found.field[-1], found.U[-1]], [0, h, U], rtol=1e-5)
        assert_allclose(found.chemical_potential[-1], found.solution.chemical_potential, 1e-5)
        assert ("past the plateau" in found.stage) == (U == 5)


@pytest.mark.parametrize("level", ["lma1", pytest.param("lma2", marks=slow)])
def test_the_solution_is_the_largest_root_of_the_condition(level):
    for U in 3.0, 6.0:
        point = jaxlma.solve(U, V, level=level, tol=1e-11)
        steps = np.array([-0.05, 0.0, 0.05]) * point.stability
        x = np.append(point.x * (1 + steps), np.linspace(1.05 * point.x, U, 20))
        F = jaxlma.restoration(x, U=U, V=V, level=level)
        assert F[0] > 0
        assert abs(F[1]) < 1e-6
        assert (F[2:] < 0).all()


def test_the_condition_has_no_root_where_there_is_no_solution_and_no_value_where_unstable():
    x = np.linspace(0.01, 1.0, 32)
    F = jaxlma.restoration(x, 1.45, V)
    assert np.nanmax(F) < 0
    assert (np.isnan(F) == (x < jaxlma.solve(1.45, V, level="mean-field").x)).all()


@slow
def test_where_one_x_has_two_stabilities_the_condition_takes_that_of_the_solution():
    U = np.array([1.2, 1.7, 12.0])
    x = jaxlma.solve(U, V, level="lma2", tol=1e-12).x
    assert_allclose(jaxlma.restoration(x, U, V, level="lma2"), 0, atol=1e-5)


@slow
def test_the_slopes_of_the_condition_give_that_of_its_root():
    point = jaxlma.solve(3.0, V)
    slopes = jax.jit(jax.grad(lambda x, U: jnp.nansum(jaxlma.restoration(x, U, V)), (0, 1)))
    by_x, by_U = slopes(jnp.array([point.x, 0.1]), 3.0)
    assert by_x[1] == 0
    assert_allclose(-by_U / by_x[0], jax.grad(lambda U: jaxlma.solve(U, V).x)(3.0), rtol=1e-5)


def test_the_plots_show_the_values():
    found = jaxlma.history(1.45, V)
    axes = jaxlma.plot.history(found)
    assert_allclose(axes[0].lines[0].get_ydata(), found.residual)
    ax = jaxlma.plot.restoration(3.0, V)
    x, F = ax.lines[0].get_data()
    assert_allclose(x[np.nanargmin(abs(F))], ax.collections[0].get_offsets()[0, 0], rtol=1e-3)

    spectra = jaxlma.spectra(jaxlma.solve(5.0, V))
    omega, chi = jaxlma.plot.spin_flips(spectra).lines[0].get_data()
    assert_allclose(omega[np.nanargmax(chi)], spectra.omega_m, rtol=0.05)
    up, down = (curve.get_ydata() for curve in jaxlma.plot.self_energies(spectra)[0].lines[:2])
    assert_allclose(up, -down[::-1], atol=1e-9)
    plt.close("all")
