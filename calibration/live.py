"""Measuring by a schedule beside a source of references: on day 1, and in daily use."""

from collections.abc import Callable
from contextlib import aclosing, nullcontext
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from glucopulse.calibration.fetching import Feed, Tell, fetch_references, say_nothing
from glucopulse.calibration.pairing import CGM_LAG, WAIT_FOR_REFERENCE
from glucopulse.calibration.planner import AFTER_ACTIVITY, plan_day, usual_meals
from glucopulse.calibration.routine import NOT_AN_ALARM, Routine, warning_of
from glucopulse.calibration.stored import Measurement
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk import (
    Device,
    Estimate,
    InputError,
    LinkLostError,
    ReferenceKind,
)
from glucopulse.sdk.devices.measuring import Reading, next_turn, recordings
from glucopulse.sdk.support.progress import Progress, no_progress

__all__ = [
    "Schedule",
    "collect",
    "day_schedule",
    "fetch_if_reachable",
    "fetch_references",
    "monitor",
    "run_day",
]

_TRIES_PER_SLOT = 2
_MOST_FAILED_SLOTS = 4
_CGM_STEP_S = 300
_FOLLOW_EVERY_S = 150.0
_WAKING_DAY_S = 14 * 3600
_FINGER_STICKS = 18


@dataclass(frozen=True)
class Schedule:
    """When `collect` measures. The default fills 14 hours.

    Attributes:
        measurements: How many to take.
        every_s: Seconds from the start of one to the start of the next.
        seconds: The length of each.
        around_meals: Let the person's usual meal times decide when, in place of `every_s`.
    """

    measurements: int = 48
    every_s: float = 17.5 * 60
    seconds: float = 60
    around_meals: bool = False


def day_schedule(
    calibration: Calibration, count: int | None, every_s: float | None, *, finger_sticks: bool
) -> Schedule:
    """Fill in what was left open: around the person's meals if they are known, else evenly."""
    if count is None:
        count = _FINGER_STICKS if finger_sticks else Schedule.measurements
    if every_s is not None:
        return Schedule(count, every_s)
    around_meals = "meals" in calibration.preferences
    return Schedule(count, _WAKING_DAY_S / max(count, 1), around_meals=around_meals)


async def fetch_if_reachable(calibration: Calibration, source: Device, tell: Tell) -> None:
    """As `fetch_references`, but a failure is only told: a later call fills it in."""
    await _feed(calibration, source, tell).try_fetch()


def _feed(calibration: Calibration, source: Device, tell: Tell) -> Feed:
    return Feed(calibration, lambda: nullcontext(source), source.clock, tell)


async def collect(
    calibration: Calibration,
    device: Device,
    source: Device,
    schedule: Schedule,
    tell: Tell = say_nothing,
    progress: Progress = no_progress,
) -> None:
    """Take the measurements of a schedule with their references. Each is stored as it comes.

    The meter's button brings the next one forward. Call `fit` afterwards.

    Args:
        calibration: Where they are stored.
        device: The open pulse sensor.
        source: The open CGM feed or finger-stick meter.
        schedule: How many, how far apart and how long.
        tell: Called with sentences for the person, such as when the next measurement is.
        progress: Called with a task's name, the steps done and the steps in all.

    Raises:
        InputError: The first four measurements were all unusable.
        DeviceError: The sensor failed or stayed away, or `source` failed and no pair was made.
            Otherwise a failure of `source` is only told.

    Examples:
        >>> import asyncio
        >>> from glucopulse.calibration import Calibration, Schedule, collect
        >>> from glucopulse.sdk import open_device
        >>> async def measure_twice(me):
        ...     async with (
        ...         open_device("emu://meter?speed=0") as meter,
        ...         open_device("emu://dexcom", clock=meter.clock) as cgm,
        ...     ):
        ...         await collect(me, meter, cgm, Schedule(measurements=2, seconds=15))
        >>> me = Calibration("example")
        >>> asyncio.run(measure_twice(me))
        >>> len(me.pairs())
        2
    """
    await run_day(calibration, device, _feed(calibration, source, tell), schedule, tell, progress)


async def run_day(
    calibration: Calibration,
    device: Device,
    feed: Feed | None,
    schedule: Schedule,
    tell: Tell,
    progress: Progress = no_progress,
) -> None:
    """As `collect`, with a source that may not have been reached yet, or with none for now."""

    def warn(news: Estimate, displayed: bool) -> None:
        if warning := warning_of(news):
            what = "study" if calibration.collect_only else "calibration"
            tell(f"{warning}. The {what} can wait. {NOT_AN_ALARM}")

    clock, routine, failed = device.clock, Routine(calibration, on_news=warn), 0
    began: list[datetime] = []
    for slot in range(schedule.measurements):
        due, why = _next_time(calibration, schedule, began, clock.now())
        if (wait_s := (due - clock.now()).total_seconds()) > 0:
            tell(f"Next measurement at {due.astimezone():%H:%M}{why}")
            await next_turn(device, clock.sleep(wait_s))
        began.append(clock.now())
        tell(f"Measurement {slot + 1} of {schedule.measurements}: keep your finger still.")
        try:
            measurement = await _measure(routine, device, schedule.seconds, tell)
            failed = failed + 1 if measurement.problem else 0
            if failed == _MOST_FAILED_SLOTS == slot + 1:
                raise InputError(f"No measurement so far is usable. {measurement.problem}")
        except LinkLostError as error:
            if (failed := failed + 1) >= _MOST_FAILED_SLOTS:
                raise
            tell(f"{error} This measurement is skipped.")
        if feed:
            await feed.try_fetch()
        await routine.update(device)
        progress("Calibration measurements", slot + 1, schedule.measurements)
    if feed is None:
        return
    if not schedule.measurements:
        await feed.try_fetch()
    await _wait_for_cgm(calibration, device, feed, tell)
    if feed.trouble and not calibration.pairs():
        raise feed.trouble


async def monitor(
    routine: Routine,
    device: Device,
    feed: Feed | None,
    schedule: Schedule,
    on_reading: Callable[[Reading], None],
    on_absence: Callable[[LinkLostError], None] | None,
    **asked: Any,
) -> None:
    """Estimate at intervals and at the button, and follow the references in between.

    A schedule of no measurements never ends. `asked` is as for `Calibration.estimate`.
    """
    clock, done = device.clock, 0

    async def follow(*, measured: bool = False) -> None:
        if feed and (measured or not feed.finger_sticks):
            await feed.try_fetch(0 if feed.finger_sticks else _FOLLOW_EVERY_S)

    async def rest(began: float) -> None:
        while clock.elapsed() < (due := began + schedule.every_s):
            await clock.sleep_until(min(due, clock.elapsed() + _FOLLOW_EVERY_S))
            await follow()
            await routine.update(device)

    await follow()
    turns = recordings(device, schedule.seconds, rest, on_absence, routine.record)
    async with aclosing(turns):
        async for recording in turns:
            on_reading(await routine.answer(device, recording, **asked))
            await follow(measured=True)
            if device.driver.live:
                await routine.update(device)
            if (done := done + 1) == schedule.measurements:
                return


def _next_time(
    calibration: Calibration, schedule: Schedule, began: list[datetime], now: datetime
) -> tuple[datetime, str]:
    if not schedule.around_meals:
        return began[-1] + timedelta(seconds=schedule.every_s) if began else now, "."
    few = schedule.measurements <= _FINGER_STICKS
    meals, eaten = usual_meals(calibration), calibration.meals(now - timedelta(days=2))
    plan = plan_day(meals, began, now, finger_sticks=few, fitted_on=len(began), eaten=eaten)
    moment = plan.upcoming[0]
    return moment.time, f", {moment.label}" + (f". {AFTER_ACTIVITY}" if moment.active else ".")


async def _measure(routine: Routine, device: Device, seconds: float, tell: Tell) -> Measurement:
    for _ in range(_TRIES_PER_SLOT):
        measurement = await routine.keep(await routine.record(device, seconds))
        for remark in routine.remarks:
            tell(remark)
        if measurement.problem is None:
            break
        tell(measurement.problem)
    return measurement


async def _wait_for_cgm(calibration: Calibration, device: Device, feed: Feed, tell: Tell) -> None:
    """A CGM shows the last measurement's glucose only some minutes later."""
    last = max((m.time for m in calibration.measurements() if m.time), default=None)
    live = feed.source and not feed.source.finite
    while last and live and last <= device.clock.now() < last + WAIT_FOR_REFERENCE:
        newest = next((stored.reading for stored in reversed(calibration.references())), None)
        if not newest or newest.kind is ReferenceKind.BLOOD or newest.time >= last + CGM_LAG:
            return
        tell("Waiting for the CGM, which lags behind the blood.")
        await device.clock.sleep(_CGM_STEP_S)
        await feed.try_fetch()
