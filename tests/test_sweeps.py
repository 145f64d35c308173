import csv
import errno
import signal
import subprocess
import sys
import time
from functools import cache, partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma.sweeps import store

U, V = np.linspace(0, 12, 61), np.linspace(0.2, 1.2, 51)
sweep = partial(jaxlma.sweep, level="1-loop", progress=False)


@cache
def local():
    return sweep(U, V)


def test_a_sweep_equals_solve_and_counts_its_failures(capsys):
    data, solution = (
        sweep(U, V, progress=True),
        jaxlma.solve(U[:, None], V, level="1-loop", throw=False),
    )
    for name in "Z", "kondo_scale", "gap", "x", "mu", "mu_bar", "stability", "status", "converged":
        assert_allclose(data[name], getattr(solution, name), rtol=1e-7)
    assert f"{int((solution.status == 1).sum())} no solution" in capsys.readouterr().err


def test_another_length_does_not_recompile(loads):
    local()
    sweep(U[:2], V[:2])
    loads.clear()
    assert sweep(6, 0.45).Z.shape == (1, 1)
    assert not loads


@pytest.mark.slow
def test_gradients_and_spectra(tmp_path):
    omega = [-0.3, 0.001]
    data = sweep(
        [1.43, 5.999, 6, 6.001], 0.2**0.5, gradients=True, omega=omega, out=tmp_path / "a.nc"
    ).isel(V=0)
    assert_allclose(data.dZ_dU[2], (data.Z[3] - data.Z[1]) / 0.002, rtol=1e-5)
    assert_allclose(data.dZ_dV[2] / data.Z[2], 22.3470227, rtol=1e-5)
    assert np.isnan([data.dZ_dU[0], *data.Df[0]]).all()
    assert_allclose(
        data.Df[2], jaxlma.spectra(jaxlma.solve(6, 0.2**0.5, level="1-loop"), omega).Df, rtol=1e-6
    )
    assert data.Df.dims == ("U", "omega")


def test_netcdf_opens_without_jaxlma(tmp_path, python):
    path = tmp_path / "scan.nc"
    xr.testing.assert_equal(sweep(U, V, out=path), local())
    assert list(tmp_path.iterdir()) == [path]
    script = f"""
import sys; sys.modules["jaxlma"] = sys.modules["jax"] = None
import xarray; d = xarray.open_dataset({str(path)!r})
print(d.format_version, d.jaxlma_version, d.level, d.Z.units, d.converged.dtype)"""
    assert python("-c", script).stdout.split() == ["2", jaxlma.__version__, "1-loop", "1", "bool"]


def test_csv_holds_the_same_numbers(tmp_path):
    xr.testing.assert_equal(sweep(U, V, out=tmp_path / "scan.csv"), local())
    with (tmp_path / "scan.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert_array_equal([float(row["Z"]) for row in rows], local().Z.values.ravel())
    assert rows[0]["format_version"] == "2"


@pytest.mark.parametrize("name", ["scan.nc", "scan.csv"])
def test_it_never_overwrites(tmp_path, name):
    path = tmp_path / name
    first = sweep([3, 6], 0.45, out=path)
    content = path.read_bytes()
    xr.testing.assert_equal(sweep([3, 6], 0.45, out=path), first)
    for other in {"U": [3, 7]}, {"tol": 1e-9}, {"lattice": "flat"}, {"gradients": True}:
        with pytest.raises(FileExistsError, match="other settings"):
            sweep(**{"U": [3, 6], "V": 0.45} | other, out=path)
    assert path.read_bytes() == content
    path.write_text("my notes")
    with pytest.raises(FileExistsError, match="not a jaxlma sweep"):
        sweep([3, 6], 0.45, out=path)
    assert path.read_text() == "my notes"


def test_a_full_disk_and_a_damaged_part_lose_only_their_own_chunks(tmp_path, monkeypatch):
    path, save, saved = tmp_path / "scan.nc", np.savez, []

    def filling(file, **arrays):
        saved.append(file)
        if len(saved) == 3:
            file.write(b"PK")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, **arrays)

    monkeypatch.setattr(store.np, "savez", filling)
    with pytest.raises(OSError, match="No space"):
        sweep(U, V, out=path)
    with pytest.raises(FileExistsError, match="other settings"):
        sweep(U, V[1:], out=path)
    (tmp_path / "scan.nc.parts" / "0.npz").write_bytes(b"PK")
    xr.testing.assert_equal(sweep(U, V, out=path), local())
    assert len(saved) == 3 + 3  # of four chunks, one was kept


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return tmp_path_factory.mktemp("whole") / "whole.nc"


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_a_killed_sweep_goes_on_to_the_same_numbers(tmp_path, python, stop, uninterrupted):
    command = [
        "-m",
        "jaxlma",
        "sweep",
        "--U",
        "0:12:101",
        "--V",
        "0.2:1.2:201",
        "--level",
        "1-loop",
        "--out",
    ]
    path, parts = tmp_path / "scan.nc", tmp_path / "scan.nc.parts"
    # A background job ignores Ctrl-C, unless it is told otherwise.
    launch = "import signal; signal.signal(2, signal.default_int_handler); import jaxlma.__main__"
    argv = [sys.executable, "-c", launch, *command[2:], path]
    with subprocess.Popen(argv, stderr=subprocess.PIPE, text=True) as process:
        while not (parts / "2.npz").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        second = python(*command, path)
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        assert "Traceback" not in process.communicate()[1]
    assert (second.returncode, "another run" in second.stderr) == (2, True)
    assert not path.exists()

    resumed = python(*command, path)
    assert resumed.returncode == 0
    assert " 0/20301" not in resumed.stderr
    assert uninterrupted.exists() or python(*command, uninterrupted).returncode == 0
    xr.testing.assert_identical(xr.load_dataset(path), xr.load_dataset(uninterrupted))
    assert not parts.exists()


@pytest.mark.slow
def test_several_devices_share_the_work(tmp_path, python):
    script = f"""
import jax, jaxlma, numpy as np
from jaxlma.sweeps import compute
inner = compute._sharded
def spy(*args, **options):
    out = inner(*args, **options)
    print(len(out["Z"].devices()))
    return out
compute._sharded = spy
U, V = np.array({U.tolist()}), np.array({V.tolist()})
jaxlma.sweep(U, V, level="1-loop", out={str(tmp_path / "a.nc")!r})"""
    assert python("-c", script, JAX_NUM_CPU_DEVICES="3").stdout.split() == ["3"] * 4
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "a.nc")[["Z", "status"]],
        local()[["Z", "status"]],
        rtol=1e-7,
        atol=0,
    )


def test_too_large_a_request_is_refused_with_its_size(tmp_path):
    axis = np.linspace(1, 2, 3_000_000)
    with pytest.raises(ValueError, match=r"9,000,000,000,000 points needs .* GB of memory"):
        sweep(axis, axis)
    with pytest.raises(ValueError, match="GB of disk"):
        sweep(axis, axis, out=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())
