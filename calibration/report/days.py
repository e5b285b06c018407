"""Each day of a timeline as SVG paths, all to one scale."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from glucopulse.calibration.timeline import Timeline, is_low, level_of, midnight
from glucopulse.sdk.values.units import HIGH_MG_DL, LOW_MG_DL, VERY_HIGH_MG_DL, GlucoseUnit

_LEFT, _WIDTH, _TOP, _HEIGHT = 26, 216, 11, 86
_MEAL_LANE, _MARK_LANE = 2, 105
_FLOOR_MG_DL = 30.0


@dataclass(frozen=True)
class Days:
    """`levels` are the labelled glucose values, each with its height. `paths` go by CSS class."""

    levels: list[tuple[str, float]]
    hours: dict[date, list[tuple[int, float]]]
    band: str
    paths: dict[date, dict[str, str]]


def days_of(timeline: Timeline, unit: GlucoseUnit) -> Days:
    """The scale reaches the highest value, so that none is cut off."""
    readings = [*timeline.sticks, *(reading for trace in timeline.traces for reading in trace)]
    values = [*map(level_of, readings), *(e.glucose_mg_dl or 0 for e in timeline.estimates)]
    ceiling = 50 * math.ceil(max([VERY_HIGH_MG_DL, *values]) / 50)
    floor = min([_FLOOR_MG_DL, *filter(None, values)])

    def y(mg_dl: float) -> float:
        share = (min(max(mg_dl, floor), ceiling) - floor) / (ceiling - floor)
        return round(_TOP + _HEIGHT * (1 - share), 1)

    def paths(day: date) -> dict[str, str]:
        start, end = midnight(day), midnight(day + timedelta(days=1))

        def drawn(marks: Iterable[tuple[datetime | None, str]]) -> list[str]:
            return [
                f"{_x(at, start, end)} {rest}" for at, rest in marks if at and start <= at < end
            ]

        def apart(marks: Iterable[tuple[datetime | None, str]]) -> str:
            return "".join(f"M{mark}" for mark in drawn(marks))

        lines = [drawn((r.time, str(y(level_of(r)))) for r in trace) for trace in timeline.traces]
        said = timeline.estimates
        refused = (e for e in said if not (e.has_result or e.may_be_low))
        wedge = f"{_MARK_LANE + 3}l-3.5-6h7z"
        return {
            "intervals": apart(
                (e.time, f"{y(e.low_mg_dl or floor)}V{y(e.high_mg_dl or ceiling)}")
                for e in said
                if e.low_mg_dl or e.high_mg_dl
            ),
            "estimates": apart(
                (e.time, f"{y(e.glucose_mg_dl)}h0") for e in said if e.glucose_mg_dl
            ),
            "cgm": "".join(f"M{'L'.join(line)}h0" for line in lines if line),
            "sticks": apart(
                (r.time, f"{y(level_of(r))}m0-3l3 3-3 3-3-3z") for r in timeline.sticks
            ),
            "meals": apart((meal, f"{_MEAL_LANE}m-2.5 0h5v5h-5z") for meal in timeline.meals),
            "refusals": apart((e.time, f"{_MARK_LANE}m-2-2l4 4m0-4l-4 4") for e in refused),
            "warnings": apart((e.time, wedge) for e in said if e.may_be_low),
            "lows": apart((r.time, wedge) for r in readings if is_low(r)),
        }

    first, last = timeline.start.astimezone().date(), timeline.end.astimezone().date()
    days = [first + timedelta(days=n) for n in range((last - first).days + 1)]
    return Days(
        [(unit.digits(level), y(level)) for level in (LOW_MG_DL, HIGH_MG_DL, ceiling)],
        {day: _hours(day) for day in days},
        f"M{_LEFT} {y(HIGH_MG_DL)}h{_WIDTH}V{y(LOW_MG_DL)}H{_LEFT}z",
        {day: marks for day in days if any((marks := paths(day)).values())},
    )


def _hours(day: date) -> list[tuple[int, float]]:
    """On a day when the clocks change, they are not where they are on the others."""
    span = midnight(day), midnight(day + timedelta(days=1))
    return [(h, _x(datetime.combine(day, time(h)).astimezone(), *span)) for h in (6, 12, 18)]


def _x(at: datetime, start: datetime, end: datetime) -> float:
    return round(_LEFT + _WIDTH * ((at - start) / (end - start)), 1)
