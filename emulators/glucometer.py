"""A finger-stick meter with the Bluetooth Glucose Service."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from bumble.gatt import Service

from glucopulse.emulators.ble import Peripheral, characteristic, device_information
from glucopulse.emulators.person import HOUR_S
from glucopulse.emulators.racp import Notification, RecordEmulator
from glucopulse.protocols.bluetooth import common, glucose
from glucopulse.protocols.bluetooth.glucose import Condition, Context, Measurement
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.files.tables.time_zones import parse_zone

_BETWEEN_OLD_TESTS_S = 3 * HOUR_S
_SHORTEST_TEST_S = 10.0
_FEATURES = b"\xff\x03"
# Real meters keep the factory's time and add what the user has set since.
_OFFSET_MINUTES = 334
_ODD_RECORDS: tuple[dict[str, Any], ...] = (
    {"sample": common.CONTROL_SOLUTION},
    {"glucose_mg_dl": 15.0, "context_follows": True},
    {"condition": Condition.SAMPLE_TOO_SMALL},
    {"glucose_mg_dl": math.nan, "condition": Condition.ABOVE_RANGE},
    {"glucose_mg_dl": -math.inf},
    {"glucose_mg_dl": -10_000.0},
    {"local_time": None},
)


class GlucometerEmulator(RecordEmulator):
    """Opens `emu://glucometer`. Asked for records at a new moment, it takes a fresh test."""

    scheme = "glucometer"
    # This service has no checksum: it relies on the radio never to deliver a damaged packet.
    options = RecordEmulator.options - {"corrupt"} | {"tz", "records", "tells_time"}
    fault_kinds = RecordEmulator.fault_kinds | {"odd-records", "two-sticks", "clock-set"}

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._zone = parse_zone(address.options.get("tz"))
        self._tells_time = address.choice("tells_time", ("yes", "no"), "yes") == "yes"
        self._measurement = characteristic(glucose.MEASUREMENT, properties="NOTIFY")
        self._context = characteristic(glucose.CONTEXT, properties="NOTIFY")
        self.records: dict[int, Measurement] = {}
        self._sequence = 0
        self._last_test_s = -math.inf
        for age in range(address.integer("records", 8, at_most=5000), 0, -1):
            self._test(-age * _BETWEEN_OLD_TESTS_S)

    def create_peripheral(self) -> Peripheral:
        feature = characteristic(glucose.FEATURE, read=lambda: _FEATURES)
        services = [
            Service(
                glucose.SERVICE, [self._measurement, self._context, feature, self.control_point]
            ),
            device_information("Emulated glucose meter", f"BGM-{self.seed:06}", lambda: "1.0"),
        ]
        if self._tells_time:
            time = characteristic(common.CURRENT_TIME, read=self._current_time)
            services.append(Service("1805", [time]))
        return Peripheral("Glucometer", services, self.address)

    def driver_arguments(self) -> dict[str, Any]:
        return super().driver_arguments() | {"tz": self._zone}

    def numbers(self) -> list[int]:
        now = self.clock.elapsed()
        if self.faults.fires("odd-records", now):
            for oddity in _ODD_RECORDS:
                self._test(now - HOUR_S, **oddity)
        if self.faults.fires("two-sticks", now):
            self._test(now, glucose_mg_dl=250.0)  # A sugary finger, washed for the repeat.
            self._test(now)
        if now - self._last_test_s >= _SHORTEST_TEST_S:
            self._test(now)
        return list(self.records)

    def notifications(self, numbers: list[int]) -> Iterator[Notification]:
        for record in [self.records[number] for number in numbers]:
            yield self._measurement, glucose.encode_measurement(record, _OFFSET_MINUTES)
            if record.context_follows:
                ketone = Context(record.sequence, glucose.KETONE_MEAL)
                yield self._context, glucose.encode_context(ketone)

    def erase(self) -> None:
        self.records.clear()

    def _test(self, second: float, **oddity: Any) -> None:
        self._sequence = (self._sequence + 1) % 2**16
        self._last_test_s = second
        value = float(self.person.finger_stick(np.array([second]))[0])
        # Rounded up, so that a test is never dated before the moment when it was asked for.
        shown = self._shown(second + 0.999_999)
        self.records[self._sequence] = replace(Measurement(self._sequence, shown, value), **oddity)

    def _shown(self, second: float) -> datetime:
        time = self.clock.started.astimezone(UTC) + timedelta(seconds=second)
        local = time.astimezone(self._zone).replace(tzinfo=None)
        return (local + timedelta(seconds=self.clock_error_s)).replace(microsecond=0)

    def _current_time(self) -> bytes:
        if self.faults.fires("clock-set", self.clock.elapsed()):
            self.clock_error_s = 0
        return common.encode_current_time(self._shown(self.clock.elapsed()))
