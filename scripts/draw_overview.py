"""Draws docs/overview.png, the first picture of the README."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxlma
from jaxlma.plot.style import line

U, V = 4.0, 0.2**0.5
insulator, metal = jaxlma.solve(U, V), jaxlma.solve(U, V, filling=1.7)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

found = jaxlma.spectra(insulator)
for k, (name, density) in enumerate({"$D^f$": found.Df, "$D^c$": found.Dc}.items()):
    left.plot(found.omega, density, label=name, **line(k))
# The scale is linear up to one, and logarithmic above, so that the satellites show whole.
left.set_yscale("symlog", linthresh=1.0, linscale=1.5)
left.set(
    xlim=(-3, 3), ylim=(0, 2 * found.Df.max()), xlabel=r"$\omega/t_*$", ylabel=r"$t_*D(\omega)$"
)
left.set_title(f"The Kondo insulator at $U$ = {U:g}, $V^2$ = 0.2", fontsize="medium")
left.legend(frameon=False, loc="upper center", ncols=2)

T = np.geomspace(5e-5, 0.2, 64)
jaxlma.plot.resistivity([jaxlma.transport(point, T) for point in (insulator, metal)], right)
right.legend(right.lines, ["insulator, $n$ = 2", "metal, $n$ = 1.7"], frameon=False)
right.set(ylim=(1e-3, 1e3))
right.set_title("Its resistivity, and that of a heavy-fermion metal", fontsize="medium")
figure.savefig(Path(__file__).parent.parent / "docs" / "overview.png", dpi=110)
