"""The table of accuracy in docs/temperature.md: ρ at the default accuracy, against "fine"."""

import warnings

import numpy as np

import jaxlma

TEMPERATURES = np.geomspace(0.02, 100, 16)  # in Kondo scales
# U and V², and then the f level and the filling.
INSULATORS = [(U, 0.2) for U in (0.3, 0.7, 1, 2.5, 3, 4, 6, 10, 16, 20)]
INSULATORS += [(4.5, 0.05), (2, 1), (8, 1), (20, 1), (5, 0.2, -2, 2), (0.7, 0.2, 0, 2)]
METALS = [
    (5, 0.2, *rest) for rest in ((-2, 1.5), (-2.5, 1.95), (-2.8, 1.2), (-0.5, 1.7), (-2, 2.4))
]
METALS += [(16, 0.2, -8, 1.7), (18, 0.2, -9, 1.9), (0.7, 0.2, -0.3, 1.5)]


def errors(level: str, U: float, V2: float, *rest: float) -> np.ndarray:
    """The relative error at each temperature, and whether that is marked as rough."""
    model, found = dict(zip(("f_level", "filling"), rest, strict=False)), []
    for accuracy in "default", "fine":
        sol = jaxlma.solve(U, V2**0.5, **model, level=level, accuracy=accuracy)
        found.append(jaxlma.transport(sol, TEMPERATURES * sol.kondo_scale, throw=False))
    return np.array([abs(found[0].resistivity / found[1].resistivity - 1), found[0].rough])


def main() -> None:
    warnings.filterwarnings("ignore", "at T = ")
    print("| Level | Model | Results | Not rough: worst | Rough | Rough: median | Rough: worst |")
    print("|---" * 7 + "|")
    for level in "1-loop", "lma1", "lma2":
        for name, points in ("insulators", INSULATORS), ("metals", METALS):
            error, rough = np.hstack([errors(level, *point) for point in points])
            sound, marked = (error[np.isfinite(error) & (rough == flag)] for flag in (0, 1))
            rest = [f"{f(marked):.1%}" if marked.size else "" for f in (np.median, np.max)]
            cells = f"`{level}`", name, sound.size + marked.size, f"{sound.max():.1%}", marked.size
            print("|", " | ".join(map(str, [*cells, *rest])), "|", flush=True)


if __name__ == "__main__":
    main()
