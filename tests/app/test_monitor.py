"""Warnings, meals and doubtful finger sticks on the command line."""

import io
import shutil
from datetime import timedelta

import pytest

from glucopulse.calibration import Calibration
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Reference, ReferenceKind
from tests.calibration.conftest import verified_store  # noqa: F401

LUNCH = FIRST_MORNING + timedelta(hours=30)
METER = f"emu://meter?speed=0&serial=M1&firmware=1.0&start={LUNCH.isoformat()}"
MONITOR = ("monitor", METER, "--profile", "me", "--count", 1)


@pytest.fixture
def me(home, verified_store):  # noqa: F811
    home.mkdir()
    shutil.copy(verified_store, home / "store.sqlite")
    return Calibration("me")


def test_an_ordinary_estimate_on_a_later_day_carries_no_warning(cli, me):
    (line,) = cli(*MONITOR, "--json").lines
    assert (line["status"], line["may_be_low"], line["may_be_high"]) == ("ok", False, False), line


def test_a_low_cgm_warns_beside_the_estimate(cli, me):
    result = cli(*MONITOR, "--references", "emu://dexcom?glucose=53")
    assert "May be low: test now" in result.out.splitlines()[0]
    assert "not an alarm" in result.err


def test_a_stick_typed_after_the_measurement_warns_in_a_line_of_its_own(cli, me, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("meal\n50\n"))
    lines = cli(*MONITOR, "--references", "typed://", "--json").lines
    assert [(line["measured"], line["displayed"]) for line in lines] == [
        (True, True),
        (False, True),
    ]
    assert lines[1]["may_be_low"]
    assert lines[1]["glucose_mg_dl"] is None
    assert len(me.meals(LUNCH)) == 1


def test_a_feed_that_is_down_from_the_start_does_not_stop_the_measuring(cli, me):
    result = cli(*MONITOR, "--references", "emu://dexcom?faults=outage", "--json")
    assert (result.status, result.json["status"]) == (0, "ok")
    assert "fetched later" in result.err


def test_an_irregular_rhythm_is_named(cli, me):
    assert "irregular" not in cli(*MONITOR).err
    uneven = cli("monitor", f"{METER}&faults=irregular-rhythm", *MONITOR[2:])
    assert "The pulse was irregular" in uneven.err


def test_meals_are_added_and_removed_afterwards(cli, me):
    meals = ("profiles", "meals", "me", "--tz", "UTC", "--json")
    added = cli(*meals, "--add", "2026-01-05 07:45", "--add", "2026-01-05 12:30")
    assert (len(added.json["meals"]), "refit" in added.err) == (2, True)
    assert cli(*meals, "--remove", "2026-01-05 07:45").json["meals"] == added.json["meals"][1:]
    assert cli(*meals, "--add", "2099-01-01 08:00").json["error"]["reason"] == "future-time"
    assert cli("calibrate", METER, "--profile", "me", "--meals", "8:00,noon").status == 2


def test_a_mistyped_stick_is_corrected_by_its_number(cli, me):
    me.add_references([Reference(LUNCH, 274.0, ReferenceKind.BLOOD)])
    sticks = ("profiles", "sticks", "me")
    number = cli(*sticks, "--json").json["sticks"][-1]["number"]
    assert cli(*sticks, "--correct", number, "94", "--exclude", number).out.split()[-2:] == [
        "94",
        "excluded",
    ]
