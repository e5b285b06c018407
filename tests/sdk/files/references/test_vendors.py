import json
from datetime import UTC, datetime, timedelta

import pytest

from glucopulse.sdk import InputError
from glucopulse.sdk.files import read_references
from glucopulse.sdk.files.references.reading import holds_references
from tests.sdk.files.resaving import RESAVINGS, workbook, zipped

EIGHT = datetime(2024, 3, 4, 8, tzinfo=UTC)
SENSOR, STICK = (0, 90, "sensor"), (5, 99, "blood")
TIDEPOOL = [
    {"deviceTime": "2024-03-04T01:00:00", "time": f"2024-03-04T08:0{n}:00Z", "type": kind}
    | {"units": "mmol/L", "value": value}
    for n, kind, value in [(0, "cbg", 5.0), (2, "bloodKetone", 0.6), (5, "smbg", 5.5)]
]
TIDEPOOL_ROWS = [list(TIDEPOOL[0]), *(list(entry.values()) for entry in TIDEPOOL)]
TABLES = {
    "tidepool": "".join(",".join(map(str, row)) + "\n" for row in TIDEPOOL_ROWS),
    "xdrip": "DAY,TIME,UDT_CGMS,BG_LEVEL,CH_GR\n04.03.2024,08:00,90,,\n04.03.2024,08:05,38,99,\n",
    "tandem": """DeviceType,SerialNumber,Description,EventDateTime,Readings (mg/dL)
Pump,1,EGV,2024-03-04T08:00:00,90

DeviceType,SerialNumber,Description,EventDateTime,BG (mg/dL),Note
Pump,1,BG,2024-03-04T08:05:00,99,

Type,BolusType,BG (mg/dL),SerialNumber,CompletionDateTime
Bolus,Auto,150,1,2024-03-04T08:09:00
""",
    "paradigm": """Index,Date,Time,BG Reading (mg/dL),Sensor Calibration BG (mg/dL),Sensor Glucose (mg/dL)
1,2024/03/04,08:00:00,,,90
2,2024/03/04,08:05:00,,99,
3,2024/03/04,08:05:00,99,,
4,2024/03/04,08:17:00,,99,
""",  # noqa: E501
}  # fmt: skip
APPLE = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE HealthData [ <!ATTLIST Record type CDATA #REQUIRED> ]>
<HealthData>
 <Record type="HKQuantityTypeIdentifierHeartRate" startDate="2024-03-04 08:00:00 +0000" value="60"/>
 <Record type="HKQuantityTypeIdentifierBloodGlucose" sourceName="Zoë&apos;s Dexcom G7" value="5"
  unit="mmol&lt;180.15588&gt;/L" startDate="2024-03-04 09:00:00 +0100"><MetadataEntry/></Record>
 <Record sourceName="Health" type="HKQuantityTypeIdentifierBloodGlucose" unit="mg/dL" value="99"
  startDate="2024-03-04 08:05:00 +0000"/>
</HealthData>
"""


def summary(log):
    return [
        ((r.time - EIGHT).total_seconds() / 60, round(r.glucose_mg_dl), r.kind)
        for r in log.readings
    ]


def every(minutes, count, form="{time:%FT%TZ},{value}", value=100, first=0):
    times = (EIGHT + timedelta(minutes=first + minutes * n) for n in range(count))
    return "".join(form.format(time=t, unix=int(t.timestamp()), value=value) + "\n" for t in times)


@pytest.mark.parametrize("vendor", TABLES)
def test_each_table_however_it_is_saved(write, vendor):
    for name, resave in {"as it is": str, **RESAVINGS}.items():
        assert summary(read_references(write(resave(TABLES[vendor])), tz="UTC")) == [
            SENSOR,
            STICK,
        ], name


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(TIDEPOOL),
        workbook(*([TIDEPOOL_ROWS[0], row] for row in TIDEPOOL_ROWS[1:])),
        APPLE,
        zipped(
            {"apple_health_export/Export.xml": APPLE, "apple_health_export/export_cda.xml": "<"}
        ),
    ],
    ids=["tidepool json", "tidepool sheets", "apple", "apple zip"],
)
def test_exports_that_are_not_one_table(write, content):
    log = read_references(write(content))
    assert (summary(log), holds_references(write(content))) == ([SENSOR, STICK], True)
    assert "Zoë" not in repr(log)


def test_apples_records_are_found_across_blocks(write, monkeypatch):
    monkeypatch.setattr("glucopulse.sdk.files.references.apple_health._BLOCK_CHARACTERS", 7)
    log = read_references(write(APPLE))
    assert (summary(log), log.skipped) == ([SENSOR, STICK], {})


@pytest.mark.parametrize(
    "text",
    [
        every(5, 2, '"{time:%FT%T}.000Z",{unix}000,90,"Flat",'),
        every(5, 2, "{time:%FT%T}.000Z\t1.70954E+12\t90\tFlat\tshare2"),
        "_id,date,sgv,type\n" + every(5, 2, "a,{unix}000,90,sgv") + "b,1709539900000,5,sgv",
        "Sensorid\tnr\tUnixTime\tYYYY-mm-ddTHH:MM:SS\tTZ\tMin\tboth\n"
        + every(5, 2, "S\t1\t{unix}\t2024-03-04T13:30:00\t5.5\t60\t90"),
        "Time of Glucose Reading [T=(local time) +/- (time zone offset)], Measurement(mg/dL)\n"
        + every(5, 2, value=90),
        "Timestamp,Libre GL,HR\n" + every(5, 2, "{time:%FT%TZ},90,61"),
        "time,time_utc,sensor glucose\n" + every(5, 2, "{time:%F} 13:{time:%M},{time:%F %T},90"),
    ],
    ids=lambda text: text[:12],
)
def test_tables_of_a_sensor_alone(write, text):
    assert summary(read_references(write(text), tz="Asia/Tokyo")) == [SENSOR, (5, 90, "sensor")]
    assert holds_references(write(text))


@pytest.mark.parametrize(
    ("header", "form", "values", "ranges"),
    [
        ("DAY;TIME;UDT_CGMS", "04.03.2024;08:{}0;{}", [39, 40, 399, 400], "low in in high"),
        (
            "Time of Glucose Reading,Measurement(mg/dL)",
            "2024-03-04T08:{}0Z,{}",
            [55, 56, 200],
            "low in high",
        ),
        (
            "Time of Glucose Reading,Measurement(mg/dL)",
            "2024-03-04T08:{}0Z,{}",
            [200, 230],
            "in in",
        ),
    ],
)
def test_a_vendors_limits_are_out_of_range(write, header, form, values, ranges):
    text = "\n".join([header, *(form.format(*pair) for pair in enumerate(values))])
    assert [r.range for r in read_references(write(text), tz="UTC").readings] == ranges.split()


def test_tidepools_annotation_marks_a_reading_as_out_of_range(write):
    entry = TIDEPOOL[0] | {"annotations": [{"code": "bg/out-of-range", "value": "low"}]}
    assert read_references(write(json.dumps([entry]))).readings[0].range == "low"


@pytest.mark.parametrize(
    ("minutes", "count", "given", "kind", "advice"),
    [
        (15, 30, None, "sensor", "--kind blood"),
        (15, 9, None, "blood", "--kind sensor"),
        (180, 30, None, "blood", ""),
        (15, 30, "blood", "blood", ""),
        (180, 3, "Sensor", "sensor", ""),
    ],
)
def test_the_kind_of_an_unmarked_table(write, minutes, count, given, kind, advice):
    log = read_references(write("time,glucose_mg_dl\n" + every(minutes, count)), kind=given)
    assert {reading.kind for reading in log.readings} == {kind}
    assert advice in log.notes[0] if advice else not log.notes


@pytest.mark.parametrize(
    ("name", "mark"),
    [("Control test", "X"), ("Meal Marker", "Control"), ("Note", "Control solution")],
)
def test_control_solution_is_not_blood(write, name, mark):
    text = f"time,Result (mg/dL),{name}\n2024-03-04T08:00Z,45,{mark}\n2024-03-04T08:05Z,99,\n"
    log = read_references(write(text))
    assert (summary(log), log.skipped) == ([STICK], {"control-solution": 1})


@pytest.mark.parametrize(
    ("text", "time", "glucose"),
    [
        ("kiedy,puls,cukier\n2024-03-04 08:05,61,99", "Kiedy", "cukier"),
        ("kiedy,puls,cukier\n2024-03-04 08:05,61,99", "1", "3"),
        ("A,2024-03-04 08:05,61,99", "2", "4"),
        ("dzień,godzina,glucose\n2024-03-04,08:05,99", "dzień+godzina", None),
        ("time,before (mg/dL),after (mg/dL)\n2024-03-04 08:05,80,99", None, "after (mg/dL)"),
        ('{"log": [{"at": "2024-03-04 08:05", "v": 99}]}', "at", "v"),
    ],
)
def test_any_table_opens_once_its_columns_are_named(write, text, time, glucose):
    with pytest.raises(InputError, match="--glucose-column"):
        read_references(write(text), tz="UTC")
    log = read_references(write(text), tz="UTC", time_column=time, glucose_column=glucose)
    assert summary(log) == [STICK]


@pytest.mark.parametrize(
    "text",
    [
        "time,glucose_mg_dl,sensor id\n"
        + every(5, 30, "{time:%FT%TZ},100,A")
        + every(5, 26, "{time:%FT%TZ},160,B", first=2),
        "time,Dexcom GL,Libre GL\n" + every(5, 30, "{time:%FT%TZ},100,160"),
    ],
    ids=["rows", "columns"],
)
def test_two_sensors_are_not_interleaved(write, text):
    log = read_references(write(text))
    assert len({(r.glucose_mg_dl, r.source) for r in log.readings}) == 1
    assert (len(log.readings), list(log.skipped)) == (30, ["other-sensor"])


def test_two_sticks_in_one_minute_are_both_kept_with_a_note(write):
    log = read_references(write("time,glucose_mg_dl\n" + every(5, 1) + every(5, 1, value=190)))
    assert (len(log.readings), "share a minute" in log.notes[0]) == (2, True)


def test_people_under_a_column_id_are_not_mixed(write):
    text = (
        "id,time,gl\n" + every(5, 12, "1,{time:%FT%TZ},100") + every(5, 12, "2,{time:%FT%TZ},150")
    )
    with pytest.raises(InputError, match="several people"):
        read_references(write(text))
