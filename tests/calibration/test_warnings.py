from dataclasses import replace
from datetime import timedelta

import pytest

from glucopulse.calibration import Calibration, Estimator
from glucopulse.calibration.day_shift import DayShift
from glucopulse.calibration.extremes import warned_by_correction, warned_by_pulse, warned_by_range
from glucopulse.calibration.profile import Profile
from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk import Estimate, EstimateStatus, GlucoseUnit, Reference
from glucopulse.sdk import ReferenceKind as Kind
from glucopulse.sdk.methods import Example
from tests.calibration.day_one import at, finger_stick, measured, spot_check

OK = EstimateStatus.OK


def flags(estimate):
    return estimate.may_be_low, estimate.may_be_high


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (Estimate(OK, None, 71, 62, 81), (True, False)),
        (Estimate(OK, None, 82, 71, 94), (False, False)),
        (Estimate(OK, None, 230, 200, 265), (False, True)),
        (Estimate(OK, high_mg_dl=108, label="under 6 mmol/L"), (True, False)),
        (Estimate(OK, low_mg_dl=108, high_mg_dl=140, label="moderate"), (False, False)),
        (Estimate(OK, label="Hypoglycaemia"), (True, False)),
        (Estimate(OK, label="fasting"), (False, False)),
    ],
)
def test_an_interval_or_class_that_reaches_too_far_warns(result, expected):
    assert flags(warned_by_range(result, None)) == expected


def test_a_fresh_reference_warns_with_no_profile_and_no_number():
    me = Calibration("me")
    me.add_references([Reference(at(1), 53, Kind.SENSOR), Reference(at(3), 310, Kind.SENSOR)])
    assert flags(me.estimate(measured(1.1))) == (True, False)
    assert flags(me.showing(at(0.9))) == flags(me.showing(at(1.5))) == (False, False)
    assert flags(me.showing(at(3.1))) == (False, True)
    me.add_references([Reference(at(1.05), 95, Kind.BLOOD)])
    assert flags(me.showing(at(1.1))) == (False, False)


def test_the_display_warns_of_a_low_reference_between_measurements(calibration):
    estimate = calibration.estimate(measured(26))
    assert flags(estimate) == (False, False)
    assert calibration.showing(at(26.1)) == estimate
    assert calibration.showing(at(26.1), "M2").status == "wrong-meter"
    assert calibration.showing(at(27)) is None
    calibration.add_references([Reference(at(27), 53, Kind.SENSOR)])
    warning = calibration.showing(at(27.1))
    assert (warning.has_result, warning.may_be_low) == (False, True)


@pytest.mark.parametrize(
    ("feels_the_pulse", "slope", "value", "rate", "meal_h", "warns"),
    [
        (True, 1, 150, 72, None, True),
        (True, 1, 150, 72, 4, True),
        (True, 1, 150, 72, 1, True),
        (True, 1, 150, 65, None, False),
        (False, 1, 99, 72, None, False),
        (False, 0.3, 99, 72, 1, True),
        (False, 0.3, 99, 65, None, False),
    ],
)
def test_a_quick_pulse_warns_unless_the_sensor_can_rule_out_a_low(
    calibration, monkeypatch, feels_the_pulse, slope, value, rate, meal_h, warns
):
    monkeypatch.setattr(Profile, "feels_the_pulse", feels_the_pulse)
    held_out = tuple(
        replace(point, estimate_mg_dl=120 + slope * (point.estimate_mg_dl - 120))
        for point in calibration.profile.held_out
    )
    profile = replace(calibration.profile, held_out=held_out)
    meal = meal_h and at(26) - timedelta(hours=meal_h)
    example = Example({}, time=at(26), meal_time=meal, pulse_rate_bpm=rate)
    result = Estimate(OK, at(26), value, value / 1.15, value * 1.15)
    assert warned_by_pulse(result, profile, example, 65).may_be_low == warns


def test_one_stick_alone_never_corrects_a_low_away(calibration):
    low = VirtualPerson(0, glucose=55, meals=[])
    spot_check(calibration, 24, times=1.5)
    estimate = calibration.estimate(measured(27, low))
    assert estimate.may_be_low
    assert "only one of today's finger sticks" in estimate.reasons[-1]


@pytest.mark.parametrize(("gaps", "warns"), [([45], True), ([45, 0], True), ([45, 40], False)])
def test_it_takes_two_sticks_to_say_that_a_low_reading_is_the_sensors_fault(gaps, warns):
    shift, said = DayShift(0.06, 110), Estimate(OK, at(28), 55, 50, 61)
    for hours, gap in enumerate(gaps, 24):
        shift.add_stick(Estimate(OK, at(hours), 100), at(hours), 100 + gap)
    assert shift.applied(said).glucose_mg_dl > 70
    assert warned_by_correction(shift.applied(said), said, shift).may_be_low == warns


@pytest.mark.parametrize(
    ("hours", "low", "warns"), [(28, 73, True), (28, 76, False), (50, 73, False)]
)
def test_a_corrected_estimate_warns_a_little_before_its_interval_reaches_a_low(hours, low, warns):
    shift, result = DayShift(0.06, 110), Estimate(OK, at(hours), 92, low, 112)
    shift.add_stick(Estimate(OK, at(24), 100), at(24), 100)
    assert warned_by_correction(result, result, shift).may_be_low == warns


def test_a_model_file_without_a_resting_rate_still_warns_of_a_quick_pulse(calibration, monkeypatch):
    monkeypatch.setattr(Profile, "feels_the_pulse", True)
    resting = calibration.profile.resting_rate_bpm
    older = replace(calibration.profile, resting_rate_bpm=None)
    for times, warns in [(0.98, False), (1.11, True)]:
        about = Example({}, pulse_rate_bpm=times * resting)
        assert Estimator(older).estimate(measured(26), about=about).may_be_low == warns


@pytest.mark.parametrize(
    ("earlier", "typed", "asked"),
    [
        ([], 15.2, True),
        ([], 5.2, False),
        ([], 2.5, True),
        ([5.0, 7.8, 6.1, 5.3, 8.4, 5.6], 15.2, True),
        ([5.0, 7.8, 6.1, 5.3, 8.4, 5.6], 9.1, False),
        ([9.0, 14.8, 12.1, 10.3, 16.4, 14.6], 15.2, False),
        ([9.0, 14.8, 12.1, 10.3, 16.4, 14.6], 5.2, True),
    ],
)
def test_an_odd_stick_is_asked_about_and_not_stored(earlier, typed, asked):
    me, unit = Calibration("me"), GlucoseUnit.MMOL_L
    me.set_preferences(unit=unit)
    me.add_references(
        Reference(at(n), v * unit.in_mg_dl, Kind.BLOOD) for n, v in enumerate(earlier)
    )
    question = me.question(Reference(at(6), typed * unit.in_mg_dl, Kind.BLOOD))
    assert (question or "").startswith(f"Is {typed} mmol/L right?") == asked
    assert len(me.references()) == len(earlier)


def test_a_mistyped_stick_is_used_but_named_in_the_verdict(calibration):
    assert "does not fit" not in " ".join(calibration.profile.notes)
    stored = calibration.references()[9]
    typo = replace(stored.reading, glucose_mg_dl=stored.reading.glucose_mg_dl + 180)
    assert calibration.question(finger_stick(4.5), replacing=stored.id) is None
    assert calibration.question(typo, replacing=stored.id)
    calibration.correct_reference(stored.id, typo.glucose_mg_dl, GlucoseUnit.MG_DL)
    profile = calibration.fit()
    assert profile.pairs == 29
    named = (
        f"The reference of {typo.glucose_mg_dl:.0f} mg/dL at {typo.time.astimezone():%F %H:%M} does"
    )
    assert named in " ".join([*profile.reasons, *profile.notes])
