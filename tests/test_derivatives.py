import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma import Status

V = 0.2**0.5


def central(function, point, step=1e-4):
    return np.array(
        [
            (function(point + d) - function(point - d)) / (2 * step)
            for d in step * np.eye(len(point))
        ]
    )


def log_weight(p, level="lma1"):
    return jnp.log(jaxlma.solve(p[0], p[1], level=level, tol=1e-11).Z)


@pytest.mark.parametrize(
    ("level", "mode", "Us"),
    [
        ("lma1", jax.grad, [0.7, 1.6, 6, 24]),
        ("lma2", jax.jacfwd, [1.0, 1.2, 6]),
        ("1-loop", jax.grad, [0.7, 6]),
        ("sopt", jax.jacfwd, [1.0]),
        ("mean-field", jax.grad, [1.45]),
    ],
)
def test_first_derivatives_against_finite_differences(level, mode, Us):
    for U in Us:
        point = np.array([U, V])
        expected = central(lambda p: log_weight(p, level), point, 1e-5)
        assert_allclose(mode(log_weight)(point, level), expected, rtol=1e-5)


def test_second_derivatives_against_finite_differences():
    hessian, gradient = jax.jit(jax.hessian(log_weight)), jax.jit(jax.grad(log_weight))
    for U in 0.7, 6.0:
        assert_allclose(hessian(np.array([U, V])), central(gradient, np.array([U, V])), rtol=1e-5)
    # At U = 0 the curvature is that of second-order perturbation theory.
    second_order = 2 * (1 - 1 / jaxlma.solve(1.0, V, level="sopt").Z)
    assert_allclose(hessian(np.array([0.0, V]))[0, 0], second_order, rtol=1e-6)


def test_derivatives_at_given_x():
    def U(p):
        return jaxlma.solve_at_x(p[0], p[1], level="1-loop").U

    assert_allclose(jax.jacfwd(U)(np.array([1.0, V])), central(U, np.array([1.0, V])), rtol=1e-5)


def test_failed_points_spoil_no_gradient():
    def loss(U, v, t_star):
        solution = jaxlma.solve(U, v, lattice=jaxlma.bethe(t_star))
        return jnp.sum(jnp.where(solution.converged, jnp.log(solution.gap), 0.0)), solution

    gradient = jax.jit(jax.grad(loss, (0, 1, 2), has_aux=True))
    U = np.array([1.0, 6.0, 1.43, 99.0, np.nan, -1.0])
    (by_U, by_V, by_t), solution = gradient(U, V, 1.0)
    failures = [Status.NO_SOLUTION, Status.UNRESOLVED, Status.INVALID_INPUT, Status.INVALID_INPUT]
    assert_array_equal(solution.status[2:], failures)
    assert_array_equal(by_U[2:], 0)
    clean, _ = gradient(np.tile(U[:2], 3), V, 1.0)
    assert_allclose([*by_U[:2], 3 * by_V, 3 * by_t], [*clean[0][:2], *clean[1:]], rtol=1e-8)
    # Each gap is homogeneous of degree one in U, V and t*.
    assert_allclose(U[:2] @ by_U[:2] + V * by_V + by_t, 2, rtol=1e-6)


def test_the_memory_of_a_gradient_does_not_grow_with_the_iterations():
    def memory(limit):
        gradient = jax.jit(
            jax.grad(lambda v: jaxlma.solve(6.0, v, level="1-loop", max_iterations=limit).Z)
        )
        return gradient.lower(V).compile().memory_analysis().temp_size_in_bytes

    assert memory(100_000) <= 1.01 * memory(20)


def test_derivatives_of_spectra():
    omega = np.array([-0.3, 7e-4, 2e-3, 3.3])

    def total(U, v):
        found = jaxlma.spectra(jaxlma.solve(U, v), omega)
        return jnp.sum(jnp.where(found.converged[:, None], found.Df + found.Dc, 0.0))

    U = np.array([6.0, 1.43])
    by_U, by_V = jax.grad(total, (0, 1))(U, V)
    value = jax.jit(total)
    expected = central(lambda p: value(np.array([p[0], 1.43]), p[1]), np.array([6.0, V]), 1e-5)
    assert_allclose([by_U[0], by_V], expected, rtol=1e-4)
    assert by_U[1] == 0


@pytest.mark.parametrize(
    "function",
    [
        lambda U: jaxlma.solve(U, V).Z,
        jax.vmap(jax.grad(lambda U: jaxlma.solve(U, V).Z)),
        lambda U: jaxlma.spectra(jaxlma.solve(U, V)).Df,
    ],
    ids=["solver", "gradient", "spectra"],
)
def test_it_lowers_for_cuda_with_no_host_callback(function):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(
        jax.ShapeDtypeStruct((4,), float)
    )
    assert exported.platforms == ("cuda",)
    calls = re.findall(r"custom_call @([\w.]+)", exported.mlir_module())
    assert not [name for name in calls if "callback" in name]
