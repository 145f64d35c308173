"""Data, model and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..extras import optional
from ..fits.parameters import MODEL
from ..fits.result import Fit
from ..solver.results import RESULTS
from .style import Axes, line, new_axes


def _label(name: str) -> str:
    if (quantity := (MODEL | RESULTS).get(name)) is None or not quantity.power:
        return name
    return f"${quantity.symbol}$ (unit of $t_*$)"


def fit(fit: Fit, ax: Axes | Sequence[Axes] | None = None) -> Any:
    """The data with the model, above the residuals.

    Args:
        fit: From any of the fits.
        ax: A pair of axes; or one, which gives up its lower part to the residuals.
    """
    ax = new_axes(2, 1, sharex=True, height_ratios=[3, 1], figsize=(5.6, 4.6)) if ax is None else ax
    top, *rest = np.ravel(ax)  # type: ignore[arg-type]
    if not rest:
        divider = optional("mpl_toolkits.axes_grid1", "plot").make_axes_locatable(top)
        rest = [divider.append_axes("bottom", "30%", pad=0.08, sharex=top)]
        top.tick_params(labelbottom=False)
    bottom, order = rest[0], np.argsort(np.ravel(fit.x))
    x, data, model, residuals = (
        np.ravel(a)[order] for a in (fit.x, fit.data, fit.model, fit.residuals)
    )

    dense = x.size > 60
    points = {
        "marker": "o",
        "markersize": 2.5 if dense else 4.5,
        "linestyle": "none",
        "color": "0.55",
    }
    sigma = None if fit.sigma is None or dense else np.ravel(fit.sigma)[order]
    top.errorbar(x, data, sigma, label="data", **points)
    label = "model" if np.all(fit.converged) else "model (not converged)"
    kelvin = np.zeros(x.size) if fit.temperature is None else fit.temperature[order]
    for k, T in enumerate(curves := np.unique(kelvin)):
        name = f"{label}, {T:g} K" if curves.size > 1 else label
        top.plot(x[kelvin == T], model[kelvin == T], label=name, zorder=3, **line(k))
    bottom.plot(x, residuals, **points)
    bottom.axhline(0, **line(0) | {"linewidth": 0.8})

    x_label, y_label = map(_label, fit.labels)
    scales = fit.kind in ("target", "series")
    logarithmic = scales or fit.logarithmic
    if fit.kind == "resistivity":
        top.set_xscale("log")
    top.set(
        ylabel=y_label if scales else f"{y_label} (unit of the data)",
        yscale="log" if logarithmic else "linear",
    )
    bottom.set(xlabel=x_label, ylabel="ln(data/model)" if logarithmic else "residual")
    top.legend(frameon=False)
    return ax
