"""What `Device` does above every driver, shown with a driver that follows a script."""

import asyncio
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from glucopulse.sdk import (
    Address,
    Block,
    Channel,
    ChannelKind,
    Clock,
    Device,
    DeviceError,
    DeviceInfo,
    Display,
    Driver,
    Gap,
    InputError,
    LinkLostError,
    Samples,
    open_blocking,
    open_device,
)

START = datetime(2026, 3, 1, 7, tzinfo=UTC)
LOST = LinkLostError("Out of reach.")


class Scripted(Driver):
    """Each script step is a range of samples to send, an error to raise, or None for silence."""

    def __init__(self, script, connects=()):
        super().__init__(Address("scripted", ""), Clock(START, speed=0))
        self.script, self.connects, self.resumed_at = list(script), list(connects), []

    async def connect(self):
        outcome = self.connects.pop(0) if self.connects else "S1"
        if isinstance(outcome, Exception):
            raise outcome
        return DeviceInfo("Scripted", outcome, None, (Channel("ppg", ChannelKind.PPG),), 10)

    async def stream(self, resume_at):
        self.resumed_at.append(resume_at)
        while self.script:
            step = self.script.pop(0)
            if step is None:
                await asyncio.Event().wait()
            if isinstance(step, Exception):
                raise step
            await self.clock.sleep_until(step.stop / 10)
            yield Block(np.array(step, dtype=float)[:, None], step.start)

    async def disconnect(self):
        pass


async def opened(script, connects=()):
    device = Device(Scripted(script, connects))
    await device._open()
    return device


async def test_repeats_are_dropped_and_holes_become_gaps_without_shifting_time():
    device = await opened([range(5), range(5), range(3, 8), range(12, 15)])
    events = [event async for event in device.events()]
    assert [(type(e), e.index) for e in events] == [
        (Samples, 0),
        (Samples, 5),
        (Gap, 8),
        (Samples, 12),
    ]
    assert events[1].values[:, 0].tolist() == [5, 6, 7]
    assert events[2].count == 4
    assert events[3].time == START + timedelta(seconds=1.2)


async def test_a_lost_link_is_mended_and_the_stream_resumed():
    device = await opened([range(5), LOST, range(5, 10)], ["S1", LOST, LOST])
    recording = await device.record(1)
    assert recording.values[:, 0].tolist() == list(range(10))
    assert (device.reconnects, device.driver.resumed_at) == (1, [None, 5])


async def test_windows_follow_each_other_across_blocks_and_gaps():
    device = await opened([range(7), range(12, 17)])
    windows = [window async for window in device.windows(0.5)]
    nan = np.nan
    np.testing.assert_array_equal(
        [window.values[:, 0] for window in windows],
        [[0, 1, 2, 3, 4], [5, 6, nan, nan, nan], [nan, nan, 12, 13, 14]],
    )
    assert windows[2].start == START + timedelta(seconds=1)


async def test_silence_counts_as_a_lost_link():
    device = await opened([range(5), None, range(5, 10)])
    device.driver.silence_limit_s = 0.5
    assert len((await device.record(1)).values) == 10
    assert device.reconnects == 1


async def test_giving_up_keeps_what_arrived_and_the_next_use_tries_again():
    device = await opened([range(5), LOST, range(10)], ["S1", *[LOST] * 8])
    with pytest.raises(LinkLostError):
        await device.record(1)
    assert device.recorded().values[:, 0].tolist() == [0, 1, 2, 3, 4]
    assert len((await device.record(1)).values) == 10
    assert device.driver.resumed_at == [None, None]


async def test_another_device_after_a_reconnect_is_refused():
    device = await opened([range(5), LOST, range(5, 10)], ["S1", "S2"])
    with pytest.raises(DeviceError) as caught:
        await device.record(1)
    assert caught.value.reason == "device-changed"


async def test_misuse_is_explained():
    device = await opened([])
    assert device.ability(Display) is None
    for seconds in (None, 0, float("inf"), 1e9):
        with pytest.raises(InputError):
            await device.record(seconds)
    with pytest.raises(InputError, match="no glucose readings"):
        await device.references()


async def test_an_unknown_scheme_lists_the_known_ones():
    with pytest.raises(InputError, match=r"'metre'.*meter"):
        async with open_device("metre://x"):
            pass


def test_the_blocking_wrapper_gives_the_same_samples():
    address = "emu://meter?seed=4&speed=0"

    async def record():
        async with open_device(address) as device:
            return await device.record(2)

    with open_blocking(address) as device:
        assert device.info.rate_hz == 100
        first = next(event for event in device.events() if isinstance(event, Samples))
        blocking = device.record(2)
    assert first.index == 0
    np.testing.assert_array_equal(blocking.values, asyncio.run(record()).values)
