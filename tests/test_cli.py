import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlma
from jaxlma.cli.options import parse_range


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def test_solve_prints_writes_and_draws(cli, tmp_path):
    columns, picture = tmp_path / "s.dat", tmp_path / "s.png"
    status, out, _ = cli(
        "solve", "--U", 6, "--V2", 0.2, "--json", "--spectra", columns, "--plot", picture
    )
    assert status == 0
    assert_allclose(json.loads(out)["Z"], 0.00231973035, rtol=2e-5)
    omega, Df = np.loadtxt(columns, usecols=(0, 1), unpack=True)
    assert_allclose(np.trapezoid(Df, omega), 1, atol=1e-3)
    assert "format_version 1" in columns.read_text()[:80]
    assert is_png(picture)
    assert "kondo_scale" in cli("solve", "--U", 6, "--V", "-4e-1")[1]


@pytest.mark.slow
def test_solve_on_a_band_from_a_file(cli, tmp_path):
    (tmp_path / "dos.csv").write_text("n,E,states\n1,4,1\n2,5,1\n3,6,1\n")
    options = "--dos", tmp_path / "dos.csv", "--dos-columns", "2,states", "--fermi-energy", 5
    _, out, _ = cli("solve", "--U", 1, "--V", 0.25, "--impurity", "--json", *options)
    assert_allclose(json.loads(out)["Z"], 0.0132156676, rtol=2e-5)


def test_no_result_is_status_one(cli):
    status, out, err = cli("solve", "--U", 1.43, "--V2", 0.2, "--json")
    assert (status, json.loads(out)["Z"], json.loads(out)["status"]) == (1, None, "no_solution")
    assert "lma2" in err


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("", "required"),
        ("solve --U 6", "--V or --V2"),
        ("solve --U -1 --V 1", "zero or more"),
        ("solve --U nan --V 1", "finite"),
        ("solve --U six --V 1", "invalid float"),
        ("solve --U 6 --V2 -1", "V2 must be"),
        ("solve --U 6 --V 1 --V2 1", "not both"),
        ("solve --U 6 --V 1 --level lma3", "unknown level"),
        ("solve --U 6 --V 1 --dos absent.dat", "absent.dat"),
        ("solve --U 6 --V 1 --dos a.dat --spectra a.dat", "overwritten"),
        ("solve --U 6 --V 1 --plot no/such/a.png", "cannot write"),
        ("solve --U 6 --V 1 --plot a.doc", ".png"),
        ("sweep --U 0:12 --V 1", "START:STOP:COUNT"),
        ("sweep --U 0:12:5:log --V 1", "cannot reach zero"),
        ("sweep --U 0:12:1e12 --V 1", "past the limit"),
        ("sweep --U 1 --V 1 --out a.h5", ".nc or .csv"),
        ("fit", "--target"),
        ("fit --target 1e-3 --U 6 --bound V=3", "NAME=LOW:HIGH"),
        ("paper --out figures --figures 1", "unknown figure"),
    ],
)
def test_bad_input_is_one_line_and_status_two(cli, command, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = cli(*command.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert reason in err
    assert not list(tmp_path.iterdir())


def test_ranges():
    assert_allclose(parse_range("", "0:12:4"), [0, 4, 8, 12])
    assert_allclose(parse_range("", "0.01:1:3:log"), [0.01, 0.1, 1])
    assert_allclose(parse_range("", "2,4"), [2, 4])


@pytest.mark.slow
def test_sweep_prints_and_draws(cli, tmp_path):
    command = "sweep", "--U", "0:12:13", "--V", "0.2:1.2:6", "--level", "1-loop", "--quiet"
    assert np.loadtxt(cli(*command)[1].splitlines()).shape == (78, 7)
    status, out, _ = cli(*command, "--json", "--plot", tmp_path / "p.png")
    assert (status, sum(json.loads(out)["counts"].values())) == (0, 78)
    assert is_png(tmp_path / "p.png")


@pytest.mark.slow
def test_fit_a_target_and_a_series(cli, tmp_path):
    assert cli("fit", "--target", 1e-30, "--U", 6, "--impurity")[0] == 1
    p = np.arange(6.0)
    scales = jaxlma.solve_impurity(6, 0.4 * (1 + 0.03 * p)).kondo_scale
    header = r"cost in $\oops$,scale,error"  # must reach the picture as text, not as a formula
    np.savetxt(
        tmp_path / "s.csv",
        np.column_stack([p, scales, 0.05 * scales]),
        delimiter=",",
        header=header,
    )
    status, out, _ = cli(
        "fit",
        tmp_path / "s.csv",
        "--series",
        "--U",
        6,
        "--impurity",
        "--json",
        "--plot",
        tmp_path / "f.png",
    )
    params = json.loads(out)["params"]
    assert_allclose([status, params["V0"], params["a"]], [0, 0.4, 0.03], rtol=1e-3)
    assert is_png(tmp_path / "f.png")


@pytest.mark.slow
def test_fit_a_spectrum_in_the_unit_of_its_header(cli, tmp_path):
    truth, omega = (
        jaxlma.solve_impurity(4000, 450, lattice=jaxlma.bethe(1000)),
        np.linspace(-20, 20, 80),
    )
    signal = 1e3 * jaxlma.spectra(truth, omega).Df
    np.savetxt(
        tmp_path / "s.dat", np.column_stack([omega, signal]), header="energy (meV)  intensity"
    )
    status, out, err = cli(
        "fit",
        tmp_path / "s.dat",
        "--impurity",
        "--fix",
        "U=4000",
        "--json",
        "--plot",
        tmp_path / "f.png",
    )
    assert_allclose([status, json.loads(out)["kondo_scale"]], [0, truth.kondo_scale], rtol=2e-3)
    assert "1 eV is assumed" in out
    assert "steps" in err


@pytest.mark.slow
def test_paper_draws_every_figure(cli, tmp_path):
    assert cli("paper", "--out", tmp_path / "figures")[0] == 0
    assert all(is_png(tmp_path / "figures" / f"figure{n}.png") for n in range(2, 11))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "ignored"),
    [
        ("solve --U 6 --V2 0.2", "--omega 1 --broadening 0.1"),
        ("sweep --U 6 --V2 0.2 --level 1-loop --quiet", "--broadening 0.1"),
        ("fit --target 1e-3 --U 6", "--window 1:2 --columns 1,2 --bridge 1 --terms none"),
        ("fit --target 1e-3 --U 6", "--temperature 0 --observable f --optical --series"),
    ],
)
def test_an_option_that_has_no_effect_is_named(cli, command, ignored):
    assert "no effect" not in cli(*command.split())[2]
    status, _, error = cli(*command.split(), *ignored.split())
    named = {line.split()[1] for line in error.splitlines() if "has no effect" in line}
    assert (status, named) == (0, {word for word in ignored.split() if word.startswith("--")})
