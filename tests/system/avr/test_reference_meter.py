"""The sketch, compiled with the Arduino core, in simavr. Its sensor plays a real recording."""

import asyncio
import subprocess

import numpy as np
import pytest

from glucopulse.firmware_bridge.conformance import Outcome, check_conformance
from glucopulse.sdk import (
    Button,
    DeviceError,
    Display,
    Estimate,
    EstimateStatus,
    Gain,
    GlucoseUnit,
    Samples,
    StatusKind,
    open_device,
)
from glucopulse.sdk.files import read_recording
from tests.system.avr.rig import build_sketch

MG_DL, MMOL_L = GlucoseUnit
OK = EstimateStatus.OK


async def record_while(device, seconds, *steps):
    """Record, and take the steps one after another once the first samples are in."""
    events, begun = [], asyncio.Event()

    def note(event):
        events.append(event)
        if isinstance(event, Samples):
            begun.set()

    recording = asyncio.create_task(device.record(seconds, note))
    await begun.wait()
    for step in steps:
        await step
    return await recording, [event.kind for event in events if hasattr(event, "kind")]


async def tell(board, line, then_wait_s):
    board.ask(line)
    await board.sleep(then_wait_s)


def test_a_recording_is_exact_past_the_end_of_the_buffer(board, light, cli, tmp_path):
    result = cli("record", board.address, "--seconds", 12, "--out", tmp_path / "pulse.csv")
    assert result.status == 0, result.err
    recording = read_recording(tmp_path / "pulse.csv")
    assert [channel.name for channel in recording.channels] == ["660nm", "880nm"]
    np.testing.assert_array_equal(recording.values, light[:1200])
    assert board.lines() == ["glucopulse", "Ready"]
    assert board.ask("rate") == "0"


@pytest.mark.parametrize("loose_ms", [150, 1500])
async def test_an_overflow_is_a_gap_of_the_right_length(board, light, loose_ms):
    async with open_device(board.address) as device:
        recording, _ = await record_while(device, 5, tell(board, f"loosen {loose_ms}", 0))
    kept = ~np.isnan(recording.values[:, 0])
    np.testing.assert_array_equal(recording.values[kept], light[:500][kept])
    assert kept[-1]
    if loose_ms < 300:
        assert recording.lost_samples == 0
    else:
        assert loose_ms / 10 <= recording.lost_samples <= loose_ms / 10 + 7


async def test_a_sensor_that_loses_power_leaves_a_gap_and_goes_on(board, light):
    async with open_device(board.address) as device:
        recording, _ = await record_while(device, 4, tell(board, "brownout", 0))
    after = recording.values[np.flatnonzero(np.isnan(recording.values[:, 0]))[-1] + 1 :]
    assert len(after) > 100
    np.testing.assert_array_equal(after, light[: len(after)])


async def test_gain_finger_and_button(board, light):
    async with open_device(board.address) as device:
        await device.ability(Gain).set_gain(0, 5)
        await device.driver.set_led_current(1, 3.6)
        recording = await device.record(1)
        np.testing.assert_array_equal(recording.values, light[:100] * [70, 18] // 35)

        pressed = asyncio.create_task(device.ability(Button).wait_for_press())
        steps = (tell(board, line, 0.3) for line in ("finger 0", "finger 1", "button 1"))
        _, statuses = await record_while(device, 4, *steps)
        await asyncio.wait_for(pressed, 30)
        assert statuses == [StatusKind.FINGER_OFF, StatusKind.FINGER_ON, StatusKind.BUTTON]


async def test_a_missing_sensor_is_named_and_gives_no_samples(board):
    board.ask("loosen 1000000")
    async with open_device(board.address) as device:
        assert board.lines() == ["glucopulse", "No sensor found"]
        with pytest.raises(DeviceError, match="failed"):
            await device.record(1)


async def test_it_conforms(board):
    board.ask("lag")
    report = await check_conformance(board.timed_address, seconds=5)
    unmet = {c.name: c.status for c in report.checks if c.status is not Outcome.PASSED}
    if int(board.ask("lag")) > 100:
        # A simulator that fell behind has no true rate. The last check below stands in.
        unmet.pop("true-rate", None)
    assert unmet == {"reconnect": Outcome.SKIPPED}, report
    assert int(board.ask("pause")) < 500
    async with open_device(board.address) as device:
        rates = []
        await device.record(1, lambda event: rates.append(int(board.ask("rate"))))
        assert max(rates) == device.info.rate_hz


def test_an_estimate_from_the_sensors_samples_reaches_the_display(board, people, cli, tmp_path):
    # One recording a person cannot be verified, so this shows the path and no accuracy.
    study = ["recording,subject,glucose_mmol_l,rate_hz"]
    for n, (light, glucose) in enumerate(people):
        np.savetxt(
            tmp_path / f"{n}.csv", light[:1200], "%d", ",", header="660nm,880nm", comments=""
        )
        study.append(f"{n}.csv,{n},{glucose},100")
    (tmp_path / "study.csv").write_text("\n".join(study))
    assert cli("calibrate", tmp_path / "study.csv", "--profile", "bench").status == 0

    options = ["--profile", "bench", "--allow-unverified", "--json"]
    (offline,) = cli("estimate", tmp_path / "0.csv", "--rate", 100, *options).json["estimates"]
    (live,) = cli("monitor", board.address, "--count", 1, "--seconds", 12, *options).lines
    assert live["displayed"]
    value, low, high = (round(live[f"{key}_mg_dl"]) for key in ("glucose", "low", "high"))
    # Live, the LED's current is set first, so the sensor rounds other counts than the file's.
    assert live["glucose_mg_dl"] == pytest.approx(offline["glucose_mg_dl"], abs=0.01)
    assert board.lines()[-3:] == [str(value), f"mg/dL ({low}-{high})", "! Not verified"]


async def test_values_warnings_and_expiry_in_the_displays_memory(board):
    async with open_device(board.address) as device:

        async def shown(estimate, unit=MG_DL, seconds=600):
            await device.ability(Display).show(estimate, unit, seconds)
            return board.lines()

        usual = Estimate(OK, None, 104, 88, 121)
        assert await shown(usual) == ["Not for treatment", "104", "mg/dL (88-121)"]
        assert (await shown(usual, MMOL_L))[1:] == ["5.8", "mmol/L (4.9-6.7)"]
        low = Estimate(OK, None, 71, 62, 81, may_be_low=True)
        assert await shown(low) == ["May be low:", "test now", "71", "mg/dL (62-81)"]
        high = Estimate(EstimateStatus.UNFAMILIAR, may_be_high=True)
        assert await shown(high) == [
            *("May be very high:", "test now"),
            *("No value", "Unfamiliar signal"),
        ]
        named = Estimate(
            EstimateStatus.UNVERIFIED, label="well above the usual range", low_mg_dl=180
        )
        assert (await shown(named))[1:] == [
            *("well above the usual ", "range"),
            *("mg/dL (from 180)", "! Not verified"),
        ]
        await shown(low, seconds=4)
    await board.sleep(2)
    assert "71" in board.lines()
    await board.sleep(2.5)
    assert not board.pixels().any()


async def test_a_reset_leaves_no_old_value_on_the_screen(board):
    async with open_device(board.address) as device:
        await device.ability(Display).show(Estimate(OK, glucose_mg_dl=104), MG_DL, 600)
    async with open_device(board.address):
        assert board.lines() == ["glucopulse", "Ready"]


async def test_a_loose_display_keeps_no_old_value_once_it_answers_again(board):
    usual, low = Estimate(OK, glucose_mg_dl=104), Estimate(OK, glucose_mg_dl=60, may_be_low=True)
    async with open_device(board.address) as device:
        await device.ability(Display).show(usual, MG_DL, 600)
        board.ask("loosen-screen 1")
        with pytest.raises(DeviceError, match="failed"):
            await device.ability(Display).show(low, MG_DL, 600)
        board.ask("loosen-screen 0")
        await board.sleep(0.5)
        assert not board.pixels().any()
        await device.ability(Display).show(usual, MG_DL, 600)
    board.ask("loosen-screen 1")
    async with open_device(board.address):  # This resets the board.
        board.ask("loosen-screen 0")
        await board.sleep(0.5)
        assert board.lines() == ["glucopulse", "Ready"]


def test_it_leaves_a_mega_room_for_its_stack_and_tells_an_uno_why_not(build, tmp_path, capfd):
    sizes = subprocess.check_output(["avr-size", build / "meter.elf"], text=True).split()
    assert int(sizes[7]) + int(sizes[8]) < 8192 - 700
    with pytest.raises(subprocess.CalledProcessError):
        build_sketch(build / "Glucopulse", tmp_path / "uno.elf", "atmega328p", "standard")
    assert "too little RAM" in capfd.readouterr().err
