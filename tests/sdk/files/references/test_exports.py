import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk import InputError
from glucopulse.sdk.files import read_references
from glucopulse.sdk.files.references.nightscout import parse_entries
from tests.sdk.files.resaving import RESAVINGS

CLARITY_HEADER = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mmol/L),Insulin Value (u),Carb Value (grams),"
    "Duration (hh:mm:ss),Glucose Rate of Change (mmol/L/min),Transmitter Time (Long Integer),"
    "Transmitter ID\n"
)
CLARITY = f"""{CLARITY_HEADER}1,,FirstName,,Zoë,,,,,,,,
2,,Alert,High,,,G7,13.9,,,,,,
3,2024-03-14T08:00:00,EGV,,,,G7,5.0,,,,,300,T1
4,2024-03-14T08:05:00,Calibration,,,,G7,5.5,,,,,,T1
5,2024-03-14T08:07:00,Carbs,,,,G7,,,40,,,,
"""
LIBREVIEW = """Glukose-Werte,Erstellt am,15-03-2024 09:40 UTC,Erstellt von,Zoë
Gerät,Seriennummer,Gerätezeitstempel,Aufzeichnungstyp,Glukosewert-Verlauf mmol/L,Glukose-Scan mmol/L,Notizen,Glukose-Teststreifen mmol/L,Keton mmol/L
Libre,S1,14-03-2024 08:05,2,,,,5.5,
Libre,S1,14-03-2024 08:06,3,,,,,0.6
Libre,S1,14-03-2024 08:00,0,5.0,,,,
Libre,S1,14-03-2024 08:00,0,5.0,,,,
"""  # noqa: E501
LIBRE_DESKTOP = """Zoë
ID,Heure,Type d'enregistrement,Historique (mmol/L),Numérisé (mmol/L),Bandelette (mmol/L),Cétone (mmol/L)
1,2024/03/14 08:00,1,,5.0,,
2,2024/03/14 08:05,2,,,5.5,
"""  # noqa: E501
CARELINK_HEADER = (
    "Index,Date,Time,BG Source,BG Reading (mmol/L),BWZ BG Input (mmol/L),Sensor Glucose (mmol/L)"
)
CARELINK = f"""Last Name,First Name,Start Date
Example,Zoë,03-01-2024 12:00:00 AM
-------,MiniMed,Pump,N1,-------
{CARELINK_HEADER}
0.0,2024/03/14,08:05:20,BG_SENT_FOR_CALIB,5.5,,
1.0,2024/03/14,08:05:00,ENTERED_IN_BG_ENTRY,5.5,,
2.0,2024/03/14,08:02:00,,,9.9,
-------,MiniMed,Sensor,N1,-------
{CARELINK_HEADER}
3.0,2024/03/14,08:00:00,,,,5.0
"""
TYPED = (
    "date,time,glucose_mmol_l,kind\n14 Mar 2024,8:00 AM,5.0,CGM\n14 Mar 2024,8:05 AM,5.5,finger\n"
)
EXPORTS = {
    "clarity": CLARITY,
    "libreview": LIBREVIEW,
    "desktop": LIBRE_DESKTOP,
    "carelink": CARELINK,
    "typed": TYPED,
}
EIGHT = datetime(2024, 3, 14, 8, tzinfo=UTC)
BOTH = [(EIGHT, 90.1, "sensor"), (EIGHT + timedelta(minutes=5), 99.1, "blood")]


def summary(log):
    return [(r.time, r.glucose_mg_dl and round(r.glucose_mg_dl, 1), r.kind) for r in log.readings]


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_however_it_is_saved(write, export):
    for name, resave in {"as it is": str, **RESAVINGS}.items():
        log = read_references(write(resave(EXPORTS[export])), tz="UTC")
        assert summary(log) == BOTH, name
        assert "Zoë" not in repr(log)


def test_skipped_rows_are_counted(write):
    assert read_references(write(LIBREVIEW), tz="UTC").skipped == {"not-glucose": 1, "duplicate": 1}


def test_exports_in_languages_that_are_known_only_by_layout(write):
    clarity = CLARITY.replace("Timestamp (YYYY-MM-DD", "Marca temporal (AAAA-MM-DD")
    for english, spanish in [
        ("Event T", "T"),
        ("EGV", "VGE"),
        ("Calibration", "Calibración"),
        ("Transmitter", "Transmisor"),
        ("Long Integer", "entero"),
    ]:
        clarity = clarity.replace(english, spanish)
    assert summary(read_references(write(clarity), tz="UTC")) == BOTH
    names = (
        "Прибор,Номер,Время,Вид,Ретро ммоль/л,Скан ммоль/л,Заметки,Полоска ммоль/л,Кетон ммоль/л"
    )
    libre = "\n".join([names, *LIBREVIEW.splitlines()[2:]]).encode("cp1251")
    assert summary(read_references(write(libre), tz="UTC")) == BOTH


def test_only_an_unclear_date_asks_for_the_order(write):
    path = write(LIBREVIEW.replace("14-03-2024 08:0", "03-04-2021 11:1").replace(",0,5", " PM,0,5"))
    with pytest.raises(InputError, match="--date-order"):
        read_references(path, tz="UTC")
    last = read_references(path, tz="UTC", date_order="mdy").readings[-1]
    assert last.time == datetime(2021, 3, 4, 23, 10, tzinfo=UTC)


def test_the_computers_zone_is_used_with_a_note(write):
    assert "--tz" in read_references(write(TYPED)).notes[0]


@pytest.mark.parametrize(
    ("word", "end"),
    [("Low", "low"), ("HIGH", "high"), ("Niedrig", "low"), ("Élevé", "high"), ("<2.2", "low")],
)
def test_words_are_out_of_range_and_have_no_number(write, word, end):
    first = read_references(write(CLARITY.replace("5.0", word)), tz="UTC").readings[0]
    assert (first.glucose_mg_dl, first.range) == (None, end)


def test_the_limit_is_a_reading_for_dexcom_but_not_for_libre(write):
    logs = (
        read_references(write(text.replace("5.0", "2.2")), tz="UTC")
        for text in (CLARITY, LIBREVIEW)
    )
    assert [log.readings[0].range for log in logs] == ["in", "low"]


AUTUMN = [datetime(2024, 10, 26, 23, 30, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(13)]


def local(time):
    return f"{time.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}"


def typed(write, rows, header="time,glucose_mg_dl", **options):
    return read_references(write("\n".join([header, *rows])), **{"tz": "Europe/Berlin"} | options)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_is_told_apart_by_the_order_of_rows(write, direction):
    log = typed(write, [f"{local(time)},100" for time in AUTUMN][::direction])
    assert [reading.time for reading in log.readings] == AUTUMN


def test_the_repeated_hour_is_told_apart_by_transmitter_time(write):
    rows = [f"1,{local(t)},EGV,,,,G7,{5 + n / 10},,,,,{900 * n},T1" for n, t in enumerate(AUTUMN)]
    log = typed(write, sorted(rows), CLARITY_HEADER)
    assert [reading.time for reading in log.readings] == AUTUMN
    assert [r.glucose_mg_dl for r in log.readings] == sorted(r.glucose_mg_dl for r in log.readings)


def test_a_repeated_hour_that_cannot_be_told_apart_is_reported(write):
    log = typed(write, sorted(f"{local(time)},{100 + n}" for n, time in enumerate(AUTUMN)))
    assert (len(log.readings), log.skipped) == (5, {"ambiguous-time": 8})
    assert "came twice" in log.notes[0]


def test_the_skipped_hour_is_reported_and_its_neighbours_stay(write):
    log = typed(write, [f"2024-03-31 {clock},100" for clock in ("01:55", "02:30", "03:00")])
    assert log.readings[1].time - log.readings[0].time == timedelta(minutes=5)
    assert log.skipped == {"nonexistent-time": 1}


def test_a_zone_in_the_table_comes_before_the_option(write):
    assert typed(write, ["2024-03-14 03:00,-05:00,100"], "time,tz,BG").readings[0].time == EIGHT
    assert typed(write, ["2024-03-14 08:00,100"], "Time (UTC),BG").readings[0].time == EIGHT


@pytest.mark.parametrize(
    ("header", "value", "mg_dl", "notes"),
    [
        ("time,glucose", "99", 99, 1),
        ("time,glucose", "5.5", 99.088, 1),
        ("time,glucose", "5.5 mmol/L", 99.088, 0),
        ("time,glucose,unit", "5.5,mmol/L", 99.088, 0),
        ("time,Blood sugar (mg/dl)", "33", 33, 1),
        ("", "99", 99, 1),
    ],
)
def test_units_of_a_typed_table(write, header, value, mg_dl, notes):
    log = typed(write, [f"2024-03-14 08:00,{value}"], header)
    assert (log.readings[0].glucose_mg_dl, len(log.notes)) == (pytest.approx(mg_dl), notes)


@pytest.mark.parametrize(
    ("header", "rows", "unit", "cause"),
    [
        ("time,glucose", ["T,5.6"], "mg/dL", "looks like mmol/L"),
        ("time,glucose", ["T,5.6", "T,101"], None, "do not show it"),
        ("time,glucose", ["T,1.05"], None, "do not show it"),
        ("time,glucose_mmol_l", ["T,5,6"], None, "more cells"),
        ("time,glucose_mg_dl", ["08:00,100"], None, "has no date"),
        ("time,glucose_mg_dl", ["2024-03-14,100"], None, "no time of day"),
        ("time,glucose_mmol_l,note", ["T,5,6"], None, "decimal comma"),
        ("time,before (mg/dL),after (mg/dL)", ["T,90,150"], None, "several glucose values"),
        ("time,glucose_mg_dl", ["45365,99", "45366,99"], None, "no time of day"),
        ("time,weight", ["T,80"], None, "no header row"),
        ("time,glucose_mg_dl,subject", ["T,80,A", "T,90,B"], None, "several people"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(write, header, rows, unit, cause):
    with pytest.raises(InputError, match=cause):
        typed(write, [row.replace("T", "2024-03-14 08:00") for row in rows], header, unit=unit)


ENTRIES = [
    *(
        {"type": "sgv", "date": 1710403200000 - n, "sgv": v}
        for n, v in enumerate([104, 10, "135.4", 32])
    ),
    {"type": "cal", "date": 1710403200000},
    {"mbg": 98, "dateString": "2024-03-14T09:05:00+01:00"},
]


@pytest.mark.parametrize(
    "text", [json.dumps(ENTRIES, indent=1), "\n".join(map(json.dumps, ENTRIES))], ids=len
)
def test_nightscout(write, text):
    log = read_references(write(text.encode("utf-16"), "entries.json"))
    assert [(r.glucose_mg_dl, r.range, r.kind) for r in log.readings] == [
        (32, "low", "sensor"),
        (135.4, "in", "sensor"),
        (104, "in", "sensor"),
        (98, "in", "blood"),
    ]
    assert log.skipped == {"error-code": 1, "not-glucose": 1}


VALUES = (
    st.none() | st.floats() | st.integers() | st.text(max_size=5) | st.just("sgv") | st.just([])
)


@given(
    st.lists(
        VALUES | st.dictionaries(st.sampled_from(["type", "sgv", "date", "dateString"]), VALUES)
    )
)
def test_every_nightscout_entry_is_kept_or_counted(entries):
    log = parse_entries(entries)
    assert len(log.readings) + sum(log.skipped.values()) == len(entries)


@given(st.data())
def test_a_damaged_export_is_read_or_refused_with_our_error(write, data):
    text = data.draw(st.sampled_from(list(EXPORTS.values())))
    place, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 20))
    noise = data.draw(st.text(',;"\n019.-:x\0', max_size=4))
    try:
        log = read_references(write(text[:place] + noise + text[place + length :]), tz="UTC")
    except InputError:
        return
    assert list(log.readings) == sorted(log.readings, key=lambda reading: reading.time)


@pytest.mark.parametrize(
    ("name", "count", "without_number", "time", "mg_dl"),
    [
        ("clarity-mmol.csv", 299, 0, "2019-03-14 16:16:28", 120.7),
        ("clarity-mmol.xlsx", 3853, 29, "2023-03-08 00:04", 115.3),
        ("clarity-mgdl-synthetic.csv", 3922, 5, "1961-04-12 00:56:47", 144),
        ("libreview-us.csv", 1339, 0, "2021-03-20 17:38", 127),
        ("libreview-de.csv", 1185, 0, "2021-02-18 10:57", 77),
        ("libre-desktop.tsv", 834, 0, "2016-11-15 00:08", 111.7),
        ("nightscout.json", 1000, 0, "2026-03-31 10:27:20", 224),
    ],
)
def test_real_exports(real_data, name, count, without_number, time, mg_dl):
    readings = summary(read_references(real_data / "cgm" / name, tz="UTC"))
    assert (len(readings), sum(value is None for _, value, _ in readings)) == (
        count,
        without_number,
    )
    assert (datetime.fromisoformat(f"{time}Z"), mg_dl, "sensor") in readings
