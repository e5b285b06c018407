import asyncio
import math
from datetime import UTC, datetime

import numpy as np
import pytest

from glucopulse.emulators.meter import Screen
from glucopulse.sdk import (
    Button,
    Display,
    Estimate,
    EstimateStatus,
    Gain,
    GlucoseUnit,
    InputError,
    Status,
    StatusKind,
    open_device,
)
from glucopulse.sdk.files import read_recording

MG_DL, MMOL_L = GlucoseUnit
OK = EstimateStatus.OK
NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


@pytest.fixture
async def device():
    async with open_device("emu://meter?speed=0&mtu=23&drop=0.1&duplicate=0.1") as device:
        yield device


async def shown(device, estimate, unit=MG_DL, valid_for_s=60):
    await device.ability(Display).show(estimate, unit, valid_for_s)
    return device.emulator.display


async def test_a_value_reaches_the_screen_and_blanks_itself(device):
    estimate = Estimate(OK, NOON, 104.46, 88.2, 120.9, trend_mg_dl_min=-1.23)
    assert await shown(device, estimate) == Screen(
        "104 mg/dL (88-121)", OK, False, 104, 88, 121, None, MG_DL, -1.2, NOON
    )
    assert (await shown(device, estimate, MMOL_L)).text == "5.8 mmol/L (4.9-6.7)"
    device.clock.skip(59)
    assert device.emulator.display.text
    device.clock.skip(1)
    assert device.emulator.display == Screen()


async def test_every_status_is_a_reason_or_a_flag(device):
    for status in set(EstimateStatus) - {OK}:
        screen = await shown(device, Estimate(status))
        assert (screen.text, screen.glucose_mg_dl) == (f"No value: {status}", None)
        screen = await shown(device, Estimate(status, glucose_mg_dl=140))
        assert (screen.status, screen.flagged, screen.glucose_mg_dl) == (status, True, 140)


async def test_a_class_shows_its_label_and_edges_and_no_value(device):
    screen = await shown(device, Estimate(OK, label="über dem Zielbereich", low_mg_dl=180))
    assert (screen.text, screen.glucose_mg_dl) == ("über dem Zielbereich (from 180 mg/dL)", None)
    assert (await shown(device, Estimate(OK, label="é" * 40))).label == "é" * 13 + "..."


@pytest.mark.parametrize("glucose", [None, math.nan, -3, 1e6])
async def test_an_impossible_value_is_refused_and_never_clipped(device, glucose):
    with pytest.raises(InputError):
        await shown(device, Estimate(OK, glucose_mg_dl=glucose))
    assert device.emulator.display == Screen()


async def test_measurements_hours_apart_carry_the_right_times():
    async with open_device("emu://meter?speed=0&drop=0.05&disconnect_every=7") as device:
        display = device.ability(Display)
        for glucose in range(100, 106):
            began = device.clock.now()
            recording = await device.record(5)
            assert abs((recording.start - began).total_seconds()) < 1
            assert (recording.lost_samples, recording.rate_fault) == (0, None)
            estimate = Estimate(OK, glucose_mg_dl=glucose)
            await device.call(lambda estimate=estimate: display.show(estimate, MG_DL, 900))
            assert device.emulator.display.glucose_mg_dl == glucose
            device.clock.skip(3 * 3600)


async def test_gain_and_led_current_change_the_samples_and_outlast_a_restart():
    async with open_device("emu://meter?speed=0") as device:
        usual = (await device.record(2)).values
        gain = device.ability(Gain)
        await gain.set_gain(0, 1)
        await gain.set_gain(1, gain.gain_levels()[-1])
        await device.driver.set_led_current(2, 2.5)
        device.emulator.reboot("2.0.0")
        changed = (await device.record(2)).values
        np.testing.assert_allclose(
            changed[:, [0, 2, 3]] / usual[:, [0, 2, 3]], [[0.5, 0.25, 1]] * 200, 1e-4
        )
        assert set(changed[:, 1]) == {device.info.channels[1].limits[1]}
        assert device.info.firmware == "2.0.0"
        for channel, level in [(4, 0), (-1, 0), (0, 8)]:
            with pytest.raises(InputError, match="Choose from"):
                await gain.set_gain(channel, level)
        with pytest.raises(InputError, match="0 to 50 mA"):
            await device.driver.set_led_current(0, 51)


async def test_a_press_ends_the_wait(device):
    waiting = asyncio.create_task(device.ability(Button).wait_for_press())
    await asyncio.sleep(0.02)
    assert not waiting.done()
    device.emulator.press_button()
    await waiting


async def test_battery_finger_and_button_are_reported_once_each():
    events = []
    address = "emu://meter?speed=0&battery=42&duplicate=1&faults=finger-off@2+3,button@9"
    async with open_device(address) as device:
        light = (await device.record(16, events.append)).values[:, 0]
    statuses = [event for event in events if isinstance(event, Status)]
    assert [(status.kind, status.value) for status in statuses] == [
        (StatusKind.BATTERY, 42),
        (StatusKind.FINGER_OFF, None),
        (StatusKind.FINGER_ON, None),
        (StatusKind.BUTTON, None),
    ]
    assert np.flatnonzero(light < 1000).tolist() == list(range(200, 500))


async def test_the_near_infrared_preset():
    async with open_device("emu://meter?speed=0&preset=nir-meter&serial=X9") as device:
        assert [channel.wavelength_nm for channel in device.info.channels] == [1450, 1650, 880]
        assert device.info.serial == "X9"


@pytest.mark.parametrize(
    ("names", "row"),
    [
        (["ppg"], [200]),
        (["ecg", "Pleth"], [-30_000, 5]),
        (["660.5nm"], [-(2**23)]),
        (["ppg"], [2**32 - 50]),
        (["ppg"], [2**40]),
        (["ppg", "Hautleitwert µS"], [0.5, -0.25]),
        (["ppg", "ecg"], [0.1, math.nan]),
        ([f"{600 + n}nm" for n in range(40)], [1 / 3] * 40),
    ],
)
async def test_replay_sends_any_file_unchanged(tmp_path, names, row):
    path = tmp_path / "any.csv"
    values = np.array(row) + np.arange(12)[:, None]
    values[1:] = np.nan_to_num(values[1:])
    lines = [",".join("" if math.isnan(v) else repr(v) for v in line) for line in values.tolist()]
    path.write_text("\n".join([",".join(names), *lines]), encoding="utf-8")
    address = f"emu://meter?speed=0&mtu=23&drop=0.05&replay={path}&rate=12.345"
    async with open_device(address) as device:
        await device.ability(Gain).set_gain(0, 7)
        recording = await device.record(60)
    np.testing.assert_array_equal(recording.values, values)
    assert recording.channels == read_recording(path, rate_hz=12.345).channels
    assert (recording.rate_hz, recording.device_id) == (12.345, "EMU-0001")


@pytest.mark.parametrize(
    "option", ["mtu=22", "drop=2", "preset=ecg", "faults=http-429", "attach=example.com:1", "x=1"]
)
async def test_a_bad_option_is_refused(option):
    with pytest.raises(InputError):
        async with open_device(f"emu://meter?{option}"):
            pass
