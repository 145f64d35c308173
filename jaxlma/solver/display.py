"""Results as short tables, in a terminal and in Jupyter."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any

import numpy as np

from ..numerics.tracing import is_traced


def brief(value: Any) -> str:
    """A number, or the range of an array."""
    if is_traced(value):
        return "(traced)"
    array = np.asarray(value, float)
    finite = array[np.isfinite(array)]
    if not finite.size:
        return "nan" if array.size else "(empty)"
    low, high = f"{finite.min():.6g}", f"{finite.max():.6g}"
    return low if low == high else f"{low} … {high}"


def with_error(value: Any, error: Any) -> str:
    if np.ndim(value) or not error > 0:
        return brief(value)
    return f"{value:.6g} ± {error:.2g}"


class Summarised(ABC):
    @abstractmethod
    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """A title, and rows of a name and a text."""

    def __repr__(self) -> str:
        title, rows = self._summary()
        width = max(len(name) for name, _ in rows)
        return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        cell = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>"
            for name, text in rows
        )
        head = f'<tr><th colspan="2" {cell}>{escape(title)}</th></tr>'
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
