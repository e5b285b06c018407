"""What is drawn of a person's days, and time in range."""

import csv
import io
import time
import zipfile
from datetime import UTC, datetime, timedelta

import pytest

from glucopulse.calibration import Calibration, export_data
from glucopulse.calibration.journal import disown, entries, set_finger_stick
from glucopulse.calibration.report.days import days_of
from glucopulse.calibration.report.time_in_range import time_in_range
from glucopulse.calibration.timeline import timeline
from glucopulse.sdk import GlucoseUnit, InputError, Reference, ReferenceKind, ReferenceRange
from tests.calibration.day_one import add_day, at, finger_stick, measured, spot_check

END = at(24)


def cgm(minute, value=100.0, source="one", **more):
    return Reference(at(minute / 60), value, ReferenceKind.SENSOR, source=source, **more)


def stick(minute, value):
    return Reference(at(minute / 60), value, ReferenceKind.BLOOD)


def day_of(*readings):
    person = Calibration("me")
    person.add_references(readings)
    return timeline(person, END)


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 5, 10, 20, 25], [3, 2]),
        ([0, 15, 30, 33, 45, 60, 90, 105], [6, 2]),
        ([0, 5, 300, 310, 315], [2, 1, 2]),
        ([0, 5, 10, 15, 25, 35, 40, 45], [4, 1, 3]),
    ],
)
def test_a_trace_breaks_wherever_a_reading_is_missing(minutes, lengths):
    assert [len(trace) for trace in day_of(*map(cgm, minutes)).traces] == lengths


def test_a_trace_breaks_at_a_new_sensor_and_an_excluded_reading():
    person = Calibration("me")
    person.add_references([cgm(m, source="one" if m < 30 else "two") for m in range(0, 45, 5)])
    person.exclude_reference(person.references()[2].id)
    assert [len(trace) for trace in timeline(person, END).traces] == [2, 3, 3]


def test_lows_come_from_both_kinds_of_reference_and_count_once():
    values = [90, 65, None, 60, 80]
    ranges = {None: ReferenceRange.LOW}
    trace = [cgm(5 * n, v, range=ranges.get(v, ReferenceRange.IN)) for n, v in enumerate(values)]
    day = day_of(*trace, stick(7, 58), stick(200, 66), stick(300, 70), stick(24 * 60 + 30, 50))
    assert [(low.end - low.start, low.lowest) for low in day.lows] == [
        (timedelta(minutes=10), trace[2]),
        (timedelta(), stick(200, 66)),
    ]
    assert day.latest_reference == stick(300, 70)


def test_time_in_range_weighs_time_and_leaves_out_gaps_and_sticks():
    dense = [cgm(minute, 300) for minute in range(60)]
    sparse = [cgm(120 + 15 * n, 10 * 18.016, "two") for n in range(8)]
    low = [cgm(600 + 5 * n, 54 if n < 6 else 53, "three") for n in range(12)]
    found = time_in_range(day_of(*dense, *sparse, *low, stick(900, 200)))
    shares = {"very_low": 12.5, "low": 12.5, "in_range": 50, "high": 0, "very_high": 25}
    assert found.shares_pct == pytest.approx(shares)
    assert found.coverage_pct == pytest.approx(100 * 4 / 24)
    assert not found.representative


def test_there_is_no_time_in_range_without_a_cgm():
    assert time_in_range(day_of(stick(60, 100))) is None


def test_only_values_that_are_vouched_for_are_drawn(calibration):
    shown = calibration.estimate(measured(25))
    assert not calibration.estimate(measured(26, device_id="M2"), allow_unverified=True).has_result
    estimates = timeline(calibration, at(27)).estimates
    assert [estimate.glucose_mg_dl for estimate in estimates] == [shown.glucose_mg_dl, None]
    for hours in (27, 28):
        spot_check(calibration, hours, times=3)
    assert calibration.profile.withdrawn
    assert not any(estimate.has_result for estimate in timeline(calibration, at(29)).estimates)

    calibration.begin()
    add_day(calibration, first_hour=48)
    assert calibration.fit().verified
    new = calibration.estimate(measured(73))
    drawn = [e.glucose_mg_dl for e in timeline(calibration, at(74), 7).estimates if e.has_result]
    assert drawn == [new.glucose_mg_dl]
    export_data(calibration, content := io.BytesIO())
    rows = csv.DictReader(zipfile.ZipFile(content).read("estimates.csv").decode().splitlines())
    assert [row["still_stands"] for row in rows] == ["no"] * 4 + ["yes"]


def test_a_stick_corrected_to_lo_is_a_low_however_often_it_is_changed(calibration):
    spot_check(calibration, 25)
    (made,) = calibration.history()
    lo = Reference(at(25), None, ReferenceKind.BLOOD, ReferenceRange.LOW)
    for reading in (lo, lo, finger_stick(25), lo):
        set_finger_stick(calibration, made.id, reading)
        is_lo = reading is lo
        assert entries(calibration, [made])[0].range == reading.range
        assert len(timeline(calibration, at(26)).lows) == is_lo
        assert calibration.showing(at(25.01)).may_be_low == is_lo


def test_someone_elses_measurement_takes_its_finger_stick_with_it(calibration):
    spot_check(calibration, 25)
    spot_check(calibration, 25.05, times=1.1)
    disown(calibration, calibration.history()[-1])
    assert timeline(calibration, at(26)).latest_reference == finger_stick(25)


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be changed")
def test_a_report_draws_the_hours_of_a_day_on_which_the_clocks_change(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        person, six = Calibration("me"), datetime(2026, 3, 29, 4, tzinfo=UTC)
        person.add_references([Reference(six, 100, ReferenceKind.BLOOD)])
        days = days_of(timeline(person, six, 7), GlucoseUnit.MG_DL)
    time.tzset()
    hour, x = days.hours[six.date()][0]
    assert hour == 6
    assert days.paths[six.date()]["sticks"].startswith(f"M{x} ")


@pytest.mark.parametrize("days", [0, 91])
def test_the_period_is_limited(days):
    with pytest.raises(InputError, match="1 to 90 days"):
        timeline(Calibration("me"), END, days)
