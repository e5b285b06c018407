"""When to measure on day 1: around normal meals, where glucose moves by itself."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from enum import StrEnum

from glucopulse.calibration.workflow import Calibration

USUAL_MEALS = {"breakfast": time(8), "lunch": time(12, 30), "dinner": time(18)}

# Minutes from the start of a meal. A CGM's references cost nothing, so it gets more.
_WITH_CGM = (-30, -10, 20, 40, 60, 85, 115, 150, 195)
_WITH_FINGER_STICKS = (-10, 30, 60, 90, 130, 180)
_PEAK_MINUTES = (40, 90)
_APART = timedelta(minutes=10)
_EARLY, _LATE = timedelta(minutes=2), timedelta(minutes=15)


class Phase(StrEnum):
    """Where a meal has taken glucose. The two ends of the range come first: they teach most."""

    BEFORE = "before"
    PEAK = "peak"
    RISING = "rising"
    FALLING = "falling"


@dataclass(frozen=True)
class Moment:
    """A good time to measure. It `adds_most` if its phase is among the least measured."""

    time: datetime
    meal: str
    minutes: int
    adds_most: bool = False

    @property
    def phase(self) -> Phase:
        """What glucose is usually doing then."""
        first, last = _PEAK_MINUTES
        if self.minutes < first:
            return Phase.BEFORE if self.minutes < 0 else Phase.RISING
        return Phase.PEAK if self.minutes <= last else Phase.FALLING

    @property
    def label(self) -> str:
        """Such as "1 h 25 min after lunch"."""
        hours, minutes = divmod(abs(self.minutes), 60)
        span = " ".join(f"{n} {unit}" for n, unit in ((hours, "h"), (minutes, "min")) if n)
        return f"{span} {'before' if self.minutes < 0 else 'after'} {self.meal}"


@dataclass(frozen=True)
class Plan:
    """How far the day has come. `upcoming` is empty once the goal is reached."""

    taken: int
    goal: int
    upcoming: tuple[Moment, ...]
    due: bool


def usual_meals(calibration: Calibration) -> dict[str, time]:
    """When this person usually eats."""
    chosen = calibration.preferences.get("meals", {})
    return USUAL_MEALS | {meal: time.fromisoformat(at) for meal, at in chosen.items()}


def plan_for(calibration: Calibration, now: datetime, *, finger_sticks: bool) -> Plan:
    """A person's calibration day so far, and what is left of it."""
    run, profile = calibration.current_run, calibration.profile
    usable = (m for m in calibration.measurements() if not (m.problem or m.excluded))
    taken = [m.time for m in usable if m.time and m.for_calibration]
    fitted_to = profile.last_pair if profile and run and run.fits else None
    fitted_on = sum(time <= fitted_to for time in taken) if fitted_to else 0
    meals = usual_meals(calibration)
    return plan_day(meals, taken, now, finger_sticks=finger_sticks, fitted_on=fitted_on)


def plan_day(
    meals: Mapping[str, time],
    taken: Sequence[datetime],
    now: datetime,
    *,
    finger_sticks: bool,
    fitted_on: int = 0,
) -> Plan:
    """One day's worth of moments beyond those `fitted_on`. A missed one moves to the next day."""
    offsets = _WITH_FINGER_STICKS if finger_sticks else _WITH_CGM
    goal = fitted_on + len(meals) * len(offsets)
    moments = _moments(meals, offsets, now)
    counts = Counter(min(moments, key=lambda m: abs(m.time - time)).phase for time in taken)
    scarce = sorted(Phase, key=counts.__getitem__)[:2]
    free_from = max([now - _LATE, *(time + _APART for time in taken if time <= now)])
    upcoming = [
        replace(moment, adds_most=moment.phase in scarce)
        for moment in moments
        if moment.time >= free_from
    ][: max(goal - len(taken), 0)]
    due = bool(upcoming) and upcoming[0].time - _EARLY <= now
    return Plan(len(taken), goal, tuple(upcoming), due)


def _moments(meals: Mapping[str, time], offsets: Sequence[int], now: datetime) -> list[Moment]:
    """From the day before yesterday to the day after tomorrow, thinned where meals overlap."""
    today = now.astimezone().date()
    every = [
        Moment(start + timedelta(minutes=minutes), meal, minutes)
        for day in range(-2, 3)
        for meal, at in meals.items()
        for start in [datetime.combine(today + timedelta(days=day), at).astimezone()]
        for minutes in offsets
    ]
    kept: list[Moment] = []
    for moment in sorted(every, key=lambda moment: moment.time):
        if not kept or moment.time - kept[-1].time > _APART:
            kept.append(moment)
    return kept
