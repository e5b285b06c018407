from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pytest

from glucopulse.calibration import Calibration, Estimator
from glucopulse.calibration.review import Check
from glucopulse.calibration.tally import Tally
from glucopulse.sdk import Estimate, EstimateStatus, GlucoseUnit, InputError
from glucopulse.sdk import ReferenceKind as Kind
from glucopulse.sdk import ReferenceRange as Range
from tests.calibration.day_one import at, finger_stick, measured, spot_check, true_glucose

DAY = [100, 105, 150, 170, 140, 115, 100, 95, 130, 175, 160, 120, 105, 100, 140, 165]


def check(hours, said, reference, kind=Kind.BLOOD, cgm=None):
    estimate = Estimate(EstimateStatus.OK, at(hours), said, said / 1.12, said * 1.12)
    cgm = reference if kind is Kind.SENSOR else cgm
    return Check(at(hours), estimate, reference, None, kind, cgm and ("cgm", cgm))


def cgm_day(said, read, first_hour=24):
    pairs = enumerate(zip(said, read, strict=True))
    return [check(first_hour + n / 2, *pair, Kind.SENSOR) for n, pair in pairs]


@pytest.fixture
def reviewed(calibration):
    profile = calibration.profile

    def after(*checks):
        tally = Tally.start(profile)
        for each in checks:
            tally = Tally.from_json(tally.to_json())
            tally.take(each, profile)
        return tally.review()

    return after


def test_a_stick_corrects_the_rest_of_its_day_but_never_its_own_estimate(calibration):
    calibration.add_references([finger_stick(24, times=1.3)])
    plain = Estimator(replace(calibration.profile, review=None))
    moved = [
        calibration.estimate(measured(hours)).glucose_mg_dl
        - plain.estimate(measured(hours)).glucose_mg_dl
        for hours in (24, 24.05, 27, 48)
    ]
    assert moved[0] == moved[1] == moved[3] == 0
    assert moved[2] == pytest.approx(0.3 * true_glucose(24), rel=0.3)
    review = calibration.review()
    assert review.offset_mg_dl(at(27)) == pytest.approx(moved[2])
    assert review.offset_mg_dl(at(48)) is None
    assert [each.missed for each in review.checks] == [True]


def test_the_error_between_days_is_assumed_until_references_show_it(calibration, reviewed):
    assert any("still assumed" in note for note in calibration.profile.notes)
    later = check(120, 120, 120).estimate
    steady = reviewed(*(check(24 * day, 100, 101) for day in (1, 2, 3)))
    shifting = reviewed(check(24, 100, 125), check(48, 120, 95), check(72, 100, 128))
    assert not any([shifting.between_days_assumed, shifting.withdrawn, shifting.paused])
    assert "still assumed" not in " ".join(replace(calibration.profile, review=shifting).notes)
    assert (
        steady.shift.applied(later).high_mg_dl
        < 135
        < 155
        < shifting.shift.applied(later).high_mg_dl
    )


def test_one_dubious_stick_pauses_and_a_second_decides(calibration):
    assert spot_check(calibration, 24, times=0.5).status == "ok"
    paused = calibration.estimate(measured(24.2))
    assert (paused.status, paused.has_result, paused.may_be_low) == ("needs-check", False, True)
    assert "finger stick" in paused.reasons[0]
    assert calibration.profile.verified

    calibration.add_references([finger_stick(24.2, times=0.5)])
    assert "second reference confirmed" in calibration.profile.reasons[0]
    spot_check(calibration, 26)
    assert calibration.estimate(measured(27)).status == "unverified"
    with pytest.raises(InputError, match="12 new pairs"):
        calibration.fit()

    second = calibration.references()[-2].id
    calibration.correct_reference(second, true_glucose(24.2), GlucoseUnit.MG_DL)
    resumed = calibration.estimate(measured(28))
    assert resumed.glucose_mg_dl == pytest.approx(true_glucose(28), rel=0.12)


def test_a_low_reference_that_came_first_keeps_the_number_off_the_display(calibration):
    calibration.add_references([replace(finger_stick(24), glucose_mg_dl=None, range=Range.LOW)])
    estimate = calibration.estimate(measured(24))
    assert (estimate.status, estimate.has_result, estimate.may_be_low) == (
        "needs-check",
        False,
        True,
    )
    assert calibration.history()[0].shown == estimate
    assert len(calibration.pairs()) == 29


@pytest.mark.parametrize("typed", [274, 180])
def test_a_mistyped_stick_never_moves_the_estimates(reviewed, typed):
    review = reviewed(check(24, 94, typed))
    assert review.paused
    assert review.offset_mg_dl(at(25)) is None


def test_one_stick_given_to_two_recordings_does_not_confirm_itself(reviewed):
    first = check(24, 100, 280, kind=None)
    again = reviewed(first, check(24.02, 102, 280, kind=None))
    assert (bool(again.paused), again.withdrawn) == (True, None)
    assert reviewed(first, check(24.02, 102, 270, kind=None)).withdrawn


def test_a_second_missed_low_withdraws_it_though_each_was_treated_before_the_retest(reviewed):
    once = [check(24, 100, 52), check(24.5, 100, 98)]
    assert (reviewed(*once).withdrawn, reviewed(*once).paused) == (None, None)
    assert "missed a low once more" in reviewed(*once, check(48, 100, 50)).withdrawn


def test_misses_that_no_offset_explains_withdraw_it(reviewed):
    misses = [check(24 + n, 125, reference) for n, reference in enumerate([165, 110, 180])]
    assert reviewed(*misses[:2]).withdrawn is None
    assert "again and again" in reviewed(*misses).withdrawn


@pytest.mark.parametrize("share", [0.68, 1.35])
def test_a_biased_cgm_asks_for_a_stick_and_is_then_allowed_for(reviewed, share):
    first = cgm_day(DAY, np.multiply(DAY, share).tolist())
    assert reviewed(*first).paused
    assert not reviewed(*first).withdrawn
    stick = check(32.2, 150, 152, cgm=150 * share)
    review = reviewed(*first, stick, *cgm_day(DAY, np.multiply(DAY, share).tolist(), 48))
    assert (review.paused, review.withdrawn) == (None, None)
    assert review.cgm_bias == pytest.approx(share - 1, abs=0.03)
    assert "CGM looks biased" in review.notes[-1]


def test_a_stick_that_sides_with_the_cgm_corrects_the_sensor_instead(reviewed):
    read = [value + 45 for value in DAY]
    stick = check(27.7, 95, 140, cgm=141)
    review = reviewed(*cgm_day(DAY[:8], read[:8]), stick, *cgm_day(DAY[8:], read[8:], 28))
    assert (review.paused, review.withdrawn, review.cgm_bias) == (None, None, None)
    assert review.offset_mg_dl(at(32)) == pytest.approx(45, abs=5)


@pytest.mark.parametrize("said", [[105] * 16, DAY[3:] + DAY[:3]])
def test_a_cgm_alone_withdraws_a_profile_that_does_not_follow_it(reviewed, said):
    assert reviewed(*cgm_day(said, DAY)).withdrawn


def test_a_low_that_the_cgm_keeps_showing_withdraws_it_but_a_blip_does_not(reviewed):
    assert reviewed(*cgm_day([130, 130], [52, 50])).withdrawn
    blip = reviewed(*cgm_day([130, 130], [52, 128]))
    assert (blip.paused, blip.withdrawn) == (None, None)


def test_a_kept_review_gives_what_a_fresh_one_would_and_yields_to_a_late_reference(calibration):
    for hours in (24, 31, 48, 55):
        spot_check(calibration, hours, times=1.1)
        calibration.review()
    calibration.estimate(measured(72))
    calibration.estimate(measured(72.5))
    calibration.estimate(measured(80))
    store, kept = calibration.store, calibration.review()
    assert store.settled_review("me", store.revision("me"))[0] > at(73).timestamp()
    assert len(kept.checks) == len(kept.shift.sticks) == 4

    calibration.add_references([finger_stick(72, times=0.5), finger_stick(72.5, times=0.5)])
    assert Calibration("me", store).review().withdrawn


def test_recent_history_leaves_the_older_out(calibration):
    for hours in (24, 30):
        calibration.estimate(measured(hours))
    elsewhere = (at(30) - timedelta(seconds=1)).astimezone(timezone(timedelta(hours=9)))
    assert [m.time for m in calibration.history(after=elsewhere)] == [at(30)]
    assert calibration.references(after=at(13.9))[0].reading == finger_stick(14)
