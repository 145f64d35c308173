"""A fit finds the best minimum from any start and in any unit, or says that it did not."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlma

FAULTS = Path(__file__).parent / "data" / "faults"
BIAS, PEAK = np.loadtxt(FAULTS / "bias_mV.dat", skiprows=2, unpack=True)
pytestmark = pytest.mark.slow


def fit(signal=PEAK, **changes):
    options = {"unit": "meV", "bandwidth": 1000, "temperature": 4.2, "fixed": {"U": 2000}}
    return jaxlma.fit_spectrum(BIAS, signal, impurity=True, **options | changes)


def says(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"start": {"V": 240}},
        {"start": {"V": 200}, "bounds": {"V": (200, 500)}},
        {"start": {"V": 500}, "bounds": {"V": (200, 500)}},
        {"start": {"V": 20}},  # below the solver's grid
        {"start": {"shift": 15, "amplitude": -3}},
    ],
)
def test_the_start_does_not_matter(changes):
    result = fit(**changes)
    assert result.message == "converged"
    assert_allclose([result.kondo_scale, result.params["V"]], [0.941, 313], rtol=5e-3)  # ±1.8%
    assert result.kondo_scale == pytest.approx(fit().kondo_scale, rel=1e-3)
    assert not says(result, "negative")


@pytest.mark.parametrize("observable", ["f", "conductance"])
def test_a_negated_signal_is_fitted_and_named(observable):
    upright, negated = (fit(sign * PEAK, observable=observable) for sign in (1, -1))
    assert_allclose(negated.kondo_scale, 0.941, rtol=5e-3)
    assert_allclose(negated.params["amplitude"], -upright.params["amplitude"], rtol=1e-3)
    assert says(negated, "negated")
    assert not says(upright, "negated")


@pytest.mark.parametrize("hidden", [3.0, np.nan])
def test_masked_points_are_left_out(hidden):
    mask = np.isin(np.arange(PEAK.size), range(100, 104))
    result = fit(np.ma.array(np.where(mask, hidden, PEAK), mask=mask))
    assert_allclose(result.kondo_scale, 0.941, rtol=5e-3)
    assert (result.x.size, says(result, "4 of 161 points are masked")) == (157, True)


def test_masks_on_targets_and_tables():
    targets = np.ma.array([1e-3, -1.0], mask=[False, True])
    result = jaxlma.fit_kondo_scale(targets, U=6)
    assert (result.converged.tolist(), result.message) == ([True, False], "converged")
    assert np.isnan(result.params["V"][1])
    band = jaxlma.tabulated([-1, 0, 0.5, 1], np.ma.array([1, 1, 99, 1], mask=[0, 0, 1, 0]))
    assert_allclose(band.t_star, 2 / 3**0.5)


def test_seeded_fano_lines_of_any_scale_shift_and_sign_come_back():
    rng = np.random.default_rng(0)
    for _ in range(8):
        V, shift = rng.uniform(290, 350), rng.uniform(-8, 8)
        q, sign = np.tan(rng.uniform(-1.57, 1.57)), rng.choice([-1, 1])
        truth = jaxlma.solve_impurity(2000, V, lattice=jaxlma.bethe(1000))
        Gf, rho = np.asarray(jaxlma.spectra(truth, BIAS - shift).Gf), 2 / np.pi / 1000
        clean = 1 - np.pi * rho * V**2 * ((q - 1j) ** 2 * Gf).imag / (1 + q**2)
        result = fit(
            sign * (clean + 0.01 * rng.normal(size=BIAS.size)),
            observable="conductance", temperature=0, start={"V": rng.uniform(220, 450)},
        )  # fmt: skip
        assert result.message == "converged"
        assert abs(result.kondo_scale - truth.kondo_scale) < 4 * result.kondo_scale_error
        assert abs(np.sin(np.arctan(result.params["q"]) - np.arctan(q))) < 0.05
        assert says(result, "negated") == (sign < 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"signal": np.roll(PEAK, 35) + np.roll(PEAK, -35)},
        {"signal": np.tanh(BIAS) + 0.01 * np.random.default_rng(0).normal(size=BIAS.size)},
        {"bounds": {"V": (400, 500)}},
        {"signal": -PEAK, "bounds": {"amplitude": (0, None)}},
        {"sigma": 1e-3},
    ],
    ids=["two peaks", "a step", "bounds", "sign", "uncertainties"],
)
def test_a_model_that_does_not_describe_the_data_says_so(changes):
    with pytest.warns(RuntimeWarning, match="the fit has"):
        result = fit(**changes)
    assert not result.converged or says(result, "does not describe the data")
    assert result.message != "converged"


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("nanonis.dat", "4.2 K"),
        ("nanonis_xy.dat", "The signal is 'LI Demod 1 X (A)'"),
        ("nanonis_filtered.dat", "The signal is 'LIX 1 omega (A)',"),
        ("nanonis_stopped.dat", "21 of 161 rows"),
    ],
)
def test_nanonis_files(cli, name, note):
    status, out, _ = cli("fit", FAULTS / name, "--impurity", "--fix", "U=2", "--json")
    result = json.loads(out)
    assert (status, result["message"]) == (0, "converged")
    assert_allclose(result["kondo_scale"], 0.94e-3, rtol=0.02 if "stopped" in name else 5e-3)
    assert note in " ".join(result["notes"])


def test_a_band_in_ev_beside_scales_in_kelvin(cli, save):
    band, per_eV = jaxlma.read_dos(FAULTS / "clean.DOSCAR"), 11604.518
    scales = [float(jaxlma.solve_impurity(2, V, lattice=band).kondo_scale) for V in (0.4, 0.44)]
    path = save(f"p,scale (K)\n0,{scales[0] * per_eV}\n1,{scales[1] * per_eV}\n")
    options = "--series", "--impurity", "--json", "--dos", FAULTS / "clean.DOSCAR"
    params = json.loads(cli("fit", path, "--U", 2 * per_eV, *options)[1])["params"]
    assert_allclose([params["V0"] / per_eV, params["a"]], [0.4, 0.1], rtol=1e-5)


def test_a_band_in_ev_beside_a_bias_in_mv(cli):
    command = "fit", FAULTS / "bias_mV.dat", "--impurity", "--fix", "U=2000", "--json", "--dos"
    result = json.loads(cli(*command, FAULTS / "clean.DOSCAR")[1])
    assert_allclose(result["kondo_scale"], 0.945, rtol=5e-3)
    assert "converted from eV: t* = 1998.96 meV" in " ".join(result["notes"])

    band = jaxlma.read_dos(FAULTS / "clean.DOSCAR")
    converted, by_hand = (fit(lattice=b, bandwidth=None) for b in (band, band.scaled(1000)))
    assert_allclose(by_hand.kondo_scale, converted.kondo_scale, rtol=1e-6)
    assert says(by_hand, "t* = 1998.96 meV is assumed")
