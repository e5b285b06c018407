import io
from dataclasses import replace
from datetime import UTC, datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from glucopulse.sdk import Channel, ChannelKind, InputError, Recording
from glucopulse.sdk.files import read_recording, write_recording, write_table
from glucopulse.sdk.files.recordings.sidecar import sidecar_path

CHANNELS = (
    Channel("660nm", ChannelKind.PPG, wavelength_nm=660, limits=(0, 262143)),
    Channel("=A, b", ChannelKind.ECG, "µV"),
)
VALUES = np.c_[100_000 + np.arange(451) % 50, np.arange(451) % 7 - 3].astype(float)
VALUES[10:20] = VALUES[30, 1] = VALUES[-1] = np.nan
START = datetime(2025, 3, 14, 8, 30, 1, 250_000, tzinfo=UTC)
RECORDING = Recording(CHANNELS, VALUES, 202.31234567, START, "M-1", "1.0", True, "Too slow.")


def test_csv_layout(tmp_path):
    values = np.array([[5596, 0.1], [np.nan, np.nan], [7, -2]])
    write_recording(Recording(CHANNELS, values, 200), tmp_path / "a.csv")
    text = 'time_s,660nm,"\'=A, b"\n0.0,5596,0.1\n0.005,,\n0.01,7,-2\n'
    assert (tmp_path / "a.csv").read_text() == text


@pytest.mark.parametrize("suffix", ["csv", "edf", "bdf"])
def test_everything_reads_back(tmp_path, suffix):
    assert write_recording(RECORDING, tmp_path / f"a.{suffix}") == ()
    back = read_recording(tmp_path / f"a.{suffix}")
    np.testing.assert_array_equal(back.values, VALUES)
    assert vars(back) | {"values": None} == vars(RECORDING) | {"values": None}


@given(
    arrays(
        float, st.tuples(st.integers(2, 40), st.just(2)), elements=st.floats(allow_infinity=False)
    ),
    st.integers(10, 200_000),
)
def test_values_and_rate_survive_without_the_sidecar(tmp_path, values, rate_in_tenths):
    channels = (CHANNELS[0], Channel("ecg", ChannelKind.ECG))
    write_recording(Recording(channels, values, rate_in_tenths / 10), tmp_path / "a.csv")
    sidecar_path(tmp_path / "a.csv").unlink()
    back = read_recording(tmp_path / "a.csv")
    np.testing.assert_array_equal(back.values, values)
    assert back.rate_hz == rate_in_tenths / 10


def test_edf_stands_on_its_own(tmp_path):
    write_recording(replace(RECORDING, rate_hz=202.3), tmp_path / "a.edf")
    sidecar_path(tmp_path / "a.edf").unlink()
    back = read_recording(tmp_path / "a.edf")
    assert (back.rate_hz, back.start) == (pytest.approx(202.3), START)
    np.testing.assert_array_equal(back.values, VALUES)
    assert edfio.read_edf(tmp_path / "a.edf").reserved == "EDF+C"


def test_rounding_for_edf_is_reported(tmp_path):
    [note] = write_recording(
        replace(RECORDING, values=VALUES * [3000 / 7, 1] / 10), tmp_path / "a.edf"
    )
    assert "rounded: 660nm" in note


@pytest.mark.parametrize("changed", ["a.csv", "a.csv.json"])
def test_a_sidecar_that_no_longer_fits_is_not_believed(tmp_path, changed):
    write_recording(RECORDING, tmp_path / "a.csv")
    (tmp_path / changed).write_text("time_s,red,ir\n0,1,2\n0.01,3,4\n")
    back = read_recording(tmp_path / "a.csv")
    assert back.device_id is None
    assert "were not used" in back.notes[-1]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.edf").write_text("old")
    with pytest.raises(InputError, match="too large"):
        write_recording(replace(RECORDING, values=VALUES * 1e9), tmp_path / "a.edf")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.edf", "old")]


def test_text_stays_text_in_a_spreadsheet():
    stream = io.StringIO()
    write_table(
        stream,
        ["a"],
        [["=1+1", "@x", -1.5, 100.0, None, float("nan"), START.replace(microsecond=0)]],
    )
    assert stream.getvalue() == "a\n'=1+1,'@x,-1.5,100,,,2025-03-14T08:30:01+00:00\n"
