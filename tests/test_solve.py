import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma import Status

V = 0.2**0.5

# U, V², x and Z from an independent solver that convolves by direct quadrature, to nine digits.
KNOWN = {
    "1-loop": [
        (1, 0.2, 0, 0.528962388),
        (1.6, 0.2, 0.591354036, 0.0590947724),
        (24, 0.2, 11.983981, 2.90608164e-11),
    ],
    "lma1": [
        (1, 0.2, 0, 0.508135125),
        (6, 0.2, 2.94260569, 0.00231973035),
        (24, 0.2, 11.983981, 5.41891e-11),
        (0.19, 0.02, 0.0681720649, 0.227631262),  # x = 0 is a solution too
        (20, 1, 9.90202893, 0.00443938717),
    ],
    "lma2": [
        (1, 0.2, 0, 0.41143914),
        (1.2, 0.2, 0.264291801, 0.0534540654),
        (12, 0.2, 5.96903854, 4.93801736e-06),
    ],
    "sopt": [(1, 0.2, 0, 0.816339684)],
}


@pytest.mark.parametrize("level", KNOWN)
def test_known_values(level):
    U, V2, x, Z = np.transpose(KNOWN[level])
    solution = jaxlma.solve(U, V2**0.5, level=level)
    assert_allclose(solution.Z, Z, rtol=2e-5)
    assert_allclose(solution.x, x, rtol=1e-6)
    assert_allclose(solution.kondo_scale, Z * V2, rtol=2e-5)


@pytest.mark.slow
def test_each_accuracy_keeps_its_promise():
    rng = np.random.default_rng(0)
    V2 = np.exp(rng.uniform(np.log(0.01), np.log(2), 200))
    U = V2 * rng.uniform(10, 105, 200)
    fine = jaxlma.solve(U, V2**0.5, accuracy="fine")
    assert_allclose(jaxlma.solve(U, V2**0.5).Z, fine.Z, rtol=2e-5)
    assert_allclose(jaxlma.solve(U, V2**0.5, accuracy="coarse").Z, fine.Z, rtol=1e-3)
    U, V2, _, Z = np.transpose(KNOWN["lma1"])
    assert_allclose(jaxlma.solve(U, V2**0.5, accuracy="fine").Z, Z, rtol=1e-8)


@pytest.mark.parametrize("level", ["1-loop", "lma1", "lma2"])
def test_it_needs_no_hints_from_zero_to_strong_coupling(level):
    """Along U: no moment, then at most one window with no solution, then a growing moment."""
    V2 = np.geomspace(0.01, 2, 12)[:, None]
    solution = jaxlma.solve(
        V2 * np.append(0, np.geomspace(0.5, 120, 255)), V2**0.5, level=level, throw=False
    )
    assert set(np.unique(solution.status)) <= ({0} if level == "lma2" else {0, 1})
    for status, x in zip(np.asarray(solution.status), np.asarray(solution.x), strict=True):
        assert (np.diff(np.where(status, 1, 2 * (x > 0))) >= 0).all()
        assert (np.diff(x[x > 0]) > 0).all()
    good = np.asarray(solution.converged)
    assert ((solution.Z > 0) & (solution.Z <= 1) & (solution.stability > 0))[good].all()
    assert solution.Z[:, -1].max() < 5e-10


@pytest.mark.parametrize(
    ("level", "V2", "plain", "none", "moment"),
    [
        ("1-loop", 0.2, 1.409, [1.411, 1.46], 1.47),
        ("lma1", 0.2, 1.409, [1.411, 1.44], 1.455),
        ("lma1", 1, 3.76, [3.78, 5.0, 5.78], 5.85),
        ("lma1", 0.02, 0.175, [], 0.18),
        ("lma2", 0.2, 1.079, [], 1.081),
    ],
)
def test_the_edges_of_the_branches(level, V2, plain, none, moment):
    solution = jaxlma.solve([plain, moment, *none], V2**0.5, level=level, throw=False)
    assert solution.x[0] == 0 < solution.x[1]
    assert_array_equal(solution.status[2:], [Status.NO_SOLUTION] * len(none))


def test_a_host_exactly_at_its_insulator_metal_change():
    Vs = np.linspace(0.3, 1.2, 91)
    assert (jaxlma.solve(2 * Vs**2 / 0.55, Vs, throw=False).status <= Status.NO_SOLUTION).all()
    assert_allclose(jaxlma.solve_at_x(2 * Vs**2, Vs, level="mean-field").Z, 0, atol=1e-12)


@pytest.mark.slow
def test_given_x_and_given_u_agree():
    at_x = jaxlma.solve_at_x([0.55, 1, 3, 9], V)
    at_U = jaxlma.solve(at_x.U, V)
    assert_allclose([at_U.x, at_U.Z], [at_x.x, at_x.Z], rtol=1e-6)
    assert_allclose(at_x.stability, 1 - at_x.mu_bar / at_x.mu, atol=1e-12)  # Eq. (3.19)
    assert jaxlma.solve_at_x([0.3], V, throw=False).status == Status.NO_SOLUTION


def test_a_batch_equals_its_points():
    U, Vs = np.array([0.5, 1.6, 6.0]), np.array([0.3, V])
    batch = jaxlma.solve(U[:, None], Vs)
    assert_allclose(batch.Z, [[jaxlma.solve(u, v).Z for v in Vs] for u in U], rtol=1e-9)
    assert jaxlma.solve([], V).Z.shape == (0,)


@pytest.mark.slow
def test_jit_and_vmap_on_a_shuffled_batch():
    U = np.random.default_rng(2).uniform(0, 12, 70)
    mapped = jax.jit(jax.vmap(lambda u: jaxlma.solve(u, 1.0)))(U)
    plain = jaxlma.solve(U, 1.0, throw=False)
    assert_allclose(mapped.Z, plain.Z, rtol=1e-9)
    assert_array_equal(mapped.status, plain.status)
    assert not mapped.converged.all()


@pytest.mark.parametrize(
    ("U", "options", "status", "advice"),
    [
        (1.43, {}, Status.NO_SOLUTION, "no solution.*lma2"),
        (6.0, {"max_iterations": 3}, Status.NOT_CONVERGED, "not converged.*max_iterations"),
        (1.0, {"max_iterations": 3}, Status.NOT_CONVERGED, "not converged"),
        (33.0, {}, Status.UNRESOLVED, "unresolved.*fine"),
        (60.0, {}, Status.UNRESOLVED, "unresolved"),
        (1e9, {}, Status.UNRESOLVED, "unresolved"),
    ],
)
def test_each_failure_says_what_to_try(U, options, status, advice):
    with pytest.raises(jaxlma.SolveError, match=advice):
        jaxlma.solve(U, V, **options)
    solution = jaxlma.solve([U, 0.0], V, throw=False, **options)
    assert_array_equal(solution.status, [status, Status.CONVERGED])
    assert_allclose(solution.Z, [np.nan, 1])
    assert np.isnan([solution.kondo_scale[0], solution.gap[0], solution.x[0]]).all()
    assert solution.U[0] == U


@pytest.mark.parametrize("level", ["mean-field", "sopt", "lma1"])
def test_exact_limits(level):
    Vs = np.array([0.0, 1e-12, 0.3, 5.0])
    free = jaxlma.solve(0, Vs, level=level)
    assert_allclose(free.Z, 1, rtol=1e-14)
    assert_allclose(free.gap, (np.sqrt(1 + 4 * Vs**2) - 1) / 2, atol=1e-15)
    atomic = jaxlma.solve([3.0], 0, level=level)
    assert (atomic.Z, atomic.kondo_scale, atomic.gap) == (0, 0, 0)
    assert atomic.x == (0 if level == "sopt" else 1.5)


def test_new_values_and_types_do_not_recompile(loads):
    exact = jaxlma.solve(6.0, 0.5).Z
    jaxlma.solve([6.0], 0.5)
    loads.clear()
    for U, v in (
        (6, 0.5),
        (np.float32(6), -0.5),
        ([6], [0.5]),
        (jnp.full((2, 3), 6), np.float32(0.5)),
    ):
        assert_allclose(jaxlma.solve(U, v).Z, exact, rtol=1e-9)
    assert (
        jaxlma.solve(7, 0.4, tol=1e-3, max_iterations=50).iterations
        < jaxlma.solve(7, 0.4).iterations
    )
    assert not loads


@pytest.mark.parametrize(
    ("U", "v", "options", "reason"),
    [
        (-1, V, {}, "U must be zero or more"),
        ([1, np.nan], V, {}, r"U\[1\] is nan"),
        (1, np.inf, {}, "V must be finite"),
        ("6", V, {}, "real numbers"),
        (1j, V, {}, "real numbers"),
        (None, V, {}, "real numbers"),
        ([[1], [1, 2]], V, {}, "rectangular"),
        ([1, 2], [1, 2, 3], {}, "do not broadcast"),
        (1, V, {"level": "LMA1"}, "did you mean 'lma1'"),
        (1, V, {"lattice": "square"}, "bethe, hypercubic, flat"),
        (1, V, {"accuracy": 3}, "coarse, default, fine"),
        (1, V, {"tol": 0}, "tol must be positive"),
    ],
)
def test_bad_input_gets_one_line(U, v, options, reason):
    with pytest.raises(ValueError, match=reason) as error:
        jaxlma.solve(U, v, **options)
    assert "\n" not in str(error.value)


def test_x_cannot_be_given_where_it_fixes_nothing():
    with pytest.raises(ValueError, match="positive"):
        jaxlma.solve_at_x(0, V)
    with pytest.raises(ValueError, match="no moment"):
        jaxlma.solve_at_x(1, V, level="sopt")


def test_a_solution_prints_briefly_and_pickles():
    batch = jaxlma.solve(np.append(1.43, np.linspace(3, 6, 500)), V, throw=False)
    assert "500 converged, 1 no solution" in repr(batch)
    assert len(repr(batch)) < 500
    assert "<table>" in batch._repr_html_()
    copy = pickle.loads(pickle.dumps(batch))
    assert_array_equal(copy.Z, batch.Z)
    assert copy.message == batch.message
