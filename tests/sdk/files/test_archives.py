import gzip

import numpy as np
import pytest

from glucopulse.sdk import InputError, Recording
from glucopulse.sdk.files import read_recording, read_references, write_recording
from glucopulse.sdk.files.references.reading import holds_references
from glucopulse.sdk.values.channels import recognise_channel
from tests.sdk.files.resaving import zipped

PULSE = "time_ms,ppg\n0,1\n10,2\n20,1\n"
SENSOR = "time,sensor glucose mg/dL\n2025-03-14T08:00Z,100\n2025-03-14T08:05Z,104\n"
STICKS = "time,meter glucose mg/dL\n2025-03-14T08:02Z,98\n"


def test_a_gzipped_recording_keeps_its_format_and_its_sidecar(tmp_path, write):
    written = Recording((recognise_channel("ppg"),), [[1], [2]], 2, emulated=True)
    write_recording(written, tmp_path / "a.bdf")
    recording = read_recording(write(gzip.compress((tmp_path / "a.bdf").read_bytes()), "a.bdf.gz"))
    assert (recording.values.tolist(), recording.emulated) == ([[1], [2]], True)


def test_the_pulse_in_a_zip_is_found_by_its_name(write):
    members = {"../E4/BVP.csv": PULSE, "EDA.csv": "1", "info.txt": "x", "__MACOSX/._BVP.csv": "x"}
    path = write(zipped(members), "a.zip")
    np.testing.assert_array_equal(read_recording(path).values[:, 0], [1, 2, 1])
    assert not holds_references(path)


def test_one_of_several_recordings_is_not_picked(write):
    with pytest.raises(InputError, match=r"several files \(a.csv, b.csv\)"):
        read_recording(write(zipped({"a.csv": PULSE, "b.csv": PULSE}), "a.zip"))


def test_the_tables_of_one_export_are_joined(write):
    members = {"cgm.csv": SENSOR, "x/bg.csv": STICKS, "food.csv": "a,b\n1,2", "r.pdf": "%PDF"}
    path = write(zipped(members), "a.zip")
    assert [r.kind for r in read_references(path).readings] == ["sensor", "blood", "sensor"]
    assert holds_references(path)


def test_two_exports_for_the_same_time_are_not_joined(write):
    with pytest.raises(InputError, match="several exports"):
        read_references(write(zipped({"ada.csv": SENSOR, "bob.csv": SENSOR}), "a.zip"))


def test_an_error_names_the_archive_and_not_a_temporary_folder(write):
    path = write(zipped({"a.csv": "ppg\n1\n2\n"}), "a.zip")
    with pytest.raises(InputError) as caught:
        read_recording(path)
    assert str(caught.value).startswith(f"a.csv in {path} has no time column")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_a_bomb_or_a_cut_archive_is_refused(write, monkeypatch, pack):
    monkeypatch.setattr("glucopulse.sdk.files.archives._HARMLESS_BYTES", 2**20)
    for content, reason in [
        (pack(b"0\n" * 2**20), "too-large"),
        (pack(PULSE.encode())[:-9], "damaged-file"),
    ]:
        for read in (read_recording, read_references):
            with pytest.raises(InputError) as caught:
                read(write(content))
            assert caught.value.reason == reason
