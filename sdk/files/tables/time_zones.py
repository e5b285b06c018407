"""From the dates in one file to instants: the order of day and month, zones and clock changes."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from itertools import groupby, pairwise
from typing import TypeAlias
from zoneinfo import ZoneInfo, available_timezones

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.date_spellings import DAY_S, Day, Stamp, parse_stamp
from glucopulse.sdk.files.tables.text import quoted, words

Zone: TypeAlias = str | tzinfo | None

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)
_NAMED_ZONE = re.compile(
    r"(?i:utc|gmt) ?[+-] ?\d\d?(:?\d\d)?|\b(Africa|America|Asia|Australia|Europe|Pacific)/[\w/-]+"
)
_UTC = re.compile(r"\b(utc|gmt|zulu)(?! \d)(\b|time)|(time|stamp|date)utc")
# As an offset, -300 is five hours in minutes, or -03:00 after a spreadsheet dropped its zero.
_MINUTES_OR_HOURS = re.compile(r"[+-]?([1-9]\d\d|[2-9]\d|15)")
_COUNTER_TOLERANCE_S = 600


def parse_zone(text: Zone) -> tzinfo:
    """A zone from a name such as `Europe/Berlin` or `+01:00`; the computer's own for None."""
    if isinstance(text, tzinfo):
        return text
    if text is None:
        return _local_zone()
    name = text.strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.lower().replace(" ", "_"):
                return ZoneInfo(known)
    raise InputError(
        f"{text!r} is not a time zone. Give --tz a name like Europe/Berlin or an offset like "
        "+01:00.",
        reason="unknown-zone",
    )


def zone_in_name(name: str) -> str:
    """The zone that a column's name gives, as `Time (UTC+2)` does; else nothing."""
    if named := _NAMED_ZONE.search(name):
        return named[0].replace(" ", "")
    return "UTC" if _UTC.search(words(name)) else ""


def _local_zone() -> tzinfo:
    import tzlocal

    try:
        return tzlocal.get_localzone()
    except (LookupError, ValueError, OSError) as error:
        raise InputError(
            "This computer's time zone has no name. Give one with --tz, like Europe/Berlin.",
            reason="unknown-zone",
        ) from error


@dataclass(frozen=True)
class TimeCell:
    """A date and time as a table has it.

    Cells of one `series` were written in order, and a `counter` runs in seconds along a series.
    Either may tell the two passes of the hour apart that repeats when clocks go back. `zone` is
    from a column of its own.
    """

    line: int
    text: str
    series: Hashable = None
    counter: float | None = None
    zone: str = ""


class TimeReader:
    """Reads the times of one file, and collects `notes` on what it had to assume."""

    def __init__(self, name: str, tz: Zone = None, date_order: str | None = None) -> None:
        self.notes: list[str] = []
        self._name = name
        self._zone = None if tz is None else parse_zone(tz)
        self._zone_given = tz is not None
        self._stated: dict[str, tzinfo] = {}
        self._order = date_order and date_order.strip().lower()
        if self._order not in (None, "dmy", "mdy"):
            raise InputError(f"The date order must be dmy or mdy, not {date_order!r}.")

    @property
    def zone(self) -> tzinfo:
        """The zone of times that name none."""
        if self._zone is None:
            self._zone = parse_zone(None)
            self.notes.append(
                f"The times in {self._name} name no zone, so they were read in this computer's "
                f"({self._zone}). If they were taken elsewhere, give --tz."
            )
        return self._zone

    def in_zone(self, zone: str) -> "TimeReader":
        """A reader for times whose zone the file states apart from them."""
        reader = copy(self)
        reader._zone = self._stated_zone(zone)
        return reader

    def _stated_zone(self, text: str) -> tzinfo:
        """The zone in a cell or a column's name. The user's stands in for one that is unclear."""
        if text not in self._stated:
            try:
                if _MINUTES_OR_HOURS.fullmatch(text):
                    raise InputError(text)
                self._stated[text] = parse_zone(f"+{text}" if text.isdecimal() else text)
            except InputError:
                unclear = f"{self._name} gives its zone as {quoted(text)}, which is not clear"
                if not self._zone_given:
                    raise InputError(
                        f"{unclear}. Give --tz a name like Europe/Berlin or an offset like +01:00.",
                        reason="unknown-zone",
                    ) from None
                self.notes.append(f"{unclear}, so those times were read in {self.zone}.")
                self._stated[text] = self.zone
        return self._stated[text]

    def read(
        self, cells: Sequence[TimeCell], *, needs_clock: bool = True, usual_order: str | None = None
    ) -> list[datetime | InputError]:
        """For each cell an instant with a fixed offset, or the reason why there is none."""
        stamps = [parse_stamp(cell.text) for cell in cells]
        order = self._date_order(cells, stamps, usual_order)
        if (
            needs_clock
            and len(cells) > 1
            and not any(s and (s.seconds or s.offset) for s in stamps)
        ):
            # A spreadsheet gives dates alone as their midnights.
            stamps = [stamp and replace(stamp, seconds=None) for stamp in stamps]
        if not needs_clock and any(stamp and stamp.seconds is None for stamp in stamps):
            self.notes.append(f"Dates without a time in {self._name} were read as midnight.")
        times = [
            self._instant(cell, stamp, order, needs_clock)
            for cell, stamp in zip(cells, stamps, strict=True)
        ]
        self._settle_repeated_hour(cells, times)
        return [time if isinstance(time, InputError) else _fixed(time) for time in times]

    def start(self, text: str, notes: list[str]) -> datetime | None:
        """A recording's start. Its samples are of use without one, so a doubt is only noted."""
        try:
            [time] = self.read([TimeCell(0, text)])
        except InputError as error:
            if error.reason != "ambiguous-date":
                raise
            time = error
        if isinstance(time, datetime):
            return time
        notes.append(f"The start of the recording is not known. {time}")
        return None

    def _instant(
        self, cell: TimeCell, stamp: Stamp | None, order: str, needs_clock: bool
    ) -> datetime | InputError:
        if stamp is None or stamp.day is None or (needs_clock and stamp.seconds is None):
            lack = "is not a date and time"
            if stamp:
                lack = "has no time of day" if stamp.day else "has no date"
            return InputError(
                f"{quoted(cell.text)} {lack}. Write it like 2025-03-14 08:30.",
                reason="unreadable-time",
            )
        day: date = getattr(stamp.day, order)
        if stamp.offset is not None:
            zone: tzinfo = timezone(stamp.offset)
        else:
            zone = self._stated_zone(cell.zone) if cell.zone else self.zone
        time = datetime(day.year, day.month, day.day, tzinfo=zone)
        time += timedelta(seconds=stamp.seconds or 0)
        if stamp.offset is not None:
            return _fixed(time.astimezone(self.zone)) if self._zone_given else time
        if _fold_shift(time) < timedelta():
            return InputError(
                f"{quoted(cell.text)} does not exist in {zone}, where the clocks went forward "
                "then. Check --tz; for a clock that was not changed, give its offset, like +01:00.",
                reason="nonexistent-time",
            )
        return time

    def _date_order(
        self, cells: Sequence[TimeCell], stamps: Sequence[Stamp | None], usual: str | None
    ) -> str:
        days: dict[Day, TimeCell] = {}
        for cell, stamp in zip(cells, stamps, strict=True):
            if stamp and stamp.day:
                days.setdefault(stamp.day, cell)

        def show(cell: TimeCell) -> str:
            return quoted(cell.text) + (f" on line {cell.line}" if cell.line else "")

        proof = {"dmy" if d.dmy else "mdy": c for d, c in days.items() if not (d.dmy and d.mdy)}
        if len(proof) == 2:
            raise InputError(
                f"{self._name} has the day first in {show(proof['dmy'])} but the month first in "
                f"{show(proof['mdy'])}. Correct the file, or export it again.",
                reason="mixed-date-order",
            )
        order = next(iter(proof), self._order or usual)
        if order and self._order and order != self._order:
            raise InputError(
                f"{self._name} has {show(proof[order])}, which does not fit --date-order "
                f"{self._order}. Use {order}.",
                reason="wrong-date-order",
            )
        if order is None and (unclear := [c for d, c in days.items() if d.dmy != d.mdy]):
            raise InputError(
                f"{self._name} has dates like {show(unclear[0])}, which could have the day or the "
                "month first. Give --date-order dmy or --date-order mdy.",
                reason="ambiguous-date",
            )
        if _half_converted(list(days)):
            raise InputError(
                f"A spreadsheet seems to have swapped day and month in part of {self._name}: only "
                "the dates up to the 12th are in its own format. Use the file as it was exported.",
                reason="mixed-date-order",
            )
        if any(day.short_year for day in days):
            self.notes.append(
                f"The last two digits of dates in {self._name} were read as the year."
            )
        return order or "dmy"

    def _settle_repeated_hour(
        self, cells: Sequence[TimeCell], times: list[datetime | InputError]
    ) -> None:
        all_series: defaultdict[Hashable, dict[int, datetime]] = defaultdict(dict)
        for index, (cell, time) in enumerate(zip(cells, times, strict=True)):
            if isinstance(time, datetime):
                all_series[cell.series][index] = time
        for series in all_series.values():
            repeated = {index: time for index, time in series.items() if _fold_shift(time)}
            if not repeated:
                continue
            folds = _folds_by_order(series, repeated) | _folds_by_counter(series, repeated, cells)
            for index, time in repeated.items():
                times[index] = (
                    time.replace(fold=folds[index])
                    if index in folds
                    else InputError(
                        f"{quoted(cells[index].text)} came twice in {time.tzinfo}, where the "
                        "clocks went back then, and the file does not show which is meant. Add "
                        "its UTC offset, like +01:00.",
                        reason="ambiguous-time",
                    )
                )


def parse_time(text: str, tz: Zone = None, date_order: str | None = None) -> datetime:
    """The instant that someone typed. A date alone is its midnight."""
    reader = TimeReader("The time given", tz, date_order)
    [time] = reader.read([TimeCell(0, text)], needs_clock=False)
    if isinstance(time, InputError):
        raise time
    return time


def last_shown(text: str, until: datetime) -> datetime | None:
    """For a time of day alone, the last time that the clock showed it; else None."""
    stamp = parse_stamp(text)
    if stamp is None or stamp.day or stamp.seconds is None:
        return None
    since_midnight = until - until.replace(hour=0, minute=0, second=0, microsecond=0)
    return until - timedelta(seconds=(since_midnight.total_seconds() - stamp.seconds) % DAY_S)


def _fixed(time: datetime) -> datetime:
    # Python subtracts and compares times of one named zone by the wall clock, ignoring changes.
    return time.replace(tzinfo=timezone(time.utcoffset() or timedelta()), fold=0)


def _fold_shift(time: datetime) -> timedelta:
    """Positive for a local time that came twice, negative for one that was skipped."""
    return (time.utcoffset() or timedelta()) - (time.replace(fold=1).utcoffset() or timedelta())


def _half_converted(days: list[Day]) -> bool:
    """Whether a spreadsheet of the other date order converted the dates that it could."""
    converted = [day.dmy for day in days if day.dmy and not day.year_last]
    left = [day.choices for day in days if day.year_last]
    if not (converted and left) or any(d.day > 12 for d in converted):
        return False
    kept = [min(choices) for choices in left]
    as_read = kept + converted
    swapped = kept + [date(d.year, d.day, d.month) for d in converted]
    return min(d.day for d in kept) > 12 and (
        max(swapped) - min(swapped) < max(as_read) - min(as_read)
    )


def _folds_by_order(series: dict[int, datetime], repeated: dict[int, datetime]) -> dict[int, int]:
    """Rows written in order step back once, where the second pass begins."""
    steps = [(a, b, series[b] - series[a]) for a, b in pairwise(series)]
    clear = [step for a, b, step in steps if a not in repeated or b not in repeated]
    evidence = clear or [step for _, _, step in steps]
    backwards = sum(step < timedelta() for step in evidence) / max(len(evidence), 1)
    if clear and 0.1 < backwards < 0.9:
        return {}
    indices = list(reversed(repeated) if backwards > 0.5 else repeated)
    folds: dict[int, int] = {}
    for _, group in groupby(indices, key=lambda index: repeated[index].date()):
        run = list(group)
        turns = [n for n, (a, b) in enumerate(pairwise(run), 1) if repeated[b] <= repeated[a]]
        if len(turns) != 1:
            continue
        # In a longer run, a time that merely comes twice is a repeated row.
        if len(run) == 2 or repeated[run[turns[0]]] < repeated[run[turns[0] - 1]]:
            folds |= {index: int(n >= turns[0]) for n, index in enumerate(run)}
    return folds


def _folds_by_counter(
    series: dict[int, datetime], repeated: dict[int, datetime], cells: Sequence[TimeCell]
) -> dict[int, int]:
    """The counter gives the true time since the nearest reading outside the repeated hour."""
    anchors = [
        (time.timestamp(), counter)
        for index, time in series.items()
        if index not in repeated and (counter := cells[index].counter) is not None
    ]
    folds = {}
    for index, time in repeated.items():
        if anchors and (counter := cells[index].counter) is not None:
            first_pass = time.timestamp()
            anchor_s, anchor_count = min(anchors, key=lambda anchor: abs(anchor[0] - first_pass))
            for fold in (0, 1):
                elapsed = time.replace(fold=fold).timestamp() - anchor_s
                if abs(elapsed - (counter - anchor_count)) < _COUNTER_TOLERANCE_S:
                    folds[index] = fold
    return folds
