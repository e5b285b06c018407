from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk import Reference, ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import look_back, with_one_sensor

START = datetime(2026, 1, 6, 8, tzinfo=UTC)


def at(minute):
    return START + timedelta(minutes=minute)


def trace(minutes, value, source="", kind=ReferenceKind.SENSOR):
    return [Reference(at(minute), value, kind, source=source) for minute in minutes]


def test_source_and_record_leave_equality_alone():
    [plain] = trace([0], 100)
    named = replace(plain, source="a", record="1")
    assert {plain} == {named}
    assert not plain.same_record(named)


@pytest.mark.parametrize(
    ("minutes", "value", "kept", "skipped"),
    [
        (range(2, 60, 5), 160, [], {"other-sensor": 12}),
        (range(0, 60, 5), 160, [], {"other-sensor": 12}),
        (range(50), 160, [], {"other-sensor": 50}),
        (range(102, 160, 5), 160, [147, 152, 157], {"other-sensor": 9}),
        ([117], 160, [], {"other-sensor": 1}),
        ([120, 125], 160, [120, 125], {}),
        (range(50, 80, 5), 101, [60, 65], {"duplicate": 4}),
        ([60, 65], 110, [60, 65], {}),
    ],
    ids=[
        "between",
        "same-times",
        "faster",
        "handover",
        "just-begun",
        "next",
        "relayed",
        "backfill",
    ],
)
def test_a_second_source(minutes, value, kept, skipped):
    first = trace([*range(0, 60, 5), *range(70, 120, 5)], 100, "a")
    log = with_one_sensor(ReferenceLog((*trace(minutes, value, "b"), *first)))
    assert [r for r in log.readings if r.source == "a"] == first
    assert [r.time for r in log.readings if r.source == "b"] == list(map(at, kept))
    assert (log.skipped, bool(log.notes)) == (skipped, "other-sensor" in skipped)


def test_two_sensors_under_one_name_are_left_out_where_they_mix():
    log = with_one_sensor(
        ReferenceLog((*trace(range(0, 120, 5), 100), *trace(range(62, 120, 5), 130)))
    )
    assert log.readings == tuple(trace(range(0, 60, 5), 100))
    assert (log.skipped, len(log.notes)) == ({"mixed-sensors": 24}, 1)


@given(
    st.lists(
        st.builds(
            Reference,
            st.integers(0, 90).map(at),
            st.sampled_from([None, 100, 160]),
            st.sampled_from(ReferenceKind),
            source=st.sampled_from("abc"),
        ),
        max_size=30,
    )
)
def test_every_reading_is_kept_or_counted_and_every_stick_kept(readings):
    log = with_one_sensor(ReferenceLog(tuple(readings)))
    assert len(log.readings) + sum(log.skipped.values()) == len(readings)
    assert sum(r.kind == "blood" for r in log.readings) == sum(r.kind == "blood" for r in readings)


@pytest.mark.parametrize(
    ("known", "minute"),
    [
        (trace(range(0, 605, 5), 100), 420),
        (trace([0, 5, 10, 595, 600], 100), 10),
        (trace([0, 5], 100) + trace([600], 100, kind=ReferenceKind.BLOOD), -175),
        (trace([-20_000, -12_000, -11_995, 600], 100), -11_995),
    ],
    ids=["unbroken", "hole", "stick-in-an-outage", "old-hole"],
)
def test_how_far_to_look_back(known, minute):
    assert look_back(known, at(600)) == at(minute)
