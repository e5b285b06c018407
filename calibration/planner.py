"""When to measure on day 1: where glucose moves by itself, and where the pulse moves alone."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from enum import StrEnum

from glucopulse.calibration.extension import CHECKS_APART
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk import InputError

USUAL_MEALS = {"breakfast": time(8), "lunch": time(12, 30), "dinner": time(18)}

AFTER_ACTIVITY = (
    "If you walk or take stairs around then anyway, measure just afterwards. Never exercise for it."
)

# Minutes from the start of a meal. Meals differ most at the peak and in the tail, and only what
# differs from a typical meal is evidence. A CGM's references cost nothing, so it gets more.
_WITH_CGM = (-10, 30, 45, 60, 75, 100, 125, 155, 190)
_WITH_FINGER_STICKS = (-10, 45, 75, 110, 150, 190)
_WITH_FEW_CHECKS = (-10, 60, 150)
# By then glucose has settled, so a pulse quickened by a walk cannot pass for a meal's.
_ACTIVE_MINUTES = 190
_FASTING = timedelta(minutes=90)
_SAME_MEAL = timedelta(hours=2)
_PEAK_ENDS_MINUTES = 90
_APART = timedelta(minutes=10)
_EARLY, _LATE = timedelta(minutes=2), timedelta(minutes=15)


class Phase(StrEnum):
    """Where a meal has taken glucose. Those that teach most come first."""

    PEAK = "peak"
    FALLING = "falling"
    BEFORE = "before"


@dataclass(frozen=True)
class Moment:
    """A good time to measure. It `adds_most` if its phase is the least measured."""

    time: datetime
    meal: str
    minutes: int
    adds_most: bool = False

    @property
    def phase(self) -> Phase:
        """What glucose is usually doing then."""
        if self.minutes <= 0:
            return Phase.BEFORE
        return Phase.PEAK if self.minutes <= _PEAK_ENDS_MINUTES else Phase.FALLING

    @property
    def active(self) -> bool:
        """Whether it teaches most just after activity that the person does anyway."""
        return self.minutes == _ACTIVE_MINUTES

    def is_due(self, now: datetime) -> bool:
        """Whether it has all but come."""
        return self.time - _EARLY <= now

    @property
    def label(self) -> str:
        """Such as "1 h 25 min after lunch"."""
        if not self.minutes:
            return f"as {self.meal} begins"
        hours, minutes = divmod(abs(self.minutes), 60)
        span = " ".join(f"{n} {unit}" for n, unit in ((hours, "h"), (minutes, "min")) if n)
        return f"{span} {'before' if self.minutes < 0 else 'after'} {self.meal}"


@dataclass(frozen=True)
class Plan:
    """How far the day has come. `upcoming` is empty once the goal is reached.

    `unrecorded_meal` is a usual meal time lately passed, near which no meal is recorded.
    """

    taken: int
    goal: int
    upcoming: tuple[Moment, ...]
    due: bool
    unrecorded_meal: Moment | None = None


def usual_meals(calibration: Calibration) -> dict[str, time]:
    """When this person usually eats."""
    chosen = calibration.preferences.get("meals", {})
    return USUAL_MEALS | {meal: time.fromisoformat(at) for meal, at in chosen.items()}


def record_meal(calibration: Calibration, start: datetime, now: datetime) -> None:
    """Keep when a meal began. A meal that is only planned would mislead the verdict."""
    if start > now + _EARLY and not calibration.measurements(after=start):
        raise InputError(
            f"{start.astimezone():%Y-%m-%d %H:%M} is still to come. Record meals once begun.",
            reason="future-time",
        )
    calibration.add_meal(start)


def plan_for(calibration: Calibration, now: datetime, *, finger_sticks: bool) -> Plan:
    """A person's calibration day so far, and what is left of it."""
    run, profile = calibration.current_run, calibration.profile
    usable = (m for m in calibration.measurements() if not (m.problem or m.excluded))
    taken = [m.time for m in usable if m.time and m.for_calibration]
    fitted_to = profile.last_pair if profile and run and run.fits else None
    fitted_on = sum(time <= fitted_to for time in taken) if fitted_to else 0
    if calibration.collect_only:  # A study goes on for as many days as it likes.
        fitted_on = sum(time.astimezone().date() < now.astimezone().date() for time in taken)
    meals, eaten = usual_meals(calibration), calibration.meals(now - timedelta(days=2))
    return plan_day(
        meals, taken, now, finger_sticks=finger_sticks, fitted_on=fitted_on, eaten=eaten
    )


def next_checks(calibration: Calibration, taken: Sequence[datetime], now: datetime) -> list[Moment]:
    """The coming moments for spot checks: before a meal, at its peak and in its tail."""
    meals, eaten = usual_meals(calibration), calibration.meals(now - timedelta(days=2))
    free_from = max([now - _LATE, *(time + CHECKS_APART for time in taken)])
    return [m for m in _moments(meals, eaten, _WITH_FEW_CHECKS, now) if m.time >= free_from]


def plan_day(
    meals: Mapping[str, time],
    taken: Sequence[datetime],
    now: datetime,
    *,
    finger_sticks: bool,
    fitted_on: int = 0,
    eaten: Sequence[datetime] = (),
) -> Plan:
    """One day's worth of moments beyond those `fitted_on`. A missed one moves to the next day.

    A meal that was `eaten` near its usual time takes its moments with it.
    """
    offsets = _WITH_FINGER_STICKS if finger_sticks else _WITH_CGM
    goal = fitted_on + len(meals) * len(offsets)
    moments = _moments(meals, eaten, offsets, now)
    counts = Counter(min(moments, key=lambda m: abs(m.time - time)).phase for time in taken)
    planned = Counter(moment.phase for moment in moments)
    scarce = min(Phase, key=lambda phase: counts[phase] / max(planned[phase], 1))
    free_from = max([now - _LATE, *(time + _APART for time in taken if time <= now)])
    upcoming = [
        replace(moment, adds_most=moment.phase is scarce)
        for moment in moments
        if moment.time >= free_from
        if moment.minutes or not any(timedelta() < moment.time - t < _FASTING for t in taken)
    ][: max(goal - len(taken), 0)]
    due = bool(upcoming) and upcoming[0].is_due(now)
    passed = (m for m in _moments(meals, eaten, [0], now) if now - _SAME_MEAL < m.time <= now)
    unrecorded = next((meal for meal in passed if meal.time not in eaten), None)
    return Plan(len(taken), goal, tuple(upcoming), due, unrecorded)


def _moments(
    meals: Mapping[str, time], eaten: Sequence[datetime], offsets: Sequence[int], now: datetime
) -> list[Moment]:
    """From the day before yesterday to the day after tomorrow, thinned where meals overlap."""
    today = now.astimezone().date()
    every = [
        Moment(start + timedelta(minutes=minutes), meal, minutes)
        for day in range(-2, 3)
        for meal, at in meals.items()
        for start in [_as_eaten(datetime.combine(today + timedelta(day), at).astimezone(), eaten)]
        # Glucose takes some minutes to rise, so an early meal need not cost its fasting point.
        for minutes in (max(offset, 0) if start in eaten else offset for offset in offsets)
    ]
    kept: list[Moment] = []
    for moment in sorted(every, key=lambda moment: moment.time):
        if not kept or moment.time - kept[-1].time > _APART:
            kept.append(moment)
    return kept


def _as_eaten(usual: datetime, eaten: Sequence[datetime]) -> datetime:
    near = (start for start in eaten if abs(start - usual) <= _SAME_MEAL)
    return min(near, key=lambda start: abs(start - usual), default=usual)
