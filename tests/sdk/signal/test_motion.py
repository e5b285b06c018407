from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glucopulse.calibration import Calibration, Store
from glucopulse.sdk import UnusableSignalError
from glucopulse.sdk.features import analyze_recording, pulse_features
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.signal import colour, denoise_recording, find_beats, usable_stretch
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.signal.light import UsualLight, screened_features
from glucopulse.sdk.signal.motion import steadied
from tests.sdk.signal.waves import light, noise, ppg, recording, times

R, COLUMNS, STRENGTHS = "r/660nm/940nm", [0, 1, 2], np.array([2.2, 1.5, 0.9])
MORNING = datetime(2026, 1, 5, 7, tzinfo=UTC)


def still(seconds=30, rate_hz=50, jitter=0.06, **pulse):
    raw = light(seconds, rate_hz, jitter=jitter, **pulse)
    return replace(raw, values=raw.values + noise(raw.values.shape, 1.0))


def swaying(seed, seconds=30, rate_hz=50, band_hz=(0.8, 1.6)):
    """Motion that never rests, at the heart's own rate."""
    return band_pass(noise(seconds * rate_hz, seed=seed), rate_hz, *band_hz)


def jolting(seed, seconds=30, rate_hz=50):
    """Motion at every frequency of the pulse, which rests for five seconds in twelve."""
    return swaying(seed, seconds, rate_hz, (0.6, 7)) * (times(seconds, rate_hz) % 12 < 7)


def moved(raw, motion, strengths=STRENGTHS):
    added = np.outer(motion - motion.mean(), strengths * raw.values.std(axis=0)) / motion.std()
    return replace(raw, values=raw.values + added)


def error_of_r(motion, denoiser="joint-vmd"):
    """The median over several motions. A refusal counts as the worst."""
    errors = np.full(7, np.inf)
    for seed in range(len(errors)):
        with suppress(UnusableSignalError):
            shaken = moved(still(), motion(seed))
            errors[seed] = abs(pulse_features(shaken, denoiser)[R] / 0.5 - 1)
    return np.median(errors)


def test_the_modes_keep_motion_at_the_hearts_rate_out_of_r():
    assert error_of_r(swaying) < 0.02 < 0.05 < error_of_r(swaying, "one-band")


def test_the_search_finds_a_threshold_that_keeps_a_burst_out_of_r(monkeypatch):
    def burst(seed):
        return swaying(seed, band_hz=(0.6, 7)) * (times(30, 50) < 12)

    searched = error_of_r(burst)
    monkeypatch.setattr(colour, "THRESHOLDS", colour.THRESHOLDS[-1:])
    assert searched < min(0.01, 0.5 * error_of_r(burst))


@pytest.mark.parametrize(
    ("seconds", "rate_hz", "strengths"),
    [(30, 25, STRENGTHS), (24, 200, [1.5, -1, 0]), (140, 50, STRENGTHS)],
)
def test_every_feature_comes_from_the_steadied_pulse(seconds, rate_hz, strengths):
    raw = still(seconds, rate_hz)
    shaken = moved(raw, jolting(1, seconds, rate_hz), np.array(strengths))
    with pytest.raises(UnusableSignalError):
        pulse_features(shaken, "aot-vmd")
    assert pulse_features(shaken) == pytest.approx(pulse_features(raw), rel=0.05, abs=0.02)


def test_the_doubt_is_of_the_size_of_the_error():
    scores = []
    for seed in range(8):
        steady = steadied(moved(still(), swaying(seed)), COLUMNS)
        error = np.log(pulse_features(steady.recording)[R] / 0.5)
        scores.append(error / np.linalg.norm(steady.doubts[0] - steady.doubts[2]))
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.parametrize("jitter", [0.02, 0.3])
def test_a_still_recording_is_left_alone(jitter):
    assert steadied(still(jitter=jitter), COLUMNS) is None


def test_a_wavelength_that_slips_out_of_step_is_no_second_rhythm():
    raw = still(40)
    values = raw.values[:1500].copy()
    values[700:, 0] = raw.values[712:1512, 0]
    slipped = replace(raw, values=values)
    assert pulse_features(slipped)[R] == pytest.approx(0.5, rel=0.05)


def test_motion_of_the_pulses_own_colour_is_refused():
    with pytest.raises(UnusableSignalError):
        pulse_features(moved(still(), swaying(0, band_hz=(0.6, 7)), np.full(3, 1.5)))


def test_motion_without_a_pulse_is_refused():
    for seed in range(5):
        waves = np.stack([swaying(3 * seed + n, band_hz=(0.6, 3)) for n in COLUMNS], axis=1)
        with pytest.raises(UnusableSignalError):
            pulse_features(replace(still(), values=3e4 + 300 * waves))


def test_removing_motion_does_not_smooth_a_fault_over():
    shaken = moved(still(), jolting(0))
    shaken.values[700:, 0] += 6000
    assert steadied(shaken, COLUMNS) is None
    shaken = moved(still(), jolting(0))
    shaken.values[1100:1300] = np.nan
    assert steadied(shaken, COLUMNS).recording.duration_s == 22


def test_analysis_and_denoising_take_motion_out_and_say_so():
    shaken = moved(still(), jolting(0))
    analysis = analyze_recording(shaken)
    assert analysis.features == pytest.approx(pulse_features(shaken))
    assert float(analysis.warnings[0].split()[2]) == pytest.approx(1.5, abs=0.25)
    assert (
        np.corrcoef(denoise_recording(shaken).values[:, 0], ppg(30, 50, jitter=0.06))[0, 1] < -0.98
    )


def test_a_faint_pulse_does_not_hide_a_large_jolt():
    t = times(10, 100)
    wave = ppg(10) + 14 * np.exp(-(((t - 3) / 0.4) ** 2)) * np.sin(9 * t)
    assert find_beats(wave, 100, "ppg").faint
    with pytest.raises(UnusableSignalError, match="Hold still"):
        usable_stretch(recording(ppg=wave))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(600, 900), st.floats(0, 30), st.sampled_from([1e-9, 1, 1e9]), st.integers(0, 99))
def test_any_mixture_is_steadied_to_finite_samples_or_not_at_all(length, size, gain, seed):
    raw = moved(still(), jolting(seed), size * noise(3, seed=seed)).cut(0, length)
    with suppress(UnusableSignalError):
        steady = steadied(replace(raw, values=raw.values * gain), COLUMNS)
        assert steady is None or np.isfinite(steady.recording.values).all()


def at(glucose, minutes):
    """A pulse that is 30% deeper at 940 nm for each 100 mg/dL."""
    random = np.random.default_rng(minutes)
    raw = still(bpm=random.uniform(68, 76), reflection=random.uniform(0.4, 0.5))
    depths = random.lognormal(0, 0.005, 3) * [1, 1, 1 + 0.003 * (glucose - 110)]
    start = MORNING + timedelta(minutes=minutes)
    return replace(raw, values=3e4 + (raw.values - 3e4) * depths, start=start)


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    calibration = Calibration("me", Store(tmp_path_factory.mktemp("motion") / "store.sqlite"))
    for number, glucose in enumerate(np.random.default_rng(0).uniform(80, 190, 40)):
        calibration.add_measurement(at(glucose, 20 * number), Example({}, glucose_mg_dl=glucose))
    assert calibration.fit().verified
    return calibration


def test_an_estimate_under_motion_is_right_and_has_a_wider_interval(calibration):
    calm = calibration.estimate(at(150, 1500))
    shaken = calibration.estimate(moved(at(150, 1600), swaying(0)))
    assert (shaken.status, shaken.glucose_mg_dl) == ("ok", pytest.approx(150, rel=0.06))
    assert shaken.high_mg_dl / shaken.low_mg_dl > 1.02 * calm.high_mg_dl / calm.low_mg_dl


def test_the_same_motion_is_a_larger_share_of_a_lower_glucose():
    usual = UsualLight.of((at(glucose, glucose), glucose) for glucose in range(80, 190, 10))
    low, high = (
        usual.motion_sd(get_method().extract(moved(at(glucose, 0), swaying(0))))
        for glucose in (80, 180)
    )
    assert low / high == pytest.approx(180 / 80, rel=0.25)


def test_a_calibration_that_does_not_rest_on_colour_refuses_a_steadied_pulse():
    usual = UsualLight.of((at(110, glucose), glucose) for glucose in range(80, 190, 5))
    assert screened_features(at(110, 0), get_method().extract, usual)
    with pytest.raises(UnusableSignalError, match="shape"):
        screened_features(moved(at(110, 0), swaying(0)), get_method().extract, usual)


@pytest.mark.parametrize("columns", [[0, 1, 2], [2]])
def test_a_calibration_that_does_not_rest_on_colour_refuses_slow_sampling(columns):
    def sampled(raw, every=1):
        channels = tuple(raw.channels[column] for column in columns)
        values = raw.values[::every, columns]
        return replace(raw, channels=channels, values=values, rate_hz=raw.rate_hz / every)

    def features(calibrated, measured):
        day = ((sampled(at(110, glucose), calibrated), glucose) for glucose in range(80, 190, 5))
        usual = UsualLight.from_json(UsualLight.of(day).to_json())
        return screened_features(sampled(at(110, 0), measured), get_method().extract, usual)

    assert features(2, 2)
    for calibrated, measured, rate in (3, 3, "16.7"), (1, 2, "25"), (2, 1, "25"):
        with pytest.raises(UnusableSignalError, match=f"{rate} Hz changes the pulse's shape"):
            features(calibrated, measured)


def test_a_calibration_that_rests_on_colour_answers_at_a_slow_rate(calibration):
    raw = at(150, 1800)
    slow = replace(raw, values=raw.values[::3], rate_hz=raw.rate_hz / 3)
    estimate = calibration.estimate(slow, allow_unverified=True)
    assert estimate.glucose_mg_dl == pytest.approx(150, rel=0.08)


def test_of_two_rhythms_only_a_calibration_can_choose(calibration):
    both, t = moved(at(150, 1700), ppg(30, 50, bpm=93)), times(30, 50)
    # Both quicken, or they would be steadier than hearts and pass for a lamp.
    quickening = [np.interp(0.8 * t + t**2 / 150, t, x) for x in both.values.T]
    both = replace(both, values=np.stack(quickening, axis=1))
    with pytest.raises(UnusableSignalError, match="Two rhythms"):
        pulse_features(both)
    assert calibration.estimate(both).glucose_mg_dl == pytest.approx(150, rel=0.05)
