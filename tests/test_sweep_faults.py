"""A sweep loses nothing, and its errors name the cause."""

import errno
import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma.sweeps import cluster, lock, memory

VERSION_1 = Path(__file__).parent / "data" / "version1"
U, V = np.linspace(0, 12, 201), np.linspace(0.2, 1.2, 51)
sweep = partial(jaxlma.sweep, level="1-loop", progress=False)
small = partial(sweep, [3, 6], 0.45)


@pytest.mark.slow
def test_files_of_version_1_open_and_resume(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    for name, gradients in ("finished.nc", True), ("finished.csv", False):
        data = jaxlma.sweep(np.linspace(1, 6, 4), [0.45, 1], gradients=gradients, out=folder / name)
        assert_allclose(data.Z[-1, 0], jaxlma.solve(6, 0.45, tol=1e-8).Z, rtol=1e-7)
        assert (folder / name).read_bytes() == (VERSION_1 / name).read_bytes()
    grid = np.linspace(3, 9, 300), np.linspace(0.3, 0.5, 100)
    data = jaxlma.sweep(*grid, out=folder / "unfinished.nc")
    assert_array_equal(
        data.Z.values.ravel()[:1024], np.load(VERSION_1 / "unfinished.nc.parts/0.npz")["Z"]
    )
    assert data.converged.all()


def refusal(path):
    content = path.read_bytes()
    with pytest.raises(FileExistsError) as error:
        small(out=path)
    assert path.read_bytes() == content
    assert not any(word in str(error.value) for word in ("remove", "delete", "not a jaxlma"))
    return str(error.value).replace(str(path), "")


@pytest.mark.parametrize("name", ["a.nc", "a.csv"])
@pytest.mark.parametrize("share", [0.0, 0.3, 0.6, 0.9])
def test_a_file_that_was_cut_short_is_called_damaged(tmp_path, name, share):
    small(out=(path := tmp_path / name))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "damaged" in refusal(path)


def test_a_file_that_another_process_holds(tmp_path):
    small(out=(path := tmp_path / "a.nc"))
    script = f"import netCDF4; f = netCDF4.Dataset({str(path)!r}, 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        assert "another process" in refusal(path)
        holder.communicate(b"\n")
    assert small(out=path).converged.all()


def test_a_file_that_may_not_be_read(tmp_path, monkeypatch):
    small(out=(path := tmp_path / "a.csv"))

    def denied(*_, **__):  # permissions do not bind root
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "open", denied)
    with pytest.raises(FileExistsError, match="cannot be opened: Permission denied"):
        small(out=path)


def test_damaged_settings_leave_the_chunks_alone(tmp_path):
    parts = shutil.copytree(VERSION_1 / "unfinished.nc.parts", tmp_path / "a.nc.parts")
    (parts / "settings.json").write_text('{"model": ')
    with pytest.raises(FileExistsError, match=r"settings\.json is damaged"):
        small(out=tmp_path / "a.nc")
    assert (parts / "0.npz").exists()


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS], ids=errno.errorcode.get)
def parts(request, tmp_path, monkeypatch):
    """The folder of an unfinished sweep, on a file system that has no locks."""

    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    monkeypatch.setattr(lock, "BEAT", 0.02)
    monkeypatch.setattr(lock, "SILENCE", 1.5)
    (folder := tmp_path / "a.nc.parts").mkdir()
    return folder


@pytest.mark.parametrize("host", [socket.gethostname(), "node7"], ids=["here", "elsewhere"])
def test_without_locks_a_killed_run_holds_nothing(parts, host):
    (parts / "lock").write_text("4242\nnode7\n")  # filelock's own fallback
    (parts / "owner").write_text(json.dumps([host, os.getpid(), 1.0, 0]))  # its number is reused
    (parts / "scratch-1").write_text("half a chunk")
    assert small(out=parts.with_suffix("")).converged.all()
    assert not parts.exists()


@pytest.mark.parametrize("host", [socket.gethostname(), "node7"], ids=["here", "elsewhere"])
def test_without_locks_a_living_run_is_left_alone(parts, monkeypatch, host):
    with lock.exclusive(parts):
        monkeypatch.setattr(socket, "gethostname", lambda: host)
        with pytest.raises(FileExistsError, match=f"another run.*process {os.getpid()}"):
            small(out=parts.with_suffix(""))


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": 9e6,
                "job/memory.current": 8e6,
                "job/memory.stat": "inactive_file 1000000",
            },
        ),
        (
            "4:memory:/job",
            {"memory/memory.limit_in_bytes": 3e6, "memory/memory.usage_in_bytes": 1e6},
        ),
    ],
    ids=["v2", "v1"],
)
def test_the_memory_guard_reads_cgroups(tmp_path, monkeypatch, membership, files):
    for name, value in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value if isinstance(value, str) else int(value)}\n")
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    with pytest.raises(ValueError, match=r"0\.002 GB are free under the cgroup"):
        sweep(U, U)


@pytest.mark.parametrize(("name", "cores"), [("NODE", 1), ("CPU", 4)])
def test_the_memory_guard_reads_slurm(monkeypatch, name, cores):
    megabytes = psutil.Process().memory_info().rss // 2**20 + 200
    monkeypatch.setenv(f"SLURM_MEM_PER_{name}", str(megabytes // cores))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert_allclose(memory.free_memory()[0], 200 * 2**20, rtol=0.1)
    with pytest.raises(ValueError, match="in the SLURM job"):
        sweep(np.linspace(0, 1, 2000), np.linspace(1, 2, 2000))


@contextmanager
def local_cluster(workers):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **options) as nodes, Client(nodes, timeout=5) as client:
        yield client


def after_a_chunk(parts, action):
    def wait():
        deadline = time.monotonic() + 300
        while not any(parts.glob("*.npz")) and time.monotonic() < deadline:
            time.sleep(0.005)
        action()

    thread = threading.Thread(target=wait, daemon=True)
    thread.start()
    return thread


@pytest.mark.slow
def test_a_cluster_loses_no_point_when_a_worker_is_killed(tmp_path, cli):
    many, killed = np.linspace(0, 12, 601), []
    with local_cluster(2) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill():
            os.kill(victim, signal.SIGKILL)
            killed.append(not (tmp_path / "a.nc").exists())

        killer = after_a_chunk(tmp_path / "a.nc.parts", kill)
        data = sweep(many, V, client=client, out=tmp_path / "a.nc")
        killer.join()
        point = "--U", 6, "--V2", 0.2, "--level", "1-loop"
        status, out, _ = cli("sweep", *point, "--scheduler", client.scheduler.address)
    assert killed == [True]
    xr.testing.assert_allclose(
        *(d.drop_vars(["residual", "iterations"]) for d in (data, sweep(many, V))),
        rtol=1e-9,
        atol=0,
    )
    assert (status, "0.00116055" in out) == (0, True)


@pytest.mark.slow
def test_workers_are_awaited_and_their_jaxlma_is_compared(monkeypatch, capsys):
    with local_cluster(0) as client:
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "identity", lambda: "jaxlma 9.9")
            patch.setattr(cluster, "PATIENCE", 0.05)
            threading.Timer(1.0, client.cluster.scale, [1]).start()
            for _ in "joins late", "is there already":
                with pytest.raises(ConnectionError, match=r"has jaxlma 0\..*this is jaxlma 9\.9"):
                    small(client=client)
        assert "Waiting for Dask workers" in capsys.readouterr().err

        client.run(exec, "import sys; sys.modules['jaxlma'] = None", {})
        with pytest.raises(ConnectionError, match="cannot import jaxlma"):
            small(client=client)


@pytest.mark.slow
def test_a_lost_scheduler_is_one_line_and_the_sweep_resumes(tmp_path, python):
    path, many, options = (
        tmp_path / "a.nc",
        np.linspace(0, 12, 601),
        ("--host", "127.0.0.1", "--no-dashboard"),
    )
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    nodes = [
        subprocess.Popen(
            [*dask, *role, *options, "--scheduler-file", contact], stderr=subprocess.DEVNULL
        )
        for role in (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "1"])
    ]
    try:
        with Client(scheduler_file=str(contact)) as client:
            address = client.scheduler.address
        killer = after_a_chunk(tmp_path / "a.nc.parts", nodes[0].kill)
        grid = "--U", "0:12:601", "--V", "0.2:1.2:51", "--level", "1-loop", "--quiet"
        result = python("-m", "jaxlma", "sweep", *grid, "--out", path, "--scheduler", address)
    finally:
        for node in nodes:
            node.kill()
            node.wait()
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "scheduler was lost; the same command goes on" in result.stderr.splitlines()[-1]
    assert any((tmp_path / "a.nc.parts").glob("*.npz"))
    killer.join()
    assert_allclose(sweep(many, V, out=path).Z[::40], sweep(many[::40], V).Z, rtol=1e-9)
