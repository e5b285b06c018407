"""What renews a profile, and what must not."""

from dataclasses import replace
from datetime import timedelta

import pytest

from glucopulse.calibration import enrol
from glucopulse.calibration.calendar_file import calendar_file
from glucopulse.calibration.extension import can_count
from glucopulse.calibration.renewal import is_due, renew, renewal_of
from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk import EstimateStatus, InputError, Reference, ReferenceKind
from tests.calibration.day_one import at, finger_stick, measured, spot_check, true_glucose

DAY = 24
CHECKS = (0.6, 1.8, 3.5, 5.3, 6.5)


def test_it_is_due_two_days_before_the_expiry_and_plans_five_checks(calibration):
    assert [is_due(calibration, at(day * DAY)) for day in (5, 6, 30)] == [False, True, True]
    renewal = renewal_of(calibration, at(6 * DAY))
    assert (renewal.expired, renewal.until, len(renewal.upcoming)) == (False, None, 5)
    lines = calendar_file(renewal.upcoming, "Ada", at(6 * DAY)).split("\r\n")
    starts = [
        f"DTSTART:{moment.time.astimezone(at(0).tzinfo):%Y%m%dT%H%M%SZ}"
        for moment in renewal.upcoming
    ]
    assert [line for line in lines if line.startswith("DTSTART")] == starts
    assert len({line for line in lines if line.startswith("UID")}) == 5
    assert not [line for line in lines if len(line) > 75 or "Ada" in line]
    calibration.begin()
    assert renewal_of(calibration, at(6 * DAY)) is None


def test_a_cgms_earlier_checks_renew_an_expired_profile_with_no_further_test(calibration):
    for hours in (6 * DAY + each for each in CHECKS):
        calibration.estimate(measured(hours))
        reading = Reference(at(hours + 1 / 6), true_glucose(hours), ReferenceKind.SENSOR)
        calibration.add_references([reading])
    assert renewal_of(calibration, at(12 * DAY)).until is None  # It would be due again at once.
    renewal = renewal_of(calibration, at(9 * DAY))
    assert (renewal.expired, renewal.checks, renewal.upcoming) == (True, (), ())
    assert renewal.until == at(6 * DAY + CHECKS[-1]) + timedelta(days=7)
    profile = renew(calibration, at(9 * DAY))
    assert (profile.verified, profile.expires) == (True, renewal.until)
    assert renewal_of(calibration, at(9 * DAY)).until is None


def test_five_measurements_in_a_row_are_one_check(calibration):
    for minutes in range(5):
        spot_check(calibration, 6 * DAY + minutes / 60)
    with pytest.raises(InputError, match="So far: 1"):
        renew(calibration, at(6 * DAY + 1))


def test_checks_that_contradict_an_expired_profile_do_not_renew_it(calibration):
    for hours in CHECKS:
        spot_check(calibration, 8 * DAY + hours, times=2.2 if hours == CHECKS[-1] else 1)
    with pytest.raises(InputError, match="paused"):
        renew(calibration, at(8 * DAY + 7))
    spot_check(calibration, 8 * DAY + 7, times=2.2)
    with pytest.raises(InputError, match="Only a verified"):
        renew(calibration, at(8 * DAY + 8))


def test_the_command_line_offers_it(cli, calibration, tmp_path, monkeypatch):
    monkeypatch.setenv("GLUCOPULSE_HOME", str(tmp_path))
    assert "5 measurements within a day" in cli("profiles", "show", "me", "--json").json["renewal"]
    assert cli("profiles", "renew", "me", "--json").json["error"]["reason"] == "too-few-pairs"


def test_an_unfamiliar_pulse_counts_only_if_its_value_was_right(calibration):
    calibration.estimate(measured(6 * DAY))
    (made,) = calibration.history()
    unfamiliar = replace(
        made, unscreened=replace(made.unscreened, status=EstimateStatus.UNFAMILIAR)
    )
    right = made.unscreened.glucose_mg_dl
    assert [can_count(unfamiliar, times * right) for times in (1, 2)] == [True, False]
    assert can_count(made, 2 * right)  # The review holds this one against the profile.


def test_a_sensor_that_no_longer_moves_with_glucose_is_not_renewed(calibration):
    for hours in (6 * DAY + each for each in CHECKS):
        calibration.estimate(measured(hours, VirtualPerson(0, glucose=115)))
        calibration.add_references([finger_stick(hours)])
    assert calibration.profile.verified
    with pytest.raises(InputError, match="rising and falling"):
        renew(calibration, at(6 * DAY + 7))
    expires = calibration.profile.expires
    refitted = calibration.fit()
    assert refitted.expires == expires
    assert "expiry has not moved" in refitted.notes[0]


def test_checks_at_steady_glucose_prove_nothing_however_well_they_correlate(calibration):
    for hours, glucose in zip(CHECKS, (100, 120, 105, 115, 110), strict=True):
        calibration.estimate(measured(6 * DAY + hours, VirtualPerson(0, glucose=glucose)))
        calibration.add_references([Reference(at(6 * DAY + hours), glucose, ReferenceKind.BLOOD)])
    assert renewal_of(calibration, at(6 * DAY + 7)).unfollowed


def test_measurements_in_a_row_do_not_extend_it_by_a_refit_either(calibration):
    expires = calibration.profile.expires
    for minutes in range(5):
        calibration.add_measurement(measured(9 * DAY + minutes / 60))
    calibration.add_references([finger_stick(9 * DAY)])
    assert (calibration.fit().pairs, calibration.profile.expires) == (34, expires)


def test_nor_do_they_by_way_of_a_failed_verdict(calibration):
    expires = calibration.profile.expires
    for minutes in range(5):
        calibration.add_measurement(measured(9 * DAY + minutes / 60))
    calibration.add_references([Reference(at(9 * DAY), 500, ReferenceKind.BLOOD)])
    assert not calibration.fit().verified
    mistyped, right = calibration.references()[-1].id, finger_stick(9 * DAY).glucose_mg_dl
    calibration.correct_reference(mistyped, right, calibration.unit)
    refitted = calibration.fit()
    assert (refitted.verified, refitted.expires) == (True, expires)
    for hours in CHECKS:
        spot_check(calibration, 10 * DAY + hours)
    assert renew(calibration, at(10 * DAY + 7)).expires == at(17 * DAY + CHECKS[-1])


def test_a_refit_does_not_end_a_pause(calibration):
    spot_check(calibration, 26, times=2.5)
    with pytest.raises(InputError, match="paused"):
        calibration.fit()
    assert calibration.profile.paused


def test_the_command_line_calls_an_expired_profile_so(cli, calibration, tmp_path, monkeypatch):
    monkeypatch.setenv("GLUCOPULSE_HOME", str(tmp_path))
    enrol("P01")
    listed = cli("profiles", "list").out
    assert ("expired" in listed, "collect-only" in listed, "verified" in listed) == (
        True,
        True,
        False,
    )
    assert "verified, but expired" in cli("profiles", "show", "me").out
