"""What each release offered still works, and what it wrote still opens.

Each folder of `data` holds one release's list of names, and files that it wrote.
"""

import inspect
import json
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma.cli.parser import build_parser
from jaxlma.model import Quantity
from jaxlma.nrg import bath, shells, workers
from jaxlma.scaling import lattice_table, stored
from jaxlma.sweeps import by_nrg, plan
from jaxlma.sweeps import compute as compute_module

DATA = Path(__file__).parent / "data"
FINISHED = {
    "version1/finished.nc": "--U 1:6:4 --V 0.45,1 --gradients",
    "version1/finished.csv": "--U 1:6:4 --V 0.45,1",
    "version2/warm.nc": "--U 4,6 --V 0.45 --filling 1.6,2 --temperature 1e-3,1e-2",
    "version2/metals.csv": "--U 4,6 --V 0.45 --f-level=-2.5,-2 --filling 1.6,2 --gradients",
    "release3/field.nc": "--impurity --U 5 --V 0.45 --field 0,1e-3,1e-2",
    "release3/alloys.csv": (
        "--U 5 --V 0.45 --filling 1.6 --concentration 0.5,0.9 --temperature 1e-3,1e-2"
    ),
    "release3/nrg.nc": "--theory nrg --accuracy coarse --U 3,4 --V 0.45 --temperature 0.02,0.05",
}
UNFINISHED = {
    "version1": "--U 3:9:300 --V 0.3:0.5:100",
    "version2": "--U 4:8:40 --V 0.45 --filling 1.4:1.9:200",
    "release3": "--theory nrg --accuracy coarse --U 1:4:6 --V 0.45",
}


def columns(path):
    if path.suffix == ".nc":
        return {name: a.values for name, a in xr.load_dataset(path).variables.items()}
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    return {name: table[name] for name in table.dtype.names}


@pytest.mark.parametrize(
    ("release", "entries"), [("version1", 262), ("version2", 513), ("release3", 809)]
)
def test_all_that_was_released_is_still_offered(release, entries, capsys):
    offered = json.loads((DATA / release / "offered.json").read_text())
    assert sum(map(len, offered.values())) == entries
    for name, parts in offered.items():
        if name.startswith("jaxlma "):
            with pytest.raises(SystemExit):
                build_parser().parse_args([name.split()[1], "--help"])
            present = capsys.readouterr().out.replace(",", " ").split()
        elif inspect.isclass(item := reduce(getattr, name.split(".")[1:], jaxlma)):
            present = [*dir(item), *getattr(item, "__dataclass_fields__", ())]
        else:
            arguments = inspect.signature(item).parameters
            present = [*arguments, *(f"{k}:{argument}" for k, argument in enumerate(arguments))]
        assert set(parts) <= set(present), name


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_sweep_is_accepted_as_it_is(name, cli, tmp_path):
    path = Path(shutil.copy(DATA / name, tmp_path))
    status, out, _ = cli("sweep", *FINISHED[name].split(), "--out", path, "--json")
    converged = json.loads(out)["counts"]["converged"]
    assert (status, converged) == (0, columns(DATA / name)["converged"].sum())
    assert path.read_bytes() == (DATA / name).read_bytes()


@pytest.fixture
def released_nrg(monkeypatch):
    """Two steps of NRG have been corrected. With them as they were, nothing else may differ."""

    def cut(levels, keep):
        if not keep:
            return -np.inf
        gaps = np.append(np.diff(levels) > shells.DEGENERATE * (levels[1:] - levels[0]), True)
        return levels[(first := min(keep, levels.size) - 1) + np.argmax(gaps[first:])]

    monkeypatch.setattr(shells, "_cut", cut)
    monkeypatch.setattr(bath, "_fold_in_a_satellite", lambda *_: None)
    monkeypatch.setattr(workers, "cores", lambda: 1)  # a worker would have the steps of today
    by_nrg._ground_state.cache_clear()
    yield
    by_nrg._ground_state.cache_clear()


@pytest.mark.slow
def test_the_corrections_of_nrg_stay_within_the_errors_that_it_stated(cli, tmp_path):
    name, path = "release3/nrg.nc", tmp_path / "nrg.nc"
    assert cli("sweep", *FINISHED[name].split(), "--out", path)[0] == 0
    new, old = columns(path), columns(DATA / name)
    stated = [column for column in old if old.get(f"{column}_error", np.zeros(1)).any()]
    assert {"Z", "gap", "resistivity"} <= {*stated}
    for column in stated:
        assert (abs(new[column] - old[column]) < old[f"{column}_error"]).all(), column


@pytest.mark.slow
@pytest.mark.usefixtures("released_nrg")
@pytest.mark.parametrize("name", FINISHED)
def test_the_same_command_gives_the_released_numbers(name, cli, tmp_path):
    path = tmp_path / Path(name).name
    assert cli("sweep", *FINISHED[name].split(), "--out", path)[0] == 0
    new, old = columns(path), columns(DATA / name)
    assert new["Z"].size == old["Z"].size > 2
    for column in old.keys() - {"residual", "iterations", "format_version", "settings_id"}:
        if old[column].dtype.kind == "f":
            assert_allclose(new[column], old[column], rtol=2e-5, atol=1e-8, err_msg=column)
        else:
            assert_array_equal(new[column], old[column], err_msg=column)


def test_a_released_sweep_keeps_its_tolerance_and_is_not_taken_for_another(cli, tmp_path):
    name = "version1/finished.csv"
    words = "sweep", *FINISHED[name].split(), "--out", shutil.copy(DATA / name, tmp_path)
    assert [cli(*words, *tol)[0] for tol in ([], ["--tol", 1e-8], ["--tol", 1e-6])] == [0, 0, 2]


@pytest.mark.slow
@pytest.mark.parametrize("release", UNFINISHED)
def test_an_unfinished_sweep_goes_on(release, cli, tmp_path):
    parts = DATA / release / "unfinished.nc.parts"
    shutil.copytree(parts, tmp_path / parts.name)
    assert cli("sweep", *UNFINISHED[release].split(), "--out", tmp_path / parts.stem)[0] == 0
    found = columns(tmp_path / parts.stem)
    assert found["converged"].all()
    with np.load(parts / "0.npz") as kept:
        for name in kept.keys() - {"format_version"}:
            assert_array_equal(found[name].ravel()[: kept["Z"].size], kept[name], err_msg=name)


def keys(value, path=""):
    """Every key of a JSON document, at any depth."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    pairs = value.items() if isinstance(value, dict) else ()
    return {path}.union(*(keys(item, f"{path}/{name}") for name, item in pairs))


@pytest.fixture
def released_curves(monkeypatch, tmp_path):
    """The insulator's stored curve as it was released, before NRG was corrected."""
    folder = shutil.copytree(stored.FOLDER, tmp_path / "tables")
    shutil.copy(DATA / "release3/insulator.npz", folder)
    monkeypatch.setattr(stored, "FOLDER", folder)
    lattice_table.tables.cache_clear()
    yield
    lattice_table.tables.cache_clear()


def test_the_corrected_curves_move_a_saved_fit_by_less_than_half_its_error():
    old = json.loads((DATA / "release3/fit.json").read_text())
    new = jaxlma.fit(DATA / "measured/control_rho.csv")
    for name, error in old["errors"].items():
        assert abs(new.params[name] - old["params"][name]) < 0.5 * error


@pytest.mark.usefixtures("released_curves")
def test_a_saved_fit_keeps_its_keys_and_its_scale(cli, tmp_path):
    path = shutil.copy(DATA / "release3/fit.json", tmp_path)
    assert cli("fit", DATA / "measured/control_rho.csv", "--out", path)[0] == 0
    new, old = (json.loads(Path(p).read_text()) for p in (path, DATA / "release3/fit.json"))
    assert keys(old) - keys(new) == set()
    for name in "format_version", "kind", "theory", "unit", "converged", "dof":
        assert new[name] == old[name]
    assert new["data"][0]["sha256"] == old["data"][0]["sha256"]
    for name, error in old["errors"].items():
        assert abs(new["params"][name] - old["params"][name]) < 0.1 * error
        assert_allclose(new["errors"][name], error, rtol=0.05)


@pytest.mark.usefixtures("released_nrg")
def test_an_archive_for_triqs_opens_and_comes_out_again(tmp_path):
    old = jaxlma.triqs.read(DATA / "release3/blocks.h5")
    options = {"impurity": True, "accuracy": "coarse", "progress": False}
    found = jaxlma.nrg.solve(3.0, 0.45, temperature=0.02, **options)
    jaxlma.triqs.write(tmp_path / "new.h5", jaxlma.triqs.blocks(found, 16))
    new = jaxlma.triqs.read(tmp_path / "new.h5")
    assert new.keys() == old.keys() == {"G_iw", "Sigma_iw", "Delta_iw"}
    for name in old:
        assert [*new[name]] == [*old[name]] == ["up", "down"]
        for ours, theirs in zip(new[name].values(), old[name].values(), strict=True):
            assert (ours.beta, theirs.beta) == (50, 50)
            assert_allclose(ours.mesh, theirs.mesh, rtol=1e-14)
            assert_allclose(ours.data, theirs.data, rtol=2e-5)


@pytest.fixture
def new_output(monkeypatch):
    """As if a later release wrote one more result."""
    monkeypatch.setitem(plan.SCALARS, "entropy", Quantity("that of a site"))


@pytest.mark.filterwarnings("ignore:.*older than the outputs")
@pytest.mark.parametrize("name", FINISHED)
def test_a_new_output_orphans_no_finished_sweep(name, cli, tmp_path, new_output):
    test_a_finished_sweep_is_accepted_as_it_is(name, cli, tmp_path)


def test_a_new_output_costs_an_unfinished_sweep_none_of_its_chunks(tmp_path, monkeypatch, request):
    def sweep(**options):
        return jaxlma.sweep(
            np.linspace(3, 9, 1500), 0.45, level="1-loop", progress=False, **options
        )

    whole, compute, computed = sweep(), compute_module.compute_chunk, []

    def interrupted_once(plan, chunk):
        computed.append(chunk)
        if computed == [0, 1]:
            raise KeyboardInterrupt
        return compute(plan, chunk)

    monkeypatch.setattr(compute_module, "compute_chunk", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        sweep(out=tmp_path / "a.nc")
    request.getfixturevalue("new_output")
    with pytest.warns(UserWarning, match="older than the outputs entropy"):
        xr.testing.assert_equal(sweep(out=tmp_path / "a.nc"), whole)
    assert computed == [0, 1, 1]
