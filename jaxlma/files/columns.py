"""The one reader of numeric columns, for densities of states and for measurements."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .text import FilePath, fault, read_lines

_CELL_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)"  # a spreadsheet's; not a comment
_COMMENT = re.compile(rf"(?:^[\s\"]*|(?<=[\s,;\d]))(?!{_CELL_ERROR})(?:#|(?<!/0)!|//)|^\s*[%@]")
_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eEdD]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.A
)
_NUMBER_LIKE = re.compile(r"[(+-]?[.,]?\d\S*|[+-]?(?:nan|inf\w*)|n/?a|null|#\S+|\*+|-*", re.I)
_UNIT = r"(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?"


@dataclass(frozen=True)
class Columns:
    path: FilePath
    values: np.ndarray  # [row, column]
    lines: np.ndarray  # the line of each row, counted from one
    names: list[str]  # empty unless a header names every column
    preamble: str  # all the text above the first row

    def index(self, column: int | str) -> int:
        """A column by its name, or by its place counted from zero."""
        count, names = self.values.shape[1], [name.lower() for name in self.names]
        if isinstance(column, str):
            found = [
                k for k, n in enumerate(names) if column.lower() in (n, re.split(r"\s*[(\[]", n)[0])
            ]
            if len(found) == 1:
                return found[0]
        elif isinstance(column, int | np.integer) and -count <= column < count:
            return int(column) % count
        asked = (
            f"no single column named {column!r}" if isinstance(column, str) else "too few columns"
        )
        raise fault(self.path, self.lines[0], f"{asked}: {self.describe()}")

    def named(self, pattern: str) -> list[int]:
        return [k for k, name in enumerate(self.names) if re.search(pattern, name, re.I)]

    def describe(self) -> str:
        names = f" ({', '.join(self.names)})" * bool(self.names)
        return f"the file has {self.values.shape[1]} columns{names}"

    def require(self, passed: np.ndarray, values: np.ndarray, problem: str) -> None:
        """Refuse the first row that has not passed. `problem` has a {} for its value."""
        if not passed.all():
            row = np.argmin(passed)
            raise fault(self.path, self.lines[row], problem.format(f"{values[row]:g}"))


def _separator(line: str) -> str | None:
    """None stands for white space. A comma between digits, beside another separator, is decimal."""
    bare = re.sub(r'"[^"]*"', '"', line).strip()
    for mark in ";|":
        if mark in bare:
            return mark
    spaced = len(bare.split()) > 1 and not re.search(r",\s|\s,|,$", bare)
    return "," if "," in bare and not spaced else "\t" if "\t" in bare and " " not in bare else None


def _fields(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [field.strip("\"'") for field in line.split()]
    if '"' in line:
        parts = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True))
    else:
        parts = (line.strip() if separator == "\t" else line).split(separator)
    fields = [part.strip().strip("'") for part in parts]
    if separator == "\t":  # runs of tabs align columns; a missing cell shows as a short row
        return [field for field in fields if field]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _looks_like_data(line: str) -> bool:
    """True for a damaged row too, which must be reported and not skipped as a title."""
    fields = _fields(line, _separator(line))
    numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    return bool(numbers) and all(_NUMBER_LIKE.fullmatch(field) for field in fields)


def to_number(path: FilePath, line: int, field: str) -> float:
    """Reads Fortran's 1.0D-3, and its 1.0-100 for a three-digit exponent."""
    if not (match := _NUMBER.fullmatch(field)):
        raise fault(
            path, line, f"{field[:40]!r} is not a number" if field else "a value is missing"
        )
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    if not math.isfinite(value):
        raise fault(path, line, f"{field[:40]!r} is too large")
    return value


def _check_preamble(
    path: FilePath, lines: dict[int, str], separator: str | None, count: int
) -> None:
    """A line with a number, and with digits in each of `count` fields, is not a title."""
    for number, line in lines.items():
        fields = _fields(_COMMENT.split(line, maxsplit=1)[0], separator)
        has_number = any(_NUMBER.fullmatch(field) for field in fields)
        if has_number and len(fields) == count and all(re.search(r"\d", f) for f in fields):
            raise fault(path, number, "a damaged row of numbers; if it is a title, put # before it")


def _no_rows(path: FilePath, lines: dict[int, str]) -> ValueError:
    """Point at the text in the last line, if that has numbers too."""
    number, line = max(lines.items(), default=(0, ""))
    words = [f for f in _fields(line, _separator(line)) if not _NUMBER.fullmatch(f)]
    if words and re.search(r"\d", line):
        return fault(path, number, f"{words[0][:40]!r} is not a number, and no row is all numbers")
    return fault(path, None, "it has no rows of numbers")


def _names(preamble: Sequence[str], separator: str | None, count: int) -> list[str]:
    for line in reversed(preamble):
        line = re.sub(r"^[#!%/\s]+", "", line)
        spaced = re.findall(rf"[^\s(\[]+{_UNIT}", line)
        for names in _fields(line, separator or "\t"), re.split(r"\s{2,}", line.strip()), spaced:
            if len(names) == count and not all(re.fullmatch(r"[(\[].*|[-=]*", n) for n in names):
                return [name.strip('"') for name in names]
    # A last column that is empty still has its name in the header.
    longer = _fields(preamble[-1].lstrip("# "), separator) if preamble and separator else []
    return longer[:count] if len(longer) > count else []


def _check_decimal_marks(path: FilePath, rows: dict[int, list[str]]) -> None:
    point, comma = (next((n for n, r in rows.items() if mark in "".join(r)), 0) for mark in ".,")
    if point and comma:
        problem = "numbers have both '.' and ',', so one may mark thousands; use one decimal mark"
        raise fault(path, max(point, comma), problem)


def _check_last_number(path: FilePath, rows: dict[int, list[str]]) -> None:
    """With no final line break, a last number shorter than all of a fixed format was cut off."""
    *others, last = (
        re.sub(r"\d", "0", re.sub(r"^[+-]?\d*|[+-]", "", r[-1])) for r in rows.values()
    )
    if len(others) > 4 and len(set(others)) == 1 and len(last) < len(others[0]):
        raise fault(path, max(rows), "the file is truncated in the middle of a number")


def parse_columns(path: FilePath, lines: Sequence[str], first_line: int = 1) -> Columns:
    above: dict[int, str] = {}
    rows: dict[int, list[str]] = {}
    separator = None
    for number, line in enumerate(lines, first_line):
        content = _COMMENT.split(line, maxsplit=1)[0]
        if not rows and not _looks_like_data(content):
            above |= {number: line} if line.strip() else {}
        elif content.strip(' \t,;"'):
            separator = separator if rows else _separator(content)
            rows[number] = _fields(content, None if separator == "\t" else separator)
    if not rows:
        raise _no_rows(path, above)

    preamble = list(above.values())
    if all(row and not row[0] for row in rows.values()):  # a spreadsheet's empty first column
        rows = {number: row[1:] for number, row in rows.items()}
        preamble = [line.removeprefix(separator or "") for line in preamble]
    first, count = next((number, len(row)) for number, row in rows.items())
    _check_preamble(path, above, separator, count)
    values = np.empty((len(rows), count))
    for k, (number, row) in enumerate(rows.items()):
        numbers = [to_number(path, number, field) for field in row]
        if len(row) != count:
            problem = f"it has {len(row)} columns, but line {first} has {count}"
            raise fault(path, number, problem + "; is the file truncated?" * (k == len(rows) - 1))
        values[k] = numbers
    _check_decimal_marks(path, rows)
    if max(rows) == first_line + len(lines) - 1:
        _check_last_number(path, rows)
    names = _names(preamble, separator, count)
    return Columns(path, values, np.array(list(rows)), names, "\n".join(preamble))


def read_columns(path: FilePath) -> Columns:
    return parse_columns(path, read_lines(path))
