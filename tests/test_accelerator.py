"""The path that a GPU takes, run on the CPU and held to the CPU's own values."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma.numerics import batching, devices
from jaxlma.sweeps import compute

V = 0.45


@pytest.fixture
def gpu(scripts):
    return scripts("check_gpu")


def test_a_long_loop_gives_each_member_its_own_steps(gpu):
    def collatz(n):
        def step(factor, state):
            return jnp.where(state[0] % 2, factor * state[0] + 1, state[0] // 2), state[1] + 1

        return batching.long_loop(lambda s: s[0] > 1, step, 3, (n, 0 * n), lambda s: s[1])[1]

    starts = np.random.default_rng(0).integers(1, 1000, (3, 37))
    starts[0, :2] = 1, 27
    expected = jax.vmap(jax.vmap(collatz))(starts)
    with gpu.as_on_a_gpu():
        assert_array_equal(jax.jit(jax.vmap(jax.vmap(collatz)))(starts), expected)
    assert expected[0, :2].tolist() == [0, 111]


def test_blocks_follow_the_memory_of_the_device(monkeypatch):
    def with_memory(stats):
        device = SimpleNamespace(memory_stats=lambda: stats)
        monkeypatch.setattr(jax, "local_devices", lambda: [device])
        return devices.capacity(1e5)

    assert [with_memory({"bytes_limit": size}) for size in (80e9, 8e9, 1)] == [2**17, 2**14, 1]
    assert with_memory(None) == 2**14
    sizes = [devices.rounded_up(size, 256, 2**14) for size in (1, 257, 4096, 10**6)]
    assert sizes == [256, 1024, 4096, 2**14]


def assert_same(found, expected):
    assert_array_equal(found.status, expected.status)
    assert_allclose([found.Z, found.x, found.nf], [expected.Z, expected.x, expected.nf], 1e-6)


@pytest.mark.slow
def test_insulators_in_one_block_and_a_sweep_in_several_chunks_at_once(gpu, monkeypatch, tmp_path):
    U, sizes, computed = np.linspace(0, 8, 2500), [], compute._computed
    expected = jaxlma.solve(U, V, throw=False)
    swept = jaxlma.sweep(U, V, progress=False)
    monkeypatch.setattr(
        compute, "_computed", lambda plan, at: sizes.append(at["U"].size) or computed(plan, at)
    )
    with gpu.as_on_a_gpu():
        assert_same(jaxlma.solve(U, V, throw=False), expected)
        found = jaxlma.sweep(U, V, progress=False, out=tmp_path / "a.nc")
    assert sizes == [2500]
    assert jaxlma.Status.NO_SOLUTION in expected.status
    xr.testing.assert_allclose(*(a.drop_vars("residual") for a in (found, swept)), rtol=1e-6)


@pytest.mark.slow
def test_a_mixed_batch_of_metals_and_the_passes_that_it_wastes(gpu):
    draw = np.random.default_rng(3).uniform
    U, tilt, filling = draw(0, 12, 192), draw(0.2, 0.8, 192), draw(1.2, 1.95, 192)

    def metals(U, f_level, filling):
        return jaxlma.solve(U, V, f_level=f_level, filling=filling, accuracy="coarse", throw=False)

    expected = metals(U, -tilt * U, filling)
    found, taken = gpu.passes(metals, U, -tilt * U, filling)
    assert_same(found, expected)
    needed, slowest = found.iterations.sum(), found.iterations.max()
    assert slowest > 5 * np.median(found.iterations)
    assert needed < taken < 0.5 * U.size * slowest
