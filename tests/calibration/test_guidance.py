"""The plan of the day, its coverage, the live preview, uploads and what may be shown."""

from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.calibration.coverage import bands, lacking
from glucopulse.calibration.planner import USUAL_MEALS, Phase, plan_day
from glucopulse.calibration.preview import TRACE_RATE_HZ, Preview
from glucopulse.calibration.uploads import read_export
from glucopulse.sdk import DeviceInfo, InputError, Samples
from tests.calibration.day_one import measured


def at(hour, minute=0):
    return datetime(2026, 1, 5, hour, minute).astimezone()


def plan(now, *taken, **options):
    return plan_day(USUAL_MEALS, taken, now, finger_sticks=True, **options)


def test_a_moment_comes_due_and_is_used_up_by_a_measurement():
    assert (plan(at(7)).upcoming[0].label, plan(at(7)).due) == ("10 min before breakfast", False)
    assert plan(at(7, 50)).due
    after = plan(at(7, 51), at(7, 50))
    assert (after.upcoming[0].time, after.due, len(after.upcoming)) == (at(8, 45), False, 17)


def test_a_meal_takes_its_moments_with_it_and_is_asked_for_until_recorded():
    assert plan(at(13)).unrecorded_meal.meal == "lunch"
    late_lunch = plan(at(13, 40), eaten=[at(13, 20)])
    assert (late_lunch.upcoming[0].time, late_lunch.unrecorded_meal) == (at(14, 5), None)
    assert plan(at(16)).unrecorded_meal is None


def test_an_early_meal_keeps_its_fasting_point_unless_that_was_just_taken():
    assert plan(at(12), eaten=[at(12)]).upcoming[0].label == "as lunch begins"
    assert plan(at(12), at(11, 40), eaten=[at(12)]).upcoming[0].label == "45 min after lunch"


def test_activity_is_planned_for_only_once_a_meal_has_settled():
    assert [m.minutes for m in plan(at(7)).upcoming if m.active] == [190] * 3


def test_a_late_start_goes_on_the_next_morning():
    upcoming = plan(at(15)).upcoming
    assert len(upcoming) == 18
    assert upcoming[-1].time.date() > at(15).date()


def test_the_least_measured_phase_adds_most():
    def adding_most(*taken):
        return {m.phase for m in plan(at(12), *taken).upcoming if m.adds_most}

    assert adding_most() == {Phase.PEAK}
    assert adding_most(at(8, 45), at(9, 15)) == {Phase.FALLING}


def test_after_a_fit_the_goal_is_another_day():
    assert plan(at(22), *[at(9)] * 18).upcoming == ()
    assert len(plan(at(22), *[at(9)] * 18, fitted_on=18).upcoming) == 18


@given(st.lists(st.times(), min_size=3, max_size=3), st.integers(0, 23), st.booleans())
def test_any_meal_times_give_spaced_moments(times, hour, sticks):
    meals = dict(zip(USUAL_MEALS, (time(t.hour, t.minute) for t in times), strict=True))
    moments = [m.time for m in plan_day(meals, [], at(hour), finger_sticks=sticks).upcoming]
    assert moments[0] > at(hour) - timedelta(minutes=16)
    assert min(np.diff(moments)) > timedelta(minutes=10)


def test_lows_and_highs_are_never_called_missing(calibration):
    pairs = calibration.pairs()
    assert [band.state for band in bands([])] == ["not-needed", *["missing"] * 4, "not-needed"]
    assert sum(band.pairs for band in bands(pairs)) == len(pairs)
    assert lacking(pairs) == []
    flat = [replace(pair, glucose_mg_dl=100.0) for pair in pairs]
    assert [band.state for band in bands(flat)][1:3] == ["missing", "covered"]
    assert "narrow-range" in [shortfall.code for shortfall in lacking(flat)]


def test_the_preview_shows_beats_upright_and_an_empty_sensor_flat():
    recording = measured(1)
    preview = Preview(DeviceInfo("Meter", channels=recording.channels, rate_hz=recording.rate_hz))
    assert (preview.advice().code, len(preview.traces()["940nm"])) == ("waiting", 0)
    preview.accept(Samples(0, recording.start, recording.rate_hz, recording.values))
    trace = preview.traces()["940nm"]
    assert (preview.advice().code, len(trace)) == ("good", 8 * TRACE_RATE_HZ)
    assert np.diff(trace).max() > -np.diff(trace).min()
    hiss = 1000 + 0.01 * np.random.default_rng(0).normal(size=recording.values.shape)
    preview.accept(Samples(0, recording.start, recording.rate_hz, hiss))
    assert np.abs(preview.traces()["940nm"]).max() < 0.1


@pytest.mark.parametrize(
    ("row", "reason", "answer"),
    [
        ("03-04-2021 11:15+01:00,104", "ambiguous-date", {"date_order": "dmy"}),
        ("2021-04-03 11:15,104", "ambiguous-zone", {"tz": "Europe/Berlin"}),
        ("2021-04-03 11:15+01:00,30", "ambiguous-unit", {"unit": "mg/dL"}),
    ],
)
def test_an_export_is_asked_about_and_never_guessed_at(tmp_path, row, reason, answer):
    path = tmp_path / "export.csv"
    path.write_text(f"time,glucose\n{row}\n")
    with pytest.raises(InputError, match=r"\?$") as question:
        read_export(path)
    assert question.value.reason == reason
    assert len(read_export(path, **answer).readings) == 1


def test_a_flagged_research_number_never_reaches_a_display(calibration):
    flagged = calibration.estimate(measured(30, firmware="2.0"), allow_unverified=True)
    shown = calibration.showing(flagged.time)
    assert (flagged.has_result, shown.has_result, shown.reasons) == (True, False, flagged.reasons)
    assert calibration.showing(flagged.time - timedelta(minutes=10)) is None
