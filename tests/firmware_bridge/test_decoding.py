import numpy as np
import pytest

from glucopulse.drivers.capture import CAPTURE_VARIABLE, Capture
from glucopulse.firmware_bridge.decoding import decode_capture
from glucopulse.sdk import InputError, open_device


async def test_a_captured_recording_decodes_to_its_samples(tmp_path, monkeypatch):
    path = tmp_path / "link.jsonl"
    monkeypatch.setenv(CAPTURE_VARIABLE, str(path))
    async with open_device("emu://meter?speed=0&mtu=23") as device:
        recording = await device.record(1)
    entries = list(decode_capture(path))
    assert (entries[0].happening, entries[-1].happening) == ("opened", "closed")
    assert entries[1].meaning == "#1 Describe(offset=0)"
    values = [value for entry in entries for value in entry.values]
    np.testing.assert_array_equal(values[:400], recording.values.ravel())


def test_another_devices_bytes_are_printed_and_a_cut_last_line_is_left_out(cli, tmp_path):
    path = tmp_path / "link.jsonl"
    for link in ("ips://first", "ips://\x1b[2Jsecond"):
        Capture(link, path).note("opened")
    Capture("ips://first", path).note("received", b"\xff\xca")
    with path.open("a") as file:
        file.write('{"time": "20')
    lines = cli("decode", path).out.splitlines()
    assert [line.split()[1:] for line in lines] == [
        ["ips://first", "opened"],
        ["ips://?[2Jsecond", "opened"],
        ["<", "ff", "ca"],
    ]


def test_a_damaged_line_is_named(cli, tmp_path):
    path = tmp_path / "link.jsonl"
    Capture("any", path)
    with path.open("a") as file:
        file.write("[1, 2]\n")
    result = cli("decode", path)
    assert (result.status, "Line 2" in result.err) == (2, True)


def test_another_kind_of_file_is_neither_read_nor_written(cli, tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    assert cli("decode", path).status == 2
    with pytest.raises(InputError, match="not a capture"):
        Capture("any", path)
    assert path.read_text() == "mine"
