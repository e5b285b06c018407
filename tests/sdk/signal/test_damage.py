from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from glucopulse.calibration import Estimator, Profile
from glucopulse.emulators.damage import damaged
from glucopulse.emulators.study import StudyPlan
from glucopulse.sdk import UnusableSignalError
from glucopulse.sdk.features import analyze_recording, pulse_features
from glucopulse.sdk.features.former_names import with_former_names
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods.feature_table import named_arrays
from glucopulse.sdk.signal import check_quality, denoise_recording
from glucopulse.sdk.signal.light import UsualLight, screened_features
from tests.sdk.signal.waves import ecg, light, noise, ppg, times

R = "r/660nm/940nm"


def finger(rate_hz=100):
    raw = light(30, rate_hz, jitter=0.06)
    return replace(raw, values=raw.values + noise(raw.values.shape, 2))


def refusal(action, *arguments):
    with pytest.raises(UnusableSignalError) as caught:
        action(*arguments)
    return caught.value.reason


@pytest.mark.parametrize("rate_hz", [25, 400])
@pytest.mark.parametrize(
    ("kind", "details"),
    [
        ("gain-step", {"at": 4, "size": 0.5}),
        ("gain-step", {"at": 16, "size": 1.1, "channel": "660nm"}),
        ("baseline-step", {"at": 24, "size": -0.05}),
        ("baseline-step", {"at": 12, "duration": 5, "size": 0.3, "channel": "660nm"}),
        ("ambient-light", {"at": 22}),
        ("looping-buffer", {"at": 14, "size": 64}),
    ],
)
def test_the_good_part_gives_the_right_r(kind, details, rate_hz):
    analysis = analyze_recording(damaged(finger(rate_hz), kind, **details))
    assert analysis.features[R] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("rate_hz", [25, 400])
@pytest.mark.parametrize(
    ("kind", "details", "reason"),
    [
        ("baseline-step", {"at": 15}, "step"),
        ("baseline-step", {"at": 4, "size": -0.04, "channel": "660nm"}, "step"),
        ("wrap", {}, "wrapped"),
        ("looping-buffer", {"size": 32}, "looping"),
        ("looping-buffer", {"size": 100}, "looping"),
        ("flicker", {"flicker_hz": 1.25, "size": 0.1}, "flicker"),
        ("flicker", {"flicker_hz": 3}, "flicker"),
        ("flicker-no-finger", {"flicker_hz": 1.7}, "flicker"),
    ],
)
def test_without_a_good_part_the_fault_is_named(kind, details, reason, rate_hz):
    assert refusal(pulse_features, damaged(finger(rate_hz), kind, **details)) == reason


@pytest.mark.parametrize("hidden_by", ["a ramp", "lost samples"])
def test_a_step_need_not_be_sharp(hidden_by):
    raw = finger()
    raw.values[:, 2] += 6000 * np.clip((times(30, 100) - 14) / 0.4, 0, 1)
    if hidden_by == "lost samples":
        raw.values[1380:1480] = np.nan
    assert refusal(pulse_features, raw) == "step"


def test_a_spike_is_no_step_and_what_is_left_out_is_told():
    raw = finger()
    raw.values[1500, 0] += 900
    assert analyze_recording(raw).warnings == ()
    (warning,) = analyze_recording(damaged(finger(), "gain-step", at=24)).warnings
    assert "940nm: The level jumps" in warning
    assert "24.0 s" in warning


def test_signed_samples_wrap_too():
    x = (np.round(32500 + 900 * ppg()) + 2**15) % 2**16 - 2**15
    assert check_quality(x, 100, "ppg").problems == ("wrapped",)


def test_a_computed_wave_may_repeat_exactly_but_a_noisy_one_may_not():
    assert check_quality(ppg(bpm=75, jitter=0).round(6), 100, "ppg").good.all()
    assert check_quality(np.tile(ecg()[:256], 30), 250, "ecg").problems == ("looping",)


def test_a_lamp_gives_no_heart_rate():
    for kind in ("flicker", "flicker-no-finger"):
        analysis = analyze_recording(damaged(finger(), kind, flicker_hz=1.3))
        assert [channel.heart_rate_bpm for channel in analysis.channels] == [None] * 3


@pytest.mark.parametrize("rate_hz", [100, 200])
def test_a_fast_lamps_overtone_is_no_pulse_but_a_pulse_under_hum_is(rate_hz):
    t = times(30, rate_hz)
    lamp = np.abs(np.sin(np.pi * (50.5 * t + 0.1 * np.sin(0.3 * t)))) + noise(len(t), 0.003)
    assert check_quality(lamp, rate_hz, "ppg").problems == ("flicker",)
    under_hum = check_quality(ppg(30, rate_hz) + 3 * np.sin(2 * np.pi * 59.7 * t), rate_hz, "ppg")
    assert under_hum.usable
    assert under_hum.beats.heart_rate_bpm == pytest.approx(72, rel=0.02)


@pytest.fixture(scope="module")
def days():
    """Unequal light levels, as a real meter has."""
    return [
        (replace(recording, values=recording.values * [0.4, 0.7, 0.5, 1]), example)
        for recording, example in StudyPlan(days=2, later_per_day=4, seconds=20).measurements()
    ]


@pytest.fixture(scope="module")
def screened(days):
    usual = UsualLight.of((recording, example.glucose_mg_dl) for recording, example in days[:24])
    usual = UsualLight.from_json(usual.to_json())
    return lambda recording: screened_features(recording, pulse_features, usual)


@pytest.mark.parametrize(
    ("kind", "details", "reason"),
    [
        ("ambient-light", {"size": 0.15}, "ambient-light"),
        ("ambient-light", {"size": 3}, "ambient-light"),
        ("baseline-step", {"size": 1.5, "channel": "730nm"}, "ambient-light"),
        ("swapped-wavelengths", {"channel": "730nm"}, "swapped"),
        ("swapped-wavelengths", {"channel": "940nm"}, "swapped"),
        ("level-removed", {}, "no-level"),
        ("level-removed", {"size": 3}, "ambient-light"),
    ],
)
def test_the_calibrations_light_shows_other_damage(days, screened, kind, details, reason):
    assert refusal(screened, damaged(days[25][0], kind, **details)) == reason


@pytest.mark.parametrize(
    ("leds", "depths"),
    [
        ([1.3, 0.75, 1, 1.2], 1),
        (2, 1),
        ([1, 1, 1, 0.5], 1),
        (1, 0.5),
        (1, 2),
        (1, np.exp([0, 0.045, 0.12, 0.3])),  # 150 mg/dL more.
        (1, np.exp([0, -0.018, -0.048, -0.12])),
    ],
)
def test_leds_perfusion_and_glucose_are_no_damage(days, screened, leds, depths):
    recording = days[25][0]
    level = recording.values.mean(axis=0)
    changed = replace(recording, values=leds * (level + depths * (recording.values - level)))
    assert screened(changed) == pulse_features(changed)


def test_one_constant_in_place_of_the_levels_is_no_level(days, screened):
    filtered = damaged(days[25][0], "level-removed")
    assert refusal(screened, replace(filtered, values=filtered.values + 2**16)) == "no-level"


def test_weak_stray_light_is_refused_where_it_would_move_the_glucose(days, screened):
    recording = days[12][0]
    lit = replace(recording, values=recording.values + 0.05 * recording.values.mean())
    assert refusal(screened, lit) == "ambient-light"


@pytest.mark.parametrize("seconds", [3, 20])
def test_a_baseline_that_drifts_is_refused_but_an_led_that_drifts_is_not(days, screened, seconds):
    recording = days[12][0]
    ramp = np.clip((times(20, recording.rate_hz) - 10) / seconds, -0.5, 0.5)[:, None]
    drift = 0.2 * ramp * [0, 0, 0, 1]
    offset = replace(recording, values=recording.values + drift * recording.values.mean(axis=0))
    assert refusal(screened, offset) == "ambient-light"
    brighter = replace(recording, values=recording.values * (1 + drift))
    assert screened(brighter)[R] == pytest.approx(pulse_features(recording)[R], rel=0.01)


def test_depths_that_shift_while_the_levels_hold_are_no_stray_light(days, screened):
    recording = days[12][0]
    level = recording.values.mean(axis=0)
    as_if_lit = level / (level + 0.15 * level.mean())
    shifted = replace(recording, values=level + as_if_lit * (recording.values - level))
    assert screened(shifted) == pulse_features(shifted)


@pytest.mark.parametrize("span", [{"at": 10}, {"duration": 10}])
def test_the_calibration_tells_the_true_side_of_a_step(days, screened, span):
    recording = days[25][0]
    stepped = damaged(recording, "baseline-step", size=0.3, channel="730nm", **span)
    assert refusal(pulse_features, stepped) == "step"
    name = "r/660nm/730nm"
    assert screened(stepped)[name] == pytest.approx(pulse_features(recording)[name], rel=0.01)


@pytest.fixture(scope="module")
def released():
    """A model file of 0.1.0, the same with a light, and a recording."""
    folder = Path(__file__).parents[2] / "compatibility" / "0.1.0"
    old, raw = (
        Profile.load(folder / "aot-vmd-fuzzy.model"),
        read_recording(folder / "recording.csv"),
    )
    new = replace(old, light=UsualLight.of((part, None) for part in raw.windows(10, 2)))
    return old, Profile.from_bytes(new.to_bytes(), "saved"), raw


def test_a_denoised_recording_gets_no_number(released):
    _, profile, raw = released
    assert Estimator(profile).estimate(raw, allow_unverified=True).has_result
    estimate = Estimator(profile).estimate(denoise_recording(raw), allow_unverified=True)
    assert (estimate.status, estimate.has_result) == ("poor-signal", False)
    assert "filtered out" in estimate.reasons[0]


def test_an_old_model_may_have_been_trained_without_levels(released):
    old, _, raw = released
    depths = replace(raw, values=raw.values / raw.values.mean(axis=0) - 1)
    with_level, without = (Estimator(old).estimate(recording) for recording in (raw, depths))
    assert without.status == "ok"
    assert without.glucose_mg_dl == pytest.approx(with_level.glucose_mg_dl, rel=0.01)
    assert "no light level" in without.reasons[-1]


@pytest.mark.parametrize(("depth_at_660", "low"), [(1.28, True), (1, False)])
def test_a_refusal_for_stray_light_keeps_the_warning_of_a_low(released, depth_at_660, low):
    _, profile, raw = released
    level = raw.values.mean(axis=0)
    lit = replace(raw, values=level + 5e5 + [depth_at_660, 1, 1] * (raw.values - level))
    estimate = Estimator(profile).estimate(lit)
    assert (estimate.status, estimate.may_be_low) == ("poor-signal", low)


def test_a_calibration_without_levels_takes_only_the_like(days):
    raw = days[0][0]
    filtered = damaged(raw, "level-removed")
    usual = UsualLight.of([(filtered, 100.0)])
    features = screened_features(filtered, pulse_features, usual)
    known_as = dict(zip(*with_former_names(named_arrays(features)).values(), strict=True))
    assert known_as[R] == features["ac/660nm/940nm"]
    assert refusal(screened_features, raw, pulse_features, usual) == "wrong-light"
