from dataclasses import replace

import numpy as np
import pytest

from glucopulse.sdk import InputError, UnusableSignalError
from glucopulse.sdk.features import pulse_features
from glucopulse.sdk.features.pulse import DENOISERS
from tests.sdk.signal.waves import light, noise, ppg, recording, times

TRUE_R = {"r/660nm/850nm": 0.625, "r/660nm/940nm": 0.5, "r/850nm/940nm": 0.8}


@pytest.fixture(scope="module")
def usual():
    return pulse_features(light())


def some(features, names):
    return {name: features[name] for name in names}


@pytest.mark.parametrize("denoiser", DENOISERS)
@pytest.mark.parametrize("rate_hz", [25, 200, 2000])
def test_heart_rate_and_r_are_right_at_any_rate(rate_hz, denoiser):
    features = pulse_features(light(rate_hz=rate_hz), denoiser)
    assert some(features, TRUE_R) == pytest.approx(TRUE_R, rel=1e-3)
    assert features["heart_rate_bpm"] == pytest.approx(72, abs=0.3)


@pytest.mark.parametrize(
    "change", [lambda v: -v, lambda v: 2 * v.mean(axis=0) - v, lambda v: v * [1e-6, 3, 1e4]]
)
def test_polarity_and_gain_change_nothing(usual, change):
    raw = light()
    assert pulse_features(replace(raw, values=change(raw.values))) == pytest.approx(usual, rel=1e-4)


def test_the_order_of_the_channels_changes_nothing(usual):
    raw = light()
    features = pulse_features(replace(raw, channels=raw.channels[::-1], values=raw.values[:, ::-1]))
    assert list(features) == list(usual)
    assert features == pytest.approx(usual)


@pytest.mark.parametrize(
    "other", [{"bpm": 52}, {"bpm": 105}, {"seconds": 12}, {"seconds": 130}, {"rate_hz": 25}]
)
def test_shape_follows_neither_heart_rate_nor_length_nor_sample_rate(usual, other):
    shape = usual.keys() - {"heart_rate_bpm", "rhythm/step", "rhythm/spread"}
    assert some(pulse_features(light(**other)), shape) == pytest.approx(
        some(usual, shape), abs=0.012
    )


def test_rhythm_follows_how_the_beats_vary():
    # Lengths drawn evenly from 0.9 to 1.1 have an IQR of 0.1, and a median step of 0.059.
    features = pulse_features(light(240, 50, jitter=0.1))
    assert features["rhythm/spread"] == pytest.approx(0.1, rel=0.15)
    assert features["rhythm/step"] == pytest.approx(0.059, rel=0.15)


def test_shape_follows_the_reflected_wave(usual):
    stronger = pulse_features(light(reflection=0.5))
    assert stronger["reflection_height"] > usual["reflection_height"] + 0.025
    assert stronger["skewness/940nm"] < usual["skewness/940nm"] - 0.05


def test_noise_drift_and_a_twitch_in_one_channel_do_not_bias_r():
    raw, t, found = light(), times(30, 100), []
    twitch = 400 * np.exp(-(((t - 11.1) / 0.1) ** 2))
    for seed in range(12):
        values = raw.values.copy()
        values[:, 0] += noise(3000, 40, seed) + 200 * np.sin(2 * np.pi * 0.3 * t + seed) + twitch
        found.append(pulse_features(replace(raw, values=values))["r/660nm/940nm"])
    assert np.mean(found) == pytest.approx(0.5, rel=0.008)
    assert np.std(found) < 0.007


def test_channels_without_a_level_give_the_ratio_of_their_heights():
    wave = ppg() - ppg().mean()
    features = pulse_features(recording(red=wave + 1e-9, ir=3 * wave))
    assert features["ac/ir/red"] == pytest.approx(3)
    assert "r/ir/red" not in features


def test_a_refusal_names_the_channel():
    with pytest.raises(UnusableSignalError, match="ir: The signal is flat"):
        pulse_features(recording(red=ppg(), ir=np.ones(3000)))


def test_wrong_channels_and_denoisers_are_refused():
    with pytest.raises(InputError, match="need PPG channels"):
        pulse_features(recording(ecg=ppg()))
    with pytest.raises(InputError, match="Choose joint-vmd"):
        pulse_features(light(), "wavelet")


@pytest.mark.parametrize("filler", [0, 65535, np.nan])
def test_the_good_parts_on_both_sides_of_a_bad_one_are_used(filler):
    raw = light(60)
    raw.values[3500:, 0] = 3e4 + 1.2 * (raw.values[3500:, 0] - 3e4)
    raw.values[2500:3500] = filler
    features = pulse_features(raw)
    assert features["r/660nm/940nm"] == pytest.approx(0.55, abs=0.005)
    assert features["heart_rate_bpm"] == pytest.approx(72, abs=0.5)


def test_a_wavelength_recorded_at_another_moment_is_measured_on_its_own_beats(usual):
    raw = light()
    raw.values[:, 1] = light(bpm=75).values[:, 1]
    features = pulse_features(raw)
    assert some(features, TRUE_R) == pytest.approx(TRUE_R, rel=0.01)
    assert features["skewness/850nm"] == pytest.approx(usual["skewness/850nm"], abs=0.01)
