"""Data, model and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import units
from ..extras import optional
from ..fits.parameters import MODEL
from ..fits.result import Fit
from ..solver.results import RESULTS
from .style import Axes, as_text, line, new_axes


def _label(name: str) -> str:
    if (quantity := (MODEL | RESULTS).get(name)) is None or not quantity.power:
        return name
    return f"${quantity.symbol}$ (unit of $t_*$)"


def _panels(fit: Fit, ax: Any) -> Any:
    count = len(fit.parts)
    if ax is None:
        ax = new_axes(2, count, sharex="col", height_ratios=[3, 1], figsize=(4.8 * count, 4.6))
    if np.shape(ax) not in ((count,), (2, count)):
        raise ValueError(f"this fit needs {count} axes, or two rows of {count}")
    for part, own in zip(fit.parts, np.transpose(ax), strict=True):
        _draw(part, own)
        title = ", ".join(data.label for data in part.datasets) or part.name
        np.ravel(own)[0].set_title(as_text(title), fontsize="medium")
    return ax


def fit(fit: Fit, ax: Axes | Sequence[Axes] | None = None) -> Any:
    """The data with the model, above the residuals. Each data set has a panel.

    Args:
        fit: From any of the fits.
        ax: A pair of axes; or one, which gives up its lower part to the residuals. For several
            data sets, a row of axes or two.
    """
    if len(fit.parts) > 1:
        return _panels(fit, ax)
    ax = new_axes(2, 1, sharex=True, height_ratios=[3, 1], figsize=(5.6, 4.6)) if ax is None else ax
    _draw(fit, ax)
    return ax


def _draw(fit: Fit, ax: Any) -> None:
    top, *rest = np.ravel(ax)
    if not rest:
        divider = optional("mpl_toolkits.axes_grid1", "plot").make_axes_locatable(top)
        rest = [divider.append_axes("bottom", "30%", pad=0.08, sharex=top)]
        top.tick_params(labelbottom=False)
    bottom, order = rest[0], np.argsort(np.ravel(fit.x))
    x, data, model, residuals = (
        np.ravel(a)[order] for a in (fit.x, fit.data, fit.model, fit.residuals)
    )

    x_label, y_label = map(_label, fit.labels)
    if fit.name and fit.unit and fit.datasets:  # beside others, each has the unit of its own file
        unit = fit.datasets[0].energy_unit if fit.datasets[0].energy is not None else "K"
        x = x * units.factor(fit.unit, unit or fit.unit)
        x_label = x_label.replace(f"({fit.unit})", f"({unit or fit.unit})")
    y_unit = as_text(fit.datasets[0].unit) if fit.datasets else ""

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

    scales = fit.kind in ("target", "series")
    logarithmic = scales or fit.logarithmic
    if fit.kind in ("resistivity", "thermopower"):
        top.set_xscale("log")
    top.set(
        ylabel=y_label if scales else f"{y_label} ({y_unit or 'unit of the data'})",
        yscale="log" if logarithmic else "linear",
    )
    bottom.set(xlabel=x_label, ylabel="ln(data/model)" if logarithmic else "residual")
    top.legend(frameon=False)
