"""Sensors with the standard Bluetooth CGM Service."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from glucopulse.drivers.readings import Outcome, collect, in_zone, judge
from glucopulse.drivers.record_download import Packet, RecordDriver
from glucopulse.protocols.bluetooth import cgm, racp
from glucopulse.protocols.bluetooth.cgm import Condition, Record
from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.errors import ProtocolError
from glucopulse.sdk.values.events import ReferenceKind, ReferenceLog

_MINUTE = timedelta(minutes=1)
# A sensor may move its count of minutes on only at each reading, five minutes apart.
_CLOCK_TOLERANCE = timedelta(minutes=6)
_BEYOND_RANGE = {-math.inf: Condition.BELOW_RANGE, math.inf: Condition.ABOVE_RANGE}


class CgmDriver(RecordDriver[Record]):
    """Opens `cgm://ID`. It never starts, stops, calibrates or sets a sensor."""

    scheme = "cgm"
    service = cgm.SERVICE
    title = "Bluetooth CGM"
    notifying = (cgm.MEASUREMENT,)
    _feature: cgm.Feature
    _start: datetime | None = None

    async def connect(self) -> DeviceInfo:
        info = await super().connect()
        self._feature = cgm.parse_feature(await self.link.read(cgm.FEATURE))
        return info

    async def history(self, since: datetime | None) -> ReferenceLog:
        start, notes = await self._session_start()
        first = (since - start) // _MINUTE if since and start else 0
        download = await self._download(min(max(first, 0), racp.LARGEST_NUMBER))
        outcomes = [self._judge(record, start) for record in download.records.values()]
        log = collect([*outcomes, *["lost"] * download.lost], since, notes)
        return replace(log, unchecked_times=self._start is None)

    async def _session_start(self) -> tuple[datetime | None, list[str]]:
        """When minute 0 was, checked against the minutes that the sensor has counted since."""
        crc = self._feature.crc
        stated = cgm.parse_session_start(await self.link.read(cgm.SESSION_START), crc)
        status = cgm.parse_status(await self.link.read(cgm.STATUS), crc)
        if Condition.TIME_SYNC_NEEDED in status.condition:
            stated = None
        elif stated and stated.tzinfo is None:
            stated = in_zone(stated, self._zone)
        if Condition.SESSION_STOPPED in status.condition:
            note = "The sensor's session has ended. Start a new one in its own app."
            return self._start or stated, [note]
        counted = self.clock.now().replace(microsecond=0) - status.minute * _MINUTE
        # The start in use comes first, so that a reading keeps its time from call to call.
        candidates = (self._start, stated, counted)
        self._start = next(c for c in candidates if c and abs(c - counted) <= _CLOCK_TOLERANCE)
        if stated and abs(stated - counted) <= _CLOCK_TOLERANCE:
            return self._start, []
        return self._start, [
            "The sensor's clock is wrong or not set, so its readings were timed by this computer's "
            "clock and the age of the session."
        ]

    def _decode(self, packets: list[Packet]) -> Iterator[tuple[int, Record | None]]:
        for _, notification in packets:
            for data in cgm.split_records(notification):
                try:
                    record = cgm.parse_record(data, self._feature.crc)
                except ProtocolError:
                    yield 0, None
                else:
                    yield record.minute, record

    def _judge(self, record: Record, start: datetime | None) -> Outcome:
        if self._feature.sample.is_control_solution:
            return "control-solution"
        faults = record.condition & Condition.FAULTS
        if _BEYOND_RANGE.get(record.glucose_mg_dl, Condition.NONE) & record.condition:
            faults &= ~Condition.SENSOR_FAULT  # An Accu-Chek SmartGuide sets it with every LO.
        if faults:
            return "faulty"
        if Condition.CALIBRATION_REQUIRED in record.condition:
            return "needs-calibration"
        if start is None:
            return "unknown-time"
        return judge(
            start + record.minute * _MINUTE,
            record.glucose_mg_dl,
            ReferenceKind.SENSOR,
            low=Condition.BELOW_RANGE in record.condition,
            high=Condition.ABOVE_RANGE in record.condition,
            source=self._source,
            record=str(record.minute),
        )
