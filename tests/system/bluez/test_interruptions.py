"""Links that drop, adapters and daemons that go away, and devices that the system holds."""

import asyncio

import numpy as np
import pytest

from glucopulse.sdk import DeviceError, Samples, open_device
from tests.system.bluez.guest import until

AWAY_S = 4


async def dropped_link(linux):
    await linux.drop_links()


async def adapter_switched_off(linux):
    await linux.bluetoothctl("power", "off")
    await asyncio.sleep(AWAY_S)
    await linux.bluetoothctl("power", "on")


async def adapter_unplugged(linux):
    await linux.unplug_adapter()
    await asyncio.sleep(AWAY_S)
    await linux.plug_adapter()


async def bluetoothd_restarted(linux, signal="TERM"):
    await linux.stop_bluetoothd(signal)
    await asyncio.sleep(AWAY_S)
    await linux.start_bluetoothd()


async def bluetoothd_killed(linux):
    await bluetoothd_restarted(linux, "KILL")


@pytest.mark.parametrize(
    "mishap",
    [
        dropped_link,
        adapter_switched_off,
        adapter_unplugged,
        bluetoothd_restarted,
        bluetoothd_killed,
    ],
)
async def test_a_recording_loses_nothing(linux, switch_on, tmp_path, mishap):
    sent = np.random.default_rng(0).integers(0, 2**18, (1000, 2))
    np.savetxt(tmp_path / "sent.csv", sent, "%d", ",", header="660nm,940nm", comments="")
    _, address = await switch_on("meter", replay=tmp_path / "sent.csv", rate=100)
    happening = []

    def on_event(event):
        if isinstance(event, Samples) and not happening:
            happening.append(asyncio.create_task(mishap(linux)))

    async with open_device(address) as meter:
        meter.driver.patience_s = 60  # A busy machine is slow to start bluetoothd.
        try:
            recording = await meter.record(10, on_event)
        finally:
            await asyncio.gather(*happening)
    assert meter.reconnects >= 1
    np.testing.assert_array_equal(recording.values, sent)


async def test_a_meter_is_taken_over_from_a_killed_program_but_not_from_a_live_one(
    linux, switch_on, program
):
    meter, address = await switch_on("meter")
    recorder = await program.start("record", address, "--seconds", 250, "--out", "long.csv")

    async def is_streaming():
        return meter.signal_s > 0

    await until(is_streaming)
    with pytest.raises(DeviceError) as failure:
        async with open_device(address):
            pass
    assert failure.value.reason == "in-use"

    link = meter.peripheral.connection
    recorder.kill()
    await recorder.wait()
    found = (await program("scan", "--seconds", 1, "--json")).json["devices"]
    assert str(address) in [device["address"] for device in found]
    assert meter.peripheral.connection is link is not None
    result = await program("record", address, "--seconds", 1, "--out", "short.csv", "--json")
    assert (result.status, result.json["samples"]) == (0, 100)


async def test_a_meter_that_the_systems_settings_connected_opens_by_name(linux, switch_on):
    emulator, address = await switch_on("meter", serial="Kitchen")
    async with open_device(address):
        pass
    assert "Connection successful" in await linux.bluetoothctl("connect", address.target)
    link = emulator.peripheral.connection
    async with open_device("meter://kitchen") as meter:
        assert (await meter.record(1)).lost_samples == 0
        assert emulator.peripheral.connection is link


async def test_an_adapter_that_is_off_from_the_start_is_not_waited_for(linux, program):
    await linux.bluetoothctl("power", "off")
    result = await program("--verbose", "record", "meter://any", "--seconds", 1, "--out", "a.csv")
    assert result.status == 3
    assert "switched off" in result.err
    assert "retrying" not in result.err
