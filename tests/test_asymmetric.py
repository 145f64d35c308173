"""The model at any f level and filling, against what does not depend on our code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxlma
from jaxlma import Status
from jaxlma.numerics import programs

V = 0.2**0.5
BETHE = jaxlma.bethe()


def below(energy):
    """The share of the Bethe band below this energy."""
    e = np.clip(energy, -1, 1)
    return 0.5 + (e * np.sqrt(1 - e**2) + np.arcsin(e)) / np.pi


def box(count, seed=0):
    draw = np.random.default_rng(seed).uniform
    V2 = draw(0.05, 0.4, count)
    U = V2 * draw(15, 50, count)
    return U, V2**0.5, -U * draw(0.25, 0.75, count), draw(1.3, 2.7, count)


@pytest.mark.parametrize(
    ("level", "U", "f_level", "filling", "Z", "nf", "mu"),
    [  # from an independent solver that convolves by direct quadrature
        ("lma1", 5, -2, 1.5, 0.002543581, 0.955374, -0.3755625),
        ("lma1", 5, -2, 2, 0.006803627, 0.9794787, 0.02328714),
        ("lma1", 0.5, -0.1, 1.5, 0.6360753, 0.6052354, -0.2721359),
        pytest.param(
            "lma2", 5, -2, 1.5, 0.002896767, 0.9559022, -0.3764648, marks=pytest.mark.slow
        ),
    ],
)
def test_known_values(level, U, f_level, filling, Z, nf, mu):
    sol = jaxlma.solve(U, V, f_level=f_level, filling=filling, level=level)
    assert_allclose([sol.Z, sol.nf, sol.chemical_potential], [Z, nf, mu], rtol=2e-5)
    assert (sol.gap > 0) == (filling == 2)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["mean-field", "sopt", "1-loop", "lma1", "lma2"])
def test_the_symmetric_limit_through_the_general_path(level):
    for U in 0.0, 0.7, 1.2, 1.43, 3.0, 8.0:
        plain = jaxlma.solve(U, V, level=level, throw=False)
        general = jaxlma.solve(U, V, f_level=-U / 2, filling=2, level=level, throw=False)
        assert general.status == plain.status, U
        for name in "Z", "x", "gap", "mu_bar", "nf", "chemical_potential", "upper_gap_edge":
            assert_allclose(getattr(general, name), getattr(plain, name), 2e-6, 1e-9, err_msg=name)


@pytest.mark.slow
def test_the_box_is_solved_and_obeys_the_mirror_and_luttingers_count():
    U, V, f_level, filling = box(128)
    sol = jaxlma.solve(U, V, f_level=[f_level, -U - f_level], filling=[filling, 4 - filling])
    assert_allclose(sol.Z[0], sol.Z[1], rtol=1e-6)
    assert_allclose(sol.nf[0] + sol.nf[1], 2, rtol=1e-7)
    assert_allclose(sol.chemical_potential[0], -sol.chemical_potential[1], atol=1e-7)
    star, mu = sol.renormalised_level[0], sol.chemical_potential[0]
    assert_allclose(2 * below(V**2 / star + mu) + 2 * (star < 0), filling, rtol=1e-9)
    assert_allclose(sol.nf[0] + sol.nc[0], filling, rtol=1e-7)
    assert not sol.gap.any()


@pytest.mark.slow
def test_a_large_batch_equals_its_points():
    """The first takes the short route in its block, the second the whole search, the last fails."""
    U, f_level = np.array([[5.0, -2.0], [0.5, -0.1], [200.0, -90.0]]).T
    few = jaxlma.solve(U, V, f_level=f_level, filling=1.5, throw=False)
    many = jaxlma.solve(U, V, f_level=f_level, filling=np.full((30, 1), 1.5), throw=False)
    assert_array_equal(many.status, [[0, 0, Status.UNRESOLVED]] * 30)
    assert_allclose(many.Z, np.tile(few.Z, (30, 1)), rtol=1e-7)


@pytest.mark.slow
def test_every_way_to_ask_shares_one_search(loads, monkeypatch):
    monkeypatch.setattr(programs, "_loaded", type(programs._loaded)())
    jaxlma.solve(5.0, V, f_level=-2.0, filling=1.5)
    jaxlma.solve([4.0, 5.0], V, f_level=-2.0)
    jaxlma.solve(5.0, V, f_level=-2.0, filling=1.5, field=1e-4, band_g=1.0)
    jaxlma.sweep(5.0, V, f_level=-2.0, filling=[1.5, 1.6], gradients=True, progress=False)
    assert [name for name in loads if "search" in name] == ["search_at_once", "search_in_field"]


@pytest.mark.slow
def test_from_the_kondo_regime_to_the_empty_level_and_all_fillings():
    sol = jaxlma.solve(4.0, V, f_level=np.linspace(-2, 3, 21), filling=1.5)
    assert (np.diff(sol.nf) < 0).all()
    assert (sol.nf[0] > 0.95, sol.nf[-1] < 0.05, sol.Z[-1] > 0.9) == (True, True, True)
    filling = np.array([0.1, 0.5, 0.9, 1.2, 1.9, 2.8, 3.5, 3.9])
    sol = jaxlma.solve(1.0, V, f_level=-0.4, filling=filling)
    assert (np.diff(sol.chemical_potential) > 0).all()
    assert_allclose(sol.nf + sol.nc, filling, rtol=1e-7)


@pytest.mark.slow
def test_a_level_that_pins_the_fermi_level_is_not_taken_for_free_electrons():
    sol = jaxlma.solve(5.0, V, f_level=np.array([-6.72, -6.0]), filling=1.9, throw=False)
    # The first lies past the end of the moment's branch, and must fail rather than fall to x = 0.
    assert_array_equal(sol.status, [jaxlma.Status.NOT_CONVERGED, jaxlma.Status.CONVERGED])
    assert (0 < sol.Z[1] < 0.5, sol.x[1] > 2, 1 < sol.nf[1] < 1.9) == (True, True, True)


@pytest.mark.slow
def test_the_three_ways_to_ask_agree():
    sol = jaxlma.solve(5.0, V, f_level=-2.0, filling=1.5)
    by_mu = jaxlma.solve(5.0, V, f_level=-2.0, chemical_potential=sol.chemical_potential)
    by_x = jaxlma.solve_at_x(sol.x, V, f_level=-2.0, filling=1.5)
    for other in by_mu, by_x:
        assert_allclose([other.Z, other.U, other.filling], [sol.Z, 5, 1.5], rtol=1e-6)
    centred = jaxlma.solve(5.0, V, f_level=-2.5, chemical_potential=0.0)
    assert_allclose(centred.gap, jaxlma.solve(5.0, V).gap, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("f_level", [-0.9, -0.3, 0.1])
def test_friedels_rule(f_level):
    """In a wide band the c electrons keep their charge, and nf is the phase shift."""
    band, width = jaxlma.flat(1000.0), 0.1
    sol = jaxlma.solve_impurity(1.0, (2000 * width / np.pi) ** 0.5, f_level=f_level, lattice=band)
    assert_allclose(sol.nf, 1 - 2 / np.pi * np.arctan(sol.renormalised_level / width), atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("filling", [0.6, 1.7, 2.0, 3.1])
def test_no_interaction_in_closed_form(filling):
    level = -0.3

    def bands(e):
        return (e + level) / 2 + np.array([-1, 1]) * np.hypot((e - level) / 2, V)

    def f_weight(e, mu):
        energy = bands(e)
        return np.sum((energy < mu) * V**2 / (V**2 + (energy - level) ** 2))

    sol = jaxlma.solve(0.0, V, f_level=level, filling=filling)
    fermi = brentq(lambda e: 2 * below(e) - filling % 2, -1, 1)
    mu = level if filling == 2 else bands(fermi)[int(filling > 2)]
    nf = quad(lambda e: 4 / np.pi * (1 - e * e) ** 0.5 * f_weight(e, mu), -1, 1, points=[fermi])[0]
    assert_allclose([sol.Z, sol.chemical_potential, sol.nf], [1, mu, nf], rtol=1e-7)
    edges = np.array([bands(1.0)[0], bands(-1.0)[1]]) - mu
    assert_allclose([sol.lower_gap_edge, sol.upper_gap_edge], edges * (filling == 2), rtol=1e-7)
    omega = np.linspace(-1.51, 1.5, 40)
    found = jaxlma.spectra(sol, omega)
    assert_allclose([found.Df, found.Dc], jaxlma.quasiparticle_spectra(sol, omega), 1e-6, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("f_level", "filling"), [(-2.0, 1.5), (-3.0, 2.0), (-0.6, 1.7)])
def test_spectra_hold_the_weight_and_the_electrons(f_level, filling):
    sol = jaxlma.solve(5.0, V, f_level=f_level, filling=filling)
    found = jaxlma.spectra(sol)
    densities, occupied = np.array([found.Df, found.Dc]), np.asarray(found.omega) <= 0
    assert_allclose(np.trapezoid(densities, found.omega), 1, rtol=2e-3)
    electrons = 2 * np.trapezoid(densities[:, occupied], found.omega[occupied])
    assert_allclose(electrons, [sol.nf, sol.nc], rtol=3e-3)
    assert_allclose(1 / found.Gf, found.omega - found.sigma - found.hybridization, 1e-5, 1e-7)
    if filling == 2:
        edges = np.array([sol.lower_gap_edge, sol.upper_gap_edge])
        # Scattering rounds the edges, but each is a rise of two decades.
        inside, outside = (jaxlma.spectra(sol, share * edges).Df for share in (0.6, 1.3))
        assert (outside > 100 * inside).all()
    else:
        omega = sol.kondo_scale * np.array([-0.02, 0.0, 0.02])
        limit = jaxlma.quasiparticle_spectra(sol, omega)
        assert_allclose(jaxlma.spectra(sol, omega).Df, limit[0], rtol=2e-3)


@pytest.mark.slow
def test_a_ray_is_the_cauchy_transform_of_the_axis():
    sol = jaxlma.solve(5.0, V, f_level=-2.0, filling=1.5)
    axis, omega = jaxlma.spectra(sol), np.array([-2.0, -1e-3, 5e-4, 0.4])
    z = omega + 0.2j * abs(omega)
    expected = np.trapezoid(
        np.asarray(axis.Df)[None] / np.subtract.outer(z, axis.omega), axis.omega
    )
    assert_allclose(jaxlma.spectra(sol, omega, broadening=0.2).Gf, expected, rtol=3e-3)


@pytest.mark.slow
def test_an_asymmetric_band_moves_with_its_zero():
    """A table of a shifted semicircle is the Bethe lattice, with all energies shifted."""
    energy = np.sin(np.linspace(-1, 1, 401) * np.pi / 2)
    band = jaxlma.tabulated(energy + 0.3, np.sqrt(1 - energy**2))
    sol = jaxlma.solve(5.0, V, lattice=band)
    assert_allclose(sol.filling, 1 + 2 * below(-0.3), rtol=1e-5)
    same = jaxlma.solve(5.0, V, f_level=-2.8, filling=sol.filling)
    assert_allclose([sol.kondo_scale, sol.nf], [same.kondo_scale, same.nf], rtol=2e-4)
    assert_allclose(sol.chemical_potential, same.chemical_potential + 0.3, atol=1e-5)


@pytest.mark.slow
def test_derivatives_against_finite_differences():
    def results(p):
        sol = jaxlma.solve(p[0], p[1], f_level=p[2], filling=p[3], throw=False)
        return jnp.stack([jnp.log(sol.Z), sol.nf, sol.chemical_potential])

    both = jax.jit(jax.jacfwd(lambda p: (jax.jacrev(results)(p),) * 2, has_aux=True))
    point, steps = np.array([5, V, -2, 1.6]), 1e-4 * np.eye(4)
    second, first = both(point)
    differences = [(results(point + h) - results(point - h)) / 2e-4 for h in steps]
    assert_allclose(first, np.transpose(differences), rtol=1e-4, atol=1e-6)
    differences = [(both(point + h)[1] - both(point - h)[1])[0] / 2e-4 for h in steps]
    assert_allclose(second[0], differences, rtol=1e-3, atol=1e-3)

    # The insulator has its own slopes, and none by the filling.
    _, slopes = both(np.array([5, V, -2.5, 2.0]))
    plain = jax.grad(lambda U, V: jnp.log(jaxlma.solve(U, V).Z), (0, 1))(5.0, V)
    assert_allclose(slopes[0, :3], [*plain, 0], rtol=1e-5, atol=1e-6)
    assert np.isnan(slopes[:, 3]).all()


@pytest.mark.slow
def test_a_failed_point_says_why_and_spoils_no_gradient():
    U, f_level = np.array([5.0, 1.43, 200.0, 5.0]), np.array([-2.0, -0.715, -90.0, np.nan])

    def total(V, f_level):
        sol = jaxlma.solve(U, V, f_level=f_level, filling=np.array([1.5, 2, 1.5, 1.5]))
        return jnp.sum(jnp.where(sol.converged, sol.Z, 0.0)), sol

    slope, sol = jax.jit(jax.grad(total, has_aux=True))(V, f_level)
    assert_array_equal(sol.status, [0, Status.NO_SOLUTION, Status.UNRESOLVED, Status.INVALID_INPUT])
    Z = [jaxlma.solve(5.0, V + h, f_level=-2.0, filling=1.5).Z for h in (-1e-4, 1e-4)]
    assert_allclose(slope, (Z[1] - Z[0]) / 2e-4, rtol=1e-4)
    assert "f_level = -0.715, filling = 2: no solution" in sol.message


@pytest.mark.slow
def test_no_hybridization():
    f_level, filling = np.array([-1.0, 2.0, -5.0, -0.2]), np.array([1.5, 1.0, 3.0, 1.5])
    sol = jaxlma.solve(3.0, 0.0, f_level=f_level, filling=filling, throw=False)
    assert_allclose([sol.nf[:3], sol.Z[:3]], [[1, 0, 2], [0, 1, 1]], atol=1e-12)
    assert sol.status[3] == Status.NO_SOLUTION  # the level pins the Fermi level
    atom, omega = jaxlma.solve(3.0, 0.0, f_level=-1.0, filling=1.5), np.array([-1.0, 0.3])
    z = omega + 0.2j * abs(omega) + atom.chemical_potential
    found = jaxlma.spectra(atom, omega, broadening=0.2)
    assert_allclose([found.Gf, found.Gc], [(1 / (z + 1) + 1 / (z - 2)) / 2, BETHE.hilbert(z)])


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ({"filling": 1.5, "chemical_potential": 0.0}, "not both"),
        ({"filling": 4.0}, "between 0 and 4"),
        ({"filling": [1.0, -0.1]}, r"filling\[1\] is -0.1"),
        ({"f_level": np.nan}, "finite"),
        ({"f_level": [1.0, 2.0], "filling": [1.0, 2.0, 3.0]}, "do not broadcast"),
    ],
)
def test_bad_input(model, reason):
    with pytest.raises(ValueError, match=reason):
        jaxlma.solve(5.0, V, **model)
