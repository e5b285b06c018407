"""A sensor with the standard Bluetooth CGM Service."""

import asyncio
import math
from collections.abc import Iterator
from datetime import UTC, timedelta
from functools import partial

import numpy as np
from bumble.gatt import Service

from glucopulse.emulators.ble import Peripheral, characteristic, device_information
from glucopulse.emulators.person import CGM_INTERVAL_S
from glucopulse.emulators.racp import Notification, RecordEmulator
from glucopulse.protocols.bluetooth import cgm, common, racp
from glucopulse.protocols.bluetooth.cgm import Condition
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError

_INTERVAL_MINUTES = round(CGM_INTERVAL_S / 60)
_RUN_TIME_HOURS = racp.LARGEST_NUMBER // 60
_START_SESSION = 26
_OPS_RESPONSE, _OPS_SUCCESS, _OPS_UNSUPPORTED = 28, 1, 2
_LOOK_EVERY_S = 0.2
_RECORD_FAULTS = {
    "sensor-fault": Condition.SENSOR_FAULT,
    "needs-calibration": Condition.CALIBRATION_REQUIRED,
    "below-range": Condition.BELOW_RANGE,
    "above-range": Condition.ABOVE_RANGE,
}
_STATUS_FAULTS = {
    "time-not-set": Condition.TIME_SYNC_NEEDED,
    "session-stopped": Condition.SESSION_STOPPED,
}


class CgmEmulator(RecordEmulator):
    """Opens `emu://cgm`, whose session began `hours` before the clock's start."""

    scheme = "cgm"
    options = RecordEmulator.options | {"crc", "hours"}
    fault_kinds = RecordEmulator.fault_kinds | {*_RECORD_FAULTS, *_STATUS_FAULTS, "low-with-fault"}

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._crc = address.choice("crc", ("on", "off"), "on") == "on"
        if not self._crc and "corrupt" in address.options:
            raise InputError("Without the CRC nothing can detect corrupt=. Leave out one of them.")
        self._minutes_before = 60 * address.integer("hours", 24, at_most=_RUN_TIME_HOURS)
        self._erased_until = -1
        self._measurement = characteristic(cgm.MEASUREMENT, properties="NOTIFY")
        self._ops = characteristic(cgm.SPECIFIC_OPS, write=self._on_op, properties="INDICATE")

    def create_peripheral(self) -> Peripheral:
        feature = cgm.Feature(cgm.CRC_FEATURE * self._crc, common.TISSUE_FLUID)
        run_time = cgm.seal(_RUN_TIME_HOURS.to_bytes(2, "little"), self._crc)
        characteristics = [
            self._measurement,
            characteristic(cgm.FEATURE, read=partial(cgm.encode_feature, feature)),
            characteristic(cgm.STATUS, read=self._status),
            characteristic(cgm.SESSION_START, read=self._session_start, write=self._on_time),
            characteristic(cgm.SESSION_RUN_TIME, read=lambda: run_time),
            self.control_point,
            self._ops,
        ]
        identity = device_information("Emulated CGM", f"CGM-{self.seed:06}", lambda: "1.0")
        self.spawn(self._announce_readings())
        return Peripheral("CGM", [Service(cgm.SERVICE, characteristics), identity], self.address)

    def numbers(self) -> list[int]:
        minutes = range(0, self._minute() + 1, _INTERVAL_MINUTES)
        return [minute for minute in minutes if minute > self._erased_until]

    def notifications(self, numbers: list[int]) -> Iterator[Notification]:
        """As many records in each notification as fit."""
        seconds = 60.0 * (np.array(numbers) - self._minutes_before)
        packet = b""
        for minute, second, value in zip(numbers, seconds, self.person.cgm(seconds), strict=True):
            record = cgm.Record(minute, float(value), self._condition(_RECORD_FAULTS, second))
            if self.faults.active("low-with-fault", second):
                record = cgm.Record(
                    minute, -math.inf, Condition.BELOW_RANGE | Condition.SENSOR_FAULT
                )
            data = cgm.encode_record(record, self._crc)
            if len(packet + data) > self.peripheral.packet_size:
                yield self._measurement, packet
                packet = b""
            packet += data
        if packet:
            yield self._measurement, packet

    def erase(self) -> None:
        self._erased_until = self._minute()

    def _minute(self) -> int:
        return min(self._minutes_before + int(self.clock.elapsed() // 60), racp.LARGEST_NUMBER)

    def _condition(self, faults: dict[str, Condition], second: float) -> Condition:
        return Condition(
            sum(bit for kind, bit in faults.items() if self.faults.active(kind, second))
        )

    def _status(self) -> bytes:
        condition = self._condition(_STATUS_FAULTS, self.clock.elapsed())
        if self._minute() == racp.LARGEST_NUMBER:
            condition |= Condition.SESSION_STOPPED
        return cgm.encode_status(cgm.Status(self._minute(), condition), self._crc)

    def _session_start(self) -> bytes:
        shift = timedelta(seconds=self.clock_error_s - 60 * self._minutes_before)
        start = (
            None if self._failing("time-not-set") else self.clock.started.astimezone(UTC) + shift
        )
        return cgm.encode_session_start(start, self._crc)

    def _on_time(self, value: bytes) -> None:
        self.writes.append((cgm.SESSION_START, value))

    def _on_op(self, request: bytes) -> None:
        self.writes.append((cgm.SPECIFIC_OPS, request))
        starts = request[:1] == bytes([_START_SESSION])
        if starts:
            self.erase()
        response = bytes(
            [_OPS_RESPONSE, *request[:1], _OPS_SUCCESS if starts else _OPS_UNSUPPORTED]
        )
        self.spawn(self.peripheral.indicate(self._ops, cgm.seal(response, self._crc)))

    async def _announce_readings(self) -> None:
        """Notify each new reading. This only watches the clock, since a sleep would drive it."""
        announced = self._minute() // _INTERVAL_MINUTES
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if (latest := self._minute() // _INTERVAL_MINUTES) != announced:
                announced = latest
                for source, data in self.notifications([latest * _INTERVAL_MINUTES]):
                    self.peripheral.notify(source, data)
