import pickle
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlma
from jaxlma.lattices.base import fermi_energy, rotated_feenberg

ENERGY = np.linspace(-1, 1, 101)
UNEVEN = np.sign(ENERGY) * abs(ENERGY) ** 1.7
PEAKED = (1.2 - UNEVEN**2) / np.hypot(
    abs(UNEVEN) - 0.4, 0.05
)  # van Hove peaks, and a step at the edge


def semicircle(z, D):
    return 2 * (z - jnp.sqrt(z - D) * jnp.sqrt(z + D)) / D**2


MAKERS = {
    "bethe": lambda: jaxlma.bethe(1.3),
    "hypercubic": lambda: jaxlma.hypercubic(0.7),
    "flat": lambda: jaxlma.flat(2.0),
    "table": lambda: jaxlma.tabulated(UNEVEN, PEAKED),
    "custom": lambda: jaxlma.from_hilbert(semicircle, 1.3, edge=1.3),
}


@cache
def make(name):
    return MAKERS[name]()


def integral(lattice, weight):
    """By Gauss's rule between the knots, in a variable that absorbs a square-root edge."""
    edge = min(float(lattice.edge), 7.0)
    knots = np.arcsin(np.unique(np.append(UNEVEN, np.linspace(-1, 1, 41)).round(14)))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    angle = (knots[1:] + knots[:-1])[:, None] / 2 + np.diff(knots)[:, None] / 2 * nodes
    energy, measure = (
        edge * np.sin(angle),
        edge * np.cos(angle) * np.diff(knots)[:, None] / 2 * weights,
    )
    return np.sum(measure * np.asarray(lattice.dos(energy)) * weight(energy))


@pytest.mark.parametrize("name", MAKERS)
class TestEveryLattice:
    def test_moments(self, name):
        lattice = make(name)
        assert_allclose(integral(lattice, np.ones_like), 1, rtol=1e-8)
        assert_allclose(integral(lattice, np.square), lattice.second_moment, rtol=1e-8)

    def test_cumulative(self, name):
        lattice, energy = make(name), np.array([-0.61, 0.13, 0.5])
        slope = jax.vmap(jax.grad(lattice.cumulative))(energy)
        assert_allclose(slope, lattice.dos(energy), rtol=1e-7)
        assert_allclose(lattice.cumulative([-9, 0, 9]), [0, 0.5, 1], atol=1e-9)
        assert_allclose(fermi_energy(lattice, lattice.cumulative(0.13)), 0.13, rtol=1e-9)

    def test_transform_against_quadrature(self, name):
        z = np.random.default_rng(0).uniform([-9, 0.2], [9, 3], (30, 2)) @ [1, 1j]
        z = np.concatenate([z, z / 4 + 0.2j, z.conj()])
        exact = [integral(make(name), lambda e, w=w: 1 / (w - e)) for w in z]
        assert_allclose(make(name).hilbert(z), exact, rtol=1e-8)

    def test_real_axis_gives_the_density(self, name):
        energy = np.random.default_rng(1).uniform(-2.5, 2.5, 90)
        assert_allclose(-make(name).hilbert(energy).imag / np.pi, make(name).dos(energy), atol=1e-9)

    def test_no_cancellation_far_away(self, name):
        z = 1e12 * np.exp(1j * np.linspace(0, np.pi, 90))
        assert_allclose(z * make(name).feenberg(z), make(name).second_moment, rtol=1e-9)

    def test_the_real_form_equals_the_complex_one(self, name):
        y = jnp.geomspace(1e-18, 1e9, 90)
        assert_allclose(
            rotated_feenberg(make(name), y), 1j * make(name).feenberg(1j * y), rtol=1e-8
        )

    def test_scaling_and_pickling(self, name):
        wide = pickle.loads(pickle.dumps(make(name).scaled(3.0)))
        assert_allclose(3 * wide.dos(0.9), make(name).dos(0.3))
        assert_allclose(wide.edge, 3 * make(name).edge)


@pytest.mark.slow
@pytest.mark.parametrize("z", [1.0, -1.0, 0.0, 0.5, 0.31])
def test_a_table_is_exact_on_its_edge_and_on_its_knots(z):
    triangle = jaxlma.tabulated(ENERGY, 1 - abs(ENERGY))

    def term(u):
        return u * np.log(abs(u)) if u else 0.0

    exact = term(z + 1) - 2 * term(z) + term(z - 1) - 1j * np.pi * (1 - abs(z))
    assert_allclose(triangle.hilbert(z), exact, atol=1e-10)


@pytest.mark.slow
def test_a_long_table_is_exact_near_the_axis():
    energy = np.linspace(-1, 1, 10_000)
    z = np.linspace(-1.2, 1.2, 77) + 1e-6j
    assert_allclose(
        jaxlma.tabulated(energy, 1 + 0 * energy).hilbert(z), np.arctanh(1 / z), rtol=1e-10
    )


def test_unit_order_norm_and_padding_do_not_matter():
    eV = jaxlma.solve(4.0, 0.4, lattice=make("table"))
    meV = jaxlma.solve(4e3, 400, lattice=jaxlma.tabulated(1e3 * UNEVEN[::-1], 7 * PEAKED[::-1]))
    assert_allclose(
        [meV.Z, meV.kondo_scale, meV.gap], [eV.Z, 1e3 * eV.kondo_scale, 1e3 * eV.gap], rtol=1e-8
    )

    padded = jaxlma.tabulated(2 * ENERGY, np.maximum(1 - abs(2 * ENERGY), 0))
    assert_allclose([padded.edge, padded.t_star], [1, 2 / 6**0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("band", "name", "t_star"),
    [
        (lambda: jaxlma.tabulated(UNEVEN, 1 + 0 * UNEVEN, t_star=1), "flat", 1.0),
        (lambda: make("custom"), "bethe", 1.3),
    ],
)
def test_another_route_to_the_same_band_gives_the_same_solution(band, name, t_star):
    found, exact = (
        jaxlma.solve(4.0, 0.4, lattice=b) for b in (band(), getattr(jaxlma, name)(t_star))
    )
    assert_allclose([found.kondo_scale, found.gap], [exact.kondo_scale, exact.gap], rtol=1e-7)


@pytest.mark.slow
def test_spectra_on_a_table_equal_those_of_the_closed_form():
    table = jaxlma.tabulated(UNEVEN, 1 + 0 * UNEVEN)
    omega = np.linspace(-3, 3, 50)
    found, exact = (
        jaxlma.spectra(jaxlma.solve_impurity(1, 0.25, lattice=b), omega) for b in (table, "flat")
    )
    assert_allclose(found.Gf, exact.Gf, rtol=1e-6)


@pytest.mark.slow
def test_derivatives_reach_the_energies_and_the_values_of_a_table():
    def log_scale(p):
        band = jaxlma.tabulated(p[0] * UNEVEN, PEAKED + p[1])
        return jnp.log(jaxlma.solve(4.0, 0.4, lattice=band, tol=1e-10).kondo_scale)

    point = np.array([1.0, 0.5])
    differences = [(log_scale(point + d) - log_scale(point - d)) / 2e-4 for d in 1e-4 * np.eye(2)]
    assert_allclose(jax.grad(log_scale)(point), differences, rtol=1e-5)


def test_an_asymmetric_table_is_kept_unless_it_is_symmetrized():
    tilted, z = 1 + 0.2 * ENERGY, np.array([0.3 + 0.1j, -5 + 1j])
    band, flat = jaxlma.tabulated(ENERGY, tilted), np.arctanh(1 / z)
    assert_allclose(band.hilbert(z), (1 + 0.2 * z) * flat - 0.2)
    assert_allclose([band.centre, band.second_moment], [0.2 / 3, 1 / 3 - (0.2 / 3) ** 2])
    assert_allclose(band.cumulative([-2, 0, 0.505, 3]), [0, 0.45, 0.7025 + 0.05 * 0.505**2, 1])
    symmetric = jaxlma.tabulated(ENERGY, tilted, symmetrize=True)
    assert_allclose(symmetric.hilbert(z), flat)
    assert (band.symmetric, symmetric.symmetric) == (False, True)
    traced = jax.jit(lambda dos: jaxlma.tabulated(ENERGY, dos).hilbert(z))
    assert_allclose(traced(tilted), band.hilbert(z))
    assert_allclose(jaxlma.tabulated(ENERGY, 1 + 1e-3 * ENERGY).hilbert(z), flat)
    _, tilt = jax.jvp(traced, (1 + 0 * ENERGY,), (ENERGY,))
    assert_allclose(tilt, z * flat - 1)


def test_a_shifted_hilbert_transform():
    band = jaxlma.from_hilbert(lambda z: semicircle(z - 0.2, 1.0), edge=1.0)
    z, energy = np.array([0.3 + 0.1j, -90 + 1j, 1e5j]), np.array([-0.5, 0.0, 0.9])
    assert_allclose(band.feenberg(z), 0.2 + jaxlma.bethe().feenberg(z - 0.2), rtol=1e-7)
    assert_allclose([band.centre, *band.edges, band.t_star], [0.2, -0.8, 1.2, 1], rtol=1e-6)
    assert_allclose(band.cumulative(energy), jaxlma.bethe().cumulative(energy - 0.2), rtol=1e-8)


@pytest.mark.parametrize(
    ("energy", "dos", "reason"),
    [
        (ENERGY, abs(ENERGY), "no weight at the Fermi level"),
        (ENERGY, ENERGY, "zero or more"),
        (ENERGY, 0 * ENERGY, "zero everywhere"),
        (ENERGY, ENERGY[1:], "one length"),
        ([0, 0, 1], [1, 1, 1], "more than once"),
        ([0, np.nan], [1, 1], "finite"),
        ([0], [1], "rows"),
    ],
)
def test_bad_tables(energy, dos, reason):
    with pytest.raises(ValueError, match=reason):
        jaxlma.tabulated(energy, dos)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda z: 2 * (z - jnp.sqrt(z * z - 1)), "branch"),
        (lambda z: 1.1 * semicircle(z, 1.0), "normalise"),
        (lambda z: 1 / (z + 1j), "second moment"),
    ],
)
def test_bad_hilbert_transforms(function, reason):
    with pytest.raises(ValueError, match=reason):
        jaxlma.from_hilbert(function)


def test_jax_can_tell_the_lattices_apart():
    trees = [jax.tree.structure(make(name)) for name in MAKERS]
    assert [trees.count(tree) for tree in trees] == [1] * len(trees)
