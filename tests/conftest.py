import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

# Compilation is most of the time of this suite, so workers and subprocesses share it.
_CACHE = Path(__file__).parent.parent / ".jax_cache"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_CACHE))
os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("DASK_TEMPORARY_DIRECTORY", tempfile.gettempdir())
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the other core has a worker of its own
# Most programs here run once, so they are compiled as quickly as they can be.
_FLAGS = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
_OLD_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", _FLAGS + _OLD_EMITTERS)

import jaxlma  # noqa: E402, F401  (turns float64 on)


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Every loaded program holds memory mappings, of which a process has a limited number."""
    yield
    import jax

    jax.clear_caches()


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def python():
    def run(*args, **env):
        command = [sys.executable, *map(str, args)]
        return subprocess.run(command, capture_output=True, text=True, env=os.environ | env)

    return run


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. Returns its status, output and error text."""
    from jaxlma.cli.main import main

    def run(*args):
        status = main([str(arg) for arg in args])
        return status, *capsys.readouterr()

    return run
