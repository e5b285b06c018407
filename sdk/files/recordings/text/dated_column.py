"""A recording's time column that holds dates or times of day."""

import math
import re
from datetime import timedelta

import numpy as np

from glucopulse.sdk.files.recordings.columns import TimeColumn
from glucopulse.sdk.files.recordings.signals import Request
from glucopulse.sdk.files.recordings.text.cells import as_clock
from glucopulse.sdk.files.tables.date_spellings import DAY_S, Stamp, parse_stamp
from glucopulse.sdk.values.arrays import Floats

_SECONDS = re.compile(r"(.*?\d:\d\d:)(\d\d(?:\.\d+)?)(?![\d,])(.*)")


class SampleDates:
    """Turns each row's cell into seconds from the first row's midnight."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._first: tuple[str, Stamp] | None = None
        self._minutes: dict[tuple[str, str], float] = {}

    def seconds(self, cell: str) -> float:
        """The cell's time, or NaN."""
        match = _SECONDS.fullmatch(cell)
        if match is None or self._first is None:
            return self._parse(cell)
        # Thousands of rows share all but their seconds.
        key = match[1], match[3]
        if key not in self._minutes:
            self._minutes[key] = self._parse("00".join(key))
        return self._minutes[key] + float(match[2])

    def _parse(self, cell: str) -> float:
        stamp = parse_stamp(as_clock(cell))
        if stamp is None or stamp.seconds is None:
            return math.nan
        self._first = self._first or (as_clock(cell), stamp)
        first, days = self._first[1].day, 0
        if first and stamp.day and stamp.day != first:
            # A recording spans two days at most, so the nearest reading of the date is right.
            days = min(((b - a).days for a in first.choices for b in stamp.day.choices), key=abs)
        return days * DAY_S + stamp.seconds - (stamp.offset or timedelta()).total_seconds()

    def column(self, seconds: Floats, notes: list[str]) -> TimeColumn:
        """The whole column, running on through midnight and a change of the clocks."""
        if self._first is None or len(seconds) < 2:
            return TimeColumn(seconds, 1.0)
        text, first = self._first
        if first.day is None:
            return TimeColumn(np.unwrap(seconds, period=DAY_S), 1.0)
        times = self._request.times
        start = times.start(text, notes)
        if start and first.offset is None:
            later = start + timedelta(seconds=abs(seconds[-1] - seconds[0]), hours=1)
            wall_clock = later.astimezone(times.zone).replace(tzinfo=later.tzinfo)
            if shift_s := (wall_clock - later).total_seconds():
                for jump in np.flatnonzero(np.abs(np.diff(seconds) - shift_s) < 10)[:1]:
                    seconds[jump + 1 :] -= shift_s
        return TimeColumn(seconds, 1.0, start)
