import asyncio
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from glucopulse.drivers import record_download as records
from glucopulse.protocols.bluetooth import cgm, racp
from glucopulse.sdk import Address, InputError, LinkLostError, Reference, open_device
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator

START = "2026-07-01T08:00+02:00"
BOTH = pytest.mark.parametrize("kind", ["glucometer", "cgm"])


def emulated(kind, options="", **arguments):
    size = "records=30" if kind == "glucometer" else "hours=3"
    return open_device(f"emu://{kind}?speed=0&start={START}&{size}&{options}", **arguments)


async def log_of(kind, options="", **arguments):
    async with emulated(kind, options, **arguments) as device:
        return await device.references()


@BOTH
@pytest.mark.parametrize(
    "trouble",
    [
        "mtu=23&duplicate=0.5",
        "mtu=23&drop=0.1&cut=0.1",
        "faults=drop-link",
        "faults=not-completed+0.5",
        "faults=no-count",
        "drop_link_at_packet=5",
        "drop_link_at_packet=60",
    ],
)
async def test_trouble_on_the_link_changes_no_reading(kind, trouble):
    clean = await log_of(kind)
    assert len(clean.readings) > 30
    log = await log_of(kind, trouble)
    assert (log.readings[:30], len(log.readings)) == (clean.readings[:30], len(clean.readings))
    assert log.skipped == {}


@BOTH
async def test_records_that_never_arrive_are_counted_and_fetched_later(kind):
    async with emulated(kind, "mtu=23&drop=0.8") as device:
        log = await device.references()
        assert log.skipped["lost"] == len(device.emulator.numbers()) - len(log.readings) > 0
        device.emulator.peripheral.disturbed = lambda data: [data]
        assert len((await device.references()).readings) == len(device.emulator.numbers())


@BOTH
async def test_a_device_that_cannot_filter_sends_everything(kind):
    async with emulated(kind, "faults=no-filter") as device:
        newest = (await device.references()).readings[-1]
        assert (await device.references(newest.time)).readings == (newest,)


@BOTH
async def test_a_silent_device_is_an_error_and_no_hang(kind, monkeypatch):
    monkeypatch.setattr(records, "SILENCE_S", 0.02)
    async with emulated(kind, "faults=silent") as device:
        device.driver.patience_s = 0.5
        with pytest.raises(LinkLostError):
            await device.references()


@BOTH
async def test_a_cancelled_download_does_not_spoil_the_next(kind):
    async with emulated(kind, "mtu=23") as device:
        download = asyncio.create_task(device.references())
        while len(device.emulator.writes) < 2:
            await asyncio.sleep(0)
        download.cancel()
        assert (await device.references()).readings == (await log_of(kind)).readings


@BOTH
async def test_nothing_is_ever_written_but_count_and_report(kind):
    faults = "drop-link,not-completed+1,no-filter" + (",time-not-set" if kind == "cgm" else "")
    async with emulated(kind, f"faults={faults}&clock_error=9000") as device:
        stored = device.emulator.numbers()
        async for _ in device.events():
            if device.clock.elapsed() > 300:
                break
        assert {(uuid, data[0]) for uuid, data in device.emulator.writes} == {
            ("2A52", 1),
            ("2A52", 4),
        }
        assert device.emulator.numbers()[: len(stored)] == stored


@pytest.mark.parametrize(
    ("kind", "uuid", "command"),
    [("glucometer", racp.UUID, b"\x02\x01"), ("cgm", cgm.SPECIFIC_OPS, cgm.seal(b"\x1a", True))],
)
async def test_the_emulators_would_erase_if_told_to(kind, uuid, command):
    async with emulated(kind) as device:
        assert device.emulator.numbers()
        await device.driver.link.write(uuid, command)
        await device.driver.link.read("2A24")
        assert (device.emulator.numbers(), device.emulator.writes[-1]) == ([], (uuid, command))


@BOTH
async def test_a_shared_emulator_needs_no_set_up(kind):
    emulator = create_emulator(Address.parse(f"emu://{kind}"))
    async with serve_emulator(emulator) as address, open_device(address) as device:
        log = await device.references()
    assert len(log.readings) >= 9
    assert log.notes == ()


async def test_the_glucometer_takes_a_test_at_each_new_moment():
    async with emulated("glucometer") as device:
        await device.references()
        for second in (900.0, 1800.0):
            device.clock.skip(900)
            now = device.clock.now()
            value = device.emulator.person.finger_stick(np.array([second]))[0]
            for _ in range(2):
                assert (await device.references(now)).readings == (Reference(now, value, "blood"),)
        assert device.emulator.writes[-1][1] == bytes.fromhex("01 03 01 21 00")


async def test_control_solution_ketones_and_faults_are_no_references():
    log = await log_of("glucometer", "records=0&faults=odd-records")
    assert [(r.glucose_mg_dl is None, r.range) for r in log.readings] == [
        (True, "high"), (True, "low"), (False, "in"),
    ]  # fmt: skip
    assert log.skipped == dict.fromkeys(
        ["control-solution", "ketone", "faulty", "impossible-value", "unknown-time"], 1
    )


async def test_a_ketone_test_whose_context_is_lost_is_not_taken_for_glucose():
    async with emulated("glucometer", "faults=odd-records") as device:
        device.emulator.peripheral.disturbed = lambda data: [data] * (len(data) > 4)
        log = await device.references()
    assert log.skipped["lost"] == 1
    assert 15 not in [reading.glucose_mg_dl for reading in log.readings]


async def test_a_cleared_memory_with_new_numbers_is_read_afresh():
    async with emulated("glucometer") as device:
        await device.references()
        meter = device.emulator
        meter.records = {1: replace(meter.records[31], sequence=1, glucose_mg_dl=222)}
        assert [r.glucose_mg_dl for r in (await device.references()).readings] == [222]


async def test_a_wrong_meter_clock_or_zone_is_noticed_and_allowed_for():
    right = await log_of("glucometer", "tz=Asia/Tokyo")
    assert (right.readings[-1].time, right.notes) == (datetime.fromisoformat(START), ())
    slow = await log_of("glucometer", "tz=Asia/Tokyo&clock_error=-1800")
    assert slow.readings == right.readings
    assert "30 minutes slow" in slow.notes[0]
    abroad = await log_of("glucometer", "tz=Asia/Tokyo", tz="UTC")
    assert abroad.readings == right.readings
    assert "540 minutes fast" in abroad.notes[0]


async def test_the_meters_clock_can_be_trusted_instead():
    async with emulated("glucometer", "tz=UTC&clock_error=-1800") as meter:
        await meter.driver.disconnect()
        address = meter.driver.address.with_options(clock="trust")
        arguments = meter.emulator.driver_arguments()
        async with open_device(address, clock=meter.clock, **arguments) as device:
            log = await device.references()
    assert log.readings[-1].time == meter.clock.started - timedelta(minutes=30)
    assert "kept" in log.notes[0]


async def test_without_the_meters_clock_future_readings_give_it_away():
    assert "does not report" in (await log_of("glucometer", "tells_time=no")).notes[0]
    log = await log_of("glucometer", "tells_time=no&clock_error=3600")
    assert log.skipped == {"future-time": 1}
    assert "future" in log.notes[0]


async def test_a_test_in_the_repeated_hour_is_skipped_and_the_others_keep_their_times():
    log = await log_of("glucometer", "tz=Europe/Berlin&start=2026-10-25T06:30Z&records=4")
    assert log.skipped == {"ambiguous-time": 1}
    hours = [(b.time - a.time) / timedelta(hours=1) for a, b in pairwise(log.readings)]
    assert hours == [3, 6, 3]


@pytest.mark.parametrize("options", ["crc=on", "crc=off", "mtu=23&corrupt=0.15"])
async def test_cgm_readings_are_the_persons(options):
    async with emulated("cgm", options) as device:
        assert (await device.references()).readings == tuple(device.emulator.cgm_readings(10800))
        device.clock.skip(1000)
        later = await device.references(device.clock.started + timedelta(seconds=1))
        assert later.readings == tuple(device.emulator.cgm_readings(999))


@pytest.mark.parametrize("options", ["clock_error=7200", "faults=time-not-set"])
async def test_a_cgm_with_a_wrong_clock_is_timed_by_its_sessions_age(options):
    async with emulated("cgm", options) as device:
        log = await device.references()
        device.clock.skip(100)
        assert await device.references() == log
    assert log.readings == (await log_of("cgm")).readings
    assert "clock" in log.notes[0]


@pytest.mark.parametrize(
    ("kind", "trouble", "wait_s"),
    [
        ("glucometer", "clock_error=-3600&faults=clock-set@1", 1),
        ("cgm", "faults=time-not-set", 100),
    ],
)
async def test_records_are_known_again_on_a_new_connection_at_other_times(kind, trouble, wait_s):
    async with emulated(kind, trouble) as device:
        before = (await device.references()).readings
        await device.driver.disconnect()
        device.clock.skip(wait_s)
        arguments = device.emulator.driver_arguments()
        async with open_device(device.driver.address, clock=device.clock, **arguments) as again:
            after = (await again.references()).readings
    assert all(a.time != b.time and a.same_record(b) for a, b in zip(before, after, strict=True))
    assert len({reading.key for reading in after}) == len(after)


@BOTH
@pytest.mark.parametrize("other", ["seed=1", "start=2026-07-02T08:00Z"])
async def test_the_same_number_on_another_device_or_day_is_another_record(kind, other):
    one, another = await log_of(kind), await log_of(kind, other)
    assert not one.readings[0].same_record(another.readings[0])


@BOTH
async def test_a_device_may_switch_off_as_soon_as_it_has_sent_its_records(kind):
    log = await log_of(kind, "faults=switches-off&clock_error=7200")
    assert log.readings == (await log_of(kind)).readings


async def test_two_sticks_of_one_moment_are_both_kept():
    first, repeat = (await log_of("glucometer", "records=0&faults=two-sticks")).readings
    assert (first.time, first.glucose_mg_dl) == (repeat.time, 250)
    assert not first.same_record(repeat)


@pytest.mark.parametrize(
    ("packet", "ranges", "skipped"),
    [
        ("0F E3 02 08 E5 15 08 02 40 F0 FF 38 00 64 27", ["low"], {}),
        ("0E C3 FF 07 AF 46 08 02 FF 07 FF 07 EA 5C", [], {"faulty": 1}),
    ],
)
async def test_a_smartguides_lo_is_kept_and_its_error_is_not(packet, ranges, skipped):
    """The packets were logged from a real sensor by the Juggluco project."""
    async with emulated("cgm", "hours=302") as device:
        sensor = device.emulator
        sensor.numbers = lambda: [0]
        sensor.notifications = lambda _: [(sensor._measurement, bytes.fromhex(packet))]
        log = await device.references()
    assert ([reading.range for reading in log.readings], log.skipped) == (ranges, skipped)


async def test_flagged_cgm_records():
    flags = "sensor-fault@300+1,needs-calibration@600+1,below-range@900+1,above-range@1200+1"
    flags += ",low-with-fault@1500+1"
    async with emulated("cgm", f"faults={flags},session-stopped@1200") as device:
        device.clock.skip(1500)
        log = await device.references(device.clock.started)
    assert [reading.range for reading in log.readings] == ["in", "low", "high", "low"]
    assert log.skipped == {"faulty": 1, "needs-calibration": 1}
    assert "ended" in log.notes[0]


async def test_a_cgm_stream_backfills_after_a_lost_link():
    async with emulated("cgm", "faults=not-completed@100+1500") as device:
        times = []
        async for event in device.events():
            if isinstance(event, Reference):
                times.append(event.time)
                if event.time > device.clock.started + timedelta(minutes=30):
                    break
        assert device.reconnects > 0
    assert {b - a for a, b in pairwise(times)} == {timedelta(minutes=5)}


@pytest.mark.parametrize("address", ["glucometer?corrupt=0.1", "cgm?crc=off&corrupt=0.1"])
async def test_damage_that_nothing_could_detect_is_not_offered(address):
    with pytest.raises(InputError, match="corrupt"):
        async with open_device(f"emu://{address}"):
            pass
