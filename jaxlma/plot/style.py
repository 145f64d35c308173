"""What the pictures share."""

from typing import Any

from ..extras import optional

Axes = Any
_COLOURS = "#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7"
_DASHES = "-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5))


def line(k: int) -> dict[str, Any]:
    return {"color": _COLOURS[k % 5], "linestyle": _DASHES[(k + k // 5) % 5], "linewidth": 1.4}


def new_axes(rows: int = 1, columns: int = 1, **options: Any) -> Any:
    options = {"figsize": (1 + 4.2 * columns, 1.2 + 2.5 * rows), "layout": "constrained"} | options
    return optional("matplotlib.pyplot", "plot").subplots(rows, columns, **options)[1]


def next_line(ax: Axes) -> dict[str, Any]:
    """A style that the curves already in `ax` do not have."""
    return line(len(ax.lines))


def as_text(text: str) -> str:
    """A user's own words, in which a dollar sign must not start a formula."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
