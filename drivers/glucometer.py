"""Finger-stick meters with the Bluetooth Glucose Service."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from glucopulse.drivers.readings import Outcome, collect, in_zone, judge
from glucopulse.drivers.record_download import Packet, RecordDriver
from glucopulse.protocols.bluetooth import common, glucose
from glucopulse.protocols.bluetooth.glucose import Condition, Measurement
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import ProtocolError
from glucopulse.sdk.values.events import ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import FUTURE_TOLERANCE

_Test = tuple[Measurement, bool]
"""A measurement, and whether it is of ketones."""

_CLOCK_TOLERANCE = timedelta(minutes=2)


class GlucometerDriver(RecordDriver[_Test]):
    """Opens `glucometer://ID`."""

    scheme = "glucometer"
    service = glucose.SERVICE
    title = "Glucose meter"
    notifying = (glucose.MEASUREMENT, glucose.CONTEXT)
    options = RecordDriver.options | {"clock"}
    # Most meters switch their radio off between tests, so allow the time to take one.
    patience_s = 60.0

    def __init__(self, address: Address, clock: Clock, **arguments: Any) -> None:
        super().__init__(address, clock, **arguments)
        self._corrects_clock = address.choice("clock", ("correct", "trust"), "correct") == "correct"
        self._outcomes: dict[int, Outcome] = {}
        self._newest: Measurement | None = None

    async def history(self, since: datetime | None) -> ReferenceLog:
        # First, since a meter may switch off as soon as it has sent its records.
        ahead = await self._clock_error()
        # The newest known record is fetched again, to see that the memory is still the same one.
        download = await self._download(self._newest.sequence if self._newest else 0)
        if self._newest and not _same(self._newest, download.records.get(self._newest.sequence)):
            self._outcomes, self._newest = {}, None
            download = await self._download(0)
        correction = ahead if ahead and self._corrects_clock else timedelta()
        set_back = _last_set_back(download.records, self._wall_time() + correction)
        for number, test in download.records.items():
            moved = correction if number >= set_back else timedelta()
            # Judged once, so that setting the meter's clock later moves no reading.
            self._outcomes.setdefault(number, self._judge(*test, moved))
        if download.records and not download.lost:
            self._newest = download.records[max(download.records)][0]
        outcomes = [*self._outcomes.values(), *["lost"] * download.lost]
        return collect(outcomes, since, self._notes(ahead))

    def _decode(self, packets: list[Packet]) -> Iterator[tuple[int, _Test | None]]:
        meals: dict[int, int | None] = {}
        for data in (data for uuid, data in packets if uuid == glucose.CONTEXT):
            with suppress(ProtocolError):
                context = glucose.parse_context(data)
                meals[context.sequence] = context.meal
        has_contexts = bool(self.link.properties(glucose.CONTEXT))
        for data in (data for uuid, data in packets if uuid == glucose.MEASUREMENT):
            try:
                measurement = glucose.parse_measurement(data)
            except ProtocolError:
                yield 0, None
                continue
            number = measurement.sequence
            # Without its context, a ketone test looks like a very low glucose value.
            whole = number in meals or not (measurement.context_follows and has_contexts)
            yield number, (measurement, meals.get(number) == glucose.KETONE_MEAL) if whole else None

    def _judge(self, test: Measurement, ketone: bool, ahead: timedelta) -> Outcome:
        if ketone:
            return "ketone"
        if test.sample and test.sample.is_control_solution:
            return "control-solution"
        if test.condition & Condition.FAULTS:
            return "faulty"
        if test.local_time is None or test.condition & Condition.TIME_FAULT:
            return "unknown-time"
        if (time := in_zone(test.local_time - ahead, self._zone)) is None:
            return "ambiguous-time"
        if time > self.clock.now() + FUTURE_TOLERANCE:
            return "future-time"
        tissue = test.sample and test.sample.is_tissue_fluid
        return judge(
            time,
            test.glucose_mg_dl,
            ReferenceKind.SENSOR if tissue else ReferenceKind.BLOOD,
            low=Condition.BELOW_RANGE in test.condition,
            high=Condition.ABOVE_RANGE in test.condition,
            source=self._source,
            # Numbers begin again when a memory is cleared; the meter's own stamp never changes.
            record=f"{test.sequence}@{test.local_time:%Y%m%dT%H%M%S}",
        )

    async def _clock_error(self) -> timedelta | None:
        """How far the meter's clock is ahead: 0 if it is about right, None if it does not tell."""
        for uuid in (common.CURRENT_TIME, common.DATE_TIME):
            with suppress(ProtocolError):
                readable = "read" in self.link.properties(uuid)
                if readable and (shown := common.parse_clock(await self.link.read(uuid))):
                    ahead = shown - self._wall_time()
                    seconds = round(ahead.total_seconds()) if abs(ahead) > _CLOCK_TOLERANCE else 0
                    return timedelta(seconds=seconds)
        return None

    def _wall_time(self) -> datetime:
        return self.clock.now().astimezone(self._zone).replace(tzinfo=None)

    def _notes(self, ahead: timedelta | None) -> Iterator[str]:
        if ahead:
            minutes = round(abs(ahead) / timedelta(minutes=1))
            way = "fast" if ahead > timedelta() else "slow"
            done = (
                "New readings were moved by that much, which is wrong for any from before the "
                "error began."
                if self._corrects_clock
                else "Its times were kept."
            )
            yield (
                f"The meter's clock is {minutes:,} minutes {way} for the zone {self._zone}. "
                f"{done} Set its clock, or name its zone."
            )
        elif "future-time" in self._outcomes.values():
            yield (
                "Some of the meter's readings are dated in the future, so the times of the others "
                "may be wrong too. Set its clock, or name its zone."
            )
        elif ahead is None:
            yield f"This meter does not report its clock. Check that it shows {self._zone} time."


def _last_set_back(tests: dict[int, _Test], shown: datetime) -> float:
    """The first number since the clock last went back, as it does when the battery is changed."""
    stamps = [(n, time) for n in sorted(tests) if (time := tests[n][0].local_time)]
    steps = pairwise([*stamps, (math.inf, shown)])
    return max((n for (_, last), (n, time) in steps if last - time > _CLOCK_TOLERANCE), default=0)


def _same(known: Measurement, test: _Test | None) -> bool:
    return test is not None and test[0].local_time == known.local_time
