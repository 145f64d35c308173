"""Functions of frequency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..lattices.base import Lattice
from ..lma.spectra import Spectra
from .points import each, title
from .style import Axes, line, new_axes, next_line

OMEGA, REDUCED = r"$\omega/t_*$", r"$\omega/\omega_K$,  $\omega_K = ZV^2/t_*$"


def require_one_spin(spectra: Spectra) -> None:
    if spectra.solution.field is not None:
        raise ValueError("this plot has no field: plot.spectra draws both spins")


def one_point(spectra: Spectra, by_spin: bool = False) -> tuple[Spectra, np.ndarray]:
    """The only point, and the order that sorts its mesh."""
    if not by_spin:
        require_one_spin(spectra)
    if spectra.status.size != 1:
        raise ValueError("this plot takes the spectra of one point, not of a batch")
    point = next(each(spectra))
    return point, np.argsort(point.omega, axis=None)


def low_scale(point: Spectra) -> tuple[float, str]:
    """A mean-field metal has no Kondo scale."""
    scale = float(point.solution.kondo_scale)
    return (
        (scale, REDUCED)
        if scale > 0
        else (float(point.solution.lattice.t_star) / 10, r"$10\,\omega/t_*$")
    )


def band_range(lattice: Lattice) -> np.ndarray:
    """Its edges, or as far as a band with none is worth drawing."""
    return np.clip(lattice.edges, *(lattice.centre + np.array([-2.5, 2.5]) * lattice.t_star))


def whole_range(point: Spectra) -> tuple[float, float]:
    """Far enough to show the band and the satellites."""
    solution, band = point.solution, band_range(point.solution.lattice)
    levels = np.array([-0.65, 0.65]) * solution.U
    if not solution.symmetric:
        band -= solution.chemical_potential
        levels += solution.f_level + solution.U / 2 - solution.chemical_potential
    low, high = min(*band, *levels, 0.0) - solution.V, max(*band, *levels, 0.0) + solution.V
    farthest = abs(point.omega).max()
    return float(max(1.15 * low, -farthest)), float(min(1.15 * high, farthest))


def spectra(spectra: Spectra, ax: Axes | Sequence[Axes] | None = None) -> Any:
    """Df and Dc of one point: all scales, beside the region around the Fermi level.

    Args:
        spectra: From `jaxlma.spectra`.
        ax: A pair of axes; or one, which gets that region as an inset.
    """
    point, order = one_point(spectra, by_spin=True)
    ax = new_axes(1, 2) if ax is None else ax
    inset = np.size(ax) == 1  # type: ignore[arg-type]
    whole = np.ravel(ax)[0]  # type: ignore[arg-type]
    gap = whole.inset_axes([0.14, 0.6, 0.3, 0.36]) if inset else np.ravel(ax)[1]  # type: ignore[arg-type]
    t_star, (scale, label) = point.solution.lattice.t_star, low_scale(point)
    omega = np.ravel(point.omega)[order]
    reach = whole_range(point)
    width = 15 if point.solution.impurity else 8
    densities = t_star * np.reshape([point.Df, point.Dc], (-1, omega.size))[:, order]
    spins = [""] if point.solution.field is None else [r"_\uparrow", r"_\downarrow"]
    names = [f"$D^{band}{spin}$" for band in "fc" for spin in spins]
    for k, (name, density) in enumerate(zip(names, densities, strict=True)):
        whole.plot(omega / t_star, density, label=name, **line(k))
        gap.plot(omega / scale, density, **line(k))

    # A satellite can be so narrow and tall that it would flatten all the rest.
    near = max(D[abs(omega) <= width * scale].max(initial=0.0) for D in densities)
    tallest = max(D.max() for D in densities)
    near = min(near, 1e3) or min(tallest, 1.0)
    top = min(tallest, 3 * near) * (2.0 if inset else 1.1)
    whole.set(
        xlabel=OMEGA,
        ylabel=r"$t_*D(\omega)$",
        xlim=np.divide(reach, t_star),
        ylim=(0, top),
    )
    warm = "" if point.temperature is None else f", $T/t_*$ = {point.temperature / t_star:.3g}"
    whole.set_title(title(point.solution) + warm, fontsize="medium")
    whole.legend(frameon=False, loc="upper right" if inset else "best")
    if not point.solution.symmetric:
        gap.axvline(0, color="0.7", linewidth=0.6, zorder=0)
    gap.set(
        xlim=(-width, width),
        ylim=(0, 1.1 * near),
        xlabel=label.partition(",  ")[0] if inset else label,
    )
    if not inset:
        gap.set_ylabel(r"$t_*D(\omega)$")
        gap.set_title(
            rf"$\omega_K/t_*$ = {point.solution.kondo_scale / t_star:.3g}", fontsize="medium"
        )
    return ax


def frequency_axis(ax: Axes, point: Spectra) -> None:
    """For a self-energy over all scales."""
    scale = low_scale(point)[0] / point.solution.lattice.t_star
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    ax.set_yscale("symlog", linthresh=0.1)  # a pole beside the band would flatten all the rest
    ax.set_xscale("symlog", linthresh=10 ** np.round(np.log10(scale)))
    ax.xaxis.get_major_locator().set_params(numticks=9)
    ax.set_xlabel(OMEGA)


def self_energy(spectra: Spectra, ax: Axes | None = None) -> Axes:
    """The real and imaginary parts of the single self-energy of one point, over all scales."""
    point, order = one_point(spectra)
    ax = new_axes() if ax is None else ax
    t_star = point.solution.lattice.t_star
    omega, sigma = (np.ravel(a)[order] / t_star for a in (point.omega, point.sigma))
    ax.plot(omega, sigma.real, label=r"Re $\Sigma$", **line(0))
    ax.plot(omega, sigma.imag, label=r"Im $\Sigma$", **line(1))
    frequency_axis(ax, point)
    ax.set_ylabel(r"$\Sigma(\omega)/t_*$")
    ax.set_title(title(point.solution), fontsize="medium")
    ax.legend(frameon=False)
    return ax


def collapse(
    spectra: Spectra | Sequence[Spectra], ax: Axes | None = None, *, reach: float = 15.0
) -> Axes:
    """V²Df against ω/ω_K, where the spectra of strong coupling fall on one curve.

    Args:
        spectra: A batch, or a list.
        ax: Where to draw.
        reach: The largest |ω|/ω_K to show.
    """
    ax = new_axes() if ax is None else ax
    for point in each(spectra):
        require_one_spin(point)
        solution, order = point.solution, np.argsort(point.omega)
        if not solution.kondo_scale > 0:
            raise ValueError("a point with no Kondo scale cannot be scaled by it")
        omega = point.omega[order] / solution.kondo_scale
        height = 2 * np.pi * solution.V**2 / solution.lattice.t_star * point.Df[order]
        shown = abs(omega) <= 1.2 * reach
        ax.plot(omega[shown], height[shown], label=title(solution), **next_line(ax))
    ax.set(xlim=(-reach, reach), xlabel=REDUCED, ylabel=r"$2\pi V^2 D^f(\omega)/t_*$")
    ax.set_ylim(0, ax.dataLim.ymax * (1.1 + 0.11 * len(ax.lines)))
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    return ax


def comparison(
    spectra: Spectra, exact: Any, ax: Sequence[Axes] | None = None, *, reach: float = 8.0
) -> Any:
    """The LMA's Df and Dc over NRG's, each against ω in units of its own Kondo scale.

    Args:
        spectra: Of one point.
        exact: The result of `nrg.solve` for it.
        ax: A pair of axes.
        reach: The largest |ω|/ω_K to show.
    """
    if "kondo_scale" not in exact.errors:
        raise ValueError("this compares ground states: give nrg.solve no temperature or field")
    (point, order), ax = one_point(spectra), new_axes(1, 2) if ax is None else ax
    solution, t_star = point.solution, point.solution.lattice.t_star
    if not solution.kondo_scale > 0:
        raise ValueError("a point with no Kondo scale cannot be scaled by it")
    both: Any = (
        (exact, exact.kondo_scale, "NRG", slice(None)),
        (point, solution.kondo_scale, solution.level, order),
    )
    for panel, band in zip(ax, "fc", strict=True):
        for k, (found, scale, name, rows) in enumerate(both):
            omega, density = (np.ravel(getattr(found, n))[rows] for n in ("omega", f"D{band}"))
            shown = abs(omega) < 1.1 * reach * scale
            label = rf"{name}, $\omega_K/t_*$ = {scale / t_star:.3g}"
            panel.plot(omega[shown] / scale, t_star * density[shown], label=label, **line(k))
        panel.set(xlim=(-reach, reach), ylim=(0, 1.3 * panel.dataLim.ymax))
        panel.set(xlabel=r"$\omega/\omega_K$, each its own", ylabel=rf"$t_*D^{band}(\omega)$")
    ax[0].set_title(title(solution), fontsize="medium")
    ax[0].legend(frameon=False, fontsize="small", loc="upper left")
    return ax
