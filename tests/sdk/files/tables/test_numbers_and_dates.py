from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk import InputError
from glucopulse.sdk.files.tables.date_spellings import parse_stamp
from glucopulse.sdk.files.tables.numbers import find_decimal_mark, parse_number
from glucopulse.sdk.files.tables.time_zones import TimeCell, TimeReader, parse_time, parse_zone


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("5,6", None, 5.6),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("1.234", ",", 1234),
        ("0.125", ",", 0.125),
        ("1.234,5", None, 1234.5),
        ("1,234,567.5", None, 1234567.5),
        ("1\u00a0234,5", None, 1234.5),
        ("\u22121.5e-3", None, -0.0015),
        ("(2.5)", None, -2.5),
        ("2.5-", None, -2.5),
        ("\uff15\uff0e\uff16", None, 5.6),
        ("1,2,3", None, None),
        ("1_000", None, None),
        ("1e999", None, None),
        ("about 5", None, None),
    ],
)
def test_numbers(cell, mark, value):
    assert parse_number(cell, mark) == value


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_reads_back_with_either_mark(value):
    assert parse_number(repr(value), ".") == value
    assert parse_number(repr(value).replace(".", ","), ",") == value


def test_a_signal_that_crosses_a_thousand_shows_the_separator():
    assert find_decimal_mark([["998"], ["1.002"]], ";", "f") == ","


def test_a_mark_that_could_be_either_is_refused():
    with pytest.raises(InputError, match=r"5\.596.*thousands"):
        find_decimal_mark([["5.596", "1.367"]], ";", "f")


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14T20:05:00",
        "2024-03-14 20:05",
        "2024/3/14 8:05 PM",
        "14/03/2024 20:05",
        "3/14/24 8:05 p.m.",
        "14.03.2024, 20:05 Uhr",
        "14.3.2024 20.05",
        "14 Mar 2024 20:05",
        "14. März 2024 20:05",
        "Thursday, March 14th, 2024 at 8:05pm",
        "14-Mar-24 20:05",
        "14/03/2024 20h05",
        "2024年3月14日 午後8:05",
        "20240314T200500",
        "2024-03-14T19:05:00Z",
        "2024-03-14 14:05:00 -0500",
        "2024-03-15T00:35:00+05:30",
        "45365.8368055556",
        "1710443100",
        "1710443100000",
    ],
)
def test_date_spellings(text):
    assert parse_time(text, "Europe/Berlin") == datetime(2024, 3, 14, 19, 5, tzinfo=UTC)


@pytest.mark.parametrize(("text", "hour"), [("12:10 AM", 0), ("12:10 PM", 12), ("0:10:00", 0)])
def test_noon_and_midnight(text, hour):
    assert parse_time(f"2024-03-14 {text}", "UTC").hour == hour


@pytest.mark.parametrize(
    "text",
    ["2024-02-30 08:00", "2024-03-14 25:00", "2024-03-14 13:00 AM", "2024-03-14 8:00 IST", "8:15"],
)
def test_what_is_not_an_instant_is_refused(text):
    with pytest.raises(InputError, match="Write it like"):
        parse_time(text, "UTC")


@given(st.text("0123456789-/.:, TZ+apm年²", max_size=30))
def test_no_text_breaks_the_date_reader(text):
    stamp = parse_stamp(text)
    assert stamp is None or stamp.day or stamp.seconds is not None


def read(*texts, tz="UTC", date_order=None):
    cells = [TimeCell(line, text) for line, text in enumerate(texts, 2)]
    return TimeReader("f", tz, date_order).read(cells)


def test_one_date_settles_the_order_for_the_whole_file():
    assert read("03/04/2021 10:00", "03/14/2021 10:00")[0].month == 3
    assert read("03/04/2021 10:00", "14/04/2021 10:00")[0].month == 4


def test_both_orders_in_one_file_are_refused():
    with pytest.raises(InputError, match=r"line 2.*line 3"):
        read("14/03/2021 10:00", "03/15/2021 10:00")


def test_a_date_order_that_the_file_contradicts_is_refused():
    with pytest.raises(InputError, match="Use dmy"):
        read("14/03/2021 10:00", date_order="mdy")


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    with pytest.raises(InputError, match="swapped day and month"):
        read("2021-11-03T10:00", "2021-12-03T10:00", "13/03/2021 10:00")


@pytest.mark.parametrize(
    ("name", "hours"), [("utc", 0), ("+01:00", 1), ("UTC-5", -5), ("america/new york", -5)]
)
def test_zones(name, hours):
    assert datetime(2024, 1, 1, tzinfo=parse_zone(name)).utcoffset() == timedelta(hours=hours)


@pytest.mark.parametrize("name", ["Mars/Base", "", "Europe", "+25:00"])
def test_unknown_zones(name):
    with pytest.raises(InputError, match="Europe/Berlin"):
        parse_zone(name)
