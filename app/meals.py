"""Meal times as they are typed: in options, and in the terminal while measuring goes on."""

import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import datetime, time
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.sources import ReadOptions
from glucopulse.sdk import Clock, InputError

if TYPE_CHECKING:
    from glucopulse.calibration import Calibration

Eaten = Annotated[
    list[str] | None,
    typer.Option("--meal-time", metavar="TIME", help="When a meal or snack began. Repeatable."),
]
Usual = Annotated[
    str | None,
    typer.Option("--meals", metavar="8:00,12:30,18:00", help="Usual times, to plan around."),
]

_SAID = re.compile(r"\s*meal(?:\s+(?:at\s+)?(?P<time>.*\S))?\s*", re.IGNORECASE)


def parse_usual(text: str) -> dict[str, str]:
    """Breakfast, lunch and dinner, as a profile's preferences hold them."""
    try:
        times = [time.fromisoformat(at.strip().zfill(5)) for at in text.split(",")]
        meals = zip(("breakfast", "lunch", "dinner"), times, strict=True)
        return {meal: f"{at:%H:%M}" for meal, at in meals}
    except ValueError:
        raise InputError(
            "--meals takes the usual times of breakfast, lunch and dinner, like 8:00,12:30,18:00. "
            "For meals that were eaten, use --meal-time."
        ) from None


def parse_eaten(texts: Sequence[str] | None, now: datetime, read_as: ReadOptions) -> list[datetime]:
    """Each as a date and time, `now`, or a time of day within the last 24 hours."""
    from glucopulse.drivers.typed import parse_time_of_day

    return [
        parse_time_of_day(text, now, read_as.tz)
        or options.parse_time(text, read_as.tz, read_as.date_order)
        or now
        for text in ("" if text.lower() == "now" else text for text in texts or ())
    ]


@asynccontextmanager
async def taking_meals(
    calibration: "Calibration", clock: Clock, read_as: ReadOptions
) -> AsyncIterator[None]:
    """Record a meal whenever `meal` or `meal 12:30` is typed."""
    from glucopulse.calibration.planner import record_meal
    from glucopulse.drivers import terminal

    def take(line: str) -> bool:
        if said := _SAID.fullmatch(line):
            try:
                (start,) = parse_eaten([said["time"] or "now"], clock.now(), read_as)
                record_meal(calibration, start, clock.now())
                output.warn(f"Recorded a meal at {start.astimezone():%H:%M}.")
            except InputError as error:
                output.warn(str(error))
        return said is not None

    async with terminal.listening(take) as at_once:
        if at_once:
            output.warn("Type `meal` as you start to eat, or `meal 12:30` afterwards.")
        yield
