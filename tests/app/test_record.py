import asyncio
import signal

import numpy as np
import pytest

from glucopulse.drivers.replay import ReplayDriver
from glucopulse.sdk import Block, DeviceError
from glucopulse.sdk.files import read_recording


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "source.csv"
    path.write_text("red,aux\n" + "".join(f"{n % 9},{n % 5}.5\n" for n in range(300)))
    return path


def test_recording_an_emulated_meter(cli, tmp_path):
    result = cli(
        "record", "emu://meter?speed=0", "--seconds", 2, "--out", tmp_path / "a.csv", "--json"
    )
    report, recording = result.json, read_recording(tmp_path / "a.csv")
    assert (report["lost_samples"], report["reconnects"]) == (0, 0)
    assert report["samples"] == len(recording.values) == 2 * report["rate_hz"]
    assert recording.emulated
    assert recording.device_id


def test_converting_a_file_keeps_values_and_chosen_kinds(cli, source, tmp_path):
    out = tmp_path / "out.csv"
    assert cli("record", source, "--rate", 100, "--channel", "aux=ecg", "--out", out).status == 0
    assert out.read_text().startswith("time_s,red,aux\n0.0,0,0.5\n")
    recording = read_recording(out)
    np.testing.assert_array_equal(recording.values, read_recording(source, rate_hz=100).values)
    assert [channel.kind for channel in recording.channels] == ["ppg", "ecg"]


@pytest.mark.parametrize("out", ["missing/a.csv", ".", "a.mat"])
def test_a_bad_place_is_refused_before_the_device_is_opened(cli, tmp_path, out):
    result = cli("record", "no-such-kind://x", "--seconds", 1, "--out", tmp_path / out)
    assert result.status == 2
    assert "cannot be written" in result.err


def test_the_source_is_not_overwritten(cli, source):
    before = source.read_text()
    assert cli("record", source, "--rate", 100, "--seconds", 1, "--out", source).status == 2
    assert source.read_text() == before


async def unplug():
    raise DeviceError("The sensor was unplugged.")


async def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)
    await asyncio.Event().wait()


@pytest.mark.parametrize(("mishap", "status"), [(unplug, 3), (press_ctrl_c, 130)])
def test_what_had_arrived_is_saved(cli, source, tmp_path, monkeypatch, mishap, status):
    async def stream(self, resume_at):
        yield Block(np.ones((50, 2)), 0)
        yield Block(np.ones((40, 2)), 60)
        await mishap()

    monkeypatch.setattr(ReplayDriver, "stream", stream)
    # A background job starts with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = cli("record", source, "--rate", 100, "--out", tmp_path / "out.csv")
    finally:
        signal.signal(signal.SIGINT, previous)
    recording = read_recording(tmp_path / "out.csv")
    assert (result.status, len(recording.values), recording.lost_samples) == (status, 100, 10)
    assert "out.csv" in result.out + result.err
