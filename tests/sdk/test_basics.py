import asyncio
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from glucopulse.sdk import Channel, Clock, GlucoseUnit, InputError, MissingExtraError, Recording
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.values.channels import recognise_channel
from glucopulse.sdk.values.units import checked_mg_dl

START = datetime(2026, 3, 1, 7, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "kind", "wavelength"),
    [
        ("660nm", "ppg", 660),
        ("PPG 1450 nm", "ppg", 1450),
        ("PPG_850", "ppg", 850),
        ("ppg2", "ppg", None),
        ("Pleth", "ppg", None),
        ("PPG, X, PPGED-R", "ppg", None),
        ("EDA, X, PPGED-R", "other", None),
        ("ECG, X, RSPEC-R", "ecg", None),
        ("MLII", "ecg", None),
        ("V5", "ecg", None),
        ("Pulse rate", "other", None),
        ("shared", "other", None),
    ],
)
def test_recognises_channels(name, kind, wavelength):
    channel = recognise_channel(name)
    assert (channel.kind, channel.wavelength_nm) == (kind, wavelength)


def test_units_convert_and_show_as_meters_do():
    assert checked_mg_dl(5.5, GlucoseUnit.parse("MMOL_L")) == pytest.approx(99.1, abs=0.05)
    assert GlucoseUnit.MMOL_L.digits(180.2) == "10.0"
    assert GlucoseUnit.parse("mg/dl").digits(180.2) == "180"


@pytest.mark.parametrize(
    ("value", "unit", "reason"),
    [
        (5.6, GlucoseUnit.MG_DL, "wrong-unit"),
        (120, GlucoseUnit.MMOL_L, "wrong-unit"),
        (-3, GlucoseUnit.MG_DL, "impossible-value"),
        (float("nan"), GlucoseUnit.MG_DL, "impossible-value"),
    ],
)
def test_an_impossible_glucose_is_refused_not_clipped(value, unit, reason):
    with pytest.raises(InputError) as caught:
        checked_mg_dl(value, unit)
    assert caught.value.reason == reason


def test_windows_keep_their_times():
    recording = Recording((Channel("ppg", "ppg"),), np.arange(100.0)[:, None], 10, START)
    windows = list(recording.windows(3, every_s=4))
    assert [w.values[0, 0] for w in windows] == [0, 40]
    assert windows[1].middle == START + timedelta(seconds=5.5)


@pytest.mark.parametrize("rate", [0, -1, float("nan")])
def test_a_recording_needs_a_real_rate(rate):
    with pytest.raises(InputError, match="rate"):
        Recording((Channel("ppg", "ppg"),), np.zeros((5, 1)), rate)


async def test_a_flat_out_clock_moves_only_by_sleeping():
    clock = Clock(START, speed=0)
    await asyncio.sleep(0.01)
    assert clock.now() == START
    await clock.sleep(86400)
    assert clock.now() == START + timedelta(days=1)


@pytest.mark.parametrize("speed", [1, 5])
async def test_skipping_wakes_a_sleeper(speed):
    clock = Clock(START, speed)
    sleeper = asyncio.create_task(clock.sleep_until(3600))
    await asyncio.sleep(0.01)
    assert not sleeper.done()
    clock.skip(3600)
    await asyncio.wait_for(sleeper, 30)


def test_a_broken_extra_names_the_install_command(tmp_path, monkeypatch):
    (tmp_path / "broken_extra.py").write_text("raise OSError('no such library')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtraError, match=r"no such library.*pip install.*\[train\]"):
        import_extra("broken_extra", "train")
