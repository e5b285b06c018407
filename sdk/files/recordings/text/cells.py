"""What a cell in a table of samples can hold."""

import re

from glucopulse.sdk.files.tables.date_spellings import parse_stamp
from glucopulse.sdk.files.tables.numbers import is_missing, parse_number

_VALUE_AND_UNIT = re.compile(r"(.{0,30}\d) ?[mµμu]?[sV]")
_STOPWATCH = re.compile(r"(\d{1,2})(:\d\d[.,]\d+)")


def parse_sample(cell: str, decimal_mark: str | None = None) -> float | None:
    """A number, with or without a unit typed beside it."""
    value = parse_number(cell, decimal_mark)
    if value is None and (match := _VALUE_AND_UNIT.fullmatch(cell)):
        return parse_number(match[1], decimal_mark)
    return value


def as_clock(cell: str) -> str:
    """A time cell with hours added to a stopwatch's minutes and seconds."""
    cell = cell.strip("'[] ")
    match = _STOPWATCH.fullmatch(cell)
    return f"0:{match[1]:0>2}{match[2]}" if match else cell


def is_dated(cell: str) -> bool:
    """Whether a cell holds a time of day, with or without a date."""
    return ":" in cell and parse_stamp(as_clock(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time."""
    is_plain = cell.removeprefix("-").replace(".", "", 1).isdecimal()
    return is_plain or parse_sample(cell) is not None or is_dated(cell)


def is_text(cell: str) -> bool:
    """Whether a cell holds something other than a value or the lack of one."""
    return not is_missing(cell) and not is_value(cell)
