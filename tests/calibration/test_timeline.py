"""What is drawn of a person's days, and time in range."""

from datetime import timedelta

import pytest

from glucopulse.calibration import Calibration
from glucopulse.calibration.report.time_in_range import time_in_range
from glucopulse.calibration.timeline import timeline
from glucopulse.sdk import InputError, Reference, ReferenceKind, ReferenceRange
from tests.calibration.day_one import at, measured, spot_check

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


@pytest.mark.parametrize("days", [0, 91])
def test_the_period_is_limited(days):
    with pytest.raises(InputError, match="1 to 90 days"):
        timeline(Calibration("me"), END, days)
