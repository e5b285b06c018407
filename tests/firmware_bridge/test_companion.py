import asyncio
from contextlib import aclosing
from dataclasses import replace
from functools import partial

import pytest

from glucopulse.calibration import Calibration, Estimator, Profile
from glucopulse.calibration.from_files import add_study
from glucopulse.calibration.gain import set_gain_automatically
from glucopulse.firmware_bridge.companion import measure, monitor
from glucopulse.sdk import Estimate, EstimateStatus, Gain, GlucoseUnit, open_device
from glucopulse.sdk.accuracy.extraction import extract_study
from glucopulse.sdk.files import read_study, write_recording
from glucopulse.sdk.methods import get_method
from tests.calibration.day_one import measured
from tests.conftest import ROOT

MG_DL = GlucoseUnit.MG_DL


def mean_as_glucose(recording):
    value = 100 + recording.values.mean() % 50
    return Estimate(EstimateStatus.OK, recording.middle, value, value - 10, value + 10)


async def test_a_value_is_shown_and_then_blanks_itself():
    async with open_device("emu://meter?speed=0") as meter:
        reading = await measure(meter, mean_as_glucose, MG_DL, 2)
        assert reading.displayed
        assert meter.emulator.display.glucose_mg_dl == round(reading.estimate.glucose_mg_dl)
        meter.clock.skip(601)
        assert meter.emulator.display.glucose_mg_dl is None


async def test_a_class_reaches_the_display_as_a_range_and_never_as_a_number():
    estimator = Estimator(Profile.load(ROOT / "tests/compatibility/0.1.0/dcc-net.tflite"))
    async with open_device("emu://meter?speed=0") as meter:
        reading = await measure(
            meter, partial(estimator.estimate, allow_unverified=True), MG_DL, 20
        )
        screen = meter.emulator.display
    assert reading.estimate.glucose_mg_dl is screen.glucose_mg_dl is None
    assert reading.estimate.label in screen.text


async def test_the_button_starts_a_measurement_early():
    async with (
        open_device("emu://meter") as meter,
        aclosing(monitor(meter, mean_as_glucose, MG_DL, seconds=0.2, every_s=3600)) as readings,
    ):
        await anext(readings)
        second = asyncio.ensure_future(anext(readings))
        await asyncio.sleep(0.5)
        assert not second.done()
        meter.emulator.press_button()
        assert (await asyncio.wait_for(second, 60)).displayed


async def test_an_absent_meter_can_be_waited_for():
    absences = []
    async with open_device("emu://meter?speed=0&faults=out-of-range@1") as meter:

        def come_back(error):
            absences.append(error)
            meter.emulator.faults.clear()
            meter.emulator.peripheral.set_reachable(True)

        meter.driver.patience_s = 0.15
        loop = monitor(meter, mean_as_glucose, MG_DL, seconds=10, on_absence=come_back)
        async with aclosing(loop) as readings:
            assert (await anext(readings)).displayed
    assert len(absences) == 1


async def test_a_replay_gives_the_same_windows_in_real_time_and_flat_out(tmp_path):
    write_recording(measured(1).cut(0, 100), tmp_path / "pulse.csv")
    runs = []
    for speed in (0, 1):
        async with open_device(f"{tmp_path / 'pulse.csv'}?speed={speed}") as file:
            readings = monitor(file, mean_as_glucose, MG_DL, seconds=0.5)
            runs.append([reading.estimate async for reading in readings])
    assert len(runs[0]) == 2
    assert runs[0] == runs[1]


@pytest.mark.parametrize("kind", ["meter", "ips"])
@pytest.mark.parametrize("end", [0, -1])
async def test_gain_is_set_from_either_extreme(kind, end):
    async with open_device(f"emu://{kind}?speed=0") as device:
        gain, top = device.ability(Gain), device.info.channels[0].limits[1]
        await gain.set_gain(0, gain.gain_levels()[end])
        assert await set_gain_automatically(device)
        assert 0.3 * top < (await device.record(2)).values[:, 0].max() < top


async def test_a_real_recording_through_the_meter_is_shown_flagged(real_data):
    study = read_study(real_data / "hb-ppg" / "study.csv")
    calibration = Calibration("population")
    add_study(calibration, extract_study(replace(study, rows=study.rows[:25]), get_method()))
    assert not calibration.fit().verified
    address = f"emu://meter?replay={real_data / 'hb-ppg' / '1.csv'}&rate=200&speed=0"
    async with open_device(address) as meter:
        await measure(meter, calibration.estimate, MG_DL, 60)
        assert meter.emulator.display.glucose_mg_dl is None
        allowed = partial(calibration.estimate, allow_unverified=True)
        reading = await measure(meter, allowed, MG_DL, 60)
        assert meter.emulator.display.flagged
        assert meter.emulator.display.glucose_mg_dl == round(reading.estimate.glucose_mg_dl)
