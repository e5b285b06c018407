"""Day 1 with a live sensor and a source of references."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from glucopulse.calibration.pairing import CGM_LAG, WAIT_FOR_REFERENCE
from glucopulse.calibration.planner import plan_day, usual_meals
from glucopulse.calibration.routine import Routine
from glucopulse.calibration.stored import Measurement
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk import Device, InputError, LinkLostError, ReferenceDriver, ReferenceKind
from glucopulse.sdk.devices.measuring import next_turn
from glucopulse.sdk.support.progress import Progress, no_progress

_TRIES_PER_SLOT = 2
_MOST_FAILED_SLOTS = 4
_CGM_STEP_S = 300
_WAKING_DAY_S = 14 * 3600
_FINGER_STICKS = 18
_SENSOR = ReferenceKind.SENSOR
Tell = Callable[[str], None]


@dataclass(frozen=True)
class Schedule:
    """How many measurements to take, how far apart and how long each.

    With `around_meals`, the person's usual meal times decide when, in place of `every_s`.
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


async def fetch_references(calibration: Calibration, source: Device, tell: Tell) -> int:
    """Ask a source for the readings that are missing, keep them, and count the new ones."""
    since = None if source.finite else _first_needed(calibration, source.clock.now())
    log = await source.references(since)
    for note in log.notes:
        tell(note)
    return await asyncio.to_thread(calibration.add_references, log.readings)


async def fetch_if_reachable(calibration: Calibration, source: Device, tell: Tell) -> None:
    """As `fetch_references`, but an outage is only reported: a later call fills it in."""
    try:
        await fetch_references(calibration, source, tell)
    except LinkLostError as error:
        tell(f"{error} Its readings will be fetched later.")


def _first_needed(calibration: Calibration, now: datetime) -> datetime:
    """A little before the newest CGM reading or, with none, before the first measurement."""
    readings = (stored.reading for stored in calibration.references())
    if sensed := [r.time for r in readings if r.kind is _SENSOR]:
        known_to = max(sensed)
    else:
        known_to = min((m.time for m in calibration.measurements() if m.time), default=now)
    return min(known_to, now) - ReferenceDriver.late_upload


async def collect(
    calibration: Calibration,
    device: Device,
    source: Device,
    schedule: Schedule,
    tell: Tell = lambda text: None,
    progress: Progress = no_progress,
) -> None:
    """Take the measurements of a schedule with their references. Each is stored as it comes."""
    clock, routine, failed = device.clock, Routine(calibration), 0
    began: list[datetime] = []
    for slot in range(schedule.measurements):
        if schedule.around_meals:
            meals, few = usual_meals(calibration), schedule.measurements <= _FINGER_STICKS
            plan = plan_day(meals, began, clock.now(), finger_sticks=few, fitted_on=slot)
            due = plan.upcoming[0].time
        else:
            due = began[-1] + timedelta(seconds=schedule.every_s) if began else clock.now()
        if (wait_s := (due - clock.now()).total_seconds()) > 0:
            tell(f"Next measurement at {due.astimezone():%H:%M}.")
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
        await fetch_if_reachable(calibration, source, tell)
        progress("Calibration measurements", slot + 1, schedule.measurements)
    await _wait_for_cgm(calibration, device, source, tell)


async def _measure(routine: Routine, device: Device, seconds: float, tell: Tell) -> Measurement:
    for _ in range(_TRIES_PER_SLOT):
        measurement = await routine.keep(await routine.record(device, seconds))
        if measurement.problem is None:
            break
        tell(measurement.problem)
    return measurement


async def _wait_for_cgm(
    calibration: Calibration, device: Device, source: Device, tell: Tell
) -> None:
    """A CGM shows the last measurement's glucose only some minutes later."""
    last = max((m.time for m in calibration.measurements() if m.time), default=None)
    while last and not source.finite and last <= device.clock.now() < last + WAIT_FOR_REFERENCE:
        newest = next((stored.reading for stored in reversed(calibration.references())), None)
        if newest is None or newest.kind is not _SENSOR or newest.time >= last + CGM_LAG:
            return
        tell("Waiting for the CGM, which lags behind the blood.")
        await device.clock.sleep(_CGM_STEP_S)
        await fetch_if_reachable(calibration, source, tell)
