"""The manual's figure of M(h), by the LMA and by NRG. It takes about eight minutes.

python scripts/compare_field.py docs/field.png

The lattice's curves are not universal, so NRG is given the U at which its Z is near the LMA's.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxlma

V = 0.2**0.5
FIELDS = np.array([0.3, 0.8, 1.3, 2.0, 3.0, 5.0])  # in Kondo scales
WARM = 0.15  # in Kondo scales. Colder, the lattice's loop does not settle in a weak field.
# The parameters that both theories share, the LMA's own, and NRG's own.
MODELS = {
    "Impurity": ({"f_level": -3.0, "chemical_potential": 0.0}, {"U": 6.0}, {"U": 6.0}),
    "Insulator": ({"filling": 2.0}, {"U": 5.0, "f_level": -2.5}, {"U": 7.0}),
    "Metal, $n$ = 1.78": (
        {"filling": 1.78},
        {"U": 5.0, "f_level": -2.0},
        {"U": 5.6, "f_level": -2.3},
    ),
}


def compare(ax: plt.Axes, name: str) -> None:
    (shared, ours, theirs), impurity = MODELS[name], name == "Impurity"
    solve, reduced = jaxlma.solve_impurity if impurity else jaxlma.solve, np.linspace(0, 5, 101)
    zero = solve(V=V, **shared, **ours, field=0.0)
    curve = [solve(V=V, **shared, **ours, field=h, throw=False) for h in reduced * zero.kondo_scale]
    moment = np.array([point.nf_up - point.nf_down for point in curve])
    ax.plot(reduced, moment, label=f"LMA, $U$ = {ours['U']:g}, $Z$ = {zero.Z:.2g}")

    model = {"V": V, "impurity": impurity, "accuracy": "coarse", "throw": False} | shared | theirs
    ground = jaxlma.nrg.solve(**model)
    T = 0.0 if impurity else WARM * ground.kondo_scale
    exact = jaxlma.nrg.solve(**model, temperature=T, field=FIELDS * ground.kondo_scale)
    label = f"NRG, $U$ = {theirs['U']:g}, $Z$ = {ground.Z:.2g}"
    ax.errorbar(FIELDS, exact.magnetisation, exact.errors["magnetisation"], fmt="o", label=label)
    ax.set(title=name, xlabel=r"$h/\omega_K$, each its own", ylim=(-0.03, 1))
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    print(name, "h/ω_K, LMA, NRG, its error", sep=": ")
    columns = FIELDS, np.interp(FIELDS, reduced, moment), exact.magnetisation
    print(np.column_stack([*columns, exact.errors["magnetisation"]]).round(3), flush=True)


if __name__ == "__main__":
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
    for ax, name in zip(axes, MODELS, strict=True):
        compare(ax, name)
    axes[0].set_ylabel(r"$n_{f\uparrow} - n_{f\downarrow}$")
    figure.savefig(sys.argv[1], dpi=110)
