"""Finger-stick values that someone types."""

import re
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo

from glucopulse.drivers import terminal
from glucopulse.drivers.readings import collect, in_zone
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo, DriverEvent, ReferenceDriver
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.time_zones import parse_zone
from glucopulse.sdk.values.events import (
    Reference,
    ReferenceKind,
    ReferenceLog,
    ReferenceRange,
    Status,
    StatusKind,
)
from glucopulse.sdk.values.units import LARGEST_MMOL_L, LOW_MG_DL, GlucoseUnit, checked_mg_dl

__all__ = ["TypedDriver", "TypedValue", "parse_time_of_day", "parse_typed_value"]

_TIME = re.compile(
    r"(?<![\d:])(?:(?P<date>2\d{3}-\d\d-\d\d)[t ]+)?"
    r"(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)"
    r"\s*(?P<half>[ap]m)?\s*(?P<offset>z|[+-]\d\d:?\d\d)?"
)
_VALUE = re.compile(
    r"(?:(?P<number>\d{1,6}(?:[.,]\d\d?)?)[\s,;]*(?P<unit>mg(?:[/_ ]?dl)?|mmol(?:[/_ ]?l)?)?"
    r"|(?P<low>low?)|(?P<high>hi|high))(?:\s+at)?"
)
_LONGEST_ENTRY = 100
_SLACK = timedelta(minutes=5)
_LOWEST_SHOWN_MG_DL = 20  # Below this nearly every meter shows LO.


@dataclass(frozen=True)
class TypedValue:
    """A typed reading, whether its time was typed too, and any warning to show."""

    reading: Reference
    timed: bool
    warning: str | None = None


def parse_typed_value(
    text: str,
    *,
    now: datetime,
    unit: GlucoseUnit | str = GlucoseUnit.MG_DL,
    tz: str | tzinfo | None = None,
) -> TypedValue:
    """Read an entry such as `104`, `5,6 mmol/L 08:15` or `LO`. `unit` is for one that names none.

    Raises `InputError`, with the reason `wrong-unit` if the number looks like the other unit's.
    """
    entry = text.strip().lower() if len(text) <= _LONGEST_ENTRY else ""
    clock = _TIME.search(entry)
    rest = f"{entry[: clock.start()]} {entry[clock.end() :]}" if clock else entry
    value = _VALUE.fullmatch(rest.strip(" \t,;@\ufeff"))
    if value is None:
        raise InputError(
            f"{text.strip()[:40]!r} is not a glucose value. Type it like 104, 5.8 mmol/L or "
            "104 08:15.",
            reason="unreadable",
        )
    time = _moment(clock, now, parse_zone(tz)) if clock else now
    if value["number"] is None:
        side = ReferenceRange.LOW if value["low"] else ReferenceRange.HIGH
        reading = Reference(time, None, ReferenceKind.BLOOD, side)
        warning = (
            f"That is very {side} glucose, beyond the meter's range. Test again, and follow your "
            "care plan; the calibration can wait."
        )
        return TypedValue(reading, bool(clock), warning)
    number = float(value["number"].replace(",", "."))
    meant = GlucoseUnit.parse(value["unit"] or unit)
    if not value["unit"]:
        _check_unit(number, meant)
    glucose = checked_mg_dl(number, meant)
    reading = Reference(time, glucose, ReferenceKind.BLOOD)
    return TypedValue(reading, bool(clock), _low_warning(glucose, meant))


def parse_time_of_day(text: str, now: datetime, tz: str | tzinfo | None) -> datetime | None:
    """The latest `08:15` or `8:15 pm` that is not yet to come. None for any other kind of text."""
    clock = _TIME.fullmatch(text.strip().lower())
    return _moment(clock, now, parse_zone(tz)) if clock and not clock["date"] else None


def _check_unit(number: float, unit: GlucoseUnit) -> None:
    """Ask about a number that no meter would show in this unit, but one would in the other."""
    fits_mg_dl = number > LARGEST_MMOL_L or (number >= _LOWEST_SHOWN_MG_DL and number.is_integer())
    if unit is GlucoseUnit.MG_DL and not fits_mg_dl and number >= 1:
        other = GlucoseUnit.MMOL_L
    elif unit is GlucoseUnit.MMOL_L and LARGEST_MMOL_L < number <= 1000:
        other = GlucoseUnit.MG_DL
    else:
        return
    raise InputError(
        f"A meter would not show {number:g} {unit}. Is the unit {other}? Type the unit too, as in "
        f"{number:g} {other}.",
        reason="wrong-unit",
    )


def _low_warning(glucose_mg_dl: float, unit: GlucoseUnit) -> str | None:
    if glucose_mg_dl >= LOW_MG_DL:
        return None
    return (
        f"{unit.digits(glucose_mg_dl)} {unit} is low glucose. If that is what the meter shows, "
        "treat it now as your care plan says; the calibration can wait."
    )


def _moment(clock: re.Match[str], now: datetime, zone: tzinfo) -> datetime:
    """The time typed. With no date it is the latest such time that is not yet to come."""
    hour, text = int(clock["hour"]), clock[0].strip().upper()
    if clock["half"] and 1 <= hour <= 12:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    try:
        zone = parse_zone(clock["offset"] or zone)
        latest = (now + _SLACK).astimezone(zone).replace(tzinfo=None)
        local = datetime.fromisoformat(f"{clock['date'] or latest.date()}T{hour:02}{clock['rest']}")
    except ValueError:
        raise InputError(
            f"{text} is not a time. Type it like 08:15 or 2026-03-01 08:15.", reason="bad-time"
        ) from None
    if local > latest and not clock["date"]:
        local -= timedelta(days=1)
    time = in_zone(local, zone)
    if time is None:
        raise InputError(
            f"The clocks changed around {text}, so it is not one moment. Add the offset from UTC, "
            "as in 02:30+01:00.",
            reason="ambiguous-time",
        )
    if time > now + _SLACK:
        raise InputError(
            f"{text} is still to come. Check the date and the time zone.", reason="future-time"
        )
    return time


class TypedDriver(ReferenceDriver):
    """Opens `typed://`, which asks on standard error and reads standard input.

    `question` can be set to query a value that looks mistyped. A piped one is kept, with a note.
    """

    options = frozenset({"unit", "tz"})
    question: Callable[[Reference], str | None] | None = None

    def __init__(
        self,
        address: Address,
        clock: Clock,
        *,
        unit: GlucoseUnit | str | None = None,
        tz: str | tzinfo | None = None,
    ) -> None:
        super().__init__(address, clock)
        if address.target:
            raise InputError("Nothing follows typed:// but options. Type the values when asked.")
        self._unit = GlucoseUnit.parse(address.options.get("unit") or unit or GlucoseUnit.MG_DL)
        self._zone = parse_zone(address.options.get("tz") or tz)
        self._readings: list[Reference] = []
        self._ended = False

    async def connect(self) -> DeviceInfo:
        return DeviceInfo("Typed finger-stick values")

    async def disconnect(self) -> None:
        """Standard input stays open."""

    async def history(self, since: datetime | None) -> ReferenceLog:
        """Ask for one more value, and return it with the earlier ones.

        Piped input is read to its end; with `since`, only up to the first line without a time,
        since the next such line answers the next question.
        """
        skipped: list[str] = []
        notes: list[str] = []
        while not self._ended:
            answer = await self._ask()
            if isinstance(answer, InputError):
                skipped.append(answer.reason)
                notes.append(str(answer))
            elif answer:
                notes += filter(None, [answer.warning])
                if since is not None and answer.reading.time < since:
                    skipped.append("too-early")
                    notes.append(f"A value dated before {since:%Y-%m-%d %H:%M %Z} was left out.")
            timed = isinstance(answer, TypedValue) and answer.timed
            if terminal.is_interactive() or (since is not None and not timed):
                break
        return collect([*self._readings, *skipped], since, dict.fromkeys(notes))

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """Yield each value as it is typed, until the input ends."""
        while not self._ended:
            answer = await self._ask()
            if isinstance(answer, InputError):
                yield Status(StatusKind.REJECTED_DATA, str(answer), 1)
            elif answer:
                yield answer.reading
                if answer.warning:
                    yield Status(StatusKind.NOTICE, answer.warning)

    async def _ask(self) -> TypedValue | InputError | None:
        """The next value; what is wrong with a piped line; or None for a blank."""
        while True:
            if terminal.is_interactive():
                terminal.tell(f"Finger-stick value in {self._unit} (Enter to skip): ", end="")
            line = await terminal.read_line()
            self._ended = line is None
            if line is None or not line.strip():
                return None
            try:
                value = parse_typed_value(
                    line, now=self.clock.now(), unit=self._unit, tz=self._zone
                )
            except InputError as error:
                if not terminal.is_interactive():
                    return error
                terminal.tell(str(error))
                continue
            question = self.question and self.question(value.reading)
            if question and not terminal.is_interactive():
                kept = f"{question} It is kept; `glucopulse profiles sticks` can correct it."
                value = replace(value, warning=" ".join(filter(None, [value.warning, kept])))
            elif question and not await _confirmed(value, question):
                continue
            self._readings.append(value.reading)
            return value


async def _confirmed(value: TypedValue, question: str) -> bool:
    """Only a plain no discards it. A low is warned of first, since the answer may be slow."""
    if value.warning:
        terminal.tell(value.warning)
    while True:
        terminal.tell(f"{question} Keep it? (y, or n to type it again): ", end="")
        answer = await terminal.read_line()
        if (word := "y" if answer is None else answer.strip().lower()) in ("y", "yes", "n", "no"):
            return word.startswith("y")
