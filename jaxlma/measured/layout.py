"""The heading of each column, which Origin and spreadsheets spread over several rows."""

import re
from string import ascii_uppercase

from ..files.columns import Columns
from ..files.rows import find_names, header_cells
from .headings import parse_heading, plain
from .lab_units import parse_unit
from .quantities import SPECTRAL, THERMAL

MOST_ROWS = 6  # of headings


def _cells(table: Columns, line: str) -> list[str] | None:
    """One for each column, if the line falls into them."""
    count = len(table.cells)
    cells = header_cells(line, table.separator) if table.separator else []
    if len(cells) == count + 1 and re.fullmatch(r"(?i)long name|units|comments?|", cells[0]):
        cells = cells[1:]
    if table.separator and len(cells) <= count:
        return cells + [""] * (count - len(cells))
    after_units = re.split(r"(?<=[)\]])\s+(?![(\[])", line.strip("#!%/ \t"))
    return find_names([line], table.separator, count) or (
        after_units if len(after_units) == count else None
    )


def _recognised(cells: list[str] | None) -> int:
    return sum(any(parse_heading(c, a).named for a in (THERMAL, SPECTRAL)) for c in cells or ())


def _are_units(cells: list[str]) -> bool:
    filled = [plain(cell).strip("()[]") for cell in cells if cell.strip("- ")]
    return 2 * sum(parse_unit(cell) is not None for cell in filled) >= max(len(filled), 1)


def _are_conditions(cells: list[str] | None) -> bool:
    found = [parse_heading(cell, THERMAL) for cell in cells or () if cell]
    return len(found) > 1 and all(h.conditions and not h.quantity for h in found)


def _joined(rows: list[list[str] | None]) -> list[str]:
    """The row that names most quantities, with the rows of units and of remarks around it."""
    # A single cell is a title.
    usable = [row if row and sum(map(bool, row)) > 1 else None for row in rows]
    scores = [_recognised(row) - 0.5 * _are_units(row or []) for row in usable]
    place = max(range(len(rows)), key=lambda k: (scores[k], k))
    if scores[place] <= 0:
        return next((row for row in usable[::-1] if row and _are_conditions(row)), [])
    names, has_units = list(usable[place] or ()), False
    for row in filter(None, rows[place + 1 :]):
        bracket = not has_units and _are_units(row) and not _are_conditions(row)
        if bracket or sum(map(bool, row)) > 1 or not row[0]:
            added = (
                f"({c.strip('()[]')})" if bracket and c.strip("- ") else c.strip("-= ") for c in row
            )
            names = [f"{name} {cell}".strip() for name, cell in zip(names, added, strict=True)]
        has_units |= bracket
    if place and _are_conditions(above := rows[place - 1]):
        spanning = ""  # a merged cell stands over its first column
        for k, cell in enumerate(above or ()):
            names[k] = f"{names[k]} {(spanning := cell or spanning)}".strip()
    return names


def heading_texts(table: Columns) -> list[str]:
    """Empty for a column that has no name."""
    lines = table.preamble.splitlines()[-MOST_ROWS:]
    lines = lines[
        max((k + 1 for k, line in enumerate(lines) if "[data]" in line.lower()), default=0) :
    ]
    names = _joined([_cells(table, line) for line in lines]) if lines else []
    if _recognised(table.names) > _recognised(names) or not names:
        names = table.names
    letters = "".join(re.sub(r"\([XY]\d*\)", "", name) for name in names)
    unnamed = len(letters) == len(names) and ascii_uppercase.startswith(letters)  # as Origin does
    return [""] * len(table.cells) if unnamed else names
