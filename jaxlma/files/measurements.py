"""Measured curves: what is in which column, and what the header says about the experiment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import units
from .cells import is_blank, is_number, to_number
from .columns import Columns, read_columns
from .text import FilePath, fault
from .transport_columns import in_kelvin, kind_of, optical_columns, resistivity_columns

_LOCK_IN = r"^li[xy]\b|\bdemod\b|lock[-_ ]?in"
_CONDUCTANCE = rf"d ?i ?/? ?d ?v|conductance|{_LOCK_IN}"
_ENERGY = r"^\W*(bias|omega|voltage)", r"^\W*(energy|sample bias|tip bias)"
_SIGMA = r"sigma|err|uncert|std"
_QUADRATURE = r"^liy\b|(demod|lock[-_ ]?in).*\by\b"
# Channels that are passed over for as long as another is left.
_SECOND_CHOICE = (
    r"\[filt\]",
    r"\[bwd\]",
    r"\[\d+\]",  # one sweep of several, beside their average
    _QUADRATURE,
    r"(demod|lock[-_ ]?in).*\b(r|phi|phase|theta)\b",
    r"(demod|li[xy]) *[2-9]",  # Nanonis gives the second demodulator to the second harmonic
)
_TEMPERATURE = re.compile(
    r"^(?:.*?\btemp(?:erature)?(?![a-z])[^\n\t,;:=(\[]*?|.*?(?<![\w>])(?-i:T)(?= *[=:(\[]))"
    r"(?: *[(\[](?P<before>m?K)[)\]][\s,;:=\"]+"
    r"|[\s,;:=\"]+(?=[\d.,e+-]+[ \t,;\"]*(?P<after>m?K)\b))"
    r"(?P<value>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)",
    re.I,
)
_OF_THE_JUNCTION = r"sample|stm|tip|head"


@dataclass(frozen=True)
class Measurement:
    kind: str
    path: FilePath
    x: np.ndarray
    y: np.ndarray
    sigma: np.ndarray | None
    lines: np.ndarray
    names: tuple[str, str]
    unit: str | None  # of x, if the header gives an energy or a bias
    temperatures: dict[str, float]  # in kelvin, by where the file gives them
    is_conductance: bool
    header: str
    notes: tuple[str, ...]

    @property
    def temperature(self) -> float | None:
        """That of the junction. A cryostat has several sensors, which need not agree."""
        found = self.temperatures
        values = [t for name, t in found.items() if re.search(_OF_THE_JUNCTION, name, re.I)]
        values = values or list(found.values())
        if values and max(values) > 1.05 * min(values):
            listed = "; ".join(found)
            raise fault(
                self.path,
                None,
                f"it gives several temperatures ({listed}): choose with --temperature",
            )
        return values[0] if values else None


def _signal(table: Columns, others: list[int], notes: list[str]) -> list[int]:
    candidates = [k for k in table.named(_CONDUCTANCE) if k in others] or others
    left = candidates
    for pattern in _SECOND_CHOICE:
        left = [k for k in left if k not in table.named(pattern)] or left
    if len(left) == 1 < len(candidates):
        passed = ", ".join(table.label(k) for k in candidates if k not in left)
        notes.append(f"The signal is {table.label(left[0])}, and not {passed} (--columns).")
        quadrature = [k for k in table.named(_QUADRATURE) if k not in left][:1]
        size, *other = np.nanstd(table.numbers(left + quadrature, is_blank), axis=1)
        if other and other[0] > size:
            notes.append("The Y channel varies more than X: check the phase of the lock-in.")
    return left


def _default_columns(table: Columns, notes: list[str]) -> list[int]:
    if len(table.cells) == 2 and len(table.numeric) < 2:  # reading names the cell at fault
        return [0, 1]
    sigma = table.named(_SIGMA)
    energies = [k for pattern in _ENERGY for k in table.named(pattern) if k not in sigma]
    x, *_ = energies or table.numeric or [0]
    others = [k for k in table.numeric if k not in (x, *sigma, *table.named("^current"))]
    others = [k for k in others if k not in (*energies, *table.named("^temp"))] or others
    signal = _signal(table, others, notes)
    if len(signal) != 1 or len(sigma) > 1 or x in sigma:
        advice = "say which are x, y and, if any, the uncertainty with --columns"
        raise fault(table.path, table.lines[0], f"{table.describe()}; {advice}")
    return [x, *signal, *sigma]


def _temperatures(table: Columns, chosen: list[int]) -> dict[str, float]:
    """From the header, or else from a column that logs it."""
    found = {}
    for line in table.preamble.splitlines():
        if match := _TEMPERATURE.match(line[:300]):
            per_kelvin = 1e3 if (match["before"] or match["after"])[0] in "mM" else 1.0
            kelvin = to_number(table.path, None, match["value"]) / per_kelvin
            found[" ".join(line.strip("#").split())[:60]] = kelvin
    logged = [k for k in table.named(r"^temp.*[(\[]k[)\]]") if k not in chosen and not found]
    for k in logged:
        cells = [cell for cell in table.cells[k] if is_number(cell)]
        kelvin = float(np.median([to_number(table.path, None, cell) for cell in cells]))
        found[f"the median of {table.label(k)}, {kelvin:g}"] = kelvin
    return {name: kelvin for name, kelvin in found.items() if kelvin > 0}  # 0: no sensor there


def read_measurement(
    path: FilePath,
    columns: Sequence[int | str] | None = None,
    kind: str | None = None,
    bridge: int | None = None,
) -> Measurement:
    """`kind` is "spectrum", "resistivity" or "optics"; by default the header decides."""
    table = read_columns(path)
    notes: list[str] = []
    chosen = None if columns is None else [table.index(c) for c in columns]
    kind = kind or kind_of(table, chosen)
    if chosen is None and kind == "resistivity":
        chosen = resistivity_columns(table, bridge, notes)
    elif chosen is None:
        chosen = optical_columns(table) if kind == "optics" else _default_columns(table, notes)
    if len(chosen) not in (2, 3) or len(set(chosen)) < len(chosen):
        raise ValueError("--columns takes x, y and, if any, the uncertainty of y, each once")
    values = table.numbers(chosen, missing=is_blank)
    measured = np.isfinite(values).all(axis=0)
    if not measured.any():
        labels = " and ".join(map(table.label, chosen))
        raise fault(path, None, f"no row has a value in each of {labels}")
    if not measured.all():
        notes.append(
            f"{(~measured).sum():,} of {measured.size:,} rows were not measured, and are dropped; "
            f"the first is line {table.lines[np.argmin(measured)]}."
        )
    for sigma in values[2:]:
        table.require((sigma > 0) | ~measured, sigma, "the uncertainty {} is not positive")

    x, y, *errors = values[:, measured]
    x_name, y_name = map(table.name, chosen[:2])
    if kind == "resistivity":
        x = in_kelvin(table, chosen[0], x, measured, notes)
    return Measurement(
        kind=kind,
        path=path,
        x=x,
        y=y,
        sigma=errors[0] if errors else None,
        lines=table.lines[measured],
        names=(x_name, y_name),
        unit="K" if kind == "resistivity" else units.in_name(x_name),
        temperatures=_temperatures(table, chosen),
        is_conductance=bool(re.search(_CONDUCTANCE, y_name, re.I)),
        header=table.preamble,
        notes=tuple(notes),
    )
