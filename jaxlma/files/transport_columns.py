"""Which columns hold a resistivity or an optical conductivity, as in a Quantum Design PPMS file."""

import re

import numpy as np

from .. import units
from .cells import is_blank
from .columns import Columns
from .text import fault

# A t with the unit of a time is the clock.
_TEMPERATURE = r"^\W*(sample[ _])?(temp(erature)?|t(?![\W_]+(m?s|sec|min|h)\b))(?![a-z])"
_RESISTANCE = r"resist|^\W*(rho|ρ|res\b|r(_?xx)?(?![a-z]))"
_BIAS = r"^\W*(bias|omega|voltage|energy|sample bias|tip bias)"
_PHOTON = r"wave ?number|photon|freq|^\W*(energy|omega|ω|e\b|w\b)"
_OPTICAL = r"optical|conductivity|(sigma|σ)_?(1|₁)|re[ _(]*(sigma|σ)|(sigma|σ).*(ohm|Ω|s/c?m)"
_ERROR = r"err|uncert|std|dev\b|^sigma$"
_CHANNEL = re.compile(r"(?:bridge|ch(?:annel)?|sample)[ _]?(\d)", re.I)
FIELD_RANGE = 50.0  # in oersted: the remanence of a magnet stays below this


def kind_of(table: Columns, chosen: list[int] | None) -> str:
    """From the names of the columns in use, or else of all."""

    def named(pattern: str, place: int) -> bool:
        return any(chosen is None or k in chosen[place : place + 1] for k in table.named(pattern))

    first = (chosen or table.numeric or [0])[0]
    if named(_TEMPERATURE, 0) and not named(_BIAS, 0):
        hot_first = first in table.named(_TEMPERATURE) and not named(r"scale|gap|kondo", 1)
        if named(_RESISTANCE, 1) or hot_first:
            return "resistivity"
    optical = units.in_name(table.name(first)) == "1/cm" or (
        named(_PHOTON, 0) and named(_OPTICAL, 1)
    )
    return "optics" if optical else "spectrum"


def _pair(table: Columns, x: list[int], y: list[int], what: str) -> list[int]:
    errors = [k for k in table.named(_ERROR) if k not in x + y]
    x = x or table.numeric[:1] or [0]
    y = y or [k for k in table.numeric if k not in x + errors] or [1][: len(table.cells) - 1]
    if len(x) != 1 or len(y) != 1:
        raise fault(
            table.path, table.lines[0], f"{table.describe()}; say which are {what} with --columns"
        )
    return [*x, *y, *errors[: len(errors) == 1 and len(table.numeric) == 3]]


def optical_columns(table: Columns) -> list[int]:
    x = table.named(_PHOTON)[:1]
    y = [
        k for k in table.named(_OPTICAL) if k not in x + table.named(r"err|std|im|(sigma|σ)_?(2|₂)")
    ]
    return _pair(
        table, x, y or [k for k in table.named("^sigma$") if len(table.numeric) == 2], "Ω and σ"
    )


def resistivity_columns(table: Columns, bridge: int | None, notes: list[str]) -> list[int]:
    """A bridge that has both gives its resistivity, and not its resistance."""
    channels: dict[int, list[int]] = {}
    for k in table.named(_RESISTANCE):
        values = table.numbers([k], is_blank)[0]
        if k not in table.named(_ERROR) and np.nan_to_num(values).any():
            match = _CHANNEL.search(table.name(k))
            channels.setdefault(int(match[1]) if match else 0, []).append(k)
    listed = ", ".join(map(str, channels))
    if bridge is not None and bridge not in channels:
        others = f"; {listed} do" if listed.strip("0") else ""
        raise fault(table.path, None, f"bridge {bridge} has no data{others}")
    if bridge is None and len(channels) > 1:
        raise fault(table.path, None, f"bridges {listed} have data: choose one with --bridge")
    y = channels[bridge] if bridge is not None else next(iter(channels.values()), [])
    y = [k for k in y if "resistivity" in table.name(k).lower()] or y
    x = table.named(_TEMPERATURE)
    chosen = _pair(table, [k for k in x if "sample" in table.name(k).lower()] or x, y, "T and ρ")
    notes.append(
        f"The data is a resistivity: {table.label(chosen[1])} against {table.label(chosen[0])}."
    )
    return chosen


def in_kelvin(
    table: Columns, column: int, T: np.ndarray, rows: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The temperatures of these rows, with notes on how they were swept."""
    name = table.name(column)
    if re.search(r"\bmK\b|_mK$", name):
        T = T / 1000
    elif re.search(r"[(\[]\W*(deg ?)?C[)\]]|celsius", name, re.I):
        T = T + 273.15
    elif (unit := units.in_name(name)) is None:
        notes.append("The temperatures state no unit, so they are taken as kelvin.")
    else:
        T = T * units.factor(unit, "K")
    if (T <= 0).any():
        raise fault(
            table.path, table.lines[rows][np.argmax(T <= 0)], "a temperature must be positive"
        )
    if abs(np.diff(T)).sum() > 1.5 * np.ptp(T):
        notes.append("The temperature turns back; all its sweeps are fitted together.")
    for k in table.named(r"field.*\boe\b"):
        field = table.numbers([k], is_blank)[0][rows]
        if np.nanmax(abs(field), initial=0.0) > FIELD_RANGE:
            span = f"{np.nanmin(field):g} to {np.nanmax(field):g} Oe"
            notes.append(f"The magnetic field runs from {span}, and the model has none.")
    return T
