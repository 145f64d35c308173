"""The figures of docs/performance.md, as Markdown. Run it on an idle machine, under Linux or macOS.

python scripts/benchmark.py [part ...]

The parts are first, waiting, commands, symmetric, metals, extensions, gpu, thermal, exact,
true_scale, fits and ion.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import check_gpu
import check_ion_fits
import jax
import jax.numpy as jnp
import numpy as np
from tables import table

import jaxlma
from jaxlma.lma.settings import ACCURACIES

POINTS = 1024
ROOT = Path(__file__).resolve().parent.parent
PRODUCTS_PER_PASS = 10  # at lma1: two convolutions, as five transforms of an even and an odd part


def seconds(run: Callable[..., Any], *args: Any, repeats: int = 5) -> float:
    """The best of several runs, after one that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(run(*args))
        times.append(time.perf_counter() - start)
    return min(times[1:])


def sample(count: int, ratios: tuple[float, float] = (12, 60)) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    V2 = rng.uniform(0.05, 0.5, count)
    return V2 * rng.uniform(*ratios, count), V2**0.5


def log_weight(U: Any, V: Any, **options: Any) -> jax.Array:
    return jnp.log(jaxlma.solve(U, V, **options).Z)


@cache
def rate(count: int = POINTS, **options: Any) -> float:
    """Each is measured once, so that every table shows the same figure."""
    return count / seconds(jax.jit(partial(log_weight, **options)), *sample(count))


def level_row(level: str) -> str:
    forward = jax.jit(partial(log_weight, level=level))
    strong = POINTS / (rate() if level == "lma1" else rate(level=level))
    weak = seconds(forward, *sample(POINTS, (0, 12)))
    gradient = seconds(jax.jit(jax.vmap(jax.grad(forward, (0, 1)))), *sample(POINTS))
    points = list(zip(*sample(100), strict=True))
    loop = seconds(lambda: [jaxlma.solve(U, V, level=level).Z for U, V in points])
    rates = 100 / loop, POINTS / strong, POINTS / weak
    ratio = "" if level == "mean-field" else f"{gradient / strong:.1f}"
    return " | ".join([level, *(f"{r:,.0f}" for r in rates), ratio])


def sample_of_metals() -> tuple[np.ndarray, ...]:
    """U, V, the f level and the filling."""
    draw = np.random.default_rng(0).uniform
    V2 = draw(0.1, 0.3, POINTS)
    U = V2 * draw(20, 40, POINTS)
    return U, V2**0.5, -U * draw(0.35, 0.6, POINTS), draw(1.4, 1.9, POINTS)


def sample_of_any_metals(count: int = POINTS) -> tuple[np.ndarray, ...]:
    """From weak coupling to strong, and from the Kondo regime into mixed valence."""
    draw = np.random.default_rng(0).uniform
    V2 = draw(0.1, 0.3, count)
    U = V2 * draw(0, 60, count)
    return U, V2**0.5, -U * draw(0.1, 0.9, count), draw(1.1, 1.99, count)


def metal(U: Any, V: Any, f_level: Any, filling: Any, **options: Any) -> jaxlma.Solution:
    return jaxlma.solve(U, V, f_level=f_level, filling=filling, throw=False, **options)


def waste_rows(count: int = 4096) -> Iterable[str]:
    batches = {
        "Insulators, from U = 0 into strong coupling": (
            partial(jaxlma.solve, throw=False),
            *sample(count, (0, 60)),
        ),
        "Metals from anywhere": (metal, *sample_of_any_metals(count)),
    }
    for name, (function, *rows) in batches.items():
        found, taken = check_gpu.passes(function, *rows)
        needed, slowest = int(found.iterations.sum()), int(found.iterations.max())
        shares = f"{1 - needed / taken:.0%} | {1 - needed / (count * slowest):.0%}"
        yield f"{name} | {needed / count:.0f} | {slowest} | {shares}"


def gpu() -> None:
    table("Batch of 4,096 | Mean passes | Most | Wasted | Wasted in one block", waste_rows())


def metal_row(level: str) -> str:
    points = sample_of_metals()

    def forward(U: Any, V: Any, f_level: Any, filling: Any) -> jax.Array:
        return log_weight(U, V, f_level=f_level, filling=filling, level=level)

    batch = seconds(jax.jit(forward), *points)
    gradient = seconds(jax.jit(jax.vmap(jax.grad(forward, (0, 1, 2, 3)))), *points)
    point = partial(metal, 5.0, 0.2**0.5, -2.0, 1.5, level=level)
    one, spectrum = seconds(lambda: point().Z), seconds(lambda: jaxlma.spectra(point()).Df)
    rates = f"{1e3 * one:.1f} | {POINTS / batch:,.0f} | {gradient / batch:.1f}"
    return f"{level} | {rates} | {spectrum:.2f}"


def accuracy_row(accuracy: str) -> str:
    solution = jaxlma.solve(6.0, 0.2**0.5, accuracy=accuracy)
    spectrum = seconds(lambda: jaxlma.spectra(solution).Df)
    nodes = ACCURACIES[accuracy].axis.size
    relative = 1.0 if accuracy == "default" else rate(accuracy=accuracy) / rate()
    return f"{accuracy} | {nodes} | {relative:.2f} | {spectrum:.2f}"


def detail_rows() -> Iterable[str]:
    solution, omega = jaxlma.solve(6.0, 0.2**0.5), np.geomspace(1e-5, 10, 2000)
    ray = seconds(lambda: jaxlma.spectra(solution, omega, broadening=0.02).Df)
    yield f"A spectrum at 2,000 frequencies, broadening 0.02 | {ray:.3f} s"
    energy = np.linspace(-1, 1, 10_000)
    band = jaxlma.tabulated(energy, np.sqrt(1 - energy**2))
    yield f"A batch on a table of 10,000 rows, over Bethe | {rate() / rate(lattice=band):.1f} times"
    on_table = jaxlma.solve(6.0, 0.2**0.5, lattice=band)
    slow = seconds(lambda: jaxlma.spectra(on_table).Df, repeats=1)
    yield f"A real-axis spectrum on that table | {slow:.1f} s"
    fit = seconds(lambda: jaxlma.fit_kondo_scale(1e-9, U=6.0, V=0.45).params)
    yield f"`fit_kondo_scale`, from six decades off | {fit:.2f} s"

    square, nodes = jnp.ones((2048, 2048)), ACCURACIES["default"].axis.size
    peak = 2 * 2048**3 / seconds(jnp.matmul, square, square)
    passes = float(jaxlma.solve(*sample(POINTS)).iterations.mean()) + 1  # one more finds Z
    taken, ideal = 1e6 / (2 * passes * rate()), 1e6 * nodes**2 * PRODUCTS_PER_PASS / peak
    yield f"Passes for a point, each with two convolutions | {passes:.1f}"
    yield f"One convolution, with its share of all other work | {taken:.1f} µs"
    yield f"Its matrix products at the machine's peak, {peak / 1e9:.0f} GFLOP/s | {ideal:.1f} µs"
    yield f"Share of the machine's peak | {ideal / taken:.0%}"


def process(arguments: list[str], cache: str) -> dict[str, Any]:
    """The wall and CPU seconds, peak gigabytes and output of Python with these arguments."""
    # A small launcher, since a child of this large process would inherit its peak memory.
    launch = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    argv = [sys.executable, "-c", launch, sys.executable, *arguments]
    unset = "JAX_COMPILATION_CACHE_DIR", "JAXLMA_CACHE", "PYTHONDONTWRITEBYTECODE"
    env = {name: value for name, value in os.environ.items() if name not in unset}
    env |= {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(ROOT), "PYTHONWARNINGS": "ignore"}
    with tempfile.TemporaryDirectory() as folder:
        *output, last = subprocess.check_output(argv, cwd=folder, env=env, text=True).splitlines()
    wall, cpu, size = map(float, last.split())
    memory = size / (1e9 if sys.platform == "darwin" else 1e6)
    return {"wall": wall, "cpu": cpu, "memory": memory, "output": output}


def repeated(arguments: list[str], cache: str, repeats: int = 5) -> tuple[float, float]:
    """The median seconds, and their median ratio to a bare `import jax` just before each run."""
    runs = [process(words, cache)["wall"] for words in [["-c", "import jax"], arguments] * repeats]
    return float(np.median(runs[1::2])), float(np.median(np.divide(runs[1::2], runs[::2])))


CALLS = """
import json, logging, time, numpy as np, jaxlma, xarray
compiled, handler = [], logging.Handler()
handler.emit = compiled.append
logging.getLogger("jaxlma").addHandler(handler), logging.getLogger("jaxlma").setLevel("INFO")
V, T, omega = 0.2**0.5, np.geomspace(1e-3, 0.1, 64), np.geomspace(1e-4, 1, 100)
def transport(count): return jaxlma.transport(jaxlma.solve(5.0, V), T[:count]).resistivity
def optics(count): return jaxlma.optical_conductivity(sol, omega[:count], temperature=T[0])
def spectra(count): return jaxlma.spectra(sol, omega[:count], temperature=T[0]).Df
def sweep(count): return jaxlma.sweep([5.0, 6.0], V, temperature=T[:count], progress=False)
calls = [(transport, 8), (optics, 32), (spectra, 32), (sweep, 3)]
for call, count in calls:
    start = np.array([time.perf_counter(), time.process_time()])
    call(count)
    print(json.dumps([*([time.perf_counter(), time.process_time()] - start)]))
    sol = jaxlma.solve(5.0, V)
compiled.clear()
[call(2 * count + 1) for call, count in calls]
print(len(compiled))
"""
SCRIPT = """
import numpy as np, jaxlma
jaxlma.transport(jaxlma.solve(5.0, 0.2**0.5), np.geomspace(1e-3, 0.1, 64)).resistivity
"""
FIT = "import sys, numpy, jaxlma; jaxlma.fit_resistivity(*numpy.loadtxt(sys.argv[1]).T)"


def made_up_resistivity(folder: str) -> str:
    """An insulator that saturates, from 2 to 300 K, with 0.5% noise."""
    T, path = np.geomspace(2, 300, 60), os.path.join(folder, "rho.dat")
    bulk = jaxlma.transport(jaxlma.solve(6.0, 0.52), T / 11604.5).resistivity
    noise = 0.005 * np.random.default_rng(0).normal(size=T.size)
    np.savetxt(path, np.column_stack([T, (1 + noise) / (1 / 300 + 1 / (0.1 * bulk + 0.02))]))
    return path


def first_rows(folder: str, rounds: int = 3) -> Iterable[str]:
    """Each figure is the median of the rounds, and each round has an empty cache."""

    def row(name: str, times: np.ndarray, base: np.ndarray | None = None, of: str = "") -> str:
        wall, cpu = np.median(times, axis=0)
        shares = () if base is None else np.median(times / base, axis=0)
        relative = "{:.0%}, or {:.0%} in CPU time".format(*shares) if of else ""
        return f"{name} | {wall:.1f} | {cpu:.1f} | {relative} | {of}"

    outputs = [process(["-c", CALLS], f"{folder}/calls{k}")["output"] for k in range(rounds)]
    first, *further = np.array([[*map(json.loads, lines[:-1])] for lines in outputs]).swapaxes(0, 1)
    yield row("The first `solve` and `transport`", first)
    for name, times in zip(("optics", "spectra", "sweep"), further, strict=True):
        yield row(f"Then the first {name}", times, first, "the first row")
    compiled = max(int(lines[-1]) for lines in outputs)
    yield f"Then each with more temperatures or frequencies | | | {compiled} programs compile |"
    again, ratio = repeated(["-c", SCRIPT], f"{folder}/calls0")
    name = "A script with `solve` and ρ at 64 temperatures, run again"
    yield f"{name} | {again:.1f} | | {ratio:.1f} times | a bare `import jax`"

    fit = ["-c", FIT, made_up_resistivity(folder)]
    runs = [[process(fit, f"{folder}/fits{k}") for _ in range(2)] for k in range(rounds)]
    both = np.array([[(r["wall"], r["cpu"]) for r in one] for one in runs]).swapaxes(0, 1)
    for name, times in zip(("first run", "run again"), both, strict=True):
        yield row(f"A script that fits ρ(T) by the LMA, {name}", times)


def first() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table("From an empty cache | Seconds | CPU seconds | That is | Of", first_rows(folder))


FIRST_CALLS = {
    "A metal in a field": "jaxlma.solve(5.0, 0.45, filling=1.7, field=1e-4).magnetisation",
    "A metal on a table": "jaxlma.solve(5.0, 0.45, filling=1.6, lattice=band()).Z",
    "`grad` of a metal's scale": "jax.grad(scale)(0.45)",
    "`jaxlma.value_and_grad` of ρ": "jaxlma.value_and_grad(rho)(5.0)[1]",
    "`jit(vmap(grad))` of ρ, by $U$": "jax.jit(jax.vmap(jax.grad(rho)))(rows[:, 0])",
    "The same, with `compiler_options`": "quick(jax.vmap(jax.grad(rho)))(rows[:, 0])",
    "`jit(vmap(grad))` of ρ, by $U$, $V$ and $T$": "jax.jit(jax.vmap(jax.grad(by_three)))(rows)",
}
FIRST_CALL = """
import jax, jaxlma, numpy as np
from jaxlma.numerics.programs import CPU_OPTIONS
def band(e=np.linspace(-1, 1, 41)): return jaxlma.tabulated(e, (1.05 - e**2) * (1 + 0.2 * e))
def scale(V): return jaxlma.solve(5.0, V, filling=1.7).kondo_scale
def rho(U): return jaxlma.transport(jaxlma.solve(U, 0.45), 1e-2).resistivity
def by_three(p): return jaxlma.transport(jaxlma.solve(p[0], p[1]), p[2]).resistivity
rows = np.array([[U, 0.45, 1e-2] for U in (4.0, 5, 6)])
def quick(f): return jax.jit(f, compiler_options=CPU_OPTIONS)
print({})
"""


def waiting_row(name: str) -> str:
    with tempfile.TemporaryDirectory() as cache:
        bare = min(process(["-c", "import jax"], cache)["cpu"] for _ in range(3))
        first, again = (process(["-c", FIRST_CALL.format(FIRST_CALLS[name])], cache) for _ in "12")
    return f"{name} | {first['wall']:.0f} | {first['cpu'] / bare:.0f} | {again['wall']:.1f}"


def waiting() -> None:
    header = "First call | Seconds | CPU time, in imports of JAX | In the next run (s)"
    table(header, map(waiting_row, FIRST_CALLS))


def command_rows() -> Iterable[str]:
    solve, sweep = "solve --U 6.1 --V2 0.2", "sweep --quiet --V2 0.1:0.5:100 --U 0:12:"
    fit = "fit --quiet peak.dat --fix U=2000"
    commands = (
        *(solve, "solve --U 1 --V2 0.2", f"{solve} --plot a.png", f"{fit} --impurity"),
        fit.replace("peak", "gap"),
        *(f"{sweep}{n} --out a.nc" for n in (100, 1000)),
    )
    for command in commands:
        with tempfile.TemporaryDirectory() as cache:
            words = [measured(word, cache) if ".dat" in word else word for word in command.split()]
            once = process(arguments := ["-m", "jaxlma", *words], cache)
            again, ratio = repeated(arguments, cache, 1 if "sweep" in command else 5)
        yield f"`{command}` | {once['wall']:.1f} | {again:.1f} | {ratio:.2f} | {once['memory']:.2f}"


def measured(name: str, folder: str) -> str:
    """A made-up tunnelling spectrum at 4.2 K: a Frota peak, or a smeared gap."""
    bias, path = np.linspace(-20, 20, 161), os.path.join(folder, name)
    omega = np.linspace(-30, 30, 6000)
    bare = np.sqrt(1j / (omega + 1j) if "peak" in name else 1 - 4 / omega**2 + 0j).real
    probe = np.cosh((bias[:, None] - omega[None]) / (2 * 0.362)) ** -2  # k_B·T in meV
    noise = 0.01 * np.random.default_rng(0).normal(size=bias.size)
    signal = 1 + probe @ bare / probe.sum(axis=1) + noise
    np.savetxt(path, np.column_stack([bias, signal]), header="Temperature: 4.2 K\nBias (mV)  dI/dV")
    return path


def commands() -> None:
    header = (
        "`jaxlma` command | First run (s) | Repeated (s) | Over `import jax` | Peak memory (GB)"
    )
    table(header, command_rows())


def metals() -> None:
    header = (
        "Level | One point (ms) | Batch (points a second) | Gradient over forward | A spectrum (s)"
    )
    table(header, map(metal_row, ("1-loop", "lma1", "lma2")))


def extension_rows() -> Iterable[str]:
    (U, V, f_level, filling), draw = sample_of_metals(), np.random.default_rng(1).uniform
    solve = partial(metal, U=U, V=V, f_level=f_level)
    c, scale = draw(0, 1, POINTS), np.asarray(solve(filling=filling).kondo_scale)
    batches = {
        "Clean metals": {"filling": filling},
        "Metals from anywhere": dict(
            zip(("U", "V", "f_level", "filling"), sample_of_any_metals(), strict=True)
        ),
        "Alloys, at concentrations from 0 to 1": {"filling": filling - 1 + c, "concentration": c},
        "In fields up to 1 Kondo scale": {"filling": filling, "field": scale * draw(0, 1, POINTS)},
        "In fields up to 5": {"filling": filling, "field": scale * draw(0, 5, POINTS)},
    }
    times = [seconds(partial(solve, **batch), repeats=2) for batch in batches.values()]
    for (name, batch), taken in zip(batches.items(), times, strict=True):
        found = solve(**batch)
        counts = f"{found.iterations.mean():.0f} | {POINTS - found.converged.sum()}"
        yield f"{name} | {taken / times[0]:.1f} | {counts}"


def extensions() -> None:
    table("Batch | Time, over clean metals | Passes | Failed", extension_rows())


def thermal_row(name: str, model: dict[str, Any]) -> str:
    solution = jaxlma.solve(5.0, 0.2**0.5, **model)
    T, omega = solution.kondo_scale * np.geomspace(0.5, 100, 64), np.geomspace(1e-4, 1, 128)
    tasks = (
        lambda: jaxlma.transport(solution, T).resistivity,
        lambda: jaxlma.spectra(solution, temperature=T[0]).Df,
        lambda: jaxlma.optical_conductivity(solution, omega, temperature=T[0]),
        lambda: jaxlma.nrg.solve(5.0, 0.2**0.5, **model, progress=False).Z,
    )
    times = [seconds(task, repeats=1 if task is tasks[-1] else 5) for task in tasks]
    return " | ".join([name, *(f"{taken:.2f}" for taken in times)])


def thermal() -> None:
    header = "Model | ρ at 64 T (s) | A warm spectrum (s) | σ at 128 Ω (s) | NRG (s)"
    models: dict[str, dict] = {"Insulator": {}, "Metal": {"f_level": -2.3, "filling": 1.7}}
    table(header, (thermal_row(*entry) for entry in models.items()))


def exact_rows() -> Iterable[str]:
    model = {"U": 5.0, "V": 0.2**0.5, "f_level": -2.8, "chemical_potential": -0.3}
    nrg, t = partial(jaxlma.nrg.solve, **model, progress=False), np.geomspace(0.1, 30, 64)
    point = seconds(lambda: nrg(temperature=1e-3).resistivity, repeats=2)
    yield f"NRG: a warm metal, from a cold start | {point:.1f} s"
    start = time.perf_counter()
    nrg(temperature=1.2e-3 * t[::8])
    yield f"NRG: that metal at 8 temperatures | {time.perf_counter() - start:.0f} s"
    curves = {
        "the lattice": lambda: jaxlma.scaling.lattice(t, 1.655).resistivity,
        "the impurity": lambda: jaxlma.scaling.impurity(t, 1.0).resistivity,
    }
    for name, curve in curves.items():
        yield f"Scaling curves: {name} at 64 temperatures | {1e3 * seconds(curve):.1f} ms"


def true_scale_rows(count: int = 4 * POINTS) -> Iterable[str]:
    """Both under `jit`, on the same points, which lie within the table."""
    draw = np.random.default_rng(0).uniform
    V2 = draw(0.1, 0.3, count)
    U = V2 * draw(20, 40, count)
    metals = {"f_level": -U * draw(0.4, 0.6, count), "filling": draw(1.4, 1.9, count)}
    table_of = jaxlma.scaling.ground_state
    batches: dict[str, tuple] = {
        "Insulators": ({}, table_of, jaxlma.solve),
        "Metals": (metals, table_of, jaxlma.solve),
        "Impurities": ({}, partial(table_of, impurity=True), jaxlma.solve_impurity),
    }
    for name, (model, *theories) in batches.items():
        programs = (jax.jit(lambda given, f=f: f(**given)) for f in theories)
        ours, lma = (seconds(run, model | {"U": U, "V": V2**0.5}) for run in programs)
        yield f"{name} | {1e6 * ours / count:.1f} | {lma / ours:.0f}"


def true_scale() -> None:
    table("Batch | A point (µs) | Times the LMA's speed", true_scale_rows())


def fit_rows(folder: str) -> Iterable[str]:
    """Each with its rival and its interval."""
    for name in "insulator", "ppms", "chi", "heat", "dot":
        arguments = ["-m", "jaxlma", "fit", str(ROOT / "examples" / f"{name}.dat"), "--quiet"]
        first = process(arguments, cache := f"{folder}/{name}")["wall"]
        again, ratio = repeated(arguments, cache, 3)
        yield f"`{name}.dat` | {first:.1f} | {again:.1f} | {ratio:.1f}"


def fits() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table("Example | First run (s) | Repeated (s) | Over `import jax`", fit_rows(folder))


def ion_row(name: str) -> str:
    random = np.random.default_rng(0)
    model = check_ion_fits.compound(name, random)
    data, theory = check_ion_fits.measured(name, model, random), jaxlma.Ion(name, "tetragonal")
    solve = partial(jaxlma.ion.solve, name, temperature=np.geomspace(1, 300, 64), **model)
    curves = (1e3 * seconds(lambda B=B: solve(field=(B, 0, B)).entropy) for B in (0, 5))
    searches = []
    for copies in 1, 1, 50:  # the first compiles
        many = [
            replace(one, value=one.value.repeat(copies), temperature=one.temperature.repeat(copies))
            for one in data
        ]
        start = time.perf_counter()
        jaxlma.fit(many, theory=theory)
        searches.append(time.perf_counter() - start)
    return " | ".join([name, *(f"{taken:.0f}" for taken in (*curves, *searches))])


def ion() -> None:
    header = (
        "Ion | 64 points (ms) | In a field (ms) | First search (s) | Again (s) | 50 × the rows (s)"
    )
    table(header, map(ion_row, ("Ce", "Yb")))


def exact() -> None:
    table("Task | Time", exact_rows())


def symmetric() -> None:
    levels = "mean-field", "sopt", "1-loop", "lma1", "lma2"
    table(
        "Level | Python loop | Batch | Batch, weak coupling | Gradient over forward",
        map(level_row, levels),
    )
    sizes = (f"{count:,} | {rate(count) / rate():.2f}" for count in (1, 32, 32_768))
    table(f"Batch size | Points a second, over a batch of {POINTS:,}", sizes)
    table(
        "Accuracy | Nodes | Speed of a batch, over the default | A real-axis spectrum (s)",
        map(accuracy_row, ACCURACIES),
    )
    table("Measure | Value", detail_rows())


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "at T = ")
    logging.getLogger("jaxlma.waiting").setLevel(logging.ERROR)
    every = first, waiting, commands, symmetric, metals, extensions, gpu, thermal, exact
    parts = {part.__name__: part for part in (*every, true_scale, fits, ion)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    print(f"JAX {jax.__version__}, {jax.default_backend()}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or parts:
        parts[name]()
