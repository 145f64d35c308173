"""Stored programs: a second run neither traces nor compiles, and the cache looks after itself."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from numpy.testing import assert_allclose

import jaxlma
from jaxlma.numerics import cache
from jaxlma.numerics.programs import Program

X = np.arange(3.0)


@pytest.fixture
def folder(tmp_path):
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    compilation_cache.reset_cache()
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


def traces(static=2, x=X):
    """How often a program is traced when it is run as if in a new process."""
    seen = []

    def scaled(static, x):
        seen.append(x)
        return {"y": jnp.sin(x) * (static() if callable(static) else static)}

    assert_allclose(
        Program(scaled)(static, x)["y"], np.sin(x) * (static() if callable(static) else static)
    )
    return len(seen)


def test_the_key_holds_the_arguments_the_source_and_jax(folder, monkeypatch):
    assert [traces(), traces(), traces(3), traces(2, X[1:])] == [1, 0, 1, 1]
    monkeypatch.setattr(cache, "source_digest", lambda: "edited")
    assert [traces(), traces()] == [1, 0]
    monkeypatch.setattr(jax, "__version__", "9")
    assert traces() == 1


def test_a_function_of_the_users_is_never_stored(folder):
    assert [traces(lambda: 2), traces(lambda: 3)] == [1, 1]
    assert not list(folder.glob("*.export"))


@pytest.mark.parametrize("pattern", ["*.export", "jit_jaxlma_*"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:99], lambda b: b[:50] + b[:49:-1]])
def test_a_damaged_entry_heals(folder, pattern, damage, recwarn):
    traces()
    (entry,) = folder.glob(pattern)
    entry.write_bytes(damaged := damage(entry.read_bytes()))
    traces()
    assert entry.read_bytes() != damaged
    assert (traces(), len(recwarn)) == (0, 0)


def test_the_limit_drops_our_oldest_entries_and_no_others(folder, monkeypatch):
    (foreign := folder / "jit_theirs-0-cache").write_bytes(bytes(100_000))
    traces(1), traces(2)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    size = sum(entry.stat().st_size for entry in folder.glob("*jaxlma*"))
    monkeypatch.setenv("JAXLMA_CACHE_LIMIT_MB", str(1.1 * size / 1e6))
    assert [traces(1), traces(3), traces(1), traces(2)] == [0, 1, 0, 1]
    assert sum(entry.stat().st_size for entry in folder.glob("*jaxlma*")) <= 1.1 * size
    assert foreign.exists()


def test_a_repeated_command_traces_none_of_the_theory(python):
    jaxlma.solve(6.1, 0.2**0.5)
    script = """
import jaxlma.solver.solve as module
module.solve_one = None
import jaxlma.__main__"""
    result = python("-c", script, "solve", "--U", 6.1, "--V2", 0.2)
    assert ("0.002105" in result.stdout, result.stderr) == (True, "")
