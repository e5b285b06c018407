"""Recordings in text files and workbooks."""

from dataclasses import replace

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import damaged, modules_in
from glucopulse.sdk.files.recordings import vendors
from glucopulse.sdk.files.recordings.columns import from_columns
from glucopulse.sdk.files.recordings.formats.serial_log import is_serial_log, read_log
from glucopulse.sdk.files.recordings.preamble import Preamble
from glucopulse.sdk.files.recordings.sample_grid import apply_times
from glucopulse.sdk.files.recordings.signals import Request, Signals, check_rate
from glucopulse.sdk.files.recordings.text_layout import (
    ONE_COLUMN,
    SampleLayout,
    find_delimiter,
    find_layout,
)
from glucopulse.sdk.files.recordings.text_rows import read_rows
from glucopulse.sdk.files.recordings.time_column import SampleDates, TimeColumn, time_unit
from glucopulse.sdk.files.tables.numbers import parse_sample
from glucopulse.sdk.files.tables.table import split_line
from glucopulse.sdk.files.tables.text import Text, texts_of
from glucopulse.sdk.support import limits


def read(request: Request) -> Signals:
    """Read a table of samples; of several sheets, the fullest."""
    text = max(texts_of(request.path), key=lambda sheet: len(sheet.content or ""))
    lines = text.head()
    for vendor in modules_in(vendors):
        if preamble := vendor.match(lines, request.path.name):
            return _under(preamble, lines, text, request)
    if is_serial_log(lines):
        return read_log(request, text)
    if _runs_across(lines):
        text = _turned(text, lines)
        lines = text.head()
    layout = find_layout(lines, request.path)
    if layout.zone:
        request = replace(request, times=request.times.in_zone(layout.zone))
    dates = SampleDates(request, *layout.clock) if layout.clock else None
    values, times, notes = read_rows(text, layout, request, dates if layout.dated else None)
    time = None
    if dates and layout.dated:
        time = dates.column(times, notes)
    elif layout.time is not None and layout.names:
        time = TimeColumn(times, time_unit(layout.names[layout.time]))
        if dates and layout.clock:
            time = replace(time, start=dates.start(notes), start_row=layout.clock[0])
    names = layout.names and [layout.names[column] for column in layout.numeric]
    signals = from_columns(request, names, values, time)
    if signals.rate_hz and layout.rate_hz and abs(signals.rate_hz / layout.rate_hz - 1) > 0.05:
        notes.append(
            f"{request.path.name} states {layout.rate_hz:g} Hz, but its times give "
            f"{signals.rate_hz:g} Hz, which was used."
        )
    signals.rate_hz = signals.rate_hz or layout.rate_hz
    signals.notes[:0] = notes
    return signals


def _under(preamble: Preamble, lines: list[str], text: Text, request: Request) -> Signals:
    """The samples under a header that says what they are."""
    below = lines[preamble.skip :][:50]
    delimiter = ONE_COLUMN if list(preamble.channels) == [0] else find_delimiter(below)
    if delimiter == ONE_COLUMN and below:
        delimiter = next((mark for mark in "\t;," if below[-1].endswith(mark)), ONE_COLUMN)
    width = max((len(split_line(line, delimiter)) for line in below[:3]), default=1)
    if not preamble.channels or max(preamble.channels) >= width:
        raise damaged(request.path, "a table with the channels that its header lists")
    counter, wrap = preamble.counter or (None, 0)
    layout = SampleLayout(delimiter, preamble.skip, width, None, [*preamble.channels], counter)
    values, counts, notes = read_rows(text, layout, request)
    signals = Signals([*preamble.channels.values()], values, notes=notes)
    steps = np.diff(counts) % wrap if wrap else np.ones(1)
    if len(steps) and 0.95 < (steps == 1).mean() < 1:
        seconds = np.cumsum([0, *steps]) / check_rate(preamble.rate_hz)
        apply_times(signals, seconds, request.path.name)
    signals.rate_hz = preamble.rate_hz
    signals.start = request.times.start(preamble.start, notes) if preamble.start else None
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
    text.check_line(len(content))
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
