"""The inside of the solver: its passes, its root, its spin flips and its two self-energies."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike

from ..lma.history import History
from ..lma.restoration import restoration as condition
from ..lma.solve import solve, solve_impurity
from ..lma.spectra import Spectra
from .points import title
from .spectral import OMEGA, frequency_axis, one_point
from .style import Axes, as_text, line, new_axes, next_line

_MARKERS = "osD^vx"


def history(history: History, ax: Any = None) -> Any:
    """The residual and the unknowns of each pass, from `jaxlma.history`.

    Args:
        history: Of one point, which may have failed.
        ax: Three axes: for the residual, x and δ.
    """
    if not isinstance(history, History):
        raise ValueError(f"this plot takes jaxlma.history(...), not a {type(history).__name__}")
    if not history.residual.size:
        raise ValueError("there is nothing to draw: this point took no pass")
    ax = new_axes(3, sharex=True, figsize=(5.6, 6.0)) if ax is None else ax
    if np.size(ax) != 3:
        raise ValueError("this plot needs three axes")
    passes, solution = np.arange(1, history.residual.size + 1), history.solution
    t_star = solution.lattice.t_star
    curves = {
        "residual": history.residual,
        "$x/t_*$": history.x / t_star,
        r"$\delta$": history.stability,
    }
    for axes, (label, values) in zip(np.ravel(ax), curves.items(), strict=True):
        axes.plot(passes, values, color="0.7", linewidth=0.6)
        for k, stage in enumerate(dict.fromkeys(history.stage)):
            here, style = history.stage == stage, line(k) | {"linestyle": ""}
            axes.plot(passes[here], values[here], marker=_MARKERS[k], ms=3.5, label=stage, **style)
        axes.set_ylabel(label)
        if "x" not in label and (values > 0).any():
            axes.set_yscale("log", nonpositive="mask")
    top, _, bottom = np.ravel(ax)
    top.legend(frameon=False, fontsize="small")
    heading = title(solution) if solution.converged else ":".join(solution.message.split(":")[:2])
    top.set_title(heading, fontsize="medium")
    bottom.set_xlabel("pass")
    bottom.xaxis.get_major_locator().set_params(integer=True)
    return ax


def restoration(
    U: float, V: float, ax: Axes | None = None, *, x: ArrayLike | None = None, **options: Any
) -> Axes:
    """The condition F against x, with a dot at the root that `solve` takes.

    Args:
        U: The interaction.
        V: The hybridization.
        ax: Where to draw. Call it again with the same axes to compare models.
        x: The points. By default they crowd around the root, or else span all the moments.
        **options: Those of `jaxlma.restoration`.
    """
    if np.ndim(U) or np.ndim(V):
        raise ValueError("this plot takes one U and one V")
    model = {name: value for name, value in options.items() if name != "impurity"}
    solution = (solve_impurity if options.get("impurity") else solve)(U, V, throw=False, **model)
    root = float(solution.x)
    if x is None:
        x = U * np.linspace(0.003, 0.6, 128)
        if root > 0:  # F rises without bound about δ·x below its root
            near = float(solution.stability) * np.sinh(np.linspace(-1.5, 4, 96))
            x = root * (1 + near[abs(near) < 0.9])
            x = np.sort(np.append(x, np.linspace(x[-1], max(0.6 * U, x[-1]), 32)))
    F, t_star = condition(x, U, V, **options), solution.lattice.t_star
    if np.isnan(F).all():
        raise ValueError("there is nothing to draw: δ is not positive at any of these x")
    ax = new_axes() if ax is None else ax
    style, name = next_line(ax), as_text(str(solution.level))
    label = f"{name}, $U/t_*$ = {U / t_star:.3g}, $V^2/t_*^2$ = {(V / t_star) ** 2:.3g}"
    ax.plot(np.asarray(x) / t_star, F, label=label, **style)
    if root > 0:
        ax.scatter(root / t_star, 0.0, color=style["color"], zorder=3)
    ax.grid(axis="y", color="0.85", linewidth=0.6)
    ax.set(xlabel="$x/t_*$", ylabel=r"$F = 2\Sigma_\uparrow(0)/U\bar\mu - 1$")
    ax.legend(frameon=False)
    return ax


def spin_flips(spectra: Spectra, ax: Axes | None = None) -> Axes:
    """The spectrum of the spin flips, Im Π/π, at ω > 0. Its peak is the scale ω_m."""
    point, order = one_point(spectra)
    t_star = point.solution.lattice.t_star
    omega, chi = np.ravel(point.omega)[order], np.ravel(point.polarization.imag)[order] / np.pi
    if not (shown := (omega > 0) & (chi > 1e-7 * chi.max())).any():
        raise ValueError("there is nothing to draw: this point has no spin flips at ω > 0")
    ax = new_axes() if ax is None else ax
    ax.loglog(
        omega[omega > 0] / t_star,
        t_star * np.where(shown, chi, np.nan)[omega > 0],
        label=title(point.solution),
        **next_line(ax),
    )
    ax.set(xlabel=OMEGA, ylabel=r"$t_*\,$Im $\Pi^{+-}(\omega)/\pi$")
    ax.legend(frameon=False, fontsize="small")
    return ax


def self_energies(spectra: Spectra, ax: Any = None) -> Any:
    """The two self-energies on a site whose moment points up. They meet at ω = 0.

    Args:
        spectra: Of one point.
        ax: A pair of axes: for the real parts, and for the imaginary ones.
    """
    point, order = one_point(spectra)
    ax = new_axes(1, 2) if ax is None else ax
    if np.size(ax) != 2:
        raise ValueError("this plot needs a pair of axes")
    t_star = point.solution.lattice.t_star
    omega, *spins = (
        np.ravel(a)[order] / t_star for a in (point.omega, point.sigma_up, point.sigma_down)
    )
    for axes, name, part in zip(np.ravel(ax), ("Re", "Im"), (np.real, np.imag), strict=True):
        for k, (arrow, sigma) in enumerate(zip(("up", "down"), spins, strict=True)):
            axes.plot(omega, part(sigma), label=rf"$\Sigma_\{arrow}arrow$", **line(k))
        frequency_axis(axes, point)
        axes.xaxis.get_major_locator().set_params(numticks=5)
        axes.set_ylabel(rf"{name} $\Sigma_\sigma(\omega)/t_*$")
    np.ravel(ax)[0].set_title(title(point.solution), fontsize="medium")
    np.ravel(ax)[0].legend(frameon=False)
    return ax
