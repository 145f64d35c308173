"""TRIQS's HDF5 layout. `scripts/compare_cthyb.py` has TRIQS itself read what we write."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma import triqs

BETA = 10.0
FERMIONS = 1j * np.pi / BETA * np.array([-3, -1, 1, 3])
ONE = triqs.Gf(FERMIONS, 1 / FERMIONS, BETA)


def by_hand(group, name, kind="MeshImFreq"):
    gf = group.create_group(name)
    gf.attrs["Format"] = "Gf"
    gf["data"] = np.stack([np.zeros(4), (1 / FERMIONS).imag], -1).reshape(4, 1, 1, 2)
    gf["data"].attrs["__complex__"] = "1"
    mesh = gf.create_group("mesh")
    mesh.attrs["Format"] = kind
    mesh.update({"beta": BETA, "size": 4, "statistic": "F", "positive_freq_only": np.int32(0)})


def test_blocks_inside_a_solver_as_cpp_writes_them(tmp_path):
    with h5py.File(path := tmp_path / "solver.h5", "w") as file:
        block = file.create_group("S/G_iw")
        block.attrs["Format"] = np.bytes_("BlockGf")
        block["block_names"] = np.array([b"up", b"down"])
        by_hand(block, "up")
        by_hand(block, "down")
        by_hand(file, "G_l", "MeshLegendre")
    with pytest.warns(RuntimeWarning, match="G_l is left out"):
        found = triqs.read(path)
    assert (list(found), list(found["S/G_iw"])) == (["S/G_iw"], ["up", "down"])
    down = triqs.read(path, "S/G_iw")["down"]
    assert_allclose([down.mesh, 1 / down.data[:, 0, 0]], [FERMIONS] * 2)
    for name, reason in ("G_l", "MeshLegendre"), ("G", "holds G_l, S/G_iw, and no 'G'"):
        with pytest.raises(ValueError, match=reason):
            triqs.read(path, name)


@pytest.mark.parametrize(
    ("mesh", "beta", "statistic"),
    [
        (FERMIONS, BETA, "F"),
        (FERMIONS[2:], BETA, "F"),
        (2j * np.pi / BETA * np.arange(-2, 3), BETA, "B"),
        (np.linspace(-2, 3, 7), None, "F"),
        (np.linspace(0, BETA, 5), BETA, "F"),
    ],
)
def test_what_is_written_comes_back(mesh, beta, statistic, tmp_path):
    data = np.random.default_rng(0).normal(size=(mesh.size, 2, 2, 2)) @ [1, 1j]
    names = [f"é{k}" for k in range(12, 0, -1)]
    triqs.write(
        path := tmp_path / "a.h5",
        {"G": dict.fromkeys(names, triqs.Gf(mesh, data, beta, statistic))},
    )
    found = triqs.read(path, "G")
    assert list(found) == names
    assert_allclose(found["é3"].mesh, mesh)
    assert_array_equal(found["é3"].data, data)
    assert (found["é3"].beta, found["é3"].statistic) == (beta, statistic)


def test_nothing_is_lost(tmp_path, save):
    triqs.write(path := tmp_path / "a.h5", {"first": ONE})
    triqs.write(path, {"second": ONE})
    before = path.read_bytes()
    for entries, error, reason in (
        ({"first": ONE}, FileExistsError, "overwrite=True"),
        ({"a/b": ONE}, ValueError, "cannot name"),
        ({"third": triqs.Gf(np.array([0.0, 1, 3]), np.ones(3))}, ValueError, "evenly spaced"),
        ({"third": triqs.Gf(FERMIONS, np.ones(4), 2 * BETA)}, ValueError, "from the lowest"),
    ):
        with pytest.raises(error, match=reason):
            triqs.write(path, entries)
    assert path.read_bytes() == before
    assert list(triqs.read(path)) == ["first", "second"]
    with pytest.raises(FileExistsError, match="not an HDF5 file"):
        triqs.write(save("notes"), {"G": ONE})
    with pytest.raises(ValueError, match="damaged"):
        triqs.read(save(before[:900]))


def test_a_huge_entry_is_refused_before_it_is_read(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        by_hand(file, "G")
        del file["G/data"]
        file["G"].create_dataset("data", (10**10, 2), "f8", chunks=(1000, 2))
    with pytest.raises(ValueError, match="past the limit"):
        triqs.read(path)


@pytest.mark.slow
@pytest.mark.parametrize("theory", ["lma", "nrg"])
def test_the_self_energy_holds_the_hartree_term_but_not_the_level(theory):
    U, level, h, omega = 2.0, -0.7, 0.05 * (theory == "nrg"), np.linspace(-0.5, 0.5, 4)
    model = {"U": U, "V": 0.4, "f_level": level, "accuracy": "coarse"}
    if theory == "lma":
        result = jaxlma.solve_impurity(**model)
        found = triqs.blocks(result, 2000, omega=omega, temperature=0.1)
    else:
        result = jaxlma.nrg.solve(
            **model, temperature=0.1, field=h, band_g=0.0, impurity=True, progress=False
        )
        found = triqs.blocks(result, 2000, omega=omega)
    for axis in "iw", "w":
        G, sigma, Delta = (found[f"{name}_{axis}"]["up"] for name in ("G", "Sigma", "Delta"))
        z = G.mesh[:, None, None] + 0j
        assert_allclose(Delta.data, 0.32 * (z - np.sqrt(z - 1) * np.sqrt(z + 1)), atol=2e-3)
        assert_allclose(1 / G.data, z - level + h - Delta.data - sigma.data)
    assert found["G_iw"]["up"].beta == 10
    down = (result.nf - getattr(result, "magnetisation", 0.0)) / 2
    tolerance = 1e-3 if theory == "nrg" else 0.15  # the LMA keeps its Hartree term of T = 0
    assert_allclose(found["Sigma_iw"]["up"].data[-1, 0, 0].real, U * down, atol=tolerance)
