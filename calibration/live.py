"""Day 1 with a live sensor and a source of references."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from glucopulse.calibration.gain import set_gain_automatically
from glucopulse.calibration.pairing import CGM_LAG, WAIT_FOR_REFERENCE
from glucopulse.calibration.stored import Measurement
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.devices.driver import ReferenceDriver
from glucopulse.sdk.errors import InputError, LinkLostError
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.events import ReferenceKind

_TRIES_PER_SLOT = 2
_MOST_FAILED_SLOTS = 4
_CGM_STEP_S = 300
_SENSOR = ReferenceKind.SENSOR


@dataclass(frozen=True)
class Schedule:
    """How many measurements to take, how far apart and how long each."""

    measurements: int = 48
    every_s: float = 17.5 * 60
    seconds: float = 60


def _say_nothing(text: str) -> None:
    pass


async def fetch_references(
    calibration: Calibration, source: Device, tell: Callable[[str], None] = _say_nothing
) -> int:
    """Ask a source for the readings that are missing, keep them, and count the new ones."""
    since = None if source.finite else _first_needed(calibration, source.clock.now())
    log = await source.references(since)
    for note in log.notes:
        tell(note)
    return await asyncio.to_thread(calibration.add_references, log.readings)


def _first_needed(calibration: Calibration, now: datetime) -> datetime:
    """A little before the newest CGM reading or, with none, before the first measurement."""
    if sensed := [s.reading.time for s in calibration.references() if s.reading.kind is _SENSOR]:
        known_to = max(sensed)
    else:
        known_to = min((m.time for m in calibration.measurements() if m.time), default=now)
    return min(known_to, now) - ReferenceDriver.late_upload


async def collect(
    calibration: Calibration,
    device: Device,
    source: Device,
    schedule: Schedule,
    tell: Callable[[str], None] = _say_nothing,
    progress: Progress = no_progress,
) -> None:
    """Take the measurements of a schedule with their references. Each is stored as it comes."""
    clock = device.clock
    if schedule.measurements and not await set_gain_automatically(device):
        tell("The signal is too weak or too strong at every gain. Check the finger's place.")
    failed = 0
    for slot in range(schedule.measurements):
        due = clock.elapsed() + schedule.every_s
        tell(f"Measurement {slot + 1} of {schedule.measurements}: keep your finger still.")
        try:
            measurement = await _measure(calibration, device, schedule.seconds, tell)
            failed = failed + 1 if measurement.problem else 0
            if failed == _MOST_FAILED_SLOTS == slot + 1:
                raise InputError(f"No measurement so far is usable. {measurement.problem}")
        except LinkLostError as error:
            if (failed := failed + 1) >= _MOST_FAILED_SLOTS:
                raise
            tell(f"{error} This measurement is skipped.")
        await fetch_if_reachable(calibration, source, tell)
        progress("Calibration measurements", slot + 1, schedule.measurements)
        if slot + 1 < schedule.measurements:
            at = clock.now() + timedelta(seconds=due - clock.elapsed())
            tell(f"Next measurement at {at.astimezone():%H:%M}.")
            await clock.sleep_until(due)
    await _wait_for_cgm(calibration, device, source, tell)


async def _measure(
    calibration: Calibration, device: Device, seconds: float, tell: Callable[[str], None]
) -> Measurement:
    for _ in range(_TRIES_PER_SLOT):
        recording = await device.record(seconds)
        measurement = await asyncio.to_thread(calibration.add_measurement, recording)
        if measurement.problem is None:
            break
        tell(measurement.problem)
    return measurement


async def fetch_if_reachable(
    calibration: Calibration, source: Device, tell: Callable[[str], None]
) -> None:
    """As `fetch_references`, but an outage is only reported: a later call fills it in."""
    try:
        await fetch_references(calibration, source, tell)
    except LinkLostError as error:
        tell(f"{error} Its readings will be fetched later.")


async def _wait_for_cgm(
    calibration: Calibration, device: Device, source: Device, tell: Callable[[str], None]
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
