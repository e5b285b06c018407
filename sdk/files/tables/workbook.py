"""Excel workbooks as text, so that they take the same way in as CSV files."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.support import limits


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


def _as_text(rows: Iterable[tuple[object, ...]], path: Path) -> str:
    table: list[list[str]] = []
    cells, width = 0, 1
    for row in rows:
        cells += len(row) + 1
        width = max(width, len(row))
        if cells > limits.MAX_WORKBOOK_CELLS or len(table) * width > limits.MAX_WORKBOOK_CELLS:
            raise InputError(
                f"{path} has more than {limits.MAX_WORKBOOK_CELLS:,} cells, which is the limit. "
                "Save it as CSV.",
                reason="too-large",
            )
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
