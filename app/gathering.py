"""Gathering a calibration's measurements from whichever kind of source `calibrate` was given."""

import asyncio
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from glucopulse.app import output
from glucopulse.app.sources import (
    ReadOptions,
    extracted_study,
    names_a_study,
    open_references,
    open_sensor,
)
from glucopulse.calibration import Calibration, Profile, Schedule, collect
from glucopulse.calibration.from_files import WINDOW_EVERY_S, add_continuous, add_study
from glucopulse.sdk import Address, Device, InputError, Reference
from glucopulse.sdk.methods import Method

_FINGER_STICK_SOURCES = {"typed", "glucometer"}
_FINGER_STICKS = 18
_WAKING_DAY_S = 14 * 3600


@dataclass(frozen=True)
class Gathering:
    """The options of one `calibrate` run. Nothing is stored until its sources have opened."""

    calibration: Calibration
    method: Method
    references: str | None
    read_as: ReadOptions
    extend: bool
    start_from: Profile | None
    valid_days: float
    measurements: int | None
    every_s: float | None
    seconds: float
    start: datetime | None
    jobs: int

    def run(self, source: str) -> None:
        """Store the measurements and references that the sources give."""
        if names_a_study(source):
            self._from_study(Path(source))
        else:
            asyncio.run(self._from_sensor(source))
        usable = [m for m in self.calibration.measurements() if m.for_calibration and not m.problem]
        paired = {pair.measurement.id for pair in self.calibration.pairs()}
        if unpaired := sum(m.id not in paired for m in usable):
            output.warn(f"{unpaired} of {len(usable)} measurements have no reference near in time.")

    def _begin(self, readings: tuple[Reference, ...] = (), *, resume: bool = False) -> None:
        calibration = self.calibration
        if not (self.extend or resume):
            calibration.begin(self.method, valid_days=self.valid_days, start_from=self.start_from)
        if self.read_as.unit:
            calibration.set_preferences(unit=self.read_as.unit)
        calibration.add_references(readings)

    def _from_study(self, path: Path) -> None:
        extraction = extracted_study(
            path, self.method, self.read_as, jobs=self.jobs, needs_references=not self.references
        )
        self._begin(asyncio.run(self._all_readings()) if self.references else ())
        with output.progress_bars() as progress:
            add_study(self.calibration, extraction, progress)

    async def _from_sensor(self, address: str) -> None:
        async with open_sensor(address, self.read_as) as device:
            if not device.info.channels:
                raise InputError(
                    f"{device.info.model} has glucose readings but no pulse. Give it as "
                    "--references, beside a study or a sensor."
                )
            self.method.check_channels(device.info.channels)
            if device.driver.live:
                await self._live(device)
                return
            recording = await device.record()
        self._begin(await self._all_readings())
        recording = replace(recording, start=self.start or recording.start)
        every_s = WINDOW_EVERY_S if self.every_s is None else self.every_s
        add_continuous(self.calibration, recording, seconds=self.seconds, every_s=every_s)

    async def _all_readings(self) -> tuple[Reference, ...]:
        if self.references is None:
            raise InputError(
                "A recording needs references to calibrate on. Name an export or a feed with "
                "--references, or give a study file with recording and glucose columns."
            )
        async with open_references(self.references, self.read_as) as source:
            log = await source.references()
        for note in log.notes:
            output.warn(note)
        return log.readings

    async def _live(self, device: Device) -> None:
        references, read_as, count = self.references or "typed://", self.read_as, self.measurements
        address = Address.parse(references)
        if {address.scheme, address.target} & _FINGER_STICK_SOURCES:
            read_as = replace(read_as, unit=read_as.unit or self.calibration.unit)
            count = _FINGER_STICKS if count is None else count
        count = Schedule.measurements if count is None else count
        every_s = _WAKING_DAY_S / max(count, 1) if self.every_s is None else self.every_s
        async with open_references(references, read_as, device) as source:
            done = 0 if self.extend else self.calibration.interrupted(self.method, device)
            if done:
                output.warn(f"Going on after the {done} measurements already taken.")
            self._begin(resume=done > 0)
            schedule = Schedule(max(count - done, 0), every_s, self.seconds)
            try:
                await collect(self.calibration, device, source, schedule, output.warn)
            except BaseException:
                output.warn("Measurements so far are kept. Run the same command to go on.")
                raise
