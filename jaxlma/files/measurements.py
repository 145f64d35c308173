"""Measured curves: what is in which column, and what the header says about the experiment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .columns import Columns, read_columns
from .text import FilePath, fault

_CONDUCTANCE = r"d ?i ?/? ?d ?v|^li[xy]\b|conductance"
_ENERGY = r"^\W*(bias|omega|voltage)"
_SIGMA = r"sigma|err|uncert|std"
_UNITS = {"mv": "meV", "mev": "meV", "v": "eV", "ev": "eV", "k": "K"}


@dataclass(frozen=True)
class Measurement:
    x: np.ndarray
    y: np.ndarray
    sigma: np.ndarray | None
    lines: np.ndarray
    names: tuple[str, str]
    unit: str | None  # of x, if the header gives an energy or a bias
    temperature: float | None  # in kelvin
    is_conductance: bool


def _default_columns(table: Columns) -> list[int]:
    count, sigma = table.values.shape[1], table.named(_SIGMA)
    x, *_ = [k for k in table.named(_ENERGY) if k not in sigma] or [0]
    others = [k for k in range(count) if k not in (x, *sigma, *table.named("^current"))]
    signal = others if len(others) == 1 else [k for k in table.named(_CONDUCTANCE) if k in others]
    if len(signal) != 1 or len(sigma) > 1 or x in sigma:
        advice = "say which are x, y and, if any, the uncertainty with --columns"
        raise fault(table.path, table.lines[0], f"{table.describe()}; {advice}")
    return [x, *signal, *sigma]


def read_measurement(path: FilePath, columns: Sequence[int | str] | None = None) -> Measurement:
    table = read_columns(path)
    chosen = _default_columns(table) if columns is None else [table.index(c) for c in columns]
    if len(chosen) not in (2, 3) or len(set(chosen)) < len(chosen):
        raise ValueError("--columns takes x, y and, if any, the uncertainty of y, each once")
    x, y, *sigma = table.values[:, chosen].T
    if sigma:
        table.require(sigma[0] > 0, sigma[0], "the uncertainty {} is not positive")

    x_name, y_name = (table.names[k] if table.names else "" for k in chosen[:2])
    unit = re.search(r"[(\[_/]([a-z ]+)[)\]]?$", x_name, re.I)
    kelvin = re.search(r"temperature\W*?(\d+(?:[.,]\d+)?)[\s,;\"]*(m?)K\b", table.preamble, re.I)
    return Measurement(
        x,
        y,
        sigma[0] if sigma else None,
        table.lines,
        (x_name, y_name),
        _UNITS.get(unit[1].lower().replace(" ", "")) if unit else None,
        float(kelvin[1].replace(",", ".")) * (1e-3 if kelvin[2] else 1) if kelvin else None,
        bool(re.search(_CONDUCTANCE, y_name, re.I)),
    )
