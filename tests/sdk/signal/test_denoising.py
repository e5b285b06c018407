import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.denoising import RATE_HZ, butterworth, snr_db, spoil
from glucopulse.sdk import InputError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.signal import aot_vmd, plain_vmd
from tests.sdk.signal.waves import noise, ppg, times


def pulse(seconds=30, rate_hz=RATE_HZ, **options):
    wave = ppg(seconds, rate_hz, **options)
    return (wave - wave.mean()) / wave.std()


@pytest.mark.parametrize("noise_sd", [0.03, 0.3, 1.0])
def test_on_real_pulses_it_beats_plain_vmd_and_the_filter(real_data, noise_sd):
    scores = []
    for number in (1, 5, 10, 101, 102, 137, 171, 206, 241):
        raw = read_recording(real_data / "hb-ppg" / f"{number}.csv", rate_hz=RATE_HZ).values[:, 3]
        truth = butterworth(raw)[:6000]
        x = spoil(truth / truth.std(), noise_sd, number)
        outputs = (aot_vmd(x, RATE_HZ), plain_vmd(x, RATE_HZ), butterworth(x))
        scores.append([snr_db(truth / truth.std(), output) for output in outputs])
    ours, plain, filtered = np.median(scores, axis=0)
    assert ours > max(plain, filtered) + 1.5


@pytest.mark.parametrize("bpm", [36, 72, 170])
def test_a_clean_pulse_is_not_harmed(bpm):
    truth = pulse(bpm=bpm)
    assert snr_db(truth, aot_vmd(truth + 500, RATE_HZ)) > 28


def test_fast_breathing_and_hum_are_removed():
    truth, t = pulse(bpm=90), times(30, RATE_HZ)
    x = truth + 1.5 * np.sin(2 * np.pi * 0.48 * t) + np.sin(2 * np.pi * 50 * t)
    assert snr_db(truth, aot_vmd(x, RATE_HZ)) > 25


@pytest.mark.parametrize("noise_sd", [0, 0.3, 1.0])
def test_noise_does_not_change_the_height_of_the_pulse(noise_sd):
    truth = pulse()
    gains = [
        aot_vmd(spoil(truth, noise_sd, seed), RATE_HZ) @ truth / len(truth) for seed in range(6)
    ]
    assert np.mean(gains) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("scale", [-1, 1e-6, 1e9])
def test_units_and_polarity_are_kept(scale):
    x = spoil(pulse(), 0.2, 0)[:-1]
    np.testing.assert_allclose(aot_vmd(scale * x, RATE_HZ) / scale, aot_vmd(x, RATE_HZ), atol=1e-5)


def test_the_windows_of_a_long_recording_join_without_a_seam():
    truth = pulse(200, 50)
    clean = aot_vmd(truth + np.sin(times(200, 50)), 50)
    assert np.abs(clean - truth)[100:-100].max() < 0.12


def test_lost_samples_stay_lost_and_spoil_nothing_else():
    x = pulse()
    x[1000:1005] = np.nan
    clean = aot_vmd(x, RATE_HZ)
    assert np.array_equal(np.isnan(clean), np.isnan(x))
    assert np.nanmax(np.abs(clean - x)[400:-400]) < 0.15


@settings(max_examples=40)
@given(
    st.floats(1, 12), st.sampled_from([10, 25, 64, 202.3]), st.integers(0, 4), st.integers(0, 99)
)
def test_any_signal_gives_a_bounded_answer(seconds, rate_hz, kind, seed):
    hiss = noise(int(seconds * rate_hz) + 1, seed=seed)
    ramp = np.arange(len(hiss), dtype=float)
    x = [hiss, hiss.cumsum(), ramp, 0 * ramp, 1.0 * (ramp == seed)][kind]
    for denoise in (aot_vmd, plain_vmd):
        assert np.abs(denoise(x, rate_hz)).max() <= 2 * np.ptp(x)


def test_too_little_is_refused_with_the_length_needed():
    with pytest.raises(InputError, match="at least 1 s"):
        aot_vmd([1.0], 100)
