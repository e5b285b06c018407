"""The personal report and the export."""

import csv
import io
import zipfile
from dataclasses import replace
from statistics import median

import pytest

from glucopulse.calibration import Calibration, export_data
from glucopulse.calibration.pairing import Pairing
from glucopulse.calibration.report import agreement, personal_report
from glucopulse.calibration.report.agreement import Agreement
from glucopulse.calibration.review import Check
from glucopulse.sdk import Estimate, EstimateStatus, GlucoseUnit, Reference, ReferenceKind
from glucopulse.sdk.files import read_references
from glucopulse.sdk.methods import Example, get_method
from tests.calibration.day_one import at, finger_stick, measured, spot_check, true_glucose


def off(value, reference):
    return 100 * abs(value / reference - 1)


def test_an_estimate_is_never_scored_against_a_stick_that_corrected_it(calibration):
    usual = median(pair.glucose_mg_dl for pair in calibration.pairs())
    uncorrected = calibration.estimate(measured(24.5))
    first = finger_stick(25, times=1.15)
    calibration.add_references([first])
    beside = calibration.estimate(measured(25))
    later = spot_check(calibration, 27)
    said = [m.unscreened.glucose_mg_dl for m in calibration.history()]
    assert [uncorrected.glucose_mg_dl, beside.glucose_mg_dl] == said[:2]
    assert later.glucose_mg_dl > said[2]

    (found,) = personal_report(calibration, at(28)).agreements
    sticks = first.glucose_mg_dl, true_glucose(27)

    def mean_error(*values):
        return pytest.approx(sum(map(off, values, sticks)) / 2)

    assert (found.reference, found.n, found.earlier) == ("blood", 2, False)
    assert found.error_pct == mean_error(beside.glucose_mg_dl, later.glucose_mg_dl)
    assert found.baselines_pct["median"] == mean_error(usual, usual)
    assert found.baselines_pct["last-stick"] == mean_error(true_glucose(14), sticks[0])


def test_a_value_that_its_own_reference_held_back_still_counts(calibration):
    calibration.add_references([replace(finger_stick(26), glucose_mg_dl=45)])
    assert not calibration.estimate(measured(26)).has_result
    report = personal_report(calibration, at(27))
    (found,) = report.agreements
    assert (report.status, found.n, found.dangerous, found.lows) == ("paused", 1, 1, 1)
    assert "Too few" in report.html(GlucoseUnit.MG_DL)


def test_a_cgm_is_scored_as_it_read_and_apart_from_sticks(calibration):
    shown = calibration.estimate(measured(25))
    trace = [Reference(at(25 + n / 12), 150.0, ReferenceKind.SENSOR) for n in range(5)]
    calibration.add_references(trace)
    spot_check(calibration, 27)
    sticks, cgm = personal_report(calibration, at(28)).agreements
    assert (sticks.n, cgm.n, cgm.reference) == (1, 1, "sensor")
    assert cgm.error_pct == pytest.approx(off(shown.glucose_mg_dl, 150))


def test_a_refit_does_not_take_credit_for_what_it_was_fitted_on(calibration):
    spot_check(calibration, 25)
    (before,) = personal_report(calibration, at(26)).agreements
    calibration.store.save_profile(calibration.current_run, calibration.profile)
    report = personal_report(calibration, at(26))
    assert report.agreements == [replace(before, earlier=True)]
    assert "No estimate of the present calibration" in report.html(GlucoseUnit.MG_DL)


@pytest.mark.parametrize(
    ("n", "days", "error", "expected"),
    [(12, 3, 9, True), (11, 3, 9, None), (200, 2, 9, None), (12, 1, 10, False), (40, 5, 15, False)],
)
def test_a_yes_needs_several_days_and_less_error_than_every_guess(n, days, error, expected):
    found = Agreement(False, "sensor", n, days, error, {"mean": 20, "last-stick": 10}, 90, 0, 0, 0)
    assert found.beats_guesses is expected


def test_an_old_profile_is_reported_as_expired_over_its_last_days(calibration):
    report = personal_report(calibration, at(24 * 100))
    page = report.html(GlucoseUnit.MMOL_L)
    assert (report.status, len(report.timeline.sticks)) == ("expired", 29)
    assert ">Verified<" not in page
    assert "Emulated data" in page
    assert "cannot tell time in range" in page


def test_the_command_writes_a_page_in_which_a_name_stays_text(cli, tmp_path):
    name, out = "<script>Zoë", tmp_path / "report.html"
    Calibration(name).set_preferences(unit="mmol/L")
    result = cli("profiles", "report", name, "--out", out, "--json")
    assert (result.json["status"], result.json["time_in_range"]) == ("not-calibrated", None)
    page = out.read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;Zoë" in page
    assert "in mmol/L" in page
    assert cli("profiles", "report", name, "--out", out, "--days", 0).status == 2
    assert cli("profiles", "report", "nobody", "--out", out).status == 2


def test_an_export_is_rounded_explained_and_in_the_unit_of_its_person(calibration, tmp_path):
    shown = calibration.estimate(measured(25))
    calibration.add_references([Reference(at(25), 5.4 * 18.016, ReferenceKind.BLOOD)])
    calibration.set_preferences(unit=GlucoseUnit.MMOL_L)
    export_data(calibration, content := io.BytesIO())
    zipfile.ZipFile(content).extractall(tmp_path)

    def last_row(name):
        return list(csv.DictReader((tmp_path / name).read_text().splitlines()))[-1]

    estimate, reference = last_row("estimates.csv"), last_row("references.csv")
    assert list(estimate)[:5] == ["time", "status", "glucose_mg_dl", "low_mg_dl", "high_mg_dl"]
    assert estimate["glucose_mg_dl"] == f"{shown.glucose_mg_dl:.0f}"
    assert estimate["high_mmol_l"] == f"{shown.high_mg_dl / 18.016:.1f}"
    assert (reference["glucose_mg_dl"], reference["glucose_mmol_l"]) == ("97.3", "5.4")
    assert read_references(tmp_path / "references.csv").readings[-1].glucose_mg_dl == 97.3
    readme = (tmp_path / "README.txt").read_text()
    for name in {path.split("/")[0] for path in zipfile.ZipFile(content).namelist()}:
        assert name in readme or name == "README.txt"


def test_a_classifier_and_its_guesses_are_scored_by_class():
    method = get_method("dcc-net")
    known = [Example({}, glucose_mg_dl=value) for value in (90, 92, 94)]
    said = Estimate(EstimateStatus.OK, at(0), label=method.label_of(Example({}, glucose_mg_dl=300)))
    checks = [Check(at(0), said, reference) for reference in (310, 91)]
    scored = list(agreement._scored(method, checks, known, Pairing([])))
    assert [(each.error, each.guess_errors["median"]) for each in scored] == [(0, 1), (1, 0)]
