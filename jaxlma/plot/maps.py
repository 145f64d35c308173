"""Scalars against U and V."""

from typing import Any

import numpy as np

from ..extras import optional
from ..ground_state.problem import Status
from ..solver.settings import choose
from ..solver.solution import Solution
from .style import Axes, new_axes, next_line

_LABELS = {
    "kondo_scale": r"$\omega_K/t_* = ZV^2/t_*^2$",
    "Z": "$Z$",
    "gap": r"$\Delta_g/t_*$",
    "mu": r"$\mu$",
}
_SLOPES = {  # the variables of a sweep with gradients
    f"d{name}_d{by}": rf"$\partial {symbol}/\partial {by}$, at $t_* = 1$"
    for name, symbol in {"kondo_scale": r"\omega_K", "Z": "Z", "gap": r"\Delta_g", "x": "x"}.items()
    for by in "UV"
}
_HATCHES = {Status.NO_SOLUTION: "////", Status.NOT_CONVERGED: "xxxx", Status.UNRESOLVED: "...."}


def _grid(result: Any, quantity: str) -> tuple[np.ndarray, ...]:
    """U, V, the quantity and the status, as tables with U down the rows, in units of t*."""
    choose("quantity", quantity, {n: None for n in _LABELS | _SLOPES if hasattr(result, n)})
    if isinstance(result, Solution):
        arrays = [result.U, result.V, getattr(result, quantity), result.status]
        t_star = float(np.ravel(result.lattice.t_star)[0])
    else:
        names = "U", "V", quantity, "status"
        arrays = optional("xarray", "sweep").broadcast(*(result[name] for name in names))
        t_star = result.attrs["t_star"]
    if np.ndim(arrays[0]) > 2:
        raise ValueError("this plot takes a list or a grid of points, not more dimensions")
    U, V, values, status = (np.asarray(a).reshape(len(np.atleast_1d(a)), -1) for a in arrays)
    if U.shape[1] > 1 and (U[:1] == U).all():
        U, V, values, status = U.T, V.T, values.T, status.T
    order = np.ix_(np.argsort(U[:, 0]), np.argsort(abs(V[0])))
    energy = t_star ** ((quantity in ("kondo_scale", "gap")) - quantity.startswith("dZ"))
    return U[order] / t_star, abs(V[order]) / t_star, values[order] / energy, status[order]


def scale(result: Any, ax: Axes | None = None, *, quantity: str = "kondo_scale") -> Axes:
    """The Kondo scale against U, with one curve for each V. A failed point leaves a break.

    Args:
        result: A batched `Solution`, or the dataset of a sweep.
        ax: Where to draw.
        quantity: "kondo_scale", "Z", "gap" or "mu".
    """
    choose("quantity", quantity, _LABELS)
    U, V, values, _ = _grid(result, quantity)
    ax = new_axes() if ax is None else ax
    level = result.level
    for k in range(U.shape[1]):
        ax.plot(
            U[:, k],
            values[:, k],
            label=f"{level}, $V^2/t_*^2$ = {V[0, k] ** 2:.3g}",
            **next_line(ax),
        )
    ax.set(
        xlabel="$U/t_*$", ylabel=_LABELS[quantity], yscale="linear" if quantity == "mu" else "log"
    )
    ax.legend(frameon=False, fontsize="small")
    return ax


def _edges(centres: np.ndarray) -> np.ndarray:
    middle = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([centres[:1], middle, centres[-1:]])


def _colours(values: np.ndarray, quantity: str) -> dict[str, Any]:
    """A slope has a sign: white is zero, with the same decades in red above and blue below."""
    if quantity not in _SLOPES:
        return {"norm": "log" if quantity != "mu" and (values > 0).any() else None}
    top = np.max(abs(values), initial=0.0, where=np.isfinite(values)) or 1.0
    norm = optional("matplotlib.colors", "plot").SymLogNorm(1e-4 * top, vmin=-top, vmax=top)
    return {"norm": norm, "cmap": "RdBu_r"}


def phase_diagram(result: Any, ax: Axes | None = None, *, quantity: str = "kondo_scale") -> Axes:
    """A map over U and V, with failed points hatched by cause and the edge of x = 0 dashed.

    Args:
        result: The dataset of a sweep, or a `Solution` on a grid.
        ax: Where to draw.
        quantity: "kondo_scale", "Z", "gap" or "mu"; or a gradient of a sweep, such as "dZ_dV".
    """
    U, V, values, status = _grid(result, quantity)
    if min(U.shape) < 2:
        raise ValueError("a phase diagram needs two or more values of both U and V")
    ax = new_axes(figsize=(6, 4.4)) if ax is None else ax
    patches, lines = (optional(f"matplotlib.{name}", "plot") for name in ("patches", "lines"))
    edges = _edges(U[:, 0]), _edges(V[0])
    mesh = ax.pcolormesh(*edges, values.T, rasterized=True, **_colours(values, quantity))
    ax.figure.colorbar(mesh, ax=ax, label=(_LABELS | _SLOPES)[quantity])

    handles = []
    for code, hatch in _HATCHES.items():
        if (status == code).any():
            failed = (status == code).T.astype(float)
            ax.contourf(U[:, 0], V[0], failed, [0.5, 1.5], colors="white", hatches=[hatch])
            name = code.name.lower().replace("_", " ")
            handles.append(
                patches.Patch(facecolor="white", edgecolor="black", hatch=hatch, label=name)
            )
    moment = _grid(result, "mu")[2]
    if (moment > 0).any() and (moment == 0).any():
        style = {"colors": "#D55E00", "linestyles": "--", "linewidths": 1.6}
        ax.contour(U[:, 0], V[0], (moment != 0).T.astype(float), [0.5], **style)
        handles.append(
            lines.Line2D([], [], color="#D55E00", linestyle="--", label="edge of $x = 0$")
        )
    if handles:
        ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4,
            frameon=False,
            fontsize="small",
        )
    ax.set(xlabel="$U/t_*$", ylabel="$V/t_*$")
    return ax
