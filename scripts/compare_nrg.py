"""The LMA beside NRG: draws docs/nrg.png, and prints the table of docs/nrg.md. About five minutes.

python scripts/compare_nrg.py
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import jaxlma
from jaxlma.plot.style import line

V = 0.2**0.5
INTERACTIONS = 0.5, 1.0, 1.2, 1.3, 2.0, 3.0, 5.0, 8.0, 10.0
SHAPES_AT = 5.0
MODELS: dict[str, dict[str, Any]] = {"insulator": {}, "metal": {"filling": 1.6}, "impurity": {}}


def lma(name: str, U: Any, level: str) -> jaxlma.Solution:
    solve = jaxlma.solve_impurity if name == "impurity" else jaxlma.solve
    return solve(U, V, **MODELS[name], level=level, throw=False)


def column(name: str, weights: Any, shapes: Any) -> None:
    exact = {
        U: jaxlma.nrg.solve(U, V, **MODELS[name], impurity=name == "impurity", progress=False)
        for U in INTERACTIONS
    }
    Z, shown = np.array([point.Z for point in exact.values()]), exact[SHAPES_AT]
    print(f"| {name} | NRG's $Z$ | {' | '.join(f'{z:.3g}' for z in Z)} |")
    weights.errorbar(
        INTERACTIONS, Z, [p.errors["Z"] for p in exact.values()], fmt="ko", label="NRG"
    )
    shapes.plot(shown.omega / shown.kondo_scale, shown.Df, label="NRG", **line(0))

    mesh = np.linspace(0, 10, 251)
    for k, level in enumerate(["lma1"] if name == "impurity" else ["lma1", "lma2", "1-loop"], 1):
        ratios = Z / np.asarray(lma(name, np.array(INTERACTIONS), level).Z)
        print(f"| | over `{level}` | {' | '.join(f'{r:.1f}' for r in ratios)} |", flush=True)
        weights.plot(mesh, lma(name, mesh, level).Z, label=level, **line(k))
        found = jaxlma.spectra(lma(name, SHAPES_AT, level))
        shapes.plot(found.omega / found.solution.kondo_scale, found.Df, label=level, **line(k))
    weights.set(title=name, xlabel="$U/t_*$", ylabel="$Z$", yscale="log", ylim=(1e-5, 1.5))
    shapes.set(xlim=(-8, 8), xlabel=r"$\omega/\omega_K$, each its own", ylabel=r"$t_*D^f$")
    shapes.set_ylim(0, 1.5 * shown.Df[abs(shown.omega) < 8 * shown.kondo_scale].max())
    weights.legend(frameon=False)


if __name__ == "__main__":
    figure, axes = plt.subplots(2, 3, figsize=(12, 6.6), layout="constrained")
    print(f"| | $U$ | {' | '.join(f'{U:g}' for U in INTERACTIONS)} |")
    print("|---" * (len(INTERACTIONS) + 2) + "|")
    for name, pair in zip(MODELS, axes.T, strict=True):
        column(name, *pair)
    figure.savefig(Path(__file__).parent.parent / "docs" / "nrg.png", dpi=90)
