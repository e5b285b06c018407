"""The driver contract. Subclass one of its two suites as `Test...` and set `address`."""

from contextlib import aclosing, suppress
from datetime import timedelta

import numpy as np
import pytest

from glucopulse.emulators.testing.common_contract import CommonContract, check, watch
from glucopulse.sdk import (
    Address,
    Block,
    Device,
    Display,
    Estimate,
    EstimateStatus,
    Gain,
    GlucoseUnit,
    InputError,
    Reference,
    ReferenceRange,
    Samples,
)
from glucopulse.sdk.devices.driver import DriverEvent
from glucopulse.sdk.devices.emulator import SPEED_MARK
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.units import LARGEST_MMOL_L, POSSIBLE_MG_DL

_RATE_SHOWS_AFTER_S = 10
_CLOCK_SLACK = timedelta(minutes=10)


class SensorContract(CommonContract):
    """The tests that a driver of a waveform must pass. Subclass it as `Test...`, and set `address`.

    To build the address per test, override the fixture `device_address`. To give the driver
    arguments such as a login, override the method `open`.

    Attributes:
        address: A device that works.
        failing_address: One that is absent or out of order. Without it, that test is skipped.
        limit_s: Real seconds after which a test counts as hung.
    """

    @check
    async def test_blocks_are_well_formed(self, address: str) -> None:
        """A float column per channel, within its limits, in an array that is never reused."""
        seen: list[tuple[Block, Floats]] = []
        async with self._open_as(address, sensor=True) as device:
            channels = device.info.channels

            def look(item: DriverEvent) -> None:
                assert isinstance(item, DriverEvent), "Yield a Block, Reference or Status."
                if isinstance(item, Block):
                    assert item.values.shape[1:] == (len(channels),), "Give a column per channel."
                    assert item.values.dtype == np.float64
                    assert item.time is None or item.time.tzinfo, "A time needs a zone."
                    seen.append((item, item.values.copy()))

            watch(device.driver, look)
            await device.record(2)
        for block, as_yielded in seen:
            assert np.array_equal(block.values, as_yielded, equal_nan=True), "An array was reused."
            assert not np.isinf(block.values).any()
            for channel, column in zip(channels, block.values.T, strict=True):
                low, high = channel.limits or (-np.inf, np.inf)
                assert not ((column < low) | (column > high)).any(), "A value is past its limits."

    @check
    async def test_each_stream_starts_at_zero_and_loses_nothing(self, address: str) -> None:
        """On a healthy link. A file may have gaps of its own."""
        async with self._open_as(address, sensor=True) as device:
            for _ in range(2):
                recording = await device.record(1)
                assert device.finite or recording.lost_samples == 0, "Samples were lost."
                assert len(recording.values) == round(recording.rate_hz), "The stream ended early."

    @check
    async def test_the_rate_is_true(self, address: str) -> None:
        """Every time and heart rate rests on it."""
        async with self._open_as(address, sensor=True) as device:
            began = device.clock.elapsed()
            recording = await device.record(_RATE_SHOWS_AFTER_S)
            took_s = device.clock.elapsed() - began
            paced = device.driver.live and Address.parse(address).number(SPEED_MARK, 1) == 1
        assert recording.rate_fault is None
        assert not paced or took_s > 0.8 * recording.duration_s, "Samples come before their time."

    @check
    async def test_goes_on_after_a_lost_link(self, address: str) -> None:
        """An index never comes to mean another sample, as it would if a counter restarted."""
        rows: dict[int, bytes] = {}

        def look(item: DriverEvent) -> None:
            if isinstance(item, Block) and item.index is not None:
                for index, row in enumerate(map(np.ndarray.tobytes, item.values), item.index):
                    assert rows.setdefault(index, row) == row, f"Sample {index} changed its value."

        async with self._open_as(address, sensor=True) as device:
            watch(device.driver, look, lose_link_after=2)
            wanted, blocks = 4, 0
            async with aclosing(device.events()) as events:
                async for event in events:
                    if (blocks := blocks + isinstance(event, Samples)) == wanted:
                        break
            assert device.reconnects > 0
            assert blocks == wanted, "The stream ended after the reconnect."

    @check
    async def test_what_it_offers_works_and_the_rest_is_refused(self, address: str) -> None:
        """Gain is left at its middle level, and a display says `not calibrated` for a second."""
        async with self._open_as(address, sensor=True) as device:
            with suppress(InputError):
                _check_readings((await device.references()).readings, device)
            if (gain := device.ability(Gain)) and (levels := gain.gain_levels()):
                for level in (levels[0], levels[-1], levels[len(levels) // 2]):
                    await gain.set_gain(0, level)
                with pytest.raises(InputError):
                    await gain.set_gain(0, levels[-1] + 1)
                with pytest.raises(InputError):
                    await gain.set_gain(len(device.info.channels), levels[0])
            if display := device.ability(Display):
                await display.show(Estimate(EstimateStatus.NOT_CALIBRATED), GlucoseUnit.MG_DL, 1)


class ReferenceContract(CommonContract):
    """The tests that a driver of glucose readings must pass. Use it as `SensorContract`.

    Its source must hold at least three readings.
    """

    @check
    async def test_readings_are_well_formed(self, address: str) -> None:
        """Oldest first, each once, with a zone, in mg/dL."""
        async with self._open_as(address, sensor=False) as device:
            readings = (await device.references()).readings
            assert len(readings) >= 3, "The suite needs a source with three readings."
            _check_readings(readings, device)

    @check
    async def test_since_is_kept_to(self, address: str) -> None:
        """Including a reading at that very moment."""
        async with self._open_as(address, sensor=False) as device:
            *_, wanted, newest = (await device.references()).readings
            later = (await device.references(wanted.time)).readings
            assert later[:2] == (wanted, newest), "These are not the readings from `since` on."

    @check
    async def test_a_stream_gives_each_reading_once(self, address: str) -> None:
        """Also across a lost link."""
        readings: list[Reference] = []
        async with self._open_as(address, sensor=False) as device:
            if device.driver.live:
                watch(device.driver, lambda _: None, lose_link_after=2)
            async with aclosing(device.events()) as events:
                async for event in events:
                    if isinstance(event, Reference):
                        readings.append(event)
                    if len(readings) == 3:
                        break
            assert len(readings) == 3, "The stream ended early."
            _check_readings(tuple(sorted(readings, key=lambda reading: reading.time)), device)


def _check_readings(readings: tuple[Reference, ...], device: Device) -> None:
    times = [reading.time for reading in readings]
    assert all(time.tzinfo for time in times), "A time needs a zone."
    assert times == sorted(times), "Readings come oldest first."
    assert len({(r.key, r.time) for r in readings}) == len(readings), "A reading came twice."
    latest = device.clock.now() + _CLOCK_SLACK
    assert not device.driver.live or all(time < latest for time in times), "A time is to come."
    values = [r.glucose_mg_dl or 0 for r in readings if r.range is ReferenceRange.IN]
    assert all(POSSIBLE_MG_DL[0] <= value <= POSSIBLE_MG_DL[1] for value in values), "Not mg/dL."
    assert not values or max(values) > LARGEST_MMOL_L, "These look like mmol/L."
