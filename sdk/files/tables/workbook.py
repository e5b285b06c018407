"""Excel workbooks as text, so that they take the same way in as CSV files."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime, time, timedelta
from functools import reduce
from pathlib import Path

import openpyxl

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.support import limits

_CELL_TAGS = (b"<c ", b"<c>", b"<c/", b":c ")
_ROW_TAGS = (b"<row", b":row ")
_COLUMN = re.compile(rb'c r="([A-Z]{1,3})\d')


def read_sheets(path: Path) -> dict[str, str]:
    """Each visible sheet that holds something, by name, as tab-separated text."""
    with reading_as(path, "an Excel workbook"), path.open("rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check_bytes(unpacked, limits.MAX_UNPACKED_WORKBOOK_BYTES, f"Unpacked, {path}")
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(
                    f"{path} is an archive, not an Excel workbook. Unpack it, or save it as CSV.",
                    reason="unknown-format",
                )
            _check_cells(_count_cells(archive), path)
        sheets = {}
        # openpyxl warns about styles and extensions, which carry no data.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
        ):
            for sheet in book.worksheets:
                # Some programs state a wrong size, which would cut rows off.
                sheet.reset_dimensions()
                if sheet.sheet_state == "visible":
                    sheets[sheet.title] = _as_text(sheet.iter_rows(values_only=True), path)
    if filled := {name: text for name, text in sheets.items() if text.strip()}:
        return filled
    raise InputError(f"{path} is empty. Export it again.", reason="empty-file")


def _count_cells(archive: zipfile.ZipFile) -> int:
    """Counting tags takes a second, where parsing them would take minutes."""
    total = 0
    for member in archive.infolist():
        cells, rows, width = 0, 0, 1
        with archive.open(member) as stream:
            while block := stream.read(2**20):
                cells += sum(map(block.count, _CELL_TAGS))
                rows += sum(map(block.count, _ROW_TAGS))
                letters = max(_COLUMN.findall(block, 0, 2**14), key=_column_number, default=b"")
                width = max(width, _column_number(letters))
        total += max(cells + rows, rows * width)
    return total


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _check_cells(cells: int, path: Path, rows: int = 0) -> None:
    if cells > limits.MAX_WORKBOOK_CELLS or rows > limits.MAX_SHEET_ROWS:
        raise InputError(
            f"{path} has more than {limits.MAX_WORKBOOK_CELLS:,} cells or "
            f"{limits.MAX_SHEET_ROWS:,} rows, which is the limit. Save it as CSV.",
            reason="too-large",
        )


def _as_text(rows: Iterable[tuple[object, ...]], path: Path) -> str:
    table: list[list[str]] = []
    cells, width = 0, 1
    for row in rows:
        cells += len(row) + 1
        width = max(width, len(row))
        _check_cells(max(cells, len(table) * width), path, len(table))
        table.append([_cell(value) for value in row])
    if width == 1:  # Perhaps a CSV file that Excel opened into one column.
        return "\n".join("".join(row) for row in table)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in table)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).splitlines())
