"""Recordings in text files and workbooks.

The text is read in blocks. numpy parses a clean block; only one that it refuses goes line by line.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TextIO

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.columns import from_columns
from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.files.recordings.text_layout import (
    ONE_COLUMN,
    SampleLayout,
    find_delimiter,
    find_layout,
)
from glucopulse.sdk.files.recordings.time_column import SampleDates, TimeColumn, time_unit
from glucopulse.sdk.files.tables.numbers import find_decimal_mark, is_missing, parse_sample
from glucopulse.sdk.files.tables.table import split_line
from glucopulse.sdk.files.tables.text import Text, name_lines, texts_of
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.arrays import Floats

_BLOCK_CHARACTERS = 2**19
# Before 2.3, numpy cuts the decimals off a number that it reads as an integer.
_INTEGERS_ARE_CHECKED = np.lib.NumpyVersion(np.__version__) >= "2.3.0"
_LONGEST_BLANK_RUN = 3
_MOST_STRAY_SHARE = 0.2


def read(request: Request) -> Signals:
    """Read a table of samples; of several sheets, the fullest."""
    text = max(texts_of(request.path), key=lambda sheet: len(sheet.content or ""))
    lines = text.head()
    if _runs_across(lines):
        text = _turned(text, lines)
        lines = text.head()
    layout = find_layout(lines, request.path)
    limits.check_recording(0, len(layout.numeric), None, str(request.path))
    parser = _Parser(layout, request)
    rows = _count_lines(text, layout, request)
    values = np.empty((rows, len(layout.numeric)))
    times = np.empty(rows if layout.time is not None else 0)
    count = 0
    with text.open() as stream:
        for block in parser.blocks(stream):
            stop = count + len(block)
            values[count:stop] = block[:, : values.shape[1]]
            if layout.time is not None:
                times[count:stop] = block[:, -1]
            count = stop
    notes = [*text.notes, *layout.notes, *parser.notes(count)]
    time = None
    if parser.dates:
        time = parser.dates.column(times[:count], notes)
    elif layout.time is not None and layout.names:
        time = TimeColumn(times[:count], time_unit(layout.names[layout.time]))
    names = layout.names and [layout.names[column] for column in layout.numeric]
    signals = from_columns(request, names, values[:count], time)
    signals.rate_hz = signals.rate_hz or layout.rate_hz
    signals.notes[:0] = notes
    return signals


def _runs_across(lines: list[str]) -> bool:
    """Whether each channel is a row: a few lines, with more numbers than channels can be."""
    if sum(map(bool, lines)) > limits.MAX_CHANNELS:
        return False
    delimiter = find_delimiter(lines)
    rows = [split_line(line[:4000], delimiter) for line in lines]
    numbers = [sum(parse_sample(cell) is not None for cell in row) for row in rows]
    wide = [row for row in rows if len(row) > limits.MAX_CHANNELS + 2]
    is_alone = sum(map(any, rows)) == 1 and max(numbers) > 8
    return is_alone or 0 < len(wide) == sum(count > limits.MAX_CHANNELS for count in numbers)


def _turned(text: Text, head: list[str]) -> Text:
    """The same samples with a column for each row. A word that starts a row is its name."""
    delimiter = find_delimiter(head)
    with text.open() as stream:
        content = stream.read(limits.MAX_LINE_CHARACTERS + 1)
    _check_line(len(content), text)
    lines = [line for line in content.split("\n") if line.strip(f"{delimiter} ")]
    longest = max(line.count(delimiter) for line in lines)
    lines = [line for line in lines if line.count(delimiter) > longest / 2]
    limits.check_recording(longest, len(lines), None, str(text.path))
    rows = [split_line(line.lstrip("[ ").rstrip(f"]{delimiter} "), delimiter) for line in lines]
    if len({len(row) for row in rows}) > 1:
        raise InputError(
            f"The rows of {text.path} differ in length. Give each channel a column of its own.",
            reason="no-samples",
        )
    # The closing separator keeps a decimal comma from passing for one, and a lone empty cell a row.
    between = ";" if delimiter == ";" else "\t"
    turned = (between.join(cell or "nan" for cell in cells) for cells in zip(*rows, strict=True))
    return replace(text, content=f"{between}\n".join(turned) + between)


def _check_line(length: int, text: Text) -> None:
    limits.check_bytes(length, limits.MAX_LINE_CHARACTERS, f"Without a line end, {text.path}")


def _count_lines(text: Text, layout: SampleLayout, request: Request) -> int:
    """Counting is far quicker than parsing, so a file past the limits is refused early."""
    lines, unbroken = 1, 0
    rate_hz = request.rate_hz if layout.time is None else None
    with text.open() as stream:
        while block := stream.read(4 * _BLOCK_CHARACTERS):
            lines += (found := block.count("\n"))
            unbroken = 0 if found else unbroken + len(block)
            _check_line(unbroken, text)
            rows = lines - layout.skip - 1
            limits.check_recording(rows, len(layout.numeric), rate_hz, f"Even in part, {text.path}")
    return lines


class _Parser:
    """Turns text into blocks with a column for each channel, and then the time if there is one."""

    def __init__(self, layout: SampleLayout, request: Request) -> None:
        self.dates = SampleDates(request) if layout.dated else None
        self._layout = layout
        self._path = request.path
        self._columns = layout.numeric + ([] if layout.time is None else [layout.time])
        self._mark: str | None = None
        self._blank_run: list[int] = []
        self._stray: list[int] = []
        self._unreadable: list[int] = []
        self._blank: list[int] = []
        self._lost: list[int] = []

    def blocks(self, stream: TextIO) -> Iterator[Floats]:
        for _ in range(self._layout.skip):
            stream.readline()
        line = self._layout.skip + 1
        while text := stream.read(_BLOCK_CHARACTERS) + stream.readline():
            text = text.removesuffix("\n")
            lines = text.split("\n")
            self._find_mark(text, lines)
            block = None if self._blank_run else self._quickly(text, lines)
            yield self._line_by_line(lines, line) if block is None else block
            line += len(lines)

    def notes(self, rows: int) -> list[str]:
        name = self._path.name
        if len(self._stray) > max(_MOST_STRAY_SHARE * (rows + len(self._stray)), 10):
            raise InputError(
                f"{self._path} has too many lines that are not samples ({name_lines(self._stray)})."
                f" Each row needs {self._layout.width} cells, with a number for each channel.",
                reason="no-samples",
            )
        reports = {
            "Skipped {} of {}: not a row of samples.": self._stray,
            "On {} of {}, a cell that is not a number counts as lost.": self._unreadable,
            "Skipped the empty cells on {} of {}.": self._blank,
            "The empty {} of {} count as lost samples.": self._lost,
        }
        return [form.format(name_lines(lines), name) for form, lines in reports.items() if lines]

    def _find_mark(self, text: str, lines: list[str]) -> None:
        delimiter = self._layout.delimiter
        if self._mark is None and ("." in text or ('"' if delimiter == "," else ",") in text):
            rows = (split_line(line, delimiter) for line in lines)
            samples = (
                [row[column] for column in self._columns]
                for row in rows
                if len(row) == self._layout.width
            )
            self._mark = find_decimal_mark(samples, delimiter, str(self._path))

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
        whole[-1] &= self.dates is None
        for types in dict.fromkeys([tuple(whole), (False,) * len(whole)]):
            with suppress(ValueError):
                rows = np.loadtxt(
                    lines,
                    [("", np.int64 if is_whole else np.float64) for is_whole in types],
                    comments=None,
                    delimiter=delimiter,
                    converters={self._columns[-1]: self.dates.seconds} if self.dates else None,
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

    def _row(self, cells: list[str], line: int) -> list[float] | None:
        """The numbers in a line, or None if it is not a row of samples."""
        layout = self._layout
        if len(cells) <= max(self._columns) or any(cells[layout.width :]):
            return None
        row, unreadable = [], []
        for column in layout.numeric:
            value = parse_sample(cells[column], self._mark)
            if value is None and not is_missing(cells[column]):
                unreadable.append(column)
            row.append(math.nan if value is None else value)
        if layout.time is not None:
            cell = cells[layout.time]
            time = self.dates.seconds(cell) if self.dates else parse_sample(cell, self._mark)
            if time is None or math.isnan(time):
                return None
            row.append(time)
        elif 0 in unreadable or 2 * len(unreadable) >= len(row):
            return None
        if unreadable:
            self._unreadable.append(line)
        return row
