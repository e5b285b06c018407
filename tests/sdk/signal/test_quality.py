from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

from glucopulse.sdk import InputError, UnusableSignalError
from glucopulse.sdk.signal import check_quality, usable_stretch
from tests.sdk.signal.waves import ecg, light, noise, ppg, recording, times

RATE_HZ = 202.3
T = times(60, RATE_HZ)
HISS = noise(len(T))
NO_HEARTBEAT = {
    "white noise": HISS,
    "random walk": HISS.cumsum(),
    "slow noise": signal.sosfilt(signal.butter(4, 2, fs=RATE_HZ, output="sos"), HISS),
    "ramp": T,
    "coarse ramp": np.round(1.3 * T),
    "breathing": np.sin(2 * np.pi * 0.3 * T) + T / 30,
    "50 Hz hum": np.sin(2 * np.pi * 50 * T),
    "60 Hz hum": np.round(100 * np.sin(2 * np.pi * 60 * T)),
}


@pytest.mark.parametrize("kind", ["ppg", "ecg"])
@pytest.mark.parametrize("name", NO_HEARTBEAT)
def test_what_has_no_heartbeat_is_not_usable(name, kind):
    quality = check_quality(NO_HEARTBEAT[name], RATE_HZ, kind)
    assert quality.problems == ("no-pulse",)
    assert "No heartbeat" in quality.reasons[0]


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        ("flat", np.full(3000, 512.0)),
        ("lost", np.full(3000, np.nan)),
        ("lost", np.where(np.arange(3000) % 500 < 60, np.nan, ppg())),
        ("clipped", np.minimum(ppg() + noise(3000, 0.002), 0.6)),
        ("noisy", ppg() + noise(3000, 3) * (np.arange(3000) % 1000 > 500)),
    ],
)
def test_the_problem_is_named(problem, x):
    assert check_quality(x, 100, "ppg").problems == (problem,)


def test_a_known_limit_tells_clipped_from_flat():
    assert check_quality(np.full(3000, 255), 100, "ppg", limits=(0, 255)).problems == ("clipped",)


@pytest.mark.parametrize("samples", [0, 1, 200])
def test_too_short_states_the_length_needed(samples):
    quality = check_quality(ppg()[:samples], 100, "ppg")
    assert quality.problems == ("too-short",)
    assert "at least 8 s" in quality.reasons[0]
    with pytest.raises(UnusableSignalError, match="at least 8 s"):
        usable_stretch(recording(ppg=ppg()[:samples]))


def test_a_method_may_ask_for_less():
    assert check_quality(ppg(2.1, 1000), 1000, "ppg", min_seconds=2).usable


def test_too_low_a_rate_states_the_rate_needed():
    assert "at least 50 Hz" in check_quality(ecg(30, 25), 25, "ecg").reasons[0]


@pytest.mark.parametrize(("kind", "wave"), [("ppg", ppg), ("ecg", ecg)])
def test_an_irregular_rhythm_is_good(kind, wave):
    assert check_quality(wave(60, 250, 85, jitter=0.35), 250, kind).good_share > 0.97


def test_a_slow_channel_held_on_a_fast_grid_is_not_clipped():
    assert check_quality(ppg(30, 12.5).repeat(80), 1000, "ppg").good_share > 0.97


@pytest.mark.parametrize(
    "spoil",
    [lambda x: 0.3, lambda x: np.clip(x, 0.2, 0.6), lambda x: np.nan, lambda x: 9 * HISS[:1000]],
)
def test_ten_bad_seconds_in_sixty_are_left_out(spoil):
    x = ppg(60) + noise(6000, 0.002)
    x[1500:2500] = spoil(x[1500:2500])
    stretch = usable_stretch(recording(ppg=x))
    assert 2430 <= stretch.first < 2700
    assert stretch.recording.duration_s > 32


def test_a_stretch_is_upright_whole_and_keeps_its_level():
    raw = light()
    level = raw.values.mean(axis=0)
    raw.values[1000:1010] = np.nan
    stretch = usable_stretch(raw)
    values = stretch.recording.values
    assert values.shape == raw.values.shape
    np.testing.assert_allclose(values.mean(axis=0), level, rtol=1e-4)
    assert np.median(values[stretch.beats[0].peaks, 0]) > np.quantile(values[:, 0], 0.9)


def test_a_long_recording_gives_a_bounded_stretch_wherever_its_good_part_is():
    x = np.zeros(90000)
    x[-9000:] = ppg(90)
    stretch = usable_stretch(recording(ppg=x), max_seconds=30)
    assert stretch.recording.duration_s <= 30
    assert stretch.first > 80900
    np.testing.assert_allclose(x[stretch.first + stretch.beats[0].peaks][1:], x.max(), atol=0.1)


def test_channels_must_be_good_at_the_same_time():
    early, late = ppg(), ppg()
    early[1600:], late[:1400] = 0, 0
    with pytest.raises(UnusableSignalError, match="clean together"):
        usable_stretch(recording(red=early, ir=late))


def test_a_doubtful_rate_or_no_pulse_channel_is_refused():
    with pytest.raises(UnusableSignalError, match="delivers 55"):
        usable_stretch(replace(light(), rate_fault="It delivers 55 Hz."))
    with pytest.raises(InputError, match="no PPG or ECG"):
        usable_stretch(recording(eda=ppg()))


@pytest.mark.filterwarnings("error")
@given(
    arrays(float, st.integers(0, 400), elements=st.floats(width=32)),
    st.sampled_from([0.5, 10, 50, 130]),
    st.sampled_from(["ppg", "ecg"]),
)
def test_any_samples_get_a_verdict(x, rate_hz, kind):
    quality = check_quality(x, rate_hz, kind, min_seconds=1)
    assert len(quality.good) == len(x)
    assert quality.usable != bool(quality.reasons)
    assert (np.diff(quality.beats.peaks, prepend=-1, append=len(x)) > 0).all()
