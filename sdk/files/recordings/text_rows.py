"""From the rows of a text file to numbers.

The text is read in blocks. A compiled loop or numpy parses a clean block; only one that they
refuse goes line by line.
"""

import math
import re
from contextlib import suppress

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.compiled_rows import compiled_parser
from glucopulse.sdk.files.recordings.printed_lines import looks_cut
from glucopulse.sdk.files.recordings.signals import Request
from glucopulse.sdk.files.recordings.text_layout import (
    ONE_COLUMN,
    SampleLayout,
)
from glucopulse.sdk.files.recordings.time_column import SampleDates
from glucopulse.sdk.files.tables.numbers import find_decimal_mark, is_missing, parse_sample
from glucopulse.sdk.files.tables.table import split_line
from glucopulse.sdk.files.tables.text import Text, block_text, name_lines
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.arrays import Floats

_BLOCK_BYTES = 2**19
_COMPILED_FROM_BYTES = 32 * 2**20
# Before 2.3, numpy cuts the decimals off a number that it reads as an integer.
_INTEGERS_ARE_CHECKED = np.lib.NumpyVersion(np.__version__) >= "2.3.0"
_LONGEST_BLANK_RUN = 3
_MOST_STRAY_SHARE = 0.2
_SURELY_STRAY = 50_000


def read_rows(
    text: Text, layout: SampleLayout, request: Request, dates: SampleDates | None = None
) -> tuple[Floats, Floats, list[str]]:
    """The samples, the time column (empty if there is none), and notes on what was skipped."""
    limits.check_recording(0, len(layout.numeric), None, str(request.path))
    parser = _Parser(layout, request, dates)
    # Counting is far quicker than parsing, so a file past the limits is refused early.
    sizes, rows = [], 0
    rate_hz = request.rate_hz if layout.time is None else None
    for data in text.blocks(_BLOCK_BYTES, layout.skip):
        sizes.append(int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))))
        rows += sizes[-1]
        limits.check_recording(rows, len(layout.numeric), rate_hz, f"Even in part, {text.path}")
    values = np.empty((rows, len(layout.numeric)))
    times = np.empty(rows if layout.time is not None else 0)
    count, line = 0, layout.skip + 1
    for data, size in zip(text.blocks(_BLOCK_BYTES, layout.skip), sizes, strict=False):
        block = parser.block(data, line)
        stop = count + len(block)
        for column in range(values.shape[1]):
            values[count:stop, column] = block[:, column]
        if layout.time is not None:
            times[count:stop] = block[:, -1]
        count, line = stop, line + size
    notes = [*text.notes, *layout.notes, *parser.notes(count)]
    is_open = count > 9 and _lacks_last_line_end(text)
    if is_open and looks_cut(values[count - 1, -1], [*values[count - 9 : count - 1, -1]]):
        count -= 1
        notes.append(f"Left out the last row of {text.path.name}, which seems cut short.")
    return values[:count], times[:count], notes


def _lacks_last_line_end(text: Text) -> bool:
    if text.content is not None:
        return False
    with text.path.open("rb") as stream:
        stream.seek(-1, 2)
        return stream.read().isdigit()


class _Parser:
    """Turns text into blocks with a column for each channel, and then the time if there is one."""

    def __init__(self, layout: SampleLayout, request: Request, dates: SampleDates | None) -> None:
        self._dates = dates
        is_large = request.path.stat().st_size >= _COMPILED_FROM_BYTES
        self._compiled = compiled_parser() if is_large and not dates else None
        self._layout = layout
        self._path = request.path
        self._columns = layout.numeric + ([] if layout.time is None else [layout.time])
        self._mark: str | None = None
        self._blank_run: list[int] = []
        self._stray: list[int] = []
        self._unreadable: list[int] = []
        self._blank: list[int] = []
        self._lost: list[int] = []

    def block(self, data: bytes, first_line: int) -> Floats:
        self._find_mark(data)
        if not self._blank_run and (block := self._by_compiled_loop(data)) is not None:
            return block
        text = block_text(data)
        lines = text.split("\n")
        block = None if self._blank_run else self._quickly(text, lines)
        return self._line_by_line(lines, first_line) if block is None else block

    def _check_share(self, rows: int) -> None:
        if len(self._stray) > max(_MOST_STRAY_SHARE * (rows + len(self._stray)), 10):
            raise InputError(
                f"{self._path} has too many lines that are not samples ({name_lines(self._stray)})."
                f" Each row needs {self._layout.width} cells, with a number for each channel.",
                reason="no-samples",
            )

    def notes(self, rows: int) -> list[str]:
        self._check_share(rows)
        name = self._path.name
        reports = {
            "Skipped {} of {}: not a row of samples.": self._stray,
            "On {} of {}, a cell that is not a number counts as lost.": self._unreadable,
            "Skipped the empty cells on {} of {}.": self._blank,
            "The empty {} of {} count as lost samples.": self._lost,
        }
        return [form.format(name_lines(lines), name) for form, lines in reports.items() if lines]

    def _find_mark(self, data: bytes) -> None:
        delimiter = self._layout.delimiter
        if self._mark is None and (b"." in data or (b'"' if delimiter == "," else b",") in data):
            rows = (split_line(line, delimiter) for line in block_text(data).split("\n"))
            samples = (
                [row[column] for column in self._columns]
                for row in rows
                if len(row) == self._layout.width
            )
            self._mark = find_decimal_mark(samples, delimiter, str(self._path))

    def _by_compiled_loop(self, data: bytes) -> Floats | None:
        layout, mark = self._layout, self._mark or "."
        if self._compiled is None or mark == layout.delimiter:
            return None
        rows = np.full(layout.width, -1)
        rows[self._columns] = range(len(self._columns))
        codes = np.frombuffer(data, np.uint8)
        out = np.empty((len(self._columns), np.count_nonzero(codes == ord("\n"))))
        if self._compiled(codes, ord(layout.delimiter), ord(mark), rows, out) < 0:
            return None
        # Without its time, an empty cell may be just an empty line.
        return None if np.isnan(out if layout.time is None else out[-1]).any() else out.T

    def _quickly(self, text: str, lines: list[str]) -> Floats | None:
        layout = self._layout
        delimiter = layout.delimiter
        if not text.strip():
            return None
        if delimiter != " " and text.count(delimiter) != len(lines) * (layout.width - 1):
            return None
        if delimiter == " " and len(text.split()) != len(lines) * layout.width:
            return None
        if self._mark == ",":
            if "." in text or delimiter == ",":
                return None
            text = text.replace(",", ".")
            lines = text.split("\n")
        block = self._load(lines)
        if block is None and layout.time is not None and delimiter not in (" ", ONE_COLUMN):
            mark = re.escape(delimiter)
            block = self._load(
                re.sub(f"{mark}(?={mark}|\n|$)", f"{delimiter}nan", text).split("\n")
            )
        if block is None or len(block) != len(lines) or np.isinf(block).any():
            return None
        return None if layout.time is not None and np.isnan(block[:, -1]).any() else block

    def _load(self, lines: list[str]) -> Floats | None:
        delimiter = None if self._layout.delimiter == " " else self._layout.delimiter
        first = lines[0].split(delimiter)
        # Whole numbers parse three times as fast, and most sensors give nothing else.
        whole = [c < len(first) and first[c].lstrip("-").isdecimal() for c in self._columns]
        whole = [is_whole and _INTEGERS_ARE_CHECKED for is_whole in whole]
        whole[-1] &= self._dates is None
        for types in dict.fromkeys([tuple(whole), (False,) * len(whole)]):
            with suppress(ValueError):
                rows = np.loadtxt(
                    lines,
                    [("", np.int64 if is_whole else np.float64) for is_whole in types],
                    comments=None,
                    delimiter=delimiter,
                    converters={self._columns[-1]: self._dates.seconds} if self._dates else None,
                    usecols=self._columns,
                    ndmin=1,
                    quotechar='"',
                )
                return structured_to_unstructured(rows, np.float64)
        return None

    def _line_by_line(self, lines: list[str], first_line: int) -> Floats:
        layout = self._layout
        rows: list[list[float]] = []
        for number, line in enumerate(lines, first_line):
            cells = split_line(line, layout.delimiter)
            # pandas writes a missing value in a lone column as two quotation marks.
            if not any(cells) and line != '""':
                if layout.time is None and len(cells) == layout.width:
                    self._blank_run.append(number)
            elif (row := self._row(cells, number)) is None:
                self._check_stray(cells, number)
                self._stray.append(number)
            else:
                if len(self._blank_run) > _LONGEST_BLANK_RUN:
                    rows.extend([[math.nan] * len(row)] * len(self._blank_run))
                    self._lost += self._blank_run
                elif layout.width > 1:
                    self._blank += self._blank_run
                self._blank_run = []
                rows.append(row)
        return np.array(rows, dtype=np.float64).reshape(-1, len(self._columns))

    def _check_stray(self, cells: list[str], line: int) -> None:
        names = self._layout.names
        if names and cells != names and sorted(cells) == sorted(names):
            raise InputError(
                f"Line {line} of {self._path} names the columns again in another order. Split the "
                "file there.",
                reason="ambiguous-column",
            )
        if len(self._stray) > _SURELY_STRAY:
            self._check_share(line - len(self._stray))

    def _row(self, cells: list[str], line: int) -> list[float] | None:
        """The numbers in a line, or None if it is not a row of samples."""
        layout = self._layout
        if len(cells) <= max(self._columns) or any(cells[layout.width + layout.spare :]):
            return None
        row, unreadable = [], []
        for column in layout.numeric:
            value = parse_sample(cells[column], self._mark)
            if value is None and not is_missing(cells[column]):
                unreadable.append(column)
            row.append(math.nan if value is None else value)
        if layout.time is not None:
            cell = cells[layout.time]
            time = self._dates.seconds(cell) if self._dates else parse_sample(cell, self._mark)
            if time is None or math.isnan(time):
                return None
            row.append(time)
        elif 0 in unreadable or 2 * len(unreadable) >= len(row):
            return None
        if unreadable:
            self._unreadable.append(line)
        return row
