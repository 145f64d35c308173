import re
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma import Status

V = 0.2**0.5
# These programs are large and run only a few times, so optimising them would be wasted.
jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def central(function, point, step=1e-4):
    return np.array(
        [
            (function(point + d) - function(point - d)) / (2 * step)
            for d in step * np.eye(len(point))
        ]
    )


def log_weight(p, level="lma1"):
    return jnp.log(jaxlma.solve(p[0], p[1], level=level, tol=1e-11).Z)


@cache
def derivative(mode, level):
    slope = mode(partial(log_weight, level=level))
    return slope if level in ("sopt", "mean-field") else jit(slope)  # and some without jit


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
    slope = derivative(mode, level)
    for U in Us:
        point = np.array([U, V])
        expected = central(lambda p: log_weight(p, level), point, 1e-5)
        assert_allclose(slope(point), expected, rtol=1e-5)


@pytest.mark.slow
def test_second_derivatives_against_finite_differences():
    hessian, gradient = jit(jax.hessian(log_weight)), derivative(jax.grad, "lma1")
    for U in 0.7, 6.0:
        assert_allclose(hessian(np.array([U, V])), central(gradient, np.array([U, V])), rtol=1e-5)
    # At U = 0 the curvature is that of second-order perturbation theory.
    second_order = 2 * (1 - 1 / jaxlma.solve(1.0, V, level="sopt").Z)
    assert_allclose(hessian(np.array([0.0, V]))[0, 0], second_order, rtol=1e-6)


@pytest.mark.slow
def test_derivatives_at_given_x():
    def U(p):
        return jaxlma.solve_at_x(p[0], p[1], level="1-loop").U

    assert_allclose(
        jit(jax.jacfwd(U))(np.array([1.0, V])), central(U, np.array([1.0, V])), rtol=1e-5
    )


@pytest.mark.slow
def test_failed_points_spoil_no_gradient():
    def loss(U, v, t_star):
        solution = jaxlma.solve(U, v, lattice=jaxlma.bethe(t_star))
        return jnp.sum(jnp.where(solution.converged, jnp.log(solution.gap), 0.0)), solution

    gradient = jit(jax.grad(loss, (0, 1, 2), has_aux=True))
    U = np.array([1.0, 6.0, 1.43, 99.0, np.nan, -1.0])
    (by_U, by_V, by_t), solution = gradient(U, V, 1.0)
    failures = [Status.NO_SOLUTION, Status.UNRESOLVED, Status.INVALID_INPUT, Status.INVALID_INPUT]
    assert_array_equal(solution.status[2:], failures)
    assert_array_equal(by_U[2:], 0)
    clean, _ = gradient(np.tile(U[:2], 3), V, 1.0)
    assert_allclose([*by_U[:2], 3 * by_V, 3 * by_t], [*clean[0][:2], *clean[1:]], rtol=1e-8)
    # Each gap is homogeneous of degree one in U, V and t*.
    assert_allclose(U[:2] @ by_U[:2] + V * by_V + by_t, 2, rtol=1e-6)


def memory_growth(iterate):
    """The working memory of a gradient with 100,000 iterations allowed, over that with 20."""
    gradients = (jit(jax.grad(partial(iterate, limit=limit))) for limit in (100_000, 20))
    many, few = (g.lower(V).compile().memory_analysis().temp_size_in_bytes for g in gradients)
    return many / few


@pytest.mark.slow
def test_the_memory_of_a_gradient_does_not_grow_with_the_iterations():
    def implicit(v, limit):
        return jaxlma.solve(6.0, v, level="1-loop", max_iterations=limit).Z

    def through_the_loop(v, limit):
        return jax.lax.fori_loop(0, limit, lambda _, x: jnp.cos(v * x), v)

    assert memory_growth(implicit) <= 1.01 < memory_growth(through_the_loop)


@pytest.mark.slow
def test_derivatives_of_spectra():
    omega = np.array([-0.3, 7e-4, 2e-3, 3.3])

    def total(U, v):
        found = jaxlma.spectra(jaxlma.solve(U, v), omega)
        return jnp.sum(jnp.where(found.converged[..., None], found.Df + found.Dc, 0.0))

    U = np.array([6.0, 1.43])
    by_U, by_V = jit(jax.grad(total, (0, 1)))(U, V)
    expected = central(lambda p: total(p[0], p[1]), np.array([6.0, V]), 1e-5)
    assert_allclose([by_U[0], by_V], expected, rtol=1e-4)
    assert by_U[1] == 0


def host_callbacks(function, U):
    calls = re.findall(r"custom_call @([\w.]+)", jax.jit(function).lower(U).as_text())
    return [name for name in calls if "callback" in name]


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda U: jaxlma.solve(U, V).Z,
        jax.vmap(jax.grad(lambda U: jaxlma.solve(U, V).Z)),
        lambda U: jaxlma.spectra(jaxlma.solve(U, V)).Df,
        lambda U: jaxlma.transport(jaxlma.solve(U, V), 0.01).resistivity,
    ],
    ids=["solver", "gradient", "spectra", "transport"],
)
def test_it_lowers_for_cuda_with_no_host_callback(function, monkeypatch, request):
    """Only an accelerator's branch gathers the points that remain, and puts them back."""
    U = np.ones(40)
    on_cpu = jax.jit(function).lower(U).as_text()
    assert not host_callbacks(function, U)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    request.addfinalizer(jax.clear_caches)
    jax.clear_caches()
    text = jax.jit(function).trace(U).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert text.count('"stablehlo.scatter"') > on_cpu.count('"stablehlo.scatter"')
    assert not [name for name in re.findall(r"custom_call @([\w.]+)", text) if "callback" in name]


@pytest.mark.parametrize(
    "call", [lambda x: jax.pure_callback(np.sin, x, x), lambda x: jax.debug.print("{}", x) or x]
)
def test_a_host_callback_would_be_found(call):
    assert host_callbacks(
        lambda U: jax.lax.fori_loop(0, 3, lambda _, x: jax.jit(call)(x), U), np.ones(4)
    )
