"""Sample times when the computer sleeps, and when its clock is merely set."""

import ctypes
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from glucopulse.sdk import Block, Clock, Gap, Recording, Samples, Status, open_device
from glucopulse.sdk.devices import clock as clocks
from glucopulse.sdk.devices.recorder import Recorder
from glucopulse.sdk.devices.sequencer import Sequencer
from glucopulse.sdk.devices.timeline import Timeline
from glucopulse.sdk.values.channels import recognise_channel

START = datetime(2026, 3, 1, 7, tzinfo=UTC)
HOURS_3 = 10800
RATE = 10


class Stream:
    """A device that sends a block a second, whose values are the true second of measuring."""

    def __init__(self, counter=True):
        self.clock, self.counter, self.count, self.events = Clock(START, 0), counter, 0, []
        self.sequencer = Sequencer(Timeline(RATE, exact=True), self.clock, paced=True, length=None)

    def play(self, seconds):
        for _ in range(seconds):
            self.clock.skip(1)
            self.send((self.clock.now() - START).total_seconds() - 1)
        return self

    def send(self, second, arrived=None):
        block = Block(np.full((RATE, 1), second), self.count if self.counter else None, arrived)
        self.events += self.sequencer.accept(block)
        self.count += RATE

    def only(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def errors_s(self):
        return [abs((e.time - START).total_seconds() - e.values[0, 0]) for e in self.only(Samples)]


@pytest.mark.parametrize("link_lost", [False, True])
@pytest.mark.parametrize(
    ("counter", "counted", "gaps"),
    [(True, HOURS_3, [HOURS_3 * RATE]), (True, 0, []), (False, 0, [HOURS_3 * RATE])],
    ids=["counted-on", "slept-too", "no-counter"],
)
def test_samples_after_a_sleep_have_their_true_times(counter, counted, gaps, link_lost):
    stream = Stream(counter).play(20)
    stream.clock.suspend(HOURS_3)
    stream.send(20, arrived=21)  # Queued before the sleep, and read after it.
    stream.clock.skip(1)
    stream.count += counted * RATE
    if link_lost:
        stream.sequencer.interrupt()
    stream.play(30)
    assert max(stream.errors_s()) < 0.01
    assert [gap.count for gap in stream.only(Gap)] == gaps
    assert ["slept for 10,800 seconds" in s.detail for s in stream.only(Status)] == [True]


def test_a_stale_block_after_waking_does_not_count_the_sleep_twice():
    stream = Stream().play(20)
    stream.clock.suspend(HOURS_3)
    stream.send(20)
    stream.count += (HOURS_3 - 1) * RATE
    assert max(stream.play(10).errors_s()[-10:]) < 0.01


@pytest.mark.parametrize("counter", [False, True])
@pytest.mark.parametrize("seconds", [HOURS_3, -600])
def test_a_clock_that_is_set_is_followed_and_loses_no_sample(counter, seconds):
    stream = Stream(counter).play(20)
    stream.clock.started += timedelta(seconds=seconds)
    assert max(stream.play(20).errors_s()) < 0.01
    assert (stream.only(Gap), stream.sequencer.woke_at) == ([], None)
    assert ["clock moved" in status.detail for status in stream.only(Status)] == [True]


@pytest.mark.parametrize("all_clocks_stop", [False, True])
def test_no_window_joins_samples_from_before_and_after_a_sleep(all_clocks_stop):
    stream = Stream().play(14)
    if all_clocks_stop:
        stream.clock.started += timedelta(seconds=HOURS_3)
        stream.sequencer.interrupt()
    else:
        stream.clock.suspend(HOURS_3)
    header = Recording((recognise_channel("ppg"),), np.empty((0, 1)), RATE)
    recorder, windows = Recorder(header, stream.sequencer, 10), []
    for event in stream.play(20).events:
        recorder.add(event)
        while recorder.full:
            windows.append(recorder.window())
            recorder.advance()
    assert [(w.start - START).total_seconds() for w in windows] == [0, 10, 10814, 10824]
    assert [w.values[0, 0] for w in windows] == [0, 10, 10814, 10824]
    assert [np.isnan(w.values).sum() for w in windows] == [0, 60, 0, 0]


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_each_systems_clocks_as_they_are_documented(platform, monkeypatch):
    awake, asleep = 0, 0

    def unbiased(ticks):
        ticks._obj.value = awake * 10**7

    system = SimpleNamespace(
        monotonic=lambda: awake + asleep * (platform == "win32"),
        clock_gettime=lambda name: awake + asleep * (name == "boot" or platform == "darwin"),
        CLOCK_MONOTONIC="monotonic",
        **({"CLOCK_BOOTTIME": "boot"} if platform == "linux" else {}),
    )
    windll = SimpleNamespace(kernel32=SimpleNamespace(QueryUnbiasedInterruptTime=unbiased))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(clocks, "time", system)
    monkeypatch.setattr(clocks, "sys", SimpleNamespace(platform=platform))
    clock = Clock()
    awake, asleep = 60, HOURS_3
    assert (clock.elapsed(), clock.suspended()) == (60 + HOURS_3, HOURS_3)


@pytest.mark.parametrize("address", ["meter?faults=restart@2", "meter?seed=0", "biopac?rate=200"])
async def test_real_drivers_across_a_sleep(address):
    async with open_device(f"emu://{address}&speed=0") as device:
        after = 0
        async for event in device.events():
            if isinstance(event, Samples) and event.index >= event.rate_hz:
                if not device.clock.suspended():
                    device.clock.suspend(HOURS_3)
                if (after := after + len(event.values)) > 10 * event.rate_hz:
                    break
        # Flat out, an emulator is some seconds ahead of its reader.
        assert abs(device.clock.now() - event.time) < timedelta(minutes=1)
