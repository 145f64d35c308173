"""The LMA in a magnetic field. Most calls have one signature, so that they share their programs."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma import SolveError, Status, susceptibility

V, BAND, SIGN = 0.2**0.5, jaxlma.bethe(), np.array([1, -1])
slow = pytest.mark.slow


def impurity(U, h, f_level=None, g=1.0, mu=0.0):
    f_level = -U / 2 if f_level is None else f_level
    return jaxlma.solve_impurity(U, V, f_level=f_level, chemical_potential=mu, field=h, band_g=g)


def lattice(h, filling=2.0, U=5.0, f_level=-2.5, g=1.0):
    return jaxlma.solve(U, V, f_level=f_level, filling=filling, field=h, band_g=g)


def stars(sol):
    return np.array([sol._in_field["star_up"], sol._in_field["star_down"]])


@slow
def test_the_impurity_follows_the_bethe_ansatz():
    """The exact values are those of the Kondo model, solved numerically."""
    chi = susceptibility(impurity(6.0, 0.0))
    for reduced, M in (0.3, 0.270), (1, 0.557), (3, 0.730), (10, 0.822):
        sol = impurity(6.0, reduced / chi)
        assert_allclose(sol.magnetisation, M, rtol=0.025)
        assert_allclose(jaxlma.wilson_ratio(sol), 2, atol=0.005)
        assert_allclose(
            sol.magnetoresistance, -(np.sin(np.pi / 2 * sol.magnetisation) ** 2), atol=1e-3
        )
        assert not sol.caution
    rho = [jaxlma.transport(one, 0.0).resistivity for one in (impurity(6.0, 0.0), sol)]
    assert_allclose(
        [rho[0], rho[1] / rho[0] - 1], [3 * np.pi / 4, sol.magnetoresistance], rtol=1e-6
    )


@slow
def test_the_impurity_obeys_friedels_rule_and_is_odd():
    rng = np.random.default_rng(0)
    for _ in range(6):
        U, g, mu = rng.uniform([4, 0, -0.3], [7, 1.5, 0.3])
        model = {"f_level": mu - U * rng.uniform(0.35, 0.65), "g": g, "mu": mu}
        h = float(impurity(U, 0.0, **model).kondo_scale) * 10 ** rng.uniform(-1, 1)
        sol, other = impurity(U, h, **model), impurity(U, -h, **model)
        phases = np.angle(-1 / (stars(sol) + V**2 * BAND.hilbert(mu + SIGN * g * h))) / np.pi
        moment = sol.nf_up - sol.nf_down
        assert_allclose(sol.magnetisation, moment + g * (SIGN @ phases - moment), atol=1e-6)
        assert_array_equal([other.magnetisation, other.Z_up], [-sol.magnetisation, sol.Z_down])


@slow
def test_free_electrons():
    h, level = 0.1, 0.05
    sol = impurity(0.0, h, level)
    phases = np.angle(-1 / (level - SIGN * h + V**2 * BAND.hilbert(SIGN * h))) / np.pi
    assert_allclose([sol.magnetisation, jaxlma.wilson_ratio(sol)], [SIGN @ phases, 1], rtol=1e-6)

    closing = (np.sqrt(1 + 4 * V**2) - 1) / 2
    assert lattice(0.99 * closing, U=0.0, f_level=0.0).magnetisation == 0
    for h in 1.05 * closing, 0.5:
        sol = lattice(h, U=0.0, f_level=0.0)
        exact = 2 * BAND.cumulative(h - V**2 / h)
        assert_allclose([sol.magnetisation, jaxlma.wilson_ratio(sol)], [exact, 1], rtol=1e-5)


@slow
@pytest.mark.parametrize(
    ("model", "h", "M", "gamma", "chi"),
    [
        ({}, 2e-3, 0.4153984, 748.2154, 183.6762),
        ({"filling": 1.78, "f_level": -2.0}, 5e-4, 0.1240621, 2194.966, 244.285),
        ({"filling": 1.78, "f_level": -2.0}, 3e-3, 0.5832221, 268.5188, 122.6644),
        ({"filling": 1.5, "f_level": -2.0, "g": 0.0}, 4e-4, 0.2945062, 4525.046, 672.9375),
    ],
)
def test_known_values_and_luttingers_count_for_each_spin(model, h, M, gamma, chi):
    sol = lattice(h, **model)
    assert_allclose([sol.magnetisation, sol.sommerfeld, susceptibility(sol)], [M, gamma, chi], 3e-5)
    edge = V**2 / stars(sol) + sol.chemical_potential + SIGN * sol.band_g * h
    counts = [sol.nf_up + sol.nc_up, sol.nf_down + sol.nc_down]
    assert_allclose(counts, BAND.cumulative(edge) + (stars(sol) < 0), atol=1e-6)
    above, below = (lattice(h * (1 + step), **model).magnetisation for step in (1e-3, -1e-3))
    assert_allclose(susceptibility(sol), (above - below) / (2e-3 * h), rtol=1e-4)


@slow
def test_zero_field_joins_no_field_and_a_weak_one():
    model = {"f_level": -2.0, "filling": 1.78}
    zero, plain = lattice(0.0, **model), jaxlma.solve(5.0, V, **model)
    assert zero.magnetisation == plain.magnetisation == 0
    for name in "Z", "Z_up", "nf_down", "sommerfeld", "chemical_potential":
        assert_allclose(getattr(zero, name), getattr(plain, name), rtol=1e-6)
    slopes = [lattice(h, **model).magnetisation / h for h in (1e-9, -1e-7)]
    assert_allclose([*slopes, susceptibility(plain)], susceptibility(zero), rtol=1e-5)
    assert susceptibility(jaxlma.solve(5.0, V, f_level=-2.0, filling=2.0)) == 0


@slow
def test_the_gap_shifts_rigidly_until_it_closes():
    zero = jaxlma.solve(5.0, V, f_level=-2.5, filling=2.0)
    h, omega = 0.8 * float(zero.gap), float(zero.gap) * np.linspace(-4, 4, 32)
    sol = lattice(h)
    assert (sol.magnetisation, susceptibility(sol), sol.sommerfeld, sol.caution) == (0, 0, 0, False)
    assert_allclose(sol.gap, zero.gap - h, rtol=1e-6)
    shifted = jaxlma.spectra(zero, omega[None] + h * SIGN[:, None]).Df
    assert_allclose(jaxlma.spectra(sol, omega).Df, shifted, atol=1e-4)
    assert jaxlma.transport(sol, 0.0).conductivity == 0

    assert lattice(0.9999 * zero.gap).magnetisation == 0
    closed = lattice(1.0001 * zero.gap)
    assert (closed.gap, closed.magnetisation > 0.2, "M jumps" in closed.message) == (0, True, True)
    assert jaxlma.transport(closed, 0.0).drude_weight > 0
    # What is left of the field in the shifted frame is (g - 1)·h, and M responds to its square.
    assert_allclose(lattice(h, g=0.0).magnetisation, lattice(h, g=2.0).magnetisation, rtol=1e-2)


@slow
def test_each_spin_keeps_its_weight_and_its_value_at_the_fermi_level(tmp_path):
    sol = lattice(3e-3, 1.78, f_level=-2.0)
    with pytest.warns(RuntimeWarning, match="past a weak field"):
        found = jaxlma.spectra(sol)
    assert found.caution
    assert_allclose(np.trapezoid(found.Df, found.omega), 1, atol=3e-3)
    filled = np.trapezoid(np.where(found.omega[None] < 0, found.Df, 0), found.omega)
    assert_allclose(filled, [sol.nf_up, sol.nf_down], atol=3e-3)
    edge = V**2 / stars(sol) + sol.chemical_potential + SIGN * 3e-3
    assert_allclose(found.Dc[:, found.omega.size // 2], BAND.dos(edge), rtol=1e-4)
    assert len(jaxlma.plot.spectra(found)[0].lines) == 4


@slow
def test_a_metal_crosses_its_plateau_and_says_what_is_in_doubt():
    model = {"U": 4.0, "f_level": -1.0, "filling": 1.6}
    scale = float(lattice(0.0, **model).kondo_scale)
    curve = [lattice(u * scale, **model) for u in (0.9, 1.3, 1.5, 2.0)]
    M = np.array([sol.magnetisation for sol in curve])
    assert (M[0] < 0.39, M[3] > 0.41) == (True, True)
    assert_allclose(M[1:3], 0.4, atol=1e-6)
    assert ["on the plateau" in sol.message for sol in curve] == [False, True, True, False]
    assert ("much wider" in curve[3].message, "particle-hole" in curve[0].message) == (True, True)
    assert "is negative" in lattice(1e-5, 1.2, f_level=-2.0).message
    assert "from 0.3 to 2" in impurity(0.7, 0.01).message
    with pytest.raises(SolveError, match=r"field = 5: not converged.*fully polarised"):
        lattice(5.0)


@slow
def test_random_metals_and_insulators_are_solved():
    rng = np.random.default_rng(0)
    for k in range(40):
        U, share, doping, g = rng.uniform([4, 0.35, -0.5, 0], [8.5, 0.65, 0.5, 1.5])
        model = {"U": U, "f_level": -share * U, "filling": 2 + doping * (k % 4 > 0), "g": g}
        h = float(lattice(0.0, **model).kondo_scale) * 10 ** rng.uniform(-0.5, 1.2)
        weaker, sol = lattice(0.8 * h, **model), lattice(h, **model)
        assert_allclose(sol.nf + sol.nc, model["filling"], atol=1e-6)
        assert sol.magnetisation >= weaker.magnetisation - 1e-7


@slow
def test_a_large_batch_equals_its_points():
    """Below the plateau, past it, and with no solution."""
    model = {"U": 4.0, "V": V, "f_level": -1.0, "field": [1e-3, 1e-2, 5.0], "band_g": 1.0}
    few = jaxlma.solve(**model, filling=1.6, throw=False)
    many = jaxlma.solve(**model, filling=np.full((22, 1), 1.6), throw=False)
    assert few.magnetisation[0] < 0.39 < 0.41 < few.magnetisation[1]
    assert_array_equal(many.status, [[0, 0, Status.NOT_CONVERGED]] * 22)
    assert_allclose(many.magnetisation, np.tile(few.magnetisation, (22, 1)), rtol=1e-6)


@slow
def test_derivatives_under_jit_and_vmap_beside_a_failure():
    def results(p):
        sol = jaxlma.solve_impurity(
            p[0], V, f_level=-1.5, field=p[1], accuracy="coarse", level="1-loop"
        )
        return jnp.stack([sol.magnetisation, jnp.log(sol.sommerfeld)]), sol.status

    def total(points):
        values, status = jax.vmap(results)(points)
        return jnp.where(status[:, None] == 0, values, 0.0).sum(), status

    both = jax.jit(jax.value_and_grad(total, has_aux=True))
    points = np.array([[4.0, -2e-3], [4.0, np.nan], [4.0, 50.0]])
    (_, status), slopes = both(points)
    assert_array_equal(status, [0, Status.INVALID_INPUT, Status.NOT_CONVERGED])
    steps = 3e-3 * np.diag(points[0])
    differences = [(both(points + h)[0][0] - both(points - h)[0][0]) / (2 * h.sum()) for h in steps]
    assert_allclose(slopes, [differences, [0, 0], [0, 0]], rtol=1e-3)


@slow
@pytest.mark.filterwarnings("ignore:caution")
def test_the_commands_take_tesla(cli, tmp_path):
    model = "--U 5 --V2 0.2 --f-level -2.5 --filling 2 --unit eV"
    files = "--spectra", tmp_path / "a.dat", "--plot", tmp_path / "a.png"
    status, out, _ = cli("solve", *model.split(), "--tesla", 40, "--json", *files)
    point = json.loads(out)
    assert (status, np.loadtxt(files[1]).shape[1]) == (0, 33)
    assert_allclose(point["field"], 40 * 5.7883818e-5, rtol=1e-7)
    assert_allclose(point["magnetisation"], lattice(point["field"]).magnetisation, rtol=1e-7)

    grid = "--tesla", "0,20,40", "--omega=-1,1", "--out", tmp_path / "a.nc", "--plot", files[3]
    assert cli("sweep", *model.split(), *grid)[0] == 0
    data = pytest.importorskip("xarray").load_dataset(tmp_path / "a.nc").squeeze()
    assert (data.Df.dims, data.caution.values.tolist()) == (("field", "spin", "omega"), [0, 0, 0])
    assert_allclose(data.susceptibility, [0, 0, point["susceptibility"]], rtol=1e-6)


@slow
def test_a_field_with_a_temperature_is_refused():
    sol = impurity(6.0, 1e-4)
    for call in jaxlma.transport, lambda sol, T: jaxlma.spectra(sol, temperature=T):
        with pytest.raises(ValueError, match=r"only at T = 0.*nrg\.solve.*scaling"):
            call(sol, 1e-3)
    with pytest.raises(ValueError, match="no optics in a field"):
        jaxlma.optical_conductivity(lattice(1e-3), [0.1])


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: jaxlma.solve(5, V, field=1e-3, level="lma2"), "'lma2' has no field"),
        (lambda: jaxlma.solve_impurity(5, V, field=1e-3, level="sopt"), "spin-flip ladder"),
        (lambda: jaxlma.solve_at_x(2, V, field=1e-3), "its own x"),
        (lambda: jaxlma.solve(5, V, field=1e-3, concentration=0.5), "alloy in a field"),
        (lambda: jaxlma.sweep(5, V, field=1e-3, temperature=1e-3), "only at T = 0"),
        (lambda: jaxlma.zeeman_energy(1, "gauss"), "unknown unit"),
        (lambda: susceptibility(5), "result of solve"),
    ],
)
def test_what_the_theory_lacks_is_refused(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("solve --tesla 1", "--unit"),
        ("solve --field 1 --g-factor 2", "--tesla"),
        ("transport --field 1e-3 --temperature 0,1e-3", "only at T = 0"),
        ("solve --field 1e-3 --temperature 1e-3 --plot a.png", "only at T = 0"),
    ],
)
def test_the_commands_refuse_before_any_work(cli, words, reason):
    status, _, error = cli(*words.split(), "--U", 5, "--V", 0.4)
    assert (status, reason in error) == (2, True)


@slow
def test_the_susceptibility_shares_the_programs_of_a_solve_in_a_field(loads):
    jaxlma.solve(5.0, 0.45, filling=1.7, field=1e-4)
    at_zero = jaxlma.solve(5.0, 0.45, filling=1.7)
    loads.clear()
    assert susceptibility(at_zero) > 0
    assert {*loads} <= {"with_defaults"}
