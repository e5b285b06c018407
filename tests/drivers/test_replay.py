from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from glucopulse.sdk import (
    Clock,
    Gap,
    InputError,
    Recording,
    Reference,
    Samples,
    Status,
    open_device,
)
from glucopulse.sdk.files import write_recording
from glucopulse.sdk.values.channels import recognise_channel

START = datetime(2025, 3, 14, 8, tzinfo=UTC)
VALUES = np.arange(100.0).reshape(50, 2)
VALUES[:2] = VALUES[20:25] = VALUES[-3:] = VALUES[30, 0] = np.nan


@pytest.fixture
def path(tmp_path):
    channels = (recognise_channel("660nm"), recognise_channel("940nm"))
    write_recording(
        Recording(channels, VALUES, 100, START, "M-1", emulated=True), tmp_path / "a.csv"
    )
    return tmp_path / "a.csv"


def text_file(folder, text):
    (folder / "b.csv").write_text(text)
    return folder / "b.csv"


async def test_each_stream_gives_the_whole_recording(path):
    async with open_device(path) as device:
        for _ in range(2):
            recording = await device.record(60)
            np.testing.assert_array_equal(recording.values, VALUES)
            assert (recording.start, recording.device_id, recording.emulated) == (
                START,
                "M-1",
                True,
            )


async def test_lost_rows_become_gaps(path):
    async with open_device(path) as device:
        gaps = [(e.index, e.count) async for e in device.events() if isinstance(e, Gap)]
    assert gaps == [(0, 2), (20, 5), (47, 3)]


@pytest.mark.parametrize("form", ["{}?speed={}", "file://{}?speed={}"])
async def test_real_time_and_flat_out_give_the_same_times(path, form):
    times, spent = [], []
    for speed in (0, 1):
        async with open_device(form.format(path, speed), clock=Clock(speed=0)) as device:
            times.append([e.time async for e in device.events() if isinstance(e, Samples)])
            spent.append(device.clock.elapsed())
    assert times[0] == times[1]
    assert times[0][0] == START + timedelta(seconds=0.02)
    assert spent == [0, 0.5]


async def test_an_undated_file_gets_no_invented_start_and_its_notes_are_told(tmp_path):
    async with open_device(text_file(tmp_path, "time_s,value\n0,80\n0.01,90\n")) as device:
        events = []
        recording = await device.record(on_event=events.append)
    assert (recording.start, recording.rate_hz) == (None, 100)
    assert "taken for PPG" in next(e.detail for e in events if isinstance(e, Status))


@pytest.mark.parametrize("header", ["time,glucose_mg_dl\n", "time,value\n", ""])
async def test_an_export_is_a_reference_source(tmp_path, header):
    path = text_file(tmp_path, f"{header}2025-03-14 08:00,100\n2025-03-14 08:05,110\n")
    async with open_device(path, tz="UTC") as device:
        times = [e.time async for e in device.events() if isinstance(e, Reference)]
        assert times == [START, START + timedelta(minutes=5)]
        log = await device.references(START + timedelta(minutes=1))
        assert [reading.glucose_mg_dl for reading in log.readings] == [110]
        with pytest.raises(InputError, match="not a waveform"):
            await device.record(1)


async def test_a_recording_is_not_a_reference_source(path):
    async with open_device(path) as device:
        with pytest.raises(InputError, match="no glucose readings"):
            await device.references()
