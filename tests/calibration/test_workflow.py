import zipfile
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from glucopulse.calibration import Calibration, export_data
from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk import GlucoseUnit, InputError
from glucopulse.sdk.files import read_recording, read_study
from tests.calibration.day_one import add_day, finger_stick, measured, spot_check, true_glucose


def test_a_verified_profile_gives_a_value_with_its_interval_and_states_its_limits(calibration):
    estimate = calibration.estimate(measured(26))
    assert estimate.status == "ok"
    assert estimate.emulated
    assert estimate.glucose_mg_dl == pytest.approx(true_glucose(26), rel=0.12)
    assert estimate.low_mg_dl < estimate.glucose_mg_dl < estimate.high_mg_dl
    assert "cannot show lows" in calibration.profile.limits(GlucoseUnit.MG_DL)[-1]
    assert [measurement.shown for measurement in calibration.history()] == [estimate]


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"device_id": "M2"}, "wrong-meter"),
        ({"emulated": False}, "wrong-meter"),
        ({"rate_fault": "It announces 135 Hz but delivers 55 Hz."}, "rate-mismatch"),
        ({"values": np.full((2000, 4), 1000.0)}, "poor-signal"),
    ],
)
def test_some_refusals_cannot_be_overridden(calibration, changes, status):
    estimate = calibration.estimate(measured(26, **changes), allow_unverified=True)
    assert (estimate.status, estimate.has_result) == (status, False)
    assert estimate.reasons


def test_channels_are_matched_by_wavelength_not_position(calibration):
    usual = measured(26)
    reordered = replace(usual, channels=usual.channels[::-1], values=usual.values[:, ::-1])
    fewer = replace(usual, channels=usual.channels[:2], values=usual.values[:, :2])
    assert (
        calibration.estimate(reordered).glucose_mg_dl == calibration.estimate(usual).glucose_mg_dl
    )
    assert calibration.estimate(fewer).status == "wrong-meter"


def test_it_expires_seven_days_after_the_last_pair(calibration):
    assert calibration.estimate(measured(7 * 24 + 13.9)).status == "ok"
    late = measured(7 * 24 + 14.1)
    assert not calibration.estimate(late).has_result
    flagged = calibration.estimate(late, allow_unverified=True)
    assert (flagged.status, flagged.has_result) == ("expired", True)


def test_a_low_beyond_the_calibration_is_a_warning_not_a_number(calibration, monkeypatch):
    person = VirtualPerson(seed=0)
    monkeypatch.setattr(person, "glucose", lambda seconds: np.full(len(seconds), 50.0))
    estimate = calibration.estimate(measured(26, person))
    assert (estimate.status, estimate.has_result) == ("unfamiliar-input", False)
    assert "lower" in estimate.reasons[0]
    assert (estimate.may_be_low, estimate.may_be_high) == (True, False)


def test_a_trend_comes_only_once_it_outweighs_the_noise(calibration):
    rising = [calibration.estimate(measured(24.9 + minute / 60)) for minute in range(0, 40, 5)]
    actual = (true_glucose(24.9 + 35 / 60) - true_glucose(24.9)) / 35
    assert rising[0].trend_mg_dl_min is rising[1].trend_mg_dl_min is None
    assert rising[-1].trend_mg_dl_min == pytest.approx(actual, abs=0.5)


def test_one_low_reference_is_not_enough_to_show_lows(calibration):
    calibration.correct_reference(calibration.references()[0].id, 65, GlucoseUnit.MG_DL)
    assert "cannot show lows" in calibration.fit().limits(GlucoseUnit.MG_DL)[-1]


def test_new_firmware_needs_three_good_checks(calibration):
    statuses = [spot_check(calibration, hours, firmware="2.0").status for hours in range(24, 28)]
    assert statuses == ["needs-check"] * 3 + ["ok"]


def test_a_second_day_extends_it_but_one_spot_check_does_not(calibration):
    expires = calibration.profile.expires
    spot_check(calibration, 100)
    assert calibration.fit().expires == expires
    add_day(calibration, first_hour=120, count=8)
    profile = calibration.fit()
    assert (profile.verified, profile.pairs) == (True, 38)
    assert profile.expires == expires + timedelta(days=5)


def test_repeated_excluded_and_foreign_measurements_do_not_count(calibration):
    assert "once" in calibration.add_measurement(measured(0)).problem
    calibration.exclude_measurement(calibration.measurements()[3].id)
    calibration.exclude_reference(calibration.references()[5].id)
    assert len(calibration.pairs()) == 27
    with pytest.raises(InputError, match="M1, not M2"):
        calibration.add_measurement(measured(15, device_id="M2"))


def test_the_old_profile_serves_until_a_new_one_is_fitted(calibration):
    calibration.begin()
    calibration.add_measurement(measured(24, device_id="M2"))
    assert len(calibration.measurements()) == 1
    assert calibration.estimate(measured(25)).status == "ok"


def test_a_new_calibration_does_not_inherit_misread_references(calibration):
    calibration.begin()
    calibration.add_measurement(measured(1))
    assert calibration.pairs() == []
    calibration.add_references([finger_stick(1, times=1.1)])
    assert calibration.pairs()[0].glucose_mg_dl == pytest.approx(1.1 * true_glucose(1))


def test_a_name_without_a_calibration_gives_no_number():
    assert Calibration("nobody").estimate(measured(0)).status == "not-calibrated"


def test_an_export_opens_as_a_study_with_the_raw_samples(calibration, tmp_path):
    export_data(calibration, tmp_path / "all.zip")
    zipfile.ZipFile(tmp_path / "all.zip").extractall(tmp_path / "all")
    study = read_study(tmp_path / "all" / "study.csv")
    assert (len(study.rows), study.emulated) == (29, True)
    assert study.rows[0].glucose_mg_dl == pytest.approx(true_glucose(0))
    np.testing.assert_array_equal(
        read_recording(study.rows[0].recording).values, measured(0).values
    )
