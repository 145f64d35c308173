"""Gradients that go forward under a caller's `jit`, against those that go backward."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma import Status
from jaxlma.numerics.forward import Source, forward_if_few

V = 0.45
ROW = np.array([0.3, 0.8, 1.7])


def make(band, p):
    return jnp.sin(band * p["a"]) + p["a"] * p["b"] ** 2


def read(value, t):
    return {"y": jnp.exp(value * t) / (1 + t**2), "status": (value * t > 0).astype(int)}


def plain(a, b=0.6, t=1.1, band=0.9):
    return read(make(band, {"a": a, "b": b}), t)["y"]


def forward(a, b=0.6, t=1.1, band=0.9):
    source = Source(Partial(make, band), {"a": jnp.asarray(a), "b": jnp.asarray(b)})
    return forward_if_few(read, source.make(source.parameters), source, t=jnp.asarray(t))["y"]


TRANSFORMS = {
    "vmap": lambda f: jax.vmap(f)(ROW),
    "one": lambda f: jax.grad(f)(0.4),
    "two": lambda f: jax.grad(lambda a, t: f(a, t=t), (0, 1))(0.4, 0.2),
    "three": lambda f: jax.grad(f, (0, 1, 2))(0.4, 0.7, 0.2),
    "only the further one": lambda f: jax.jacrev(lambda t: f(0.4, t=t))(ROW),
    "no parameter of the source": lambda f: jax.grad(lambda band: f(band, band=band))(0.4),
    "broadcast": lambda f: jax.jacrev(lambda a, t: f(a, t=t), (0, 1))(ROW[None], ROW[:2, None]),
    "jacfwd": lambda f: jax.jacfwd(f, (0, 1))(ROW, 0.7),
    "vmap of grad": lambda f: jax.vmap(jax.grad(f, (0, 1)))(ROW, ROW[::-1]),
    "grad of vmap": lambda f: jax.grad(lambda b: jax.vmap(lambda a: f(a, b))(ROW).sum())(0.7),
    "grad of jit": lambda f: jax.grad(jax.jit(f))(0.4),
    "grad of map": lambda f: jax.grad(lambda a: jax.lax.map(f, a).sum())(ROW),
    "a grid": lambda f: jax.vmap(lambda a: jax.vmap(lambda t: jax.grad(f)(a, t=t))(ROW))(ROW),
    "its transpose": lambda f: jax.vmap(lambda t: jax.vmap(jax.grad(lambda a: f(a, t=t)))(ROW))(
        ROW
    ),
    "hessian": lambda f: jax.vmap(jax.hessian(lambda p: f(*p)))(np.outer(ROW, [1, 0.5])),
    "third": lambda f: jax.grad(jax.grad(jax.grad(f)))(0.4),
    "where the slope is zero": lambda f: jax.grad(jax.grad(lambda b: f(0.4, b)))(0.0),
    "mixed": lambda f: jax.grad(lambda a: jax.grad(lambda t: f(a, t=t))(0.2))(0.4),
    "then by the rest": lambda f: jax.grad(lambda band: jax.grad(f)(0.4, band=band))(0.9),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_every_transform_gives_what_jax_itself_does(name):
    found, expected = (jax.jit(lambda f=f: TRANSFORMS[name](f))() for f in (forward, plain))
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-12), found, expected)


def test_a_nan_spoils_only_a_gradient_that_needs_it():
    def failing(_, t):
        """The first point has no value, and the second no slope."""
        return {"y": jnp.where(t < 0, jnp.nan, 1 + jnp.sqrt(t))}

    def loss(shift, used):
        t = np.array([-1.0, 0.0, 4.0]) + shift
        return jnp.log(forward_if_few(failing, None, None, t=t)["y"])[np.array(used)].sum()

    for used, expected in ([2], 1 / 12), ([0, 2], 1 / 12), ([1, 2], np.nan):
        assert_allclose(jax.jit(jax.grad(loss), static_argnums=1)(0.0, tuple(used)), expected)


def log_rho(solution, T=1e-2):
    return jnp.log(jaxlma.transport(solution, T).resistivity)


def coarse(U, V=V, **parameters):
    return jaxlma.solve(U, V, accuracy="coarse", **parameters)


@pytest.mark.slow
def test_a_batch_of_gradients_of_rho_is_right_and_takes_the_memory_of_one():
    both = jax.jit(jax.vmap(jax.value_and_grad(lambda U: log_rho(coarse(U)))))
    U = np.array([0.5, 5.0, -1.0, 4.0, 6.0])
    program = both.lower(U).compile()
    (values, slopes), step = program(U), 1e-4
    differences = (program(U + step)[0] - program(U - step)[0]) / (2 * step)
    assert_array_equal(np.isnan(values), U < 0)
    assert_allclose(slopes, np.where(U < 0, 0.0, differences), rtol=2e-3)
    large = both.lower(np.full(50, 5.0)).compile()
    one, many = (p.memory_analysis().temp_size_in_bytes for p in (program, large))
    assert many < 1.5 * one


@pytest.mark.slow
def test_a_metals_gradient_is_that_of_the_stored_programs_beside_a_failure():
    def loss(p):
        solution = coarse(np.array([5.0, 4.0]), p[0] + np.array([0, np.nan]), filling=1.7)
        dc = jaxlma.transport(solution, p[1] + solution.kondo_scale)
        return jnp.nansum(jnp.log(dc.resistivity) + dc.thermopower + solution.Z), dc.status

    def of_the_first(p):
        solution = coarse(5.0, p[0], filling=1.7)
        dc = jaxlma.transport(solution, p[1] + solution.kondo_scale)
        return jnp.log(dc.resistivity) + dc.thermopower + solution.Z

    p = np.array([V, 2e-3])
    slopes, status = jax.jit(jax.grad(loss, has_aux=True))(p)
    assert_array_equal(status, [Status.CONVERGED, Status.INVALID_INPUT])
    assert_allclose(slopes, jaxlma.value_and_grad(of_the_first)(p)[1], rtol=1e-4)


def test_a_solution_that_is_changed_forgets_what_it_was_solved_from():
    def sources(U):
        solution = coarse(U)
        copies = replace(solution, x=2 * solution.x), jax.lax.stop_gradient(solution)
        assert [s._source is None for s in (solution, *copies)] == [False, True, True]

    jax.eval_shape(sources, 5.0)
