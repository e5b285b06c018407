"""Measuring beside a source of references that fails, and what the meter is told in between."""

from contextlib import asynccontextmanager
from datetime import timedelta

import pytest

from glucopulse.calibration import Calibration, Schedule, collect
from glucopulse.calibration.fetching import Feed
from glucopulse.calibration.routine import Routine
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import (
    Address,
    Clock,
    DeviceError,
    InputError,
    LinkLostError,
    Reference,
    ReferenceKind,
    open_device,
)

METER = "emu://meter?serial=M1&firmware=1.0"


@pytest.fixture
def clock():
    return Clock(FIRST_MORNING, speed=0)


async def test_no_failure_of_a_feed_stops_the_day_and_each_is_told_once(clock, monkeypatch):
    me, told = Calibration("me"), []
    failures = [DeviceError("Terms."), DeviceError("Terms."), InputError("Proxy."), KeyError("x")]
    async with (
        open_device(METER, clock=clock) as meter,
        open_device("emu://dexcom", clock=clock) as cgm,
    ):
        history = cgm.driver.history

        async def failing(since):
            if failures:
                raise failures.pop(0)
            return await history(since)

        monkeypatch.setattr(cgm.driver, "history", failing)
        await collect(me, meter, cgm, Schedule(5, 3 * 3600, 12), told.append)
    assert len(me.pairs()) == 5
    assert [sum(word in text for text in told) for word in ("Terms", "Proxy", "KeyError")] == [
        1
    ] * 3


async def test_a_backlog_uploaded_after_a_long_outage_is_fetched(clock):
    me = Calibration("me")
    async with open_device("emu://nightscout?faults=late-upload@3600+21600", clock=clock) as site:
        feed = Feed(me, asynccontextmanager(lambda: once(site)), clock)
        for _ in range(12):
            clock.skip(3600)
            await feed.try_fetch()
    assert me.pairing().at(FIRST_MORNING + timedelta(hours=2)) is not None


async def once(value):
    yield value


@pytest.mark.parametrize(
    ("error", "opened"),
    [
        (LinkLostError("Down."), 4),
        (LinkLostError("Slow down.", retry_after_s=1500), 2),
        (DeviceError("Wrong password."), 1),
    ],
)
async def test_a_feed_is_opened_again_unless_it_asked_for_a_pause_or_refused(clock, error, opened):
    attempts = []

    def opening():
        attempts.append(clock.elapsed())
        raise error

    feed = Feed(Calibration("me"), opening, clock, address=Address.parse("dexcom://us"))
    for _ in range(4):
        await feed.try_fetch()
        clock.skip(600)
    assert (len(attempts), feed.trouble) == (opened, error)


async def test_a_low_reference_alone_warns_on_the_meter_until_it_recovers(calibration, clock):
    clock.skip(30 * 3600)
    news = []
    routine = Routine(calibration, on_news=lambda e, shown: news.append((e.may_be_low, shown)))
    async with open_device(METER, clock=clock) as meter:
        await routine.update(meter)
        calibration.add_references([Reference(clock.now(), 53.0, ReferenceKind.SENSOR)])
        await routine.update(meter)
        await routine.update(meter)
        assert (news, "May be low" in meter.emulator.display.text) == ([(True, True)], True)
        clock.skip(300)
        calibration.add_references([Reference(clock.now(), 85.0, ReferenceKind.SENSOR)])
        await routine.update(meter)
        assert "May be low" not in meter.emulator.display.text


async def test_a_day_follows_known_meals(clock):
    me, told = Calibration("me"), []
    breakfast = (clock.now() + timedelta(hours=1)).astimezone()
    times = (f"{breakfast + timedelta(hours=hours):%H:%M}" for hours in (0, 5, 10))
    me.set_preferences(meals=dict(zip(("breakfast", "lunch", "dinner"), times, strict=True)))
    async with (
        open_device(METER, clock=clock) as meter,
        open_device("emu://glucometer", clock=clock) as sticks,
    ):
        await collect(me, meter, sticks, Schedule(2, seconds=12, around_meals=True), told.append)
    minutes = [(m.time - breakfast) // timedelta(minutes=1) for m in me.measurements()]
    assert minutes == [-10, 45]
    assert "45 min after breakfast" in told[2]
