"""The meter's driver on a serial port."""

import asyncio
from contextlib import closing

import numpy as np
import pytest

from glucopulse.drivers.capture import CAPTURE_VARIABLE
from glucopulse.drivers.meter import links
from glucopulse.emulators.terminal import Terminal
from glucopulse.firmware_bridge.decoding import decode_capture
from glucopulse.sdk import (
    Address,
    Button,
    DeviceError,
    Display,
    Estimate,
    EstimateStatus,
    Gain,
    GlucoseUnit,
    InputError,
    StatusKind,
    open_device,
)
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator

METER = "emu://meter+serial?speed=0"


@pytest.fixture(scope="module")
def expected():
    async def over_bluetooth():
        async with open_device("emu://meter?speed=0") as device:
            return (await device.record(8)).values

    return asyncio.run(over_bluetooth())


@pytest.mark.parametrize(
    "options",
    [
        "drop=0.05&duplicate=0.05&corrupt=0.05",
        f"packet=20&corrupt=0.01&first_index={2**32 - 99}",
        "disconnect_every=3",
        "reset=0.5",
        "faults=out-of-range@2+3",
    ],
)
async def test_every_sample_comes_as_over_bluetooth(expected, options):
    async with open_device(f"{METER}&{options}") as device:
        np.testing.assert_array_equal((await device.record(8)).values, expected)


async def test_the_rate_is_judged_rightly_on_an_emulated_clock():
    async with open_device(METER) as device:
        assert (await device.record(20)).rate_fault is None
    async with open_device(f"{METER}&true_rate=110") as device:
        assert (await device.record(20)).rate_fault


async def test_display_and_button():
    async with open_device(f"{METER}&drop=0.1") as device:
        low = Estimate(EstimateStatus.OK, glucose_mg_dl=71, may_be_low=True)
        await device.ability(Display).show(low, GlucoseUnit.MG_DL, 60)
        assert device.emulator.display.lines == ("May be low: test now", "71 mg/dL")
        waiting = asyncio.create_task(device.ability(Button).wait_for_press())
        await asyncio.sleep(0)
        device.emulator.press_button()
        await asyncio.wait_for(waiting, 30)


async def test_a_restart_that_keeps_the_port_loses_no_setting_and_presses_no_button(expected):
    async with open_device(f"{METER}&faults=restart@3") as device:
        await device.ability(Gain).set_gain(0, 1)
        device.emulator.press_button()
        device.emulator.reboot()
        await asyncio.sleep(0.05)
        device.emulator.press_button()
        await asyncio.sleep(0.05)
        events = []
        recording = await device.record(8, events.append)
        assert (device.reconnects, recording.lost_samples > 0) == (0, True)
    light = recording.values[:, 0] / expected[:, 0].mean()
    assert 0.45 < np.nanmin(light) < np.nanmax(light) < 0.55
    assert StatusKind.BUTTON not in [getattr(event, "kind", None) for event in events]


async def test_a_capture_decodes_to_the_samples(expected, tmp_path, monkeypatch):
    monkeypatch.setenv(CAPTURE_VARIABLE, str(tmp_path / "link.jsonl"))
    async with open_device(f"{METER}&reset=0.3") as device:
        await device.record(1)
    entries = list(decode_capture(tmp_path / "link.jsonl"))
    assert next(e.meaning for e in entries if e.happening == "sent") == "#1 Describe(offset=0)"
    values = [value for entry in entries for value in entry.values]
    np.testing.assert_array_equal(values[:400], expected[:100].ravel())


async def refusal(address):
    with pytest.raises(DeviceError) as caught:
        async with open_device(address):
            pass
    return caught.value


async def test_a_wrong_baud_rate_is_named(monkeypatch):
    monkeypatch.setattr(links, "_BOOT_S", 0.6)
    async with serve_emulator(create_emulator(Address.parse(METER))) as address:
        assert "baud rate is not 9600" in str(await refusal(f"{address}&baud=9600"))


async def test_a_port_with_no_meter_is_never_written_to(monkeypatch):
    monkeypatch.setattr(links, "_BOOT_S", 0.2)
    heard = []
    with closing(Terminal(heard.append)) as port:
        port.plug_in()
        assert (await refusal(f"meter+serial://{port.path}")).reason == "no-answer"
        port.unplug()
        assert (await refusal(f"meter+serial://{port.path}")).reason == "no-port"
    assert heard == []


@pytest.mark.parametrize("address", ["meter+serial://", "meter+serial://x?baud=1", f"{METER}&x=1"])
async def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError):
        async with open_device(address):
            pass
