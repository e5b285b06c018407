"""Signs that recordings and references were not timed by the same clock."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from glucopulse.calibration.assembly.parts import Person
from glucopulse.calibration.pairing import BLOOD_WITHIN, WAIT_FOR_REFERENCE
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.events import Reference, ReferenceKind

_HOUR_S = 3600
_SHIFTS_S = np.array(sorted(range(-14 * _HOUR_S, 14 * _HOUR_S + 1, 900), key=abs), float)
_OLDEST = datetime(2001, 1, 1, tzinfo=UTC)
_CLOCK_SLACK_S = 120
_REMEDY = "In a table of people, give their tz, or shift_references_min"

_FEWEST_MEALS = 3
_AFTER_MEAL_S = np.array([45, 60, 75]) * 60
_BEFORE_MEAL_S = np.array([-20, -10, 0]) * 60
_CLEAR_RISE_MG_DL = 20
_CLEAR_RISE_SES = 4
_SHARE_OF_BEST_RISE = 0.25
_WIDEST_GAP_S = 1800


def clock_faults(person: Person) -> Iterator[str]:
    """Each sign in one person's data."""
    times, readings, copies = person.times, person.readings, person.copies
    is_emulated = any(copy.emulated for copy in copies)
    latest = datetime.max.replace(tzinfo=UTC) if is_emulated else datetime.now(UTC) + timedelta(1)
    if odd := [time for time in times if not _OLDEST < time < latest]:
        yield f"{len(odd)} measurements are dated like {odd[0]:%Y-%m-%d}. Was the clock set?"
    if len(times) > 2 and not any(time.hour for time in times):
        yield "Every measurement lies just after midnight. Was a counter taken for the time?"
    apart = [
        seconds
        for copy in copies
        if copy.own_time and copy.row.time
        if abs(seconds := (copy.row.time - copy.own_time).total_seconds())
        > copy.duration_s / 2 + _CLOCK_SLACK_S
    ]
    if apart:
        yield (
            f"The time in the table is {_span(np.median(apart))} than in the recording itself, for "
            f"{len(apart)} measurements. The table's was used. Check its zone."
        )
    timed = sorted((c.row.time, c.duration_s, c.row.meter or "") for c in copies if c.row.time)
    if at_once := sum(
        a[2] == b[2] and (b[0] - a[0]).total_seconds() < min(a[1], b[1]) / 2
        for a, b in pairwise(timed)
    ):
        yield (
            f"{at_once} measurements overlap another on the same meter. A clock stood still, or "
            "they are someone else's."
        )
    if person.facts.shift and not readings:
        yield "Their shift_references_min was not applied: they have no file of references."
    if times and readings and (sign := _misfit(times, readings, person.meals)):
        yield sign


def _misfit(
    times: Sequence[datetime], readings: Sequence[Reference], meals: Sequence[datetime]
) -> str | None:
    sticks = _seconds([r.time for r in readings if r.kind is ReferenceKind.BLOOD])
    trace = [r for r in readings if r.kind is ReferenceKind.SENSOR and r.glucose_mg_dl]
    if not trace and (shift_s := stick_shift_s(_seconds(times), sticks)):
        return (
            f"The finger sticks fit the measurements better {_span(shift_s)}. {_REMEDY} "
            f"{shift_s / 60:g}."
        )
    first, last = readings[0].time, readings[-1].time
    if first > times[-1] + WAIT_FOR_REFERENCE or last < times[0] - BLOOD_WITHIN:
        return (
            f"The references ({_dates(first, last)}) do not overlap the measurements "
            f"({_dates(times[0], times[-1])}). Check --tz and --date-order, and whose file it is."
        )
    values = np.array([r.glucose_mg_dl for r in trace], float)
    if shift_s := meal_shift_s(_seconds(meals), _seconds([r.time for r in trace]), values):
        return (
            "The CGM does not rise after the recorded meals, but would with its times about "
            f"{_span(shift_s)}. Its clock or the meal times may be wrong. {_REMEDY}."
        )
    return None


def stick_shift_s(measured: Floats, sticks: Floats) -> float:
    """What to add to the finger sticks' times so that clearly more of them meet a measurement."""
    if min(len(measured), len(sticks)) < 3:
        return 0
    met = np.array([
        np.sum(_distance(sticks + shift, measured) <= BLOOD_WITHIN.total_seconds())
        for shift in _SHIFTS_S
    ])  # fmt: skip
    best, possible = int(met.argmax()), min(len(measured), len(sticks))
    # On an hourly schedule an hour's error loses just one pair, and gives the rest a wrong value.
    is_clear = met[best] >= possible or met[best] >= max(0.7 * possible, 2 * met[0])
    return float(_SHIFTS_S[best]) if is_clear else 0


def meal_shift_s(meals: Floats, seconds: Floats, glucose: Floats) -> float:
    """What to add to a CGM's times if it rises clearly after meals then, and hardly as it is."""
    meals = np.unique(meals)
    if len(meals) < _FEWEST_MEALS or len(seconds) < 2:
        return 0

    def level(offsets: Floats) -> Floats:
        moments = meals[None, :, None] - _SHIFTS_S[:, None, None] + offsets
        known = _distance(moments, seconds) <= _WIDEST_GAP_S / 2
        mean: Floats = np.where(known, np.interp(moments, seconds, glucose), np.nan).mean(axis=2)
        return mean

    rises = np.ma.masked_invalid(level(_AFTER_MEAL_S) - level(_BEFORE_MEAL_S))
    counts = rises.count(axis=1)
    if counts[0] < _FEWEST_MEALS:
        return 0
    means = np.where(counts >= max(_FEWEST_MEALS, 0.6 * counts[0]), rises.mean(axis=1).filled(0), 0)
    best = int(means.argmax())
    error = float(rises[best].std(ddof=1)) / np.sqrt(counts[best])
    is_clear = means[best] >= max(_CLEAR_RISE_MG_DL, _CLEAR_RISE_SES * error)
    return (
        float(_SHIFTS_S[best]) if is_clear and means[0] < _SHARE_OF_BEST_RISE * means[best] else 0
    )


def _distance(moments: Floats, known: Floats) -> Floats:
    """From each moment to the nearest of two or more that are known, in rising order."""
    after = np.clip(np.searchsorted(known, moments), 1, len(known) - 1)
    nearest: Floats = np.minimum(abs(moments - known[after - 1]), abs(moments - known[after]))
    return nearest


def _seconds(times: Sequence[datetime]) -> Floats:
    return np.array([time.timestamp() for time in times], float)


def _span(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    length = " ".join(f"{n} {unit}" for n, unit in ((hours, "h"), (minutes, "min")) if n)
    return f"{length} {'later' if seconds > 0 else 'earlier'}"


def _dates(first: datetime, last: datetime) -> str:
    return f"{first:%Y-%m-%d %H:%M%z} to {last:%Y-%m-%d %H:%M%z}"
