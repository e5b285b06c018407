"""A recording's time column: its name, its unit, and the dates or times of day in it."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.sample_grid import apply_times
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
_STOPWATCH = re.compile(r"(\d{1,2})(:\d\d[.,]\d+)")
_SECONDS = re.compile(r"(.*?\d:\d\d:)(\d\d(?:\.\d+)?)(?![\d,])(.*)")
_LARGEST_TIME = 1e20
_PLAUSIBLE_HZ = (9.9, 10_001)


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """Each row's time, in `per_second` units; None where the file names no unit."""

    values: Floats
    per_second: float | None = None
    start: datetime | None = None


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times."""
    return bool((key := words(name)) and _TIME.fullmatch(key))


def time_unit(name: str) -> float | None:
    """How many of the unit in a time column's name make a second."""
    key = words(name)
    match = _TIME.fullmatch(key)
    # The last letter of these is a plural or part of the word, not the unit.
    if match is None or match["unit"] is None or key in ("times", "ts"):
        return None
    return next(n for unit, n in _UNITS_PER_SECOND.items() if re.fullmatch(unit, match["unit"]))


def is_dated(cell: str) -> bool:
    """Whether a cell holds a time of day, with or without a date."""
    return ":" in cell and parse_stamp(_as_clock(cell)) is not None


def _as_clock(cell: str) -> str:
    """A time cell with hours added to a stopwatch's minutes and seconds."""
    cell = cell.strip("'[] ")
    match = _STOPWATCH.fullmatch(cell)
    return f"0:{match[1]:0>2}{match[2]}" if match else cell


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
        stamp = parse_stamp(_as_clock(cell))
        if stamp is None or stamp.seconds is None:
            return math.nan
        self._first = self._first or (_as_clock(cell), stamp)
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


def apply_time_column(signals: Signals, time: TimeColumn, request: Request) -> None:
    """Give `signals` the start, the rate and the grid that their times show."""
    first = float(time.values[0])
    if not -_LARGEST_TIME < time.values.min() <= time.values.max() < _LARGEST_TIME:
        raise InputError(
            f"The time in {request.path} is impossibly large. Correct or remove that column.",
            reason="bad-times",
        )
    # A device's microseconds since it started can be as large as a Unix time in seconds.
    unix_unit = next((n for n in (1e3, 1e6, 1e9) if _is_unix_time(first / n)), None)
    per_second = time.per_second or unix_unit or _guess_unit(time.values, request, signals.notes)
    signals.start = time.start
    if time.start is None and per_second >= 1 and _is_unix_time(first / per_second):
        signals.start = datetime.fromtimestamp(first / per_second, UTC)
    seconds = time.values if per_second == 1 else (time.values - first) / per_second
    apply_times(signals, seconds, request.path.name)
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
