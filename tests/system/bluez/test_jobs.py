"""What users do with a meter, from end to end."""

import asyncio
import signal

from glucopulse.calibration import Calibration, Schedule, collect
from glucopulse.drivers.meter.stream import Stream
from glucopulse.firmware_bridge.companion import measure
from glucopulse.protocols.meter import index_distance
from glucopulse.sdk import Display, Estimate, EstimateStatus, GlucoseUnit, open_device


def keep_pace_with_the_link(emulator, monkeypatch):
    """Flat out, the shared clock would outrun the guest, and the meter would seem slow."""
    on_frame, arrived = Stream.on_frame, [emulator._released]

    def note(stream, frame):
        on_frame(stream, frame)
        if rows := stream._rows:
            arrived[0] = rows.index_of(rows.known_rows)

    async def delivered():
        def on_their_way():
            known = arrived[0], emulator._released
            return min(index_distance(index, emulator._next_index) for index in known)

        while on_their_way() > emulator.description.rate_hz / 4:
            await asyncio.sleep(0.002)

    monkeypatch.setattr(Stream, "on_frame", note)
    monkeypatch.setattr(emulator, "_delivered", delivered)


async def test_the_main_job_ends_on_the_display(switch_on, monkeypatch):
    emulator, address = await switch_on("meter", speed=0, start="2026-03-01T07:00Z")
    keep_pace_with_the_link(emulator, monkeypatch)
    me = Calibration("me")
    me.begin()
    async with (
        open_device(address, clock=emulator.clock) as meter,
        open_device("emu://dexcom", clock=emulator.clock) as cgm,
    ):
        await collect(me, meter, cgm, Schedule(measurements=29, every_s=1800, seconds=20))
        assert me.fit().verified
        assert [taken.problem for taken in me.measurements()] == [None] * 29
        await meter.clock.sleep(12 * 3600)
        reading = await measure(meter, me.estimate, me.unit, seconds=20)
    assert reading.displayed
    assert emulator.display.text.startswith(f"{reading.estimate.glucose_mg_dl:.0f} mg/dL")


async def test_an_update_on_a_later_connection_uses_whole_packets(linux, switch_on, program):
    emulator, address = await switch_on("meter", mtu=247)
    async with open_device(address):
        pass
    await program("firmware", "sample", "new.bin", "--version", "2.0.0", "--size", 32768)
    linux.adapter.write_commands.clear()
    marked = address.with_options(emulator_speed=1)  # A sample image is only for emulators.
    result = await program("firmware", "update", marked, "new.bin", "--json")
    assert (result.status, result.json["firmware"]) == (0, "2.0.0")
    assert emulator.description.firmware == "2.0.0"
    assert max(linux.adapter.write_commands) == 244
    assert len(linux.adapter.write_commands) < 32768 / 100


async def test_conformance_passes_and_its_advice_on_the_mtu_works(switch_on, program):
    checks = {}
    for mtu in (247, 23):
        _, address = await switch_on("meter", mtu=mtu, speed=0)
        marked = address.with_options(emulator_speed=0)
        result = await program("conformance", marked, "--seconds", 3, "--json")
        assert [check for check in result.json["checks"] if check["passed"] is False] == []
        assert "ExchangeMTU" not in result.out
        checks[mtu] = next(c for c in result.json["checks"] if c["name"] == "small-mtu")
    assert "23" in checks[247]["detail"]
    assert [check["status"] for check in checks.values()] == ["skipped", "passed"]


async def test_emulate_puts_a_meter_on_an_adapter(linux, program, ble_address):
    emulate = await program.start(
        "emulate", "meter", "--hci", linux.hci, "--ble-address", ble_address()
    )
    address = (await emulate.stdout.readline()).decode().strip()
    assert address.startswith("meter://F0:EE:")
    async with open_device(address) as meter:
        assert (await meter.record(1)).emulated
        estimate = Estimate(
            EstimateStatus.UNVERIFIED, glucose_mg_dl=104, low_mg_dl=88, high_mg_dl=121
        )
        await meter.ability(Display).show(estimate, GlucoseUnit.MG_DL, 900)
    assert b"Display: 104 mg/dL" in await emulate.stdout.readline()
    emulate.send_signal(signal.SIGINT)
    await program.finish(emulate)
