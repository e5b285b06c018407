"""Exactly once, through the real driver and the emulated radio."""

import asyncio
import sys
from datetime import timedelta

import numpy as np
import pytest

from glucopulse.drivers.meter import MeterDriver
from glucopulse.drivers.meter.session import Session
from glucopulse.protocols.meter import Start
from glucopulse.sdk import (
    Address,
    DeviceError,
    Gap,
    Samples,
    Status,
    StatusKind,
    open_device,
)
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator
from glucopulse.sdk.files import read_recording

HOSTILE = "mtu=23&drop=0.05&duplicate=0.05&corrupt=0.01"
START = "start=2026-03-01T07:00+00:00"


async def record(options, seconds, speed=0):
    events = []
    async with open_device(f"emu://meter?speed={speed}&{START}&{options}") as device:
        recording = await device.record(seconds, events.append)
    return recording, events, device


def statuses(events, kind):
    return [event for event in events if isinstance(event, Status) and event.kind is kind]


def gaps(events):
    return [event for event in events if isinstance(event, Gap)]


@pytest.fixture(scope="module")
def clean():
    return asyncio.run(record("", 40))[0]


def assert_complete(recording, clean):
    np.testing.assert_array_equal(recording.values, clean.values[: len(recording.values)])
    assert recording.rate_fault is None


async def test_a_real_recording_crosses_a_hostile_link_unchanged(real_data):
    path = min((real_data / "hb-ppg").rglob("[0-9]*.csv"))
    recording, _, device = await record(f"replay={path}&rate=200&{HOSTILE}&disconnect_every=10", 99)
    original = read_recording(path, rate_hz=200)
    np.testing.assert_array_equal(recording.values, original.values)
    assert recording.channels == original.channels
    assert device.reconnects >= original.duration_s // 10 - 1


async def test_five_reconnects_with_every_packet_twice(clean):
    recording, events, device = await record("duplicate=1&disconnect_every=4", 24)
    assert_complete(recording, clean)
    assert device.reconnects >= 5
    blocks = [event for event in events if isinstance(event, Samples)]
    assert [b.index for b in blocks[1:]] == [b.index + len(b.values) for b in blocks[:-1]]


@pytest.mark.parametrize("speed", [0, 1, 20])
async def test_heavy_faults_at_any_speed(speed, clean):
    options = "mtu=40&drop=0.2&duplicate=0.2&corrupt=0.05&cut=0.05&disconnect_every=0.7"
    assert_complete((await record(options, 1.5, speed))[0], clean)


async def test_losses_at_the_very_end_are_recovered():
    async with open_device("emu://meter?speed=0&mtu=517&burst=0.2&drop=0.3&buffer=0.8") as device:
        for _ in range(10):
            recording = await device.record(0.4)
            assert (len(recording.values), recording.lost_samples) == (40, 0)


async def test_what_is_sent_before_the_host_subscribes_still_arrives(clean):
    recording, _, device = await record("faults=out-of-range@2+20", 30)
    assert_complete(recording, clean)
    assert device.reconnects == 1


async def test_a_loss_across_the_wrap_is_counted_exactly_and_shifts_no_time(clean):
    options = f"first_index={2**32 - 700}&buffer=10&faults=out-of-range@5+20"
    recording, events, _ = await record(options, 40)
    (gap,) = gaps(events)
    assert (gap.index, gap.count, gap.exact) == (500, 1000, True)
    expected = clean.values.copy()
    expected[500:1500] = np.nan
    np.testing.assert_array_equal(recording.values, expected)
    last = [event for event in events if isinstance(event, Samples)][-1]
    assert (last.time - recording.start).total_seconds() == pytest.approx(last.index / 100)


async def test_resending_across_the_wrap(clean):
    assert_complete((await record(f"first_index={2**32 - 150}&{HOSTILE}", 3))[0], clean)


@pytest.mark.parametrize(
    "options",
    ["mtu=23", "mtu=185", "mtu=517", "mtu=247&reported_mtu=23", "mtu=23&reported_mtu=247"],
)
async def test_every_mtu_gives_the_same_samples(options, clean):
    assert_complete((await record(options, 3))[0], clean)


async def test_cut_frames_are_rejected_and_counted(clean):
    recording, events, _ = await record("cut=0.2", 10)
    assert_complete(recording, clean)
    assert sum(status.value for status in statuses(events, StatusKind.REJECTED_DATA)) >= 5


async def test_the_link_may_drop_at_any_step_of_the_handshake(clean):
    async def attempt(packet):
        recording, _, device = await record(f"drop_link_at_packet={packet}", 0.5)
        assert_complete(recording, clean)
        return device.reconnects

    reconnects = await asyncio.gather(*map(attempt, range(1, 41)))
    # Some drops hit the stream, and the last came too late for it: so every step was tried.
    assert any(reconnects)
    assert not any(reconnects[-3:])


async def test_the_same_meter_under_a_new_address_is_the_same_meter():
    first, second = [await record(f"ble_address={n}&seed={n}", 1) for n in (1, 2)]
    assert first[2].driver.address != second[2].driver.address
    assert first[0].device_id == second[0].device_id == "EMU-0001"


async def test_a_restart_leaves_a_gap_and_the_stream_goes_on():
    recording, events, device = await record("faults=restart@3", 8)
    (gap,) = gaps(events)
    assert (gap.index, gap.exact) == (300, False)
    assert 0 < recording.lost_samples == gap.count < 100
    assert "restarted" in statuses(events, StatusKind.NOTICE)[0].detail
    assert device.emulator.time_of_day is not None


async def test_a_silent_spell_is_mended(clean):
    assert_complete((await record("faults=silent@2+9", 15))[0], clean)


async def test_endless_silence_is_our_error_and_keeps_the_samples(monkeypatch):
    async with open_device("emu://meter?speed=0&faults=silent@2") as device:
        monkeypatch.setattr(Session, "reply_limit_s", 0.1)
        device.driver.patience_s = 0.2
        with pytest.raises(DeviceError, match="does not answer"):
            await device.record(10)
    assert len(device.recorded().values) == 200


async def test_bursts_give_evenly_spaced_times():
    recording, events, _ = await record("burst=0.5", 10)
    for block in (event for event in events if isinstance(event, Samples)):
        assert (block.time - recording.start).total_seconds() == pytest.approx(block.index / 100)


async def test_a_meter_that_announces_135_hz_and_delivers_55_is_flagged():
    recording, events, _ = await record("rate=135&true_rate=55", 10)
    assert "announces 135 Hz but delivers 55" in recording.rate_fault
    assert statuses(events, StatusKind.RATE_MISMATCH)


async def test_times_hold_through_a_day_of_drift_and_a_clock_reset():
    address = "emu://meter?speed=0&rate=1&burst=5&buffer=600&drift_ppm=2000&faults=clock-reset@300"
    async with open_device(address) as device:
        # A hundredth of a day at a hundred times 20 ppm: the same 1.7 s in all.
        events = []
        recording = await device.record(864, events.append)
        last = [event for event in events if isinstance(event, Samples)][-1]
        true_time = device.clock.started + timedelta(seconds=last.index / 1.002)
        assert abs(last.time - true_time) < timedelta(seconds=0.7)
        assert abs(device.emulator.time_of_day - device.clock.now()) < timedelta(seconds=2)
    assert recording.lost_samples == 0


async def test_real_time_and_flat_out_give_the_same_samples_and_times(clean):
    recording, events, _ = await record("", 0.5, speed=1)
    assert_complete(recording, clean)
    last = [event for event in events if isinstance(event, Samples)][-1]
    assert (last.time - recording.start).total_seconds() == pytest.approx(last.index / 100)


async def test_other_processes_get_every_sample(tmp_path):
    source, out = tmp_path / "source.csv", tmp_path / "out.csv"
    values = np.random.default_rng(0).integers(0, 2**20, (1500, 2))
    np.savetxt(source, values, "%d", ",", header="660nm,940nm", comments="")
    emulator = create_emulator(
        Address.parse(f"emu://meter?speed=0&replay={source}&rate=100&{HOSTILE}&disconnect_every=6")
    )
    async with serve_emulator(emulator) as address:
        arguments = ["record", address, "--seconds", "60", "--out", out]
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "glucopulse.app", *arguments
        )
        assert await process.wait() == 0
        async with open_device(address) as device:
            np.testing.assert_array_equal((await device.record(60)).values, values)
    np.testing.assert_array_equal(read_recording(out).values, values)
    with pytest.raises(DeviceError, match="No emulator answers"):
        async with open_device(address):
            pass


async def test_a_stream_that_another_host_started_meanwhile_is_not_taken_for_ours():
    async with open_device("emu://meter?speed=0&faults=drop-link@2") as device:
        async for event in device.events():
            if isinstance(event, Status) and event.kind is StatusKind.LINK_LOST:
                other = MeterDriver(
                    device.driver.address, device.clock, **device.emulator.driver_arguments()
                )
                await other.connect()
                await other.session.request(Start(7))
                await other.disconnect()
            elif not isinstance(event, Status) and event.index >= 200:
                break
    assert isinstance(event, Gap)
    assert (event.index, event.exact) == (200, False)
