"""The spellings of dates and times of day."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.text import words

DAY_S = 86_400
UNIX_SECONDS = (5e8, 5e9)
"""The span, 1985 to 2128, within which a number can be a Unix time."""
# English, German, French, Spanish, Italian, Dutch, Portuguese and the Scandinavian languages.
_MONTHS = [
    re.compile(beginnings)
    for beginnings in (
        "jan|ene|gen",
        "feb|fev",
        "mar|mrz|mrt|maa",
        "apr|avr|abr",
        "ma[yigj]|mei",
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|aou|ago",
        "sep|set",
        "o[ckut]t",
        "nov",
        "d[ei]c|dez|des",
    )
]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_EARLY, _LATE = "午前|上午|오전", "午後|下午|오후"
_CLOCK = re.compile(
    rf"(?:(?P<before>{_EARLY}|{_LATE}) ?)?"
    r"(?<![\d:+])(?P<hour>\d{1,2})(?:[:h](?P<minute>\d\d)|(?= ?[ap]\.? ?m))"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)?"
    r" ?(?P<utc>z|utc|gmt)?"
    r" ?(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?$"
)
_DOTTED_CLOCK = re.compile(r"(?:^| )(\d{1,2})\.(\d\d)( ?[ap]m)?$| (\d{1,2})\.(\d\d)\.(\d\d)$")
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d):?(\d\d)?)?(?!\d)")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?[-/.年년] ?(\d{1,2}) ?[-/.月월] ?(\d{1,4})[.日일]?")
# As JavaScript and Java write them: `GMT+0100 (CET)`, `+01:00[Europe/Berlin]`.
_ZONE_REMARK = re.compile(r"(:\d\d(?:\.\d+)?(?: ?gmt| )?[+-]\d\d:?\d\d) ?[(\[].*[)\]]$")
# A spreadsheet saves a Unix time as it shows it, 1.74194E+12, which is right only to hours.
_ROUNDED = re.compile(r"\d[.,]\d{1,6}e\+?(0?9|12)")
_SPREADSHEET_EPOCH, _UNIX_EPOCH = date(1899, 12, 30), date(1970, 1, 1)
_SPREADSHEET_DAYS = (20_000, 80_000)
_LONGEST_CELL = 80
_YEARS = range(1900, 2200)


@dataclass(frozen=True)
class Day:
    """A date under each order of day and month; None where that order gives no date."""

    dmy: date | None
    mdy: date | None
    year_last: bool = False
    short_year: bool = False

    @property
    def choices(self) -> set[date]:
        """The dates that it could be."""
        return {day for day in (self.dmy, self.mdy) if day}


@dataclass(frozen=True)
class Stamp:
    """What a cell says about a moment: any of a date, seconds into that day and a UTC offset."""

    day: Day | None
    seconds: float | None
    offset: timedelta | None = None


def parse_stamp(cell: str) -> Stamp | None:
    """A date, a time of day or both; also a spreadsheet's day number or a Unix time."""
    if len(cell) > _LONGEST_CELL:
        return None
    text = " ".join(unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-").split())
    text = _ZONE_REMARK.sub(r"\1", text)
    if compact := _COMPACT.match(text):
        year, month, day, hour, minute, second = compact.groups()
        if _date(int(year), int(month), int(day)) and len(compact[0]) != 13:
            clock = f" {hour}:{minute}:{second or '00'}" if hour else ""
            text = f"{year}-{month}-{day}{clock}{text[compact.end() :]}"
    if ":" not in text:
        if (number := parse_number(text)) is not None:
            return None if _ROUNDED.fullmatch(text) else _numeric_stamp(number)
        if dotted := _DOTTED_CLOCK.search(text):
            clock = ":".join(filter(None, dotted.group(1, 2, 4, 5, 6))) + (dotted[3] or "")
            text = f"{text[: dotted.start()]} {clock}"
    match = _CLOCK.search(text)
    if match is None:
        only_day = _parse_day(text)
        return Stamp(only_day, None) if only_day else None
    seconds, date_text = _seconds(match), text[: match.start()]
    whole_day = _parse_day(date_text) if date_text.strip() else None
    if seconds is None or (date_text.strip() and whole_day is None):
        return None
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    has_offset = match["utc"] or match["sign"]
    return Stamp(
        whole_day, seconds, (-offset if match["sign"] == "-" else offset) if has_offset else None
    )


def _seconds(clock: re.Match[str]) -> float | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if half := clock["half"] or clock["before"]:
        late = half == "p" or half in _LATE
        if hour > 12 and not late:
            return None
        hour = hour if hour > 23 else hour % 12 + 12 * late
    seconds = 3600 * hour + 60 * minute + second
    return seconds if minute < 60 and second < 61 and seconds <= DAY_S else None


def _numeric_stamp(number: float) -> Stamp | None:
    if _SPREADSHEET_DAYS[0] < number < _SPREADSHEET_DAYS[1]:
        days, seconds = divmod(round(number * DAY_S), DAY_S)
        day = _SPREADSHEET_EPOCH + timedelta(days)
        return Stamp(Day(day, day), seconds)
    for per_second in (1, 1000):
        if UNIX_SECONDS[0] < number / per_second < UNIX_SECONDS[1]:
            whole_days, rest = divmod(number / per_second, DAY_S)
            day = _UNIX_EPOCH + timedelta(whole_days)
            return Stamp(Day(day, day), rest, timedelta())
    return None


@lru_cache(maxsize=1024)
def _parse_day(text: str) -> Day | None:
    text = re.sub(r"(?<=\d)t$|( at| um| à| ?-)? ?$", "", _WEEKDAY.sub("", text.strip())).strip(
        " ,_"
    )
    if numbers := _THREE_NUMBERS.fullmatch(text):
        first, middle, last = map(int, numbers.groups())
        if len(numbers[1]) == 4:
            day = _date(first, middle, last)
            return Day(day, day) if day else None
        year = _year(numbers[3])
        dmy, mdy = _date(year, middle, first), _date(year, first, middle)
        return Day(dmy, mdy, True, len(numbers[3]) == 2) if dmy or mdy else None
    parts = re.findall(r"\d+|[a-z]{3,}", words(text))
    names, digits = [p for p in parts if p.isalpha()], [p for p in parts if p.isdigit()]
    if len(names) != 1 or len(digits) != 2:
        return None
    month = next((n for n, name in enumerate(_MONTHS, 1) if name.match(names[0])), 0)
    day_text, year_text = reversed(digits) if len(digits[0]) == 4 else digits
    day = _date(_year(year_text), month, int(day_text))
    return Day(day, day) if day else None


def _year(text: str) -> int:
    return int(text) + (0 if len(text) != 2 else 2000 if text < "69" else 1900)


def _date(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError, OverflowError):
        return date(year, month, day) if year in _YEARS else None
    return None
