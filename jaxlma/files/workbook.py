"""A sheet of an .xlsx workbook, as the lines of a text file."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ..extras import optional
from .text import FilePath, fault

MOST_CELLS = 10_000_000  # empty ones too, which cost nothing in the file


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _require_unpackable(path: FilePath, data: bytes, limit: int) -> None:
    """`zipfile` never unpacks more than the size that an archive states."""
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile:
        raise fault(
            path, None, "it is a workbook or an archive that is damaged or cut short"
        ) from None
    if not any(
        part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts
    ):
        raise fault(path, None, "it is not a text file or an .xlsx workbook; save it as either")
    if sum(part.file_size for part in parts) > limit:
        problem = (
            f"the workbook unpacks past the limit of {limit // 2**20} MiB; save the sheet as CSV"
        )
        raise fault(path, None, problem)


def _lines(path: FilePath, sheet: Any, limit: int) -> Iterator[str]:
    sheet.reset_dimensions()  # which many programs state wrongly
    cells = size = 0
    for row in sheet.iter_rows(values_only=True):
        texts = (
            "" if cell is None else " ".join(str(cell).replace('"', "''").split()) for cell in row
        )
        line = "\t".join(texts)
        cells, size = cells + len(row) + 1, size + len(line)
        if cells > MOST_CELLS or size > limit:
            limits = f"{MOST_CELLS:,} cells or {limit // 2**20} MiB"
            raise fault(path, None, f"sheet {sheet.title!r} is past the limit of {limits}")
        yield line


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, max_col=100, values_only=True)
    return sum(sum(str(cell).lstrip("-")[:1].isdigit() for cell in row) > 1 for row in rows) > 1


def _chosen(path: FilePath, sheets: list, name: str | None) -> Any:
    found = [s for s in sheets if (_has_numbers(s) if name is None else s.title == name)]
    if name is None and not found:
        found = sheets[:1]
    if len(found) != 1:
        listed = ", ".join(repr(sheet.title) for sheet in (found or sheets)[:12])
        problem = f"it has no sheet {name!r}" if name else "several sheets hold numbers"
        raise fault(path, None, f"{problem}: choose one of {listed} with --sheet")
    return found[0]


def sheet_lines(path: FilePath, data: bytes, name: str | None, limit: int) -> list[str]:
    """Of the sheet with this name, or else of the only one that holds numbers."""
    _require_unpackable(path, data, limit)
    openpyxl = optional("openpyxl", "excel")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            lines = list(_lines(path, _chosen(path, book.worksheets, name), limit))
    except Exception as error:  # its parsers raise many kinds
        if str(error).startswith(f"{path}:"):
            raise
        raise fault(path, None, f"the workbook is damaged ({error})") from None
    width = max((line.count("\t") for line in lines), default=0)
    if width * len(lines) > MOST_CELLS:
        raise fault(path, None, f"the sheet is past the limit of {MOST_CELLS:,} cells")
    return [line + "\t" * (width - line.count("\t")) for line in lines] + [""]
