"""Excel workbooks as text, so that they take the same way in as CSV files."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import cache, reduce
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils.datetime import from_excel
from openpyxl.xml.constants import ARC_STYLE, SHEET_MAIN_NS

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.support import limits

_CELL_TAGS = (b"<c ", b"<c>", b"<c/", b":c ")
_ROW_TAGS = (b"<row", b":row ")
_COLUMN = re.compile(rb'c r="([A-Z]{1,3})\d')
_ROW, _VALUE, _TEXT, _INLINE, _RUN = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("row", "v", "t", "is", "r")
)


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
        # openpyxl warns about styles and extensions, which carry no data.
        with warnings.catch_warnings(action="ignore"):
            book = _Workbook(stream)
            sheets = {name: _as_text(rows, path) for name, rows in book.visible_sheets()}
    if filled := {name: text for name, text in sheets.items() if text.strip()}:
        return filled
    raise InputError(f"{path} is empty. Export it again.", reason="empty-file")


class _Workbook:
    """openpyxl finds the sheets, strings and styles. Its reading of cells is too slow to use."""

    def __init__(self, stream: IO[bytes]) -> None:
        reader = self._reader = ExcelReader(stream, read_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        self._strings = [" ".join(str(text).splitlines()) for text in reader.shared_strings]
        self._is_duration: dict[str, bool] = {}
        if ARC_STYLE in reader.valid_files:
            # The stubs of openpyxl know neither this element nor the sets of formats.
            tree: Any = fromstring(reader.archive.read(ARC_STYLE))
            styles: Any = Stylesheet.from_tree(tree)
            self._is_duration = {str(n): n in styles.timedelta_formats for n in styles.date_formats}

    def visible_sheets(self) -> Iterator[tuple[str, Iterator[list[str]]]]:
        for sheet, link in self._reader.parser.find_sheets():
            if sheet.state == "visible" and link.target in self._reader.valid_files:
                yield sheet.name, self._rows(link.target)

    def _rows(self, member: str) -> Iterator[list[str]]:
        """Every row from the first, with the empty rows and cells that the file leaves out."""
        count = 0
        with self._reader.archive.open(member) as stream:
            for _, element in iterparse(stream):
                if element.tag != _ROW:
                    continue
                number = max(int(float(element.get("r", 0))), count + 1)
                yield from ([] for _ in range(number - count - 1))
                count = number
                row: list[str] = []
                for cell in element:
                    column = _column_number(cell.get("r", "").rstrip("0123456789"))
                    if column > len(row) + 1:
                        row += [""] * (column - len(row) - 1)
                    row.append(self._text(cell))
                element.clear()
                yield row

    def _text(self, cell: Element) -> str:
        kind, text = cell.get("t", "n"), cell.findtext(_VALUE) or ""
        if kind == "n":
            is_duration = self._is_duration.get(cell.get("s", "0"))
            if text and is_duration is not None:
                return _moment(float(text), self._reader.wb.epoch, is_duration)
            # Excel stores 5.1 as 5.0999999999999996.
            return text if not text or text.lstrip("-").isdecimal() else repr(float(text))
        if kind == "s" and text:
            return self._strings[int(text)]
        if kind == "b" and text:
            return str(text != "0")
        if kind == "inlineStr":
            parts = [*cell.iterfind(f"{_INLINE}/{_TEXT}"), *cell.iterfind(f"*/{_RUN}/{_TEXT}")]
            text = "".join(part.text or "" for part in parts)
        return " ".join(text.splitlines())


def _moment(days: float, epoch: datetime, is_duration: bool) -> str:
    try:
        value = from_excel(days, epoch, timedelta=is_duration)
    except (OverflowError, ValueError):
        return "#VALUE!"
    return repr(value.total_seconds()) if isinstance(value, timedelta) else str(value.isoformat())


def _count_cells(archive: zipfile.ZipFile) -> int:
    """Counting tags takes a second, where parsing them would take a minute."""
    total = 0
    for member in archive.infolist():
        cells, rows, width = 0, 0, 1
        with archive.open(member) as stream:
            while block := stream.read(2**20):
                cells += sum(map(block.count, _CELL_TAGS))
                rows += sum(map(block.count, _ROW_TAGS))
                names = map(bytes.decode, _COLUMN.findall(block, 0, 2**14))
                width = max([width, *map(_column_number, names)])
        total += max(cells + rows, rows * width)
    return total


@cache
def _column_number(letters: str) -> int:
    if len(letters) > 3:
        raise ValueError(letters[:10])
    return reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters.upper(), 0)


def _check_cells(cells: int, path: Path, rows: int = 0) -> None:
    if cells > limits.MAX_WORKBOOK_CELLS or rows > limits.MAX_SHEET_ROWS:
        raise InputError(
            f"{path} has more than {limits.MAX_WORKBOOK_CELLS:,} cells or "
            f"{limits.MAX_SHEET_ROWS:,} rows, which is the limit. Save it as CSV.",
            reason="too-large",
        )


def _as_text(rows: Iterable[list[str]], path: Path) -> str:
    table: list[list[str]] = []
    cells, characters, width = 0, 0, 1
    for row in rows:
        cells += len(row) + 1
        width = max(width, len(row))
        _check_cells(max(cells, len(table) * width), path, len(table))
        # A string that is stored once can fill any number of cells.
        characters += sum(map(len, row))
        limits.check_bytes(characters, limits.MAX_UNPACKED_WORKBOOK_BYTES, f"As text, {path}")
        table.append(row)
    if width == 1:  # Perhaps a CSV file that Excel opened into one column.
        return "\n".join("".join(row) for row in table)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in table)
    return text.getvalue()
