"""The one reader of columns, for densities of states and for measurements.

Cells stay text until a column is asked for, so only the columns in use are judged.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse, islice

import numpy as np

from .cells import Separator, is_blank, is_number, to_number
from .rows import (
    Lines,
    Rows,
    find_names,
    find_remarks,
    find_rows,
    header_cells,
    numbered,
    split_rows,
    squared,
)
from .text import FilePath, fault, read_lines

_NOT_PLAIN = re.compile(r"[^-+.\deE]", re.A)


@dataclass(frozen=True)
class Columns:
    path: FilePath
    cells: list[tuple[str, ...]]  # [column][row]
    lines: np.ndarray  # the line of each row, counted from one
    names: list[str]  # empty unless a header names every column
    preamble: str  # all the text above the first row
    between: Lines  # those between and below the rows
    remarks: Lines  # those of them that are not marked as comments
    separator: Separator

    @property
    def comments(self) -> str:
        return "\n".join(self.between.values())

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, and not remarks or nothing."""
        samples = (list(islice(filterfalse(is_blank, column), 999)) for column in self.cells)
        return [k for k, s in enumerate(samples) if 2 * sum(map(is_number, s)) >= max(1, len(s))]

    def index(self, column: int | str) -> int:
        """A column by its name, or by its place counted from zero."""
        count, names = len(self.cells), [name.lower() for name in self.names]
        if isinstance(column, str):
            for spellings in names, [re.split(r"\s*[(\[]", name)[0] for name in names]:
                if spellings.count(column.lower()) == 1:
                    return spellings.index(column.lower())
        elif isinstance(column, int | np.integer) and -count <= column < count:
            return int(column) % count
        asked = (
            f"no single column named {column!r}" if isinstance(column, str) else "too few columns"
        )
        raise fault(self.path, self.lines[0], f"{asked}: {self.describe()}")

    def named(self, pattern: str) -> list[int]:
        """The numeric columns whose name matches."""
        return [k for k in self.numeric if self.names and re.search(pattern, self.names[k], re.I)]

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def label(self, column: int) -> str:
        return repr(self.name(column)) if self.name(column) else f"column {column + 1}"

    def describe(self) -> str:
        shown = [name[:40] for name in self.names[:8]] + ["…"] * (len(self.names) > 8)
        names = f" ({', '.join(shown)})" if shown else ""
        return f"the file has {len(self.cells)} columns{names}"

    def numbers(
        self, chosen: Sequence[int], missing: Callable[[str], bool] = lambda cell: False
    ) -> np.ndarray:
        """The values as [column, row]. A cell that is `missing` is NaN; other text is refused."""
        values = [self._numbers(self.cells[k], missing) for k in chosen]
        point, comma = (next((n for k in chosen for n in self._lines_with(m, k)), 0) for m in ".,")
        if point and comma:
            problem = "numbers have both '.' and ',', so one may mark thousands"
            raise fault(self.path, max(point, comma), f"{problem}; use one decimal mark")
        return np.array(values)

    def _lines_with(self, mark: str, column: int) -> Iterator[int]:
        cells = self.cells[column] if mark in "".join(self.cells[column]) else ()
        return (int(self.lines[row]) for row, cell in enumerate(cells) if mark in cell)

    def _numbers(self, cells: Sequence[str], missing: Callable[[str], bool]) -> np.ndarray:
        if not _NOT_PLAIN.search("".join(cells)):  # as is usual; NumPy is ten times quicker
            with suppress(ValueError):
                if np.isfinite(values := np.array(cells, float)).all():
                    return values
        rows = zip(self.lines.tolist(), cells, strict=True)
        return np.array([np.nan if missing(c) else to_number(self.path, n, c) for n, c in rows])

    def require(self, passed: np.ndarray, values: np.ndarray, problem: str) -> None:
        """Refuse the first row that has not passed. `problem` has a {} for its value."""
        if not passed.all():
            row = np.argmin(passed)
            raise fault(self.path, self.lines[row], problem.format(f"{values[row]:g}"))


def _check_last_number(path: FilePath, rows: Rows) -> None:
    """With no final line break, a last number shorter than all of a fixed format was cut off."""
    *others, last = (
        re.sub(r"\d", "0", re.sub(r"^[+-]?\d*|[+-]", "", r[-1])) for r in rows.values()
    )
    if len(others) > 4 and len(set(others)) == 1 and len(last) < len(others[0]):
        first, *_, end = (row[-1] for row in rows.values())
        if is_number(first) and not is_blank(end):
            raise fault(path, max(rows), "the file is truncated in the middle of a number")


def parse_columns(
    path: FilePath, lines: Sequence[str], first_line: int = 1, skip_remarks: bool = False
) -> Columns:
    every = numbered(path, lines, first_line)
    table, separator = find_rows(path, every)
    remarks = find_remarks(every, table, separator) if skip_remarks else {}
    if remarks and not (table := {n: line for n, line in table.items() if n not in remarks}):
        raise fault(path, None, "it has no rows of numbers")
    start = next(iter(table))
    preamble = [line for n, line in every.items() if n < start and n not in remarks]
    between = {n: line for n, line in every.items() if n > start and n not in table}

    header = header_cells(preamble[-1], separator) if preamble and separator else []
    rows = split_rows(table, separator, "\t".join(header))
    # A spreadsheet's empty first column is no column, unless it has a name.
    if not any(row[0] for row in rows.values()) and not any(header[:1] if header[1:] else []):
        rows = {number: row[1:] for number, row in rows.items()}
        preamble = [line.removeprefix(separator or "") for line in preamble]
    rows = squared(path, rows, len(header))
    if max(rows) == first_line + len(lines) - 1:
        _check_last_number(path, rows)
    cells = list(zip(*rows.values(), strict=True))
    names = find_names(preamble, separator, len(cells))
    return Columns(
        path, cells, np.array(list(rows)), names, "\n".join(preamble), between, remarks, separator
    )


def read_columns(path: FilePath) -> Columns:
    return parse_columns(path, read_lines(path))
