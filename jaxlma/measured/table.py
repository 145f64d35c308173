"""The columns of a measurement's file, each with its heading."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..files.cells import is_blank, is_number
from ..files.columns import Columns, parse_columns
from ..files.text import FilePath, fault, read_bytes, to_lines, too_large
from ..files.workbook import is_workbook, sheet_lines
from .headings import Heading, parse_heading
from .layout import heading_texts
from .quantities import THERMAL

SIZE_LIMIT, MOST_LINES, MOST_COLUMNS = 128 * 2**20, 2_000_000, 1000
OVERLOAD = 1e30  # meters write 9.9e37
_OVERLOAD = re.compile(r"[-+]?(ov(er)?\.? ?(lo?a?d|fl(o?w)?|ra?nge?)?|o\.?l\.?|out of range)", re.I)
_WITH_UNIT = re.compile(r"([-+.,\d]+(?:[eE][-+]?\d+)?) ?([^\d\s.,:+-]{1,6})")
MOST_LISTED = 8  # columns in a question


@dataclass(frozen=True)
class Table:
    columns: Columns
    sha256: str
    against: str = ""  # THERMAL or SPECTRAL, once that is known
    notes: list[str] = field(default_factory=list)
    _readings: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def headings(self) -> list[Heading]:
        return [parse_heading(self.columns.name(k), self.against) for k in range(len(self))]

    def __len__(self) -> int:
        return len(self.columns.cells)

    def giving(self, *what: str) -> list[int]:
        """The columns of numbers that give any of these axes or observables."""
        return [k for k in self.columns.numeric if self.headings[k].gives in what]

    def readings(self, column: int) -> np.ndarray:
        """For a look at a column that may not be used: any text is NaN, and so is an overload."""
        if column not in self._readings:
            try:
                (values,) = self.columns.numbers([column], lambda cell: not is_number(cell))
            except ValueError:  # which is reported if the column is used
                values = np.arange(1.0, self.columns.lines.size + 1)
            self._readings[column] = np.where(abs(values) < OVERLOAD, values, np.nan)
        return self._readings[column]

    def known(self, column: int) -> np.ndarray:
        values = self.readings(column)
        return values[np.isfinite(values)]

    def numbers(self, chosen: list[int]) -> np.ndarray:
        """As [column, row]. A blank is NaN, an overload is infinite, and other text is refused."""
        values = self.columns.numbers(chosen, lambda c: is_blank(c) or bool(_OVERLOAD.fullmatch(c)))
        for column, row in np.argwhere(np.isnan(values)).tolist():
            if (cell := self.columns.cells[chosen[column]][row]) and not is_blank(cell):
                values[column, row] = np.inf
        return np.where(abs(values) >= OVERLOAD, np.inf, values)

    def label(self, column: int) -> str:
        name = self.columns.name(column)
        return repr(name if len(name) < 60 else f"{name[:57]}…") if name else f"column {column + 1}"

    def listed(self, columns: list[int]) -> str:
        """With their places, and short enough to be read."""
        shown = [
            f"{k + 1} {self.label(k)}" if self.columns.name(k) else f"{k + 1}" for k in columns
        ]
        more = f" and {len(shown) - MOST_LISTED} more" if len(shown) > MOST_LISTED else ""
        return ", ".join(shown[:MOST_LISTED]) + more

    def fault(self, problem: str, line: int | None = None) -> ValueError:
        return fault(self.columns.path, line, problem)


def _with_units_moved_up(columns: Columns) -> Columns:
    """Cells such as `9 T` or `0.5%` give their unit to the heading, if a condition or an error."""
    cells, names = list(columns.cells), list(columns.names)
    for k in (k for k in range(len(names)) if k not in columns.numeric):
        heading = parse_heading(names[k], THERMAL)
        if not (heading.is_error or heading.gives in ("temperature", "field")):
            continue
        parts = [_WITH_UNIT.fullmatch(cell) for cell in cells[k]]
        if len(found := {part[2] for part in parts if part}) > 1:
            raise fault(columns.path, None, f"the cells of {names[k]!r} differ in their units")
        if found:
            cells[k] = tuple(
                part[1] if part else c for part, c in zip(parts, cells[k], strict=True)
            )
            names[k] += "" if found == {heading.unit_text} else f" ({found.pop()})"
    return replace(columns, cells=cells, names=names)


def read_table(path: FilePath, sheet: str | None = None) -> Table:
    if len(data := read_bytes(path, SIZE_LIMIT)) > SIZE_LIMIT:
        raise too_large(path, SIZE_LIMIT)
    if is_workbook(data):
        lines = sheet_lines(path, data, sheet, SIZE_LIMIT)
    elif max(data.count(b"\n"), data.count(b"\r")) > MOST_LINES:
        raise fault(path, None, f"it is longer than the limit of {MOST_LINES:,} lines")
    else:
        lines = to_lines(path, data)
    columns = parse_columns(path, lines, skip_remarks=True)
    if len(columns.cells) > MOST_COLUMNS:
        raise fault(path, None, f"it is wider than the limit of {MOST_COLUMNS:,} columns")
    if columns.lines.size < 2:
        raise fault(path, None, "it has fewer than two rows of numbers")
    columns = _with_units_moved_up(replace(columns, names=heading_texts(columns)))
    return Table(columns, hashlib.sha256(data).hexdigest())
