"""A recording's time column: its name, its unit, and the dates or times of day in it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.damaged_times import mend_times
from glucopulse.sdk.files.recordings.sample_grid import JITTER_S, apply_times
from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.files.tables.date_spellings import DAY_S, UNIX_SECONDS, Stamp, parse_stamp
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.arrays import Floats

_UNITS_PER_SECOND = {
    "s|secs?|seconds?|sek(unden)?": 1.0,
    "ms|msecs?|milli ?(s|secs?|seconds?)": 1e3,
    "[uμ]s(ec)?|micro ?(s|secs?|seconds?)": 1e6,
    "ns|nano ?(s|secs?|seconds?)": 1e9,
    "min(s|utes?)?": 1 / 60,
}
_GUESSES = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "days": 1 / DAY_S}
_TIME = re.compile(
    r"((elapsed|sample|device|relative|unix|epoch) )?"
    r"(t|time ?(stamps?)?|ts|elapsed|date ?time|zeit|temps|tiempo|tempo|tijd)?( in)? ?"
    rf"(?P<unit>{'|'.join(_UNITS_PER_SECOND)})?( utc)?"
)
_STAMP = re.compile(r"\btime ?stamps?\b")
_STOPWATCH = re.compile(r"(\d{1,2})(:\d\d[.,]\d+)")
_SECONDS = re.compile(r"(.*?\d:\d\d:)(\d\d(?:\.\d+)?)(?![\d,])(.*)")
_LARGEST_TIME = 1e20
_UNIX_2001 = 1e9
_PLAUSIBLE_HZ = (9.9, 10_001)


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """Each row's time, in `per_second` units; None where the file names no unit.

    `start` is the instant of `start_row`. Times may stray by `jitter_s` from an even spacing.
    """

    values: Floats
    per_second: float | None = None
    start: datetime | None = None
    start_row: int = 0
    jitter_s: float = JITTER_S


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times."""
    key = _key(name)
    return bool(key and (_TIME.fullmatch(key) or _TIME.fullmatch(words(name)))) or bool(
        _STAMP.search(key)
    )


def may_be_time_name(name: str) -> bool:
    """Whether a name such as `board_time_ms` stands for times, given that its values rise."""
    return bool(re.search(r"\b(time|ts|millis|micros|clock)\b", _key(name)))


def time_unit(name: str) -> float | None:
    """How many of the unit in a time column's name make a second."""
    key = words(name)
    # The last letter of these is a plural or part of the word, not the unit.
    if key in ("times", "ts"):
        return None
    match = _TIME.fullmatch(key)
    parts = [match["unit"] or ""] if match else reversed(_key(name).split())
    units = (n for p in parts for unit, n in _UNITS_PER_SECOND.items() if re.fullmatch(unit, p))
    return next(units, None)


def _key(name: str) -> str:
    return words(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name))


def first_sound(cells: Sequence[str]) -> int:
    """The first row of a clock that the next one bears out. A capture may begin in mid-line."""
    stamps = [parse_stamp(_as_clock(cell)) for cell in cells[:10]]
    for row, (a, b) in enumerate(pairwise(stamps)):
        if a and b and a.day == b.day and abs((a.seconds or 0) - (b.seconds or 0)) < 5:
            return row
    return next((row for row, stamp in enumerate(stamps) if stamp), 0)


def is_dated(cell: str) -> bool:
    """Whether a cell holds a time of day, with or without a date."""
    return ":" in cell and parse_stamp(_as_clock(cell)) is not None


def _as_clock(cell: str) -> str:
    """A time cell with hours added to a stopwatch's minutes and seconds."""
    cell = cell.strip("'[] ")
    match = _STOPWATCH.fullmatch(cell)
    return f"0:{match[1]:0>2}{match[2]}" if match else cell


class SampleDates:
    """Turns each row's cell into seconds from the midnight before one sound `row`."""

    def __init__(self, request: Request, row: int, cell: str) -> None:
        self._request, self._row, self._cell = request, row, _as_clock(cell)
        self._stamp = parse_stamp(self._cell) or Stamp(None, None)
        self._minutes: dict[tuple[str, str], float] = {}

    def seconds(self, cell: str) -> float:
        """The cell's time, or NaN."""
        match = _SECONDS.fullmatch(cell)
        if match is None:
            return self._parse(cell)
        # Thousands of rows share all but their seconds.
        key = match[1], match[3]
        if key not in self._minutes:
            self._minutes[key] = self._parse("00".join(key))
        return self._minutes[key] + float(match[2])

    def _parse(self, cell: str) -> float:
        stamp = parse_stamp(_as_clock(cell))
        if stamp is None or stamp.seconds is None:
            return math.nan
        first, days = self._stamp.day, 0
        if first and stamp.day and stamp.day != first:
            # A recording spans two days at most, so the nearest reading of the date is right.
            days = min(((b - a).days for a in first.choices for b in stamp.day.choices), key=abs)
        return days * DAY_S + stamp.seconds - (stamp.offset or timedelta()).total_seconds()

    def start(self, notes: list[str]) -> datetime | None:
        """The instant of the sound row, if it has a date."""
        return self._request.times.start(self._cell, notes) if self._stamp.day else None

    def column(self, seconds: Floats, notes: list[str]) -> TimeColumn:
        """The whole column, running on through midnight and a change of the clocks."""
        known = ~np.isnan(seconds)
        if self._stamp.day is None:
            seconds[known] = np.unwrap(seconds[known], period=DAY_S)
        start = self.start(notes) if known.sum() > 1 else None
        if start and self._stamp.offset is None:
            later = start + timedelta(seconds=float(np.ptp(seconds[known])) % (7 * DAY_S), hours=1)
            wall_clock = later.astimezone(self._request.times.zone).replace(tzinfo=later.tzinfo)
            if shift_s := (wall_clock - later).total_seconds():
                for jump in np.flatnonzero(np.abs(np.diff(seconds) - shift_s) < 10)[:1]:
                    seconds[jump + 1 :] -= shift_s
        return TimeColumn(seconds, 1.0, start, self._row)


def apply_time_column(signals: Signals, time: TimeColumn, request: Request) -> None:
    """Give `signals` the start, the rate and the grid that their times show."""
    times, rows = mend_times(signals, time.values, request.path.name)
    if len(times) < 2:
        return
    if not -_LARGEST_TIME < times.min() <= times.max() < _LARGEST_TIME:
        raise InputError(
            f"The time in {request.path} is impossibly large. Correct or remove that column.",
            reason="bad-times",
        )
    first = float(times[0])
    # A device's microseconds since it started can be as large as a Unix time in seconds.
    unix_unit = next((n for n in (1e3, 1e6, 1e9) if _is_unix_time(first / n)), None)
    per_second = time.per_second or unix_unit or _guess_unit(times, request, signals.notes)
    seconds = times if per_second == 1 else (times - first) / per_second
    if time.start and (rows is None or rows[0] <= time.start_row + 1):
        row = time.start_row if rows is None else int(np.searchsorted(rows, time.start_row))
        before_s = seconds[min(row, len(seconds) - 1)] - seconds[0]
        signals.start = time.start - timedelta(seconds=float(np.clip(before_s, -DAY_S, DAY_S)))
    elif per_second >= 1 and _is_unix_time(first / per_second):
        # Polar's sensors count from the year 2000, which would pass for a Unix time in the 1990s.
        is_recent = first / per_second > _UNIX_2001
        signals.start = datetime.fromtimestamp(first / per_second, UTC) if is_recent else None
    apply_times(signals, seconds, request.path.name, time.jitter_s)
    if signals.rate_hz and signals.rate_hz < _PLAUSIBLE_HZ[0]:
        signals.notes.append(
            f"The times in {request.path.name} give only {signals.rate_hz:g} Hz. If they are "
            "milliseconds, name the column time_ms."
        )


def _is_unix_time(seconds: float) -> bool:
    return UNIX_SECONDS[0] < seconds < UNIX_SECONDS[1]


def _guess_unit(times: Floats, request: Request, notes: list[str]) -> float:
    """The one unit that gives a rate at which pulses are sampled."""
    steps = np.abs(np.diff(times[:10_000]))
    if not steps.any():
        return 1.0
    step = float(steps[steps <= 1000 * np.median(steps[steps > 0])].mean())
    if (steps == 1).mean() > 0.95:
        if request.rate_hz:
            return request.rate_hz
        raise InputError(
            f"The time in {request.path} rises by 1 a row, which could be samples or "
            "milliseconds. Give --rate, or name the column time_ms.",
            reason="no-rate",
        )
    low, high = (request.rate_hz / 30, request.rate_hz * 30) if request.rate_hz else _PLAUSIBLE_HZ
    for unit, per_second in _GUESSES.items():
        if low <= per_second / step <= high:
            notes.append(f"The time in {request.path.name} names no unit and was read as {unit}.")
            return per_second
    raise InputError(
        f"The time in {request.path} rises by {step:g} a row and names no unit. Name the column "
        "time_s or time_ms.",
        reason="bad-times",
    )
