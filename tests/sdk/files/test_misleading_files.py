"""Files that could be read as something else without a word. Each gives its values or a refusal."""

import gzip
import io
import math
from datetime import UTC, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from glucopulse.sdk import InputError
from glucopulse.sdk.files import read_recording, read_references
from glucopulse.sdk.files.tables.workbook import read_sheets
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.channels import recognise_channel
from tests.sdk.files.resaving import workbook

EIGHT = datetime(2025, 3, 14, 8, tzinfo=UTC)


def wave(header, row):
    """`row` gets the sample's number and a pulse that starts at 50,000."""
    rows = (row(n, round(50_000 + 500 * math.sin(n / 13))) for n in range(400))
    return "\n".join([header, *rows, ""]).lstrip("\n")


def diary(header, *rows):
    return "\n".join([header, *(f"2025-03-14 {8 + n:02}:00,{row}" for n, row in enumerate(rows))])


def refusal(read, path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    return caught.value.reason


@pytest.mark.parametrize(
    ("header", "row", "first"),
    [
        ("time_ms,ecg,hr", lambda n, v: f"{10 * n},{v}" + ",70" * (n % 80 == 0), {"ecg": 50_000}),
        ("red,ir", lambda n, v: f",{v},{v + 9}", {"red": 50_000, "ir": 50_009}),
        ("red,ir", lambda n, v: f"D,{v},{v + 9}", {"red": 50_000, "ir": 50_009}),
        ("", lambda n, v: f"Red,{v},IR,{v + 9}", {"red": 50_000, "ir": 50_009}),
        ("i,ir", lambda n, v: f"{n},{v}", {"ir": 50_000}),
        ("time_ms,ir", lambda n, v: f"{10 * n + 776_000 * (n > 1)},{v}", {"ir": 50_000}),
        ("time_ms,ir", lambda n, v: f"{10 * n + 10**6 * (n > 397)},{v}", {"ir": 50_000}),
    ],
)
def test_every_sample_stays_under_its_own_name(write, header, row, first):
    recording = read_recording(write(wave(header, row)), rate_hz=100)
    names = [channel.name for channel in recording.channels]
    assert dict(zip(names, recording.values[0], strict=True)) == first
    assert (len(recording.values), recording.lost_samples) == (400, 0)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time_ms,ecg,ppg", lambda n, v: f"{10 * n},{v}"),
        ("time_ms,channel,value", lambda n, v: f"{10 * n},{['red', 'ir'][n % 2]},{v}"),
        ("time_ms,wavelength,ppg", lambda n, v: f"{10 * n},{[660, 940][n % 2]},{v}"),
        ("red,ir", lambda n, v: "ir,red" if n == 300 else f"{v},{v}"),
        ("", lambda n, v: f"08:00:{n / 100:05.2f}\t{v},{v + 9}"),
    ],
)
def test_columns_that_could_hold_other_channels_are_refused(write, header, row):
    reason = refusal(read_recording, write(wave(header, row)), rate_hz=100)
    assert reason in ("ambiguous-column", "ambiguous-number")


@pytest.mark.parametrize(
    "title",
    [
        "Sampling rate: 1 000 Hz",
        "Sample rate: 10 ms",
        "ACC sample rate: 25 Hz\nPPG sample rate: 100 Hz",
        "sampleRate = 400\nsampleAverage = 4",
    ],
)
def test_an_unclear_rate_is_asked_for(write, title):
    path = write(wave(f"{title}\nred;ir", lambda n, v: f"{v};{v}"))
    assert refusal(read_recording, path) == "no-rate"
    assert read_recording(path, rate_hz=100).rate_hz == 100


@pytest.mark.parametrize("rate", ["1e3", "1 kHz", "1000 samples/s", "1000 S/s"])
def test_spellings_of_a_rate(write, rate):
    path = write(wave(f"# fs = {rate}\nred;ir", lambda n, v: f"{v};{v}"))
    assert read_recording(path).rate_hz == 1000


def test_a_cut_last_number_is_no_sample(write):
    recording = read_recording(write(wave("time_ms,ppg", lambda n, v: f"{10 * n},{v}")[:-3]))
    assert len(recording.values) == 399
    assert recording.values.min() >= 49_500


@pytest.mark.parametrize("name", ["PPG_IBI_CAL", "ppg_quality", "red_led_current", "ecg_lead_off"])
def test_a_derived_channel_is_no_pulse(name):
    assert recognise_channel(name).kind == "other"


@pytest.mark.parametrize(
    ("name", "hours"), [("timestampUTC", 0), ("Time (UTC+2)", 2), ("Time (Europe/Berlin)", 1)]
)
def test_the_zone_in_a_columns_name_counts(write, name, hours):
    right = EIGHT - timedelta(hours=hours)
    log = read_references(write(diary(f"{name},glucose_mg_dl", 90)), tz="Asia/Tokyo")
    assert log.readings[0].time == right
    path = write(wave(f"{name},ppg", lambda n, v: f"2025-03-14 08:00:{n / 100:05.2f},{v}"))
    assert read_recording(path, tz="Asia/Tokyo").start == right


def test_an_offset_that_could_be_minutes_needs_a_zone(write):
    path = write(diary("time,glucose_mg_dl,utc_offset", "90,-300"))
    assert refusal(read_references, path) == "unknown-zone"
    assert read_references(path, tz="-05:00").readings[0].time == EIGHT + timedelta(hours=5)


@pytest.mark.parametrize(
    "table",
    [
        "date,time,am/pm,glucose\n2025-03-14,5:00,PM,90",
        "time,glucose\nFri Mar 14 2025 09:00:00 GMT+0100 (CET),90",
        "time,glucose\n2025-03-14-17:00:00,90",
        "Sync time,Test time,glucose\n2025-03-20 10:00,2025-03-14 17:00,90",
        "time,glucose\n1741939200000,90\n1.74194E+12,95",
    ],
)
def test_the_time_of_a_reading(write, table):
    assert [r.time for r in read_references(write(table), tz="Asia/Tokyo").readings] == [EIGHT]


@pytest.mark.parametrize(
    "table",
    [
        diary("time,glucose,method", "90,CGM", "99,fingerstick"),
        diary("time,type,glucose,source", "fasting,90,CGM", "fasting,99,meter"),
        diary("time,source,type,glucose", "Dexcom,EGV,90", "Dexcom,calibration,99"),
        diary("time,type,glucose", "Libre scan,90", "Libre strip,99"),
        diary("time,CGM (mg/dL),Finger (mg/dL)", "90,", ",99"),
        diary("time,type,value", "sensor,90", "blood,99", "Systolic,121", "BodyMass,80"),
        diary("time,kind,value,unit", "sensor,90,mg/dL", "blood,99,mg/dL", "x,71,bpm", "x,2.7,g/L"),
        diary("time,kind,glucose,note", "sensor,90,", "blood,99,", "blood,45,Control solution L1"),
    ],
)
def test_only_glucose_is_read_and_as_its_own_kind(write, table):
    readings = read_references(write(table), tz="UTC").readings
    assert [(r.glucose_mg_dl, r.kind) for r in readings] == [(90, "sensor"), (99, "blood")]


@pytest.mark.parametrize("name", ["Triglycerides (mg/dL)", "Predicted (mg/dL)"])
def test_a_unit_alone_does_not_make_glucose(write, name):
    assert refusal(read_references, write(diary(f"time,{name}", 150))) == "missing-column"


def test_grams_a_litre_are_not_taken_for_mmol(write):
    path = write(diary("time,glucose (g/L)", 2.7, 2.9))
    assert refusal(read_references, path, glucose_column="2") == "wrong-unit"


@pytest.mark.parametrize("option", [{"glucose_column": "value"}, {"time_column": "time"}])
def test_naming_a_column_keeps_the_vendors_rules(write, option):
    table = diary("time,uploadId,type,value,units", "a,cbg,5,mmol/L", "a,calibrationX,3.1,mmol/L")
    (reading,) = read_references(write(table), tz="UTC", **option).readings
    assert (round(reading.glucose_mg_dl), reading.kind) == (90, "sensor")


@pytest.mark.parametrize(
    ("header", "before"),
    [
        ("EventDateTime,SerialNumber,Description,Readings (mg/dL)", "1,EGV"),
        ("Timestamp,Index,Sensor Glucose (mg/dL)", "1"),
    ],
)
def test_a_pumps_sensor_at_its_limit_is_out_of_range(write, header, before):
    table = diary(header, *(f"{before},{value}" for value in (40, 41, 399, 400)))
    readings = read_references(write(table), tz="UTC").readings
    assert [reading.range for reading in readings] == ["low", "in", "in", "high"]


@pytest.mark.parametrize("text", ["time,glucose\n" + "1,\n" * 200, "[" + "{}," * 200 + "{}]"])
def test_rows_are_counted_before_they_are_parsed(write, monkeypatch, text):
    monkeypatch.setattr(limits, "MAX_TABLE_ROWS", 100)
    assert refusal(read_references, write(gzip.compress(text.encode()), "a.gz")) == "too-large"


def test_a_workbook_is_limited_as_text_too(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_WORKBOOK_BYTES", 100_000)
    assert refusal(read_sheets, write(workbook([["a" * 5000]] * 50), "a.xlsx")) == "too-large"


def test_each_kind_of_cell_keeps_its_value_and_place(write):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    rich = CellRichText("mg/", TextBlock(InlineFont(b=True), "dL"))
    book.active.append([rich, "a\nb", True, 5.1, -3, None, "#N/A"])
    book.active.append([])
    book.active.append([None, datetime(2025, 3, 14, 8), time(8, 30), timedelta(hours=25)])  # noqa: DTZ001
    book.create_sheet("hidden").sheet_state = "hidden"
    book["hidden"].append([1])
    book.save(stream)
    [text] = read_sheets(write(stream.getvalue(), "a.xlsx")).values()
    assert [line.split("\t") for line in text.splitlines()] == [
        ["mg/dL", "a b", "True", "5.1", "-3", "", "#N/A"],
        [""] * 7,
        ["", "2025-03-14T08:00:00", "08:30:00", "90000.0", "", "", ""],
    ]
