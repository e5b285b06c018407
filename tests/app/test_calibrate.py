"""`calibrate`, `estimate`, `monitor`, `train` and `profiles`, as a user runs them."""

import csv
import subprocess
import sys
from datetime import timedelta

import pytest

from glucopulse.calibration import Calibration, Profile
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING, write_study
from glucopulse.sdk.files import write_recording, write_table
from tests.calibration.day_one import finger_stick

QUICK = ("--measurements", 24, "--seconds", 15, "--json")
METER = "emu://meter?speed=0"


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), days=1, per_day=24, seconds=15)


def rows_of(study):
    with study.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def saved(rows, path):
    write_table(path, list(rows[0]), [list(row.values()) for row in rows])
    return path


def test_from_a_study_to_an_estimate_to_deletion(cli, study):
    calibrated = cli("calibrate", study, "--profile", "me", "--unit", "mmol", "--json")
    assert (calibrated.status, calibrated.json["status"]) == (0, "verified")
    assert (calibrated.json["pairs"], calibrated.json["reasons"]) == (24, [])

    row = rows_of(study)[3]
    recording = study.parent / row["recording"]
    (estimate,) = cli("estimate", recording, "--profile", "me", "--json").json["estimates"]
    assert (estimate["recording"], estimate["status"]) == (str(recording), "ok")
    assert estimate["low_mg_dl"] < float(row["glucose_mg_dl"]) < estimate["high_mg_dl"]
    for_people = cli("estimate", recording, "--profile", "me").out
    assert "mmol/L (90% interval" in for_people
    assert "EMULATED" in for_people

    late = cli("estimate", recording, "--profile", "me", "--time", "2026-02-01 12:00", "--json")
    assert (late.status, late.json["estimates"][0]["status"]) == (4, "expired")
    assert late.json["estimates"][0]["glucose_mg_dl"] is None

    assert cli("profiles", "delete", "me").status == 2
    assert cli("profiles", "list", "--json").json["profiles"][0]["status"] == "verified"
    assert cli("profiles", "delete", "me", "--yes").status == 0
    gone = cli("estimate", recording, "--profile", "me", "--json")
    assert (gone.status, gone.json["error"]["reason"]) == (2, "no-such-profile")


def test_without_an_effect_there_is_no_number_unless_asked_for(cli, tmp_path):
    cli("emulate", "study", tmp_path / "s", "--days", 1, "--seconds", 15, "--effect", 0)
    calibrated = cli("calibrate", tmp_path / "s" / "study.csv", "--profile", "me", "--json")
    assert (calibrated.status, calibrated.json["status"]) == (0, "unverified")
    assert calibrated.json["reasons"]

    monitor = ("monitor", f"{METER}&effect=0&start=2026-01-06T08:00Z", "--profile", "me")
    refused = cli(*monitor, "--count", 1, "--json")
    assert (refused.status, refused.json["status"]) == (4, "unverified")
    assert (refused.json["glucose_mg_dl"], refused.json["displayed"]) == (None, True)
    flagged = cli(*monitor, "--count", 1, "--json", "--allow-unverified")
    assert (flagged.status, flagged.json["status"]) == (0, "unverified")
    assert flagged.json["glucose_mg_dl"] > 0


def test_bad_rows_are_named_and_later_references_can_withdraw_it(cli, study, tmp_path):
    rows = [row | {"recording": study.parent / row["recording"]} for row in rows_of(study)]
    broken = [*rows, rows[0] | {"recording": "absent.csv"}]
    result = cli("calibrate", saved(broken, tmp_path / "a.csv"), "--profile", "me", "--json")
    assert (result.json["pairs"], "Line 26" in result.err) == (24, True)

    later = [
        row | {"time": row["time"].replace("01-05", "01-06"), "glucose_mg_dl": 300}
        for row in rows[:3]
    ]
    later = [{name: value for name, value in row.items() if name != "meal_time"} for row in later]
    checked = cli("profiles", "check", "me", saved(later, tmp_path / "b.csv"), "--json")
    assert (checked.status, checked.json["status"]) == (1, "unverified")


def test_a_model_file_estimates_like_a_profile(cli, study, tmp_path):
    model = tmp_path / "mine.model"
    assert cli("train", study, "--out", model, "--json").json["expires"] is None
    assert [point.time for point in Profile.load(model).held_out] == [None] * 24
    recording = study.parent / rows_of(study)[0]["recording"]
    assert (
        cli("estimate", recording, "--model", model, "--json").json["estimates"][0]["status"]
        == "ok"
    )
    started = cli("calibrate", study, "--profile", "me", "--start-from", model, "--json")
    assert started.json["status"] == "verified"
    model.write_bytes(model.read_bytes()[:500])
    assert "cut short" in cli("estimate", recording, "--model", model).err


def test_a_long_recording_is_cut_into_windows_and_paired(cli, tmp_path):
    recording = SENSORS["pulse"].recording(VirtualPerson(0), 3000, 1300, FIRST_MORNING)
    write_recording(recording, tmp_path / "long.csv")
    times = [recording.start + timedelta(minutes=minute) for minute in range(0, 40, 5)]
    write_table(tmp_path / "typed.csv", ["time", "glucose_mg_dl"], [
        [time.isoformat(), 100 + 5 * number] for number, time in enumerate(times)
    ])  # fmt: skip
    arguments = ("calibrate", tmp_path / "long.csv", "--profile", "me", "--json")
    assert "--references" in cli(*arguments).err
    result = cli(*arguments, "--references", tmp_path / "typed.csv")
    assert (result.json["status"], result.json["pairs"]) == ("unverified", 5)


@pytest.mark.parametrize(
    ("sensor", "references"),
    [("ips", "dexcom"), ("biopac", "nightscout"), ("meter", "glucometer")],
)
def test_any_sensor_calibrates_against_any_reference(cli, sensor, references):
    address, source = f"emu://{sensor}?seed=3&speed=0", f"emu://{references}"
    result = cli("calibrate", address, "--references", source, "--profile", "me", *QUICK)
    assert (result.status, result.json["pairs"], result.json["emulated"]) == (0, 24, True)
    status = "ok" if sensor == "meter" else "unverified"  # One channel's shape follows meals too.
    assert (result.json["status"] == "verified") == (sensor == "meter")
    assert all("knows anything beyond" in reason for reason in result.json["reasons"])
    monitor = ("monitor", address, "--profile", "me", "--count", 2, "--allow-unverified", "--json")
    shown = [(line["status"], line["displayed"]) for line in cli(*monitor).lines]
    assert shown == [(status, sensor == "meter")] * 2

    other = cli("monitor", f"{METER}&serial=EMU-OTHER", "--profile", "me", "--count", 1, "--json")
    assert (other.status, other.json["status"]) == (4, "wrong-meter")


def test_a_killed_calibration_goes_on_where_it_stopped(cli):
    def arguments(start):
        address = f"{METER}&start={start}"
        return ["calibrate", address, "--references", "emu://dexcom", "--profile", "me", *QUICK]

    command = [sys.executable, "-m", "glucopulse.app", *map(str, arguments("2026-03-01T07:00Z"))]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("Measurement 4 of" in line for line in process.stderr)
        process.kill()
    kept = len(Calibration("me").measurements())
    assert 3 <= kept < 24
    # Another seed, or the emulator would repeat its first morning sample for sample.
    result = cli(*arguments("2026-03-02T07:00Z&seed=1"))
    assert f"after the {kept} measurements" in result.err
    assert result.json["pairs"] == 24


def test_an_unfinished_calibration_says_so(cli, tmp_path):
    Calibration("me").add_references([finger_stick(0)])
    assert "not finished" in cli("monitor", METER, "--profile", "me").err
