from dataclasses import replace

import numpy as np
import pytest

from glucopulse.calibration import Calibration, Store
from glucopulse.emulators.study import StudyPlan
from glucopulse.sdk.accuracy import evaluate_study
from glucopulse.sdk.accuracy.conditions import conditions_of, kind_of
from glucopulse.sdk.accuracy.verification import verify
from glucopulse.sdk.files import write_recording
from glucopulse.sdk.values.channels import recognise_channel
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.study import Study, StudyRow
from tests.sdk.accuracy.test_confounders import METHOD, codes, meal_day


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("temperature", ["temp", "Skin Temp (C)", "skinTemperature", "NTC1", "thermistor", "SKT"]),
        ("pressure", ["pressure", "contact_force", "FSR2", "Pressure kPa"]),
        ("motion", ["acc_x", "AccZ", "ax", "Gyro Y", "accelerometer", "motion"]),
        (None, ["ambient", "eda", "trigger", "accuracy", "temporal", "max", "glucose", "age"]),
        (None, ["attempt", "depression", "compression", "expression"]),
    ],
)
def test_a_channel_is_known_by_its_name(kind, names):
    assert [kind_of(name) for name in names] == [kind] * len(names)


def test_levels_and_movement_are_read_around_lost_samples():
    channels = [recognise_channel(*c) for c in (["ppg"], ["T1", "°C"], ["Acc X"], ["gz"], ["fsr"])]
    values = np.array(
        [[0, 30, 1, 5, np.nan], [1, np.nan, 3, 5, np.nan], [0, 32, np.nan, 5, np.nan]]
    )
    assert conditions_of(Recording(tuple(channels), values, 100)) == {
        "temperature/t1": 31,
        "motion/accx": 2,
        "motion/all shaking": 1,
        "motion/all turning": 0,
    }


@pytest.mark.parametrize("kind", ["temperature", "pressure", "motion"])
def test_a_ratio_that_follows_a_condition_is_refused_and_one_beside_it_is_not(kind):
    rng, day = np.random.default_rng(0), meal_day(1, effect=0.3)
    unrelated = [replace(e, conditions={f"{kind}/a": rng.normal()}) for e in day]
    assert verify(METHOD, unrelated).verified
    cause = [np.log(e.features["values"][1]) + rng.normal(0, 0.002) for e in day]
    verdict = verify(
        METHOD, [replace(e, conditions={f"{kind}/a": c}) for e, c in zip(day, cause, strict=True)]
    )
    assert codes(verdict) == ["confounded"]
    assert kind in verdict.shortfalls[0].problem


@pytest.fixture(scope="module")
def warmed():
    """Recordings in which warmth goes with glucose and deepens one wavelength's pulse."""
    rng, measured = np.random.default_rng(0), []
    plan = StudyPlan(days=2, per_day=24, later_per_day=20, seconds=12, effect=0)
    for recording, example in plan.measurements():
        warmth = (example.glucose_mg_dl - 100) / 30 + rng.normal(0, 0.1)
        values, light = recording.values.copy(), recording.values[:, 3]
        values[:, 3] = light.mean() + np.exp(0.15 * warmth) * (light - light.mean())
        values = np.c_[values, 30 + warmth + rng.normal(0, 0.1, len(values))]
        channels = (*recording.channels, recognise_channel("skin_temp"))
        measured.append((replace(recording, channels=channels, values=values), example))
    return measured


def test_evaluate_does_not_verify_a_sensor_of_temperature(warmed, tmp_path):
    rows = []
    for line, (recording, e) in enumerate(warmed):
        write_recording(recording, path := tmp_path / f"{line}.csv")
        rows.append(StudyRow(line, path, "p", e.time, e.glucose_mg_dl, meal_time=e.meal_time))
    study = Study(tmp_path / "study.csv", tuple(rows))
    evaluation = evaluate_study(study, "first-day", intervals=False)
    assert codes(evaluation.finding) == ["confounded"]
    unaware = [replace(example, conditions={}) for example in evaluation.trial.examples]
    assert verify(METHOD, unaware).verified


def test_calibration_does_not_verify_a_sensor_of_temperature(warmed, tmp_path):
    calibration = Calibration("p", Store(tmp_path / "store.sqlite"))
    for recording, example in warmed[:24]:
        calibration.add_measurement(recording, example)
    verdict = calibration.fit().verdict
    assert codes(verdict) == ["confounded"]
    assert "temperature" in verdict.shortfalls[0].problem
