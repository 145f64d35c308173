import gc
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import pytest

# Compilation is most of the time of this suite, so workers and subprocesses share it.
_CACHE = Path(__file__).parent.parent / ".jax_cache"
_CACHE.mkdir(mode=0o700, exist_ok=True)
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_CACHE))
os.environ.setdefault("JAXLMA_CACHE_LIMIT_MB", "3000")
os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("DASK_TEMPORARY_DIRECTORY", tempfile.gettempdir())
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the other core has a worker of its own
# What a test puts under its own `jit` or `grad` runs once, so it is compiled as quickly as it can
# be. XLA reads its flags once. With them gone again, jaxlma's own programs and every subprocess are
# compiled just as they are for a user.
_FLAGS = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
_FLAGS += " --xla_cpu_parallel_codegen_split_count=1"  # the other core has a worker of its own
_PASSES = "while-loop-invariant-code-motion,simplify-while-loops"
_FLAGS += f" --xla_disable_hlo_passes={_PASSES}"
if version("jaxlib").startswith("0.10."):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"

import jaxlma  # noqa: E402, F401, I001  (turns float64 on)
import jax  # noqa: E402

with patch.dict(os.environ, {"XLA_FLAGS": os.environ.get("XLA_FLAGS", _FLAGS)}):
    jax.jit(abs)(1.0)
gc.set_threshold(100_000, 20, 20)  # tracing makes objects by the million, and few are garbage

# Tests that share programs run on one worker, or both workers would compile them. So does any other
# module. The longest groups come first, so that both workers end together.
_GROUPS = {
    "metals": ("asymmetric", "metals", "alloys", "field", "edges"),
    "warm": (
        "thermal",
        "elastic",
        "stages",
        "gradients",
        "forward",
        "thermal_fits",
        "observables",
        "joint_fits",
    ),
    "curves": ("exact_fits", "verdicts", "conditions", "scaling", "ion", "ion_fits"),
    "table": ("true_scale", "true_scale_uses"),
    "sweeps": ("released", "sweeps", "sweep_faults", "exact_sweeps"),
    "fits": ("fits", "fit_search", "measurements"),
    "nrg": ("nrg", "warm_nrg", "bath", "triqs"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The manual comes last, when the other tests have compiled most of what it needs."""
    homes = {module: group for group, modules in _GROUPS.items() for module in modules}
    order = {module: k for k, module in enumerate(homes)} | {"manual": len(homes) + 1}
    items.sort(key=lambda item: order.get(item.path.stem.removeprefix("test_"), len(homes)))
    for item in items:
        if (module := item.path.stem.removeprefix("test_")) != "manual":
            item.add_marker(pytest.mark.xdist_group(homes.get(module, module)))


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Every loaded program holds memory mappings, of which Linux allows a process 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()


# The tests run these programs for longer than they compile them.
_BUSY = {"ray_of", "hosts", "step", "search_at_once", "weak_with_slopes", "signal_and_slopes"} | {
    f"{name}_slope"
    for name in ("ray_of", "cold", "frozen", "states", "optical", "optics", "transport")
}
_PLAIN = {"xla_backend_optimization_level": 0, "xla_disable_hlo_passes": _PASSES}
_CORE = {"ground_state", "sharded", "cold"}


@pytest.fixture(autouse=True)
def _compile_quickly(request, monkeypatch):
    """Without optimisation, a program compiles in a third of the time.

    The quick tests still compile the core as a user does, and a test marked `optimised` all of it.
    """
    from jaxlma.numerics import programs

    marked = request.node.get_closest_marker
    kept = _BUSY if marked("slow") or marked("manual") else _BUSY | _CORE

    def load(program, *args, optimised=programs.Program._load):
        options = {} if program.name in kept else _PLAIN
        with patch.dict(programs.CPU_OPTIONS, options, xla_cpu_parallel_codegen_split_count=1):
            return optimised(program, *args)

    if not marked("optimised"):
        monkeypatch.setattr(programs.Program, "_load", load)


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def scripts(monkeypatch):
    """Imports one of the project's scripts."""
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "scripts")
    return import_module


@pytest.fixture
def python():
    def run(*args, **env):
        command = [sys.executable, *map(str, args)]
        return subprocess.run(
            command,
            capture_output=True,
            text=True,
            env=os.environ | {k: str(v) for k, v in env.items()},
        )

    return run


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. Returns its status, output and error text."""
    from jaxlma.cli.main import main

    def run(*args):
        before = gc.get_threshold(), dict(jax.config.values)
        status = main([str(arg) for arg in args])
        gc.set_threshold(*before[0])
        assert jax.config.values == before[1]  # or it would change the tests that follow
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def loads(monkeypatch):
    """The names of the programs that are compiled, or loaded from the cache, during a test."""
    from jaxlma.numerics.programs import Program

    names, load = [], Program._load
    monkeypatch.setattr(
        Program, "_load", lambda self, *a: names.append(self.name) or load(self, *a)
    )
    return names
