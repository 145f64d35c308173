import sys

import pytest

import jaxlma
from jaxlma.cli.parser import build_parser


def test_the_public_names():
    """These are promised: a name may be added here, but never taken away."""
    names = {
        *("solve", "solve_at_x", "solve_impurity", "Solution", "Status", "SolveError"),
        *("spectra", "Spectra", "quasiparticle_spectra", "strong_coupling_scale"),
        *("Lattice", "bethe", "hypercubic", "flat", "tabulated", "from_hilbert", "read_dos"),
        *("inspect_dos", "DosFile", "transport", "Transport", "optical_conductivity"),
        *("fit_resistivity", "fit_optical_conductivity"),
        *("fit_kondo_scale", "fit_spectrum", "Fit", "sweep", "matsubara", "Matsubara"),
        *("read", "Dataset", "fit", "bath", "Bath"),
        *("susceptibility", "wilson_ratio", "zeeman_energy", "Ion"),
        *("Level", "Lines", "history", "History", "restoration", "value_and_grad"),
    }
    assert set(jaxlma.__all__) == names
    assert all(getattr(jaxlma, name).__doc__ for name in names)


def test_help_keeps_the_capitals_of_u_and_v(capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["sweep", "--help"])
    assert "Solve a grid over U and V." in capsys.readouterr().out


def test_the_core_loads_no_extra(python):
    script = """
import sys, jaxlma
[getattr(jaxlma, name) for name in [*jaxlma.__all__, "plot"]]
late = {"matplotlib", "xarray", "dask", "distributed", "netCDF4", "openpyxl", "jaxlma.nrg"}
print(late & set(sys.modules))"""
    assert python("-c", script).stdout == "set()\n"


@pytest.mark.parametrize("command", ["solve", "transport", "sweep", "show", "fit", "band", "paper"])
def test_help_has_examples_and_does_not_wait_for_jax(python, command):
    result = python("-X", "importtime", "-m", "jaxlma", command, "--help")
    assert f"jaxlma {command} " in result.stdout.partition("examples:")[2]
    assert "numpy" not in result.stderr


@pytest.mark.parametrize("order", ["jax, jaxlma", "jaxlma, jax"])
def test_float64_is_on_after_import(python, monkeypatch, order):
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    assert python("-c", f"import {order}; print(jax.numpy.ones(1).dtype)").stdout == "float64\n"


def test_without_float64_it_refuses(python):
    result = python("-m", "jaxlma", "solve", "--U", 6, "--V", 0.45, JAX_ENABLE_X64="0")
    assert (result.returncode, "needs float64" in result.stderr) == (2, True)


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[sweep\]"'):
        jaxlma.sweep(6, 0.45)
