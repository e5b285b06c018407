"""Files that each release wrote, from an emulated person. Add a folder; never change one."""

import json
import shutil
from pathlib import Path

import pytest

from glucopulse.calibration import Calibration, Estimator, Profile, Store
from glucopulse.sdk.files import read_recording

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))


def expected(release):
    return json.loads((release / "expected.json").read_text())


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@each_release
def test_a_store_opens_whole_and_its_profile_still_estimates(release, tmp_path):
    was = expected(release)["store"]
    calibration = Calibration("demo", Store(Path(shutil.copy(release / "store.sqlite", tmp_path))))
    profile, measurements = calibration.profile, calibration.measurements()
    assert (profile.verified, profile.pairs) == (was["verified"], was["pairs"])
    assert (profile.expires.isoformat(), calibration.unit) == (was["expires"], "mmol/L")
    assert len(measurements) == was["measurements"]
    assert len(calibration.references()) == was["references"]
    assert sum(measurement.excluded for measurement in measurements) == 1
    assert calibration.store.recording(measurements[0]).values[0].tolist() == was["first_samples"]

    stored = calibration.history()[0].shown
    again = calibration.estimate(read_recording(release / "recording.csv"))
    assert stored.glucose_mg_dl == pytest.approx(was["glucose_mg_dl"], abs=0.01)
    assert again.glucose_mg_dl == pytest.approx(was["glucose_mg_dl"], abs=1)
    assert calibration.fit().pairs == was["pairs"]


@pytest.mark.parametrize(
    "file",
    [release / name for release in RELEASES for name in expected(release)["models"]],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_model_file_gives_the_same_answer(file):
    was = expected(file.parent)["models"][file.name]
    recording = read_recording(file.parent / "recording.csv")
    estimate = Estimator(Profile.load(file)).estimate(recording, allow_unverified=True)
    assert estimate.status == was["status"]
    assert (estimate.label or estimate.glucose_mg_dl) == pytest.approx(was["answer"], abs=1)


@each_release
def test_a_recording_keeps_its_meter_and_start(release):
    recording = read_recording(release / "recording.csv")
    assert (recording.device_id, recording.emulated, recording.rate_hz) == ("EMU-1", True, 100)
    assert recording.start.isoformat() == "2026-01-06T09:00:00+00:00"


@each_release
def test_a_capture_still_decodes(release, cli):
    assert "serial='EMU-0001'" in cli("decode", release / "meter.capture").out
