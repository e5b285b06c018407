"""From a real driver or file to the pairs: no wrong reference gets in, and no right one is lost."""

import json
import sqlite3
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from glucopulse.calibration import Calibration
from glucopulse.calibration.fetching import Feed, fetch_references
from glucopulse.emulators.http_server import Response
from glucopulse.sdk import Clock, GlucoseUnit, Reference, ReferenceKind, ReferenceLog, open_device
from glucopulse.sdk.files import read_references
from tests.calibration.day_one import at, finger_stick, measured
from tests.drivers.feeds.services import GOOD_REPLIES, LIBRE_LOGIN, LOGIN, address_of, serving

BLOOD = ReferenceKind.BLOOD


def minute(number):
    return at(number / 60)


def entries(minutes, value, kind="sgv", **more):
    stamps = (round(minute(each).timestamp() * 1000) for each in minutes)
    return [{"type": kind, kind: value, "date": stamp, **more} for stamp in stamps]


@asynccontextmanager
async def following(calibration, site):
    """Gives a function that fetches from one open Nightscout feed at a given minute."""

    def listed(request):
        query = {name: float(value) for name, value in request.query.items()}
        first, end = query.get("find[date][$gte]", 0), query.get("find[date][$lt]", 1e20)
        return sorted((e for e in site if first <= e["date"] < end), key=lambda e: -e["date"])

    async def fetch(now):
        clock.skip((minute(now) - clock.now()).total_seconds())
        return await fetch_references(calibration, feed)

    clock = Clock(minute(0), speed=0)
    async with (
        serving({"entries.json": listed}) as (host, _),
        open_device(address_of("nightscout", host), clock=clock) as feed,
    ):
        yield fetch


def paired(calibration, minutes):
    pairing = calibration.pairing()
    return {pairing.at(minute(each)) for each in minutes} - {None}


def in_use(calibration):
    return [s.reading.glucose_mg_dl for s in calibration.references() if not s.excluded]


def exported(folder, rows):
    (path := folder / "entries.json").write_text(json.dumps(rows))
    return read_references(path)


async def test_two_unnamed_sensors_are_not_mixed_where_the_fetches_begin_or_end():
    me, site = Calibration("me"), []
    async with following(me, site) as fetch:
        for now in range(60, 330, 10):
            site += entries([now - 5, now], 100)
            site += entries([now - 8, now - 3] if 60 < now <= 120 else [], 160)
            await fetch(now)
    assert paired(me, range(330)) == {100}


@pytest.mark.parametrize(("step", "other_step"), [(1, 5), (5, 15)])
def test_two_unnamed_sensors_at_different_rates_are_not_mixed(tmp_path, step, other_step):
    rows = entries(range(0, 300, step), 100)
    rows += entries([m + 0.5 for m in range(60, 240, other_step)], 140)
    log = exported(tmp_path, rows)
    assert {reading.glucose_mg_dl for reading in log.readings} == {100}
    assert log.skipped["mixed-sensors"]


async def test_the_reading_that_takes_a_misdated_ones_place_is_kept():
    me, site = Calibration("me"), entries([0, 5], 100) + entries([40], 250)
    async with following(me, site) as fetch:
        await fetch(6)
        site[2:] = entries([40], 104)
        await fetch(41)
    assert in_use(me) == [100, 100, 104]


def test_a_saved_entry_from_the_future_is_left_out(tmp_path):
    ahead = (datetime.now(UTC) - minute(0)) // timedelta(minutes=1) + 60
    log = exported(tmp_path, entries([ahead - 90, ahead - 85], 100) + entries([ahead], 250))
    assert (len(log.readings), log.skipped) == (2, {"future-time": 1})


@pytest.mark.parametrize(
    ("odd", "kept"),
    [
        (entries([7], 12.5, "mbg", units="mmol"), [225]),
        (entries([7], 12, "mbg", units="mmol"), [216]),
        (entries([7], 12, "mbg"), []),
        (entries([20], 14.8, device="b") + entries([25], 15, device="b"), []),
    ],
)
def test_mmol_is_never_taken_for_a_deep_low(tmp_path, odd, kept):
    log = exported(tmp_path, entries([-15, -10, -5], 220, units="mmol") + odd)
    assert [round(reading.glucose_mg_dl) for reading in log.readings] == [220] * 3 + kept


def test_the_repeat_pairs_in_a_diary_with_the_newest_row_first(tmp_path):
    rows = [f"{minute(m):%Y-%m-%d %H:%M},{value}" for m, value in ((90, 120), (0, 104), (0, 250))]
    (path := tmp_path / "diary.csv").write_text("\n".join(["time,glucose_mg_dl", *rows]))
    me = Calibration("me")
    me.add_references(read_references(path, tz="UTC"))
    assert paired(me, [0]) == {104}


@pytest.mark.parametrize("days", [1, 9])
async def test_old_measurements_get_their_backlog(days):
    me = Calibration("me")
    me.add_measurement(measured(1))
    async with following(me, entries(range(0, 120, 5), 100)) as fetch:
        await fetch(days * 1440)
    assert [pair.glucose_mg_dl for pair in me.pairs()] == [100]


async def test_a_stick_that_was_deleted_days_later_is_withdrawn():
    me, site = Calibration("me"), entries(range(0, 120, 5), 100) + entries([60], 250, "mbg")
    me.add_measurement(measured(1))
    async with following(me, site) as fetch:
        await fetch(3000)
    site.pop()
    async with following(me, site) as fetch:
        await fetch(3001)
    assert [pair.glucose_mg_dl for pair in me.pairs()] == [100]


@pytest.mark.parametrize("copy_first", [False, True])
@pytest.mark.parametrize("seconds", [0, -10])
def test_a_correction_holds_for_a_copy_from_another_source(copy_first, seconds):
    me, stick = Calibration("me"), Reference(minute(0), 250, BLOOD, source="export")
    copy = replace(stick, time=stick.time - timedelta(seconds=seconds), source="feed")
    me.add_references([stick, copy] if copy_first else [stick])
    me.correct_reference(me.references()[0].id, 105, GlucoseUnit.MG_DL)
    me.add_references([copy])
    assert paired(me, [-1, 0, 1]) == {105}


async def test_an_exclusion_outlasts_a_new_upload_and_can_be_undone():
    me, site = Calibration("me"), entries([0], 250, "mbg", _id="first")
    async with following(me, site) as fetch:
        await fetch(1)
        me.exclude_reference(me.references()[0].id)
        site[0]["_id"] = "second"
        await fetch(2)
    assert in_use(me) == []
    me.exclude_reference(me.references()[0].id, False)
    assert paired(me, [0]) == {250}


@pytest.mark.parametrize("sources", [("", "feed"), ("feed", "")])
def test_a_reading_is_not_new_for_gaining_or_losing_its_source(sources):
    me = Calibration("me")
    added = [me.add_references([Reference(minute(0), 105, BLOOD, source=s)]) for s in sources]
    assert (added, [s.reading.source for s in me.references()]) == ([1, 0], ["feed"])


def test_a_repeat_with_the_same_value_is_no_copy():
    me = Calibration("me")
    me.add_references(Reference(minute(m), 105, BLOOD) for m in (0, 1))
    me.exclude_reference(me.references()[0].id)
    assert in_use(me) == [105]


def test_an_exclusion_holds_in_the_next_calibration():
    me, record = Calibration("me"), Reference(minute(0), 250, BLOOD, source="meter", record="7")
    me.add_references([record])
    me.exclude_reference(me.references()[0].id)
    me.begin()
    me.add_references([replace(record, time=minute(60))])
    assert in_use(me) == []


def test_one_wrong_stick_by_two_ways_does_not_confirm_itself(calibration):
    calibration.estimate(measured(24))
    stick = finger_stick(24, times=2.5)
    copy = replace(stick, time=stick.time - timedelta(seconds=10), source="export")
    calibration.add_references([stick, copy])
    review = calibration.review()
    assert review.paused
    assert not review.withdrawn


async def test_an_ended_session_with_a_wrong_clock_is_not_stored_again():
    me, address = (
        Calibration("me"),
        "emu://cgm?speed=0&start=2026-01-06T08:00Z&hours=2&clock_error=-3600",
    )
    async with open_device(address) as sensor:
        me.add_references(await sensor.references())
    me.exclude_reference(me.references()[3].id)
    before = me.references()
    async with open_device(f"{address}&faults=session-stopped") as sensor:
        sensor.clock.skip(300)
        assert me.add_references(await sensor.references()) == 1
    *known, new = me.references()
    assert known == before
    assert new.reading.time - known[-1].reading.time == timedelta(minutes=5)


def test_a_new_session_is_stored_though_its_numbers_and_some_values_recur():
    def session(hour, values):
        times = ((str(n), at(hour + n / 12), value) for n, value in enumerate(values))
        return [Reference(t, v, ReferenceKind.SENSOR, source="cgm", record=n) for n, t, v in times]

    me = Calibration("me")
    me.add_references(session(0, [100, 101, 102, 103, 104, 105, 106, 107]))
    ended = tuple(session(5, [100, 101, 102, 110, 115, 120, 125, 130]))
    assert me.add_references(ReferenceLog(ended, unchecked_times=True)) == 8


@pytest.mark.parametrize("error_s", [-5 * 3600, -300 * 86400])
async def test_tests_from_before_a_meters_clock_was_reset_keep_their_times(error_s):
    async with open_device("emu://glucometer?speed=0&tz=UTC&records=2") as meter:
        meter.emulator.clock_error_s = error_s
        log, now = await meter.references(), meter.clock.now()
    assert [round((now - r.time) / timedelta(hours=1)) for r in log.readings] == [6, 3, 0]


@pytest.mark.parametrize("shift_s", [2, 3600])
def test_rows_of_format_1_are_known_after_the_meters_clock_has_changed(shift_s):
    tests = [
        Reference(at(n), value, BLOOD, source="meter", record=str(n))
        for n, value in enumerate([95, 250, 300, 130])
    ]
    me = Calibration("me")
    me.add_references(
        Reference(test.time + timedelta(seconds=shift_s), value, BLOOD)
        for test, value in zip(tests, [95, 105, 300, 130], strict=True)
    )
    me.exclude_reference(me.references()[2].id)
    with closing(sqlite3.connect(me.store._database.path)) as connection, connection:
        connection.execute("UPDATE readings SET key = NULL")
    assert me.add_references(tests) == 0
    assert in_use(me) == [95, 105, 130]


@pytest.mark.parametrize(
    ("statuses", "troubles"),
    [
        ([404], ["refused", "refused", None, None]),
        ([404, 404], ["refused", "refused", "refused", None]),
        ([401], ["wrong-password", "wrong-password", None, None]),
        ([401, 401], ["wrong-password"] * 4),
    ],
)
async def test_a_login_that_has_worked_is_tried_again_after_an_hour(statuses, troubles):
    logins = iter([LIBRE_LOGIN, *(Response("", status) for status in statuses), LIBRE_LOGIN])
    graphs = iter([Response("", 401), *[{"status": 0, "data": {}}] * 2])
    replies = {"login": lambda _: next(logins), "graph": lambda _: next(graphs)}
    clock, seen = Clock(speed=0), []
    async with serving(GOOD_REPLIES["libre"] | replies) as (host, _):
        address = address_of("libre", host)
        feed = Feed(Calibration("me"), lambda: open_device(address, clock=clock, **LOGIN), clock)
        for wait_s in (0, 60, 3600, 3600):
            clock.skip(wait_s)
            await feed.try_fetch()
            seen.append(feed.trouble and feed.trouble.reason)
        await feed.aclose()
    assert seen == troubles
