import io
import struct
import zipfile
import zlib
from datetime import UTC, datetime

import edfio
import numpy as np
import pytest
import scipy.io

from glucopulse.sdk import InputError
from glucopulse.sdk.files import read_recording, read_study
from glucopulse.sdk.support import limits
from tests.sdk.files.resaving import workbook

RAMP = np.arange(100) % 17 * 3.0


def acq_bytes(channels, ticks=8):
    """An AcqKnowledge 3.7 file at 200 Hz. A channel is a name, a unit and a divider."""
    parts = [struct.pack("<hllhhhd", 0, 38, 3000, len(channels), 0, 0, 5.0).ljust(3000, b"\0")]
    for number, (name, unit, divider) in enumerate(channels):
        fields = (252, number, name.encode(), unit.encode(), ticks // divider, 0.5, 1.0, divider)
        parts.append(struct.pack("<lh40s22x20sldd142xh", *fields))
    parts += [struct.pack("<hh", 4, 0), struct.pack("<hh", 2, 2) * len(channels)]
    parts += [
        struct.pack("<h", t) for t in range(ticks) for *_, every in channels if t % every == 0
    ]
    return b"".join(parts) + bytes(8)


ACQ = acq_bytes(
    [("ECG100C", "mV", 1), ("PPG100C", "Volts", 2), ("EDA, PPGED-R", "microsiemens", 1)]
)


def test_acq_channels_are_scaled_recognised_and_put_on_one_grid(write):
    recording = read_recording(write(ACQ, "a.ACQ"))
    assert [c.kind for c in recording.channels] == ["ecg", "ppg", "other"]
    assert [c.native_rate_hz for c in recording.channels] == [None, 100, None]
    assert recording.rate_hz == 200
    assert recording.values[:4, :2].tolist() == [[1, 1], [1.5, 1], [2, 2], [2.5, 2]]


def test_skin_conductance_named_ppg_is_not_ppg_unless_the_user_says_so(write):
    path = write(acq_bytes([("PPG amplifier B", "microsiemens", 1)]), "a.acq")
    assert read_recording(path).channels[0].kind == "other"
    assert read_recording(path, channels={"ppg amplifier b": "ppg"}).channels[0].kind == "ppg"


@pytest.mark.parametrize("content", [b"", ACQ[:100], ACQ[:-20], b"time,ppg\n0,1\n" * 400], ids=len)
def test_an_empty_cut_or_renamed_acq_gives_one_error_naming_it(write, capfd, content):
    with pytest.raises(InputError, match=r"broken\.acq"):
        read_recording(write(content, "broken.acq"))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", ["mat", "edf", "bdf", "hea", "xlsx", "npy", "xdf", "dat", "csv"])
def test_noise_under_any_name_gives_our_error(write, suffix):
    with pytest.raises(InputError, match=f"noise.{suffix}"):
        read_recording(write(np.random.default_rng(0).bytes(5000), f"noise.{suffix}"), rate_hz=100)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ({"signal": RAMP, "fs": 50}, ["ppg"]),
        (
            {"data": {"nm_660": RAMP[:, None], "nm_940": RAMP[:, None]}, "Fs": 50},
            ["660nm", "940nm"],
        ),
        ({"ECG": RAMP, "t": np.arange(100) / 50, "peaks": [3, 9]}, ["ecg"]),
        ({"x": np.stack([RAMP, RAMP]), "sampling_rate": 50}, ["ppg1", "ppg2"]),
        (
            {
                "data": np.c_[RAMP, RAMP],
                "labels": ["EKG 1a", "Pulse"],
                "isi": 20,
                "isi_units": "ms",
            },
            ["EKG 1a", "Pulse"],
        ),
    ],
)
def test_mat_layouts(tmp_path, content, names):
    scipy.io.savemat(tmp_path / "a.mat", content, do_compression=True)
    recording = read_recording(tmp_path / "a.mat")
    assert ([c.name for c in recording.channels], recording.rate_hz) == (names, 50)
    np.testing.assert_array_equal(recording.values[:, -1], RAMP)


HEADER = "r 1 250 3 08:30:00 14/03/2024\nr.dat 16 200/mV 16 0 0 0 0 MLII\n"


@pytest.mark.parametrize("name", ["r.hea", "r.dat"])
def test_wfdb_by_either_file(write, name):
    folder = write(HEADER, "day [1]/r.hea").parent
    write(struct.pack("<3h", 200, -32768, -100), "day [1]/r.dat")
    recording = read_recording(folder / name, tz="UTC")
    assert (recording.rate_hz, recording.channels[0].kind) == (250, "ecg")
    assert recording.start == datetime(2024, 3, 14, 8, 30, tzinfo=UTC)
    np.testing.assert_array_equal(recording.values[:, 0], [1, np.nan, -0.5])


def test_wfdb_names_a_missing_part(write):
    with pytest.raises(InputError, match=r"needs r\.dat"):
        read_recording(write(HEADER, "r.hea"))


def test_edf_with_mixed_rates_and_cut_short(write):
    signals = [
        edfio.EdfSignal(RAMP, 50, label="Pleth", physical_range=(0, 65535)),
        edfio.EdfSignal(RAMP[:50], 25, label="ECG", physical_range=(0, 65535)),
    ]
    content = edfio.Edf(signals).to_bytes()
    recording = read_recording(write(content, "a.edf"))
    np.testing.assert_array_equal(recording.values, np.c_[RAMP, np.repeat(RAMP[:50], 2)])
    assert (recording.start, recording.channels[1].native_rate_hz) == (None, 25)
    assert "cut short" in read_recording(write(content[:-10], "cut.edf")).notes[0]


def test_raw_bytes(write):
    recording = read_recording(write(bytes([0, 10, 255]), "a.bin"), rate_hz=200)
    assert recording.values[:, 0].tolist() == [0, 10, 255]


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_recording(path, **options)
    return caught.value.reason


def test_limits_on_channels_and_duration(write):
    wide = ",".join(f"ppg{n}" for n in range(65)) + "\n" + (",".join(["1"] * 65) + "\n") * 100
    assert refusal(write(wide), rate_hz=100) == "too-large"
    assert refusal(write("ppg\n" + "1\n" * 200), rate_hz=0.001) == "too-large"
    assert refusal(write("time_s,ppg\n0,1\n0.01,2\n0.02,1\n1e7,2\n")) == "too-large"


def test_limit_on_file_size(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    assert refusal(write("ppg\n1\n2\n3\n4\n"), rate_hz=100) == "too-large"


def test_a_mat_file_is_refused_by_the_size_that_it_would_unpack_to(write):
    packed = zlib.compress(struct.pack("<II", 14, 3 * 2**30))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    assert (
        refusal(write(header + struct.pack("<II", 15, len(packed)) + packed, "a.mat"))
        == "too-large"
    )


def test_a_workbook_is_refused_by_the_size_that_it_would_unpack_to(write):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 2**30
    assert refusal(write(stream.getvalue(), "a.xlsx")) == "too-large"


def test_a_workbook_past_the_cell_limit_is_refused_before_it_is_parsed(write, monkeypatch):
    path = write(workbook([[1, 2]] * 100), "a.xlsx")
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 150)
    monkeypatch.setattr("glucopulse.sdk.files.tables.workbook.ExcelReader", None)
    assert refusal(path, rate_hz=100) == "too-large"


WAVE = np.round(128 + 90 * np.sin(np.arange(2000) / 3.3))
NOISE = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize("samples", [WAVE, WAVE / 9 + 6 * NOISE + 90, 128 + NOISE, 0 * WAVE])
def test_any_wave_of_bytes_is_read(write, samples):
    assert (
        len(read_recording(write(samples.astype("u1").tobytes(), "a.bin"), rate_hz=25).values)
        == 2000
    )


@pytest.mark.parametrize(
    "content",
    [
        *(
            (WAVE * 9 + NOISE).astype(kind).tobytes()
            for kind in ("<u2", ">i2", "<i4", "<f4", "<f8")
        ),
        np.c_[np.sort(WAVE), np.sort(WAVE) / 2].astype("u1").tobytes(),
        np.random.default_rng(0).bytes(4000),
        "\n".join(map(str, WAVE)).encode(),
    ],
    ids=range(8),
)
def test_other_content_does_not_pass_for_bytes(write, content):
    assert refusal(write(content, "a.bin"), rate_hz=100) == "unknown-format"


@pytest.mark.parametrize(
    ("array", "names"),
    [
        (RAMP.astype(">i2"), ["ppg"]),
        (np.stack([RAMP + 1, RAMP]), ["ppg1", "ppg2"]),
        (np.c_[np.arange(100) / 50, RAMP], ["ppg"]),
        (np.rec.fromarrays([np.arange(100) * 20, RAMP], names="time_ms,ecg"), ["ecg"]),
    ],
)
def test_npy_layouts(tmp_path, array, names):
    np.save(tmp_path / "a.npy", array)
    recording = read_recording(tmp_path / "a.npy", rate_hz=50)
    assert [channel.name for channel in recording.channels] == names
    np.testing.assert_array_equal(recording.values[:, -1], RAMP)


@pytest.mark.parametrize("array", [np.array([{}, 1]), np.zeros((9, 2, 2)), RAMP * 1j])
def test_npy_of_objects_or_other_shapes_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert refusal(tmp_path / "a.npy", rate_hz=50) in ("damaged-file", "no-samples")


def xdf_bytes(*streams):
    """A stream is a name, a type, a label or None, times and values."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    header = b"<info><version>1.0</version><datetime>2025-03-14T10:30:00+0100</datetime></info>"
    parts = [b"XDF:", chunk(1, header)]
    for number, (name, kind, label, times, values) in enumerate(streams):
        key = struct.pack("<I", number)
        labels = f"<channels><channel><label>{label}</label></channel></channels>" if label else ""
        info = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>1</channel_count>"
            "<nominal_srate>50</nominal_srate><channel_format>float32</channel_format>"
            f"<desc>{labels}</desc></info>"
        )
        rows = b"".join(struct.pack("<Bdf", 8, *row) for row in zip(times, values, strict=True))
        parts += [
            chunk(2, key + info.encode()),
            chunk(3, key + struct.pack("<BI", 4, len(times)) + rows),
            chunk(4, key + struct.pack("<dd", times[0], 0)),
            chunk(6, key + f"<info><sample_count>{len(times)}</sample_count></info>".encode()),
        ]
    return b"".join(parts)


def test_xdf_streams_share_one_grid_and_a_gap_stays_a_gap(write):
    times, kept = 900 + np.arange(100) / 50, np.r_[:40, 60:100]
    content = xdf_bytes(
        ("Clip", "PPG", None, times[kept], RAMP[kept]),
        ("Strap", "Misc", "ECG", times[10::2], times[10::2] - 900),
        ("Thermometer", "Temperature", None, times, RAMP),
    )
    recording = read_recording(write(content, "a.xdf"))
    assert [(c.name, c.kind) for c in recording.channels] == [("Clip", "ppg"), ("ECG", "ecg")]
    assert (recording.rate_hz, recording.lost_samples) == (50, 20)
    assert recording.start == datetime(2025, 3, 14, 9, 30, 0, 200_000, tzinfo=UTC)
    np.testing.assert_allclose(recording.values[:30], np.c_[RAMP, times - 900][10:40], atol=1e-6)
    assert "Thermometer" in recording.notes[-1]
    named = read_recording(write(content, "a.xdf"), channels={"thermometer": "other"})
    assert len(named.channels) == 3


@pytest.mark.parametrize(
    ("name", "rate_hz", "shape", "kinds"),
    [
        ("biopac/ecg-ppg.acq", None, (35954, 4), "other ppg ecg other"),
        ("biopac/physio-3.8.1.acq", None, (123787, 4), "other ecg other other"),
        ("biopac/physio-5.0.1-c.acq", None, (123787, 4), "other ecg other other"),
        ("biopac/nojournal-5.0.1.acq", None, (123787, 3), "ecg other other"),
        ("biopac/iso_8859_1.acq", None, (2455, 4), "other other other other"),
        ("hb-ppg/1.mat", 200, (12000, 4), "ppg ppg ppg ppg"),
        ("mitdb/100.hea", None, (650000, 2), "ecg ecg"),
        ("hkg-07c-plus/capture-1.bin", 200, (27117, 1), "ppg"),
    ],
)
def test_real_recordings(real_data, name, rate_hz, shape, kinds):
    recording = read_recording(real_data / name, rate_hz=rate_hz)
    assert recording.values.shape == shape
    assert " ".join(channel.kind for channel in recording.channels) == kinds


def test_real_acq_reads_the_same_compressed_or_not(real_data):
    old, packed = (
        read_recording(real_data / f"biopac/physio-{v}.acq") for v in ("3.8.1", "5.0.1-c")
    )
    whole = len(old.values) - old.lost_samples
    assert (whole, packed.lost_samples) == (241 * 512, 0)
    np.testing.assert_allclose(old.values[:whole], packed.values[:whole], atol=1e-9)


@pytest.mark.parametrize("folder", ["hb-ppg", "mazandaran", "ppg-bp"])
def test_real_studies(real_data, folder):
    study = read_study(real_data / folder / "study.csv")
    assert (study.problems, study.notes) == ((), ())
    for row in study.rows[::20]:
        recording = read_recording(row.recording, rate_hz=row.rate_hz)
        assert recording.duration_s > 2
        assert {channel.kind for channel in recording.channels} == {"ppg"}
