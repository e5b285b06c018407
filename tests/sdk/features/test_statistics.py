import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from glucopulse.sdk.features.amplitude import hjorth_parameters, kurtosis, shannon_entropy
from glucopulse.sdk.features.excerpt import resampled
from glucopulse.sdk.features.recurrence import correlation_dimension, kolmogorov_entropy
from glucopulse.sdk.features.rhythm import heart_rate_features, variability_features

MEASURES = [kurtosis, hjorth_parameters, shannon_entropy, correlation_dimension, kolmogorov_entropy]
SINE = np.sin(0.1 * np.sqrt(2) * np.arange(3000))
NOISE = np.random.default_rng(0).normal(size=3000)


def henon(length):
    x = [0.1, 0.1]
    while len(x) < length + 100:
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    return np.array(x[100:])


def test_kurtosis_of_a_sine_and_of_normal_noise():
    assert kurtosis(SINE) == pytest.approx(1.5, abs=0.01)
    assert kurtosis(NOISE) == pytest.approx(stats.kurtosis(NOISE, fisher=False))


def test_a_sines_mobility_is_its_frequency_and_its_complexity_is_one():
    assert hjorth_parameters(SINE) == pytest.approx((0.1 * np.sqrt(2), 1), rel=0.01)


def test_shannon_entropy_of_equally_filled_bins():
    assert shannon_entropy(np.arange(640.0)) == pytest.approx(6)
    assert shannon_entropy(np.array([0.0, 1, 0, 1])) == pytest.approx(1)


def test_correlation_dimension_of_a_line_an_attractor_and_noise():
    assert correlation_dimension(np.arange(3000.0)) == pytest.approx(1, abs=0.06)
    assert correlation_dimension(henon(3000)) == pytest.approx(1.21, abs=0.06)
    assert correlation_dimension(NOISE) == pytest.approx(2, abs=0.05)


def test_kolmogorov_entropy_ranks_order_chaos_and_noise():
    assert kolmogorov_entropy(SINE) < 0.25 < kolmogorov_entropy(henon(3000)) < 0.6
    assert kolmogorov_entropy(NOISE) > 2


@pytest.mark.parametrize("measure", MEASURES)
def test_scale_and_offset_do_not_matter(measure):
    assert measure(1e-6 * NOISE + 1e-4) == pytest.approx(measure(NOISE), rel=1e-6)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_flat_signal_gives_zero(measure):
    assert not np.any(measure(np.full(50, 0.1)))


@given(arrays(np.int16, st.integers(3, 60)))
def test_every_statistic_is_finite(samples):
    assert np.isfinite(np.hstack([measure(samples.astype(float)) for measure in MEASURES])).all()


def test_time_domain_variability_of_known_intervals():
    features = variability_features(np.cumsum([0, 0.8, 0.9, 0.86, 0.8]))
    expected = {
        "mean_interval": 840,
        "sdnn": np.sqrt(7200 / 3),
        "rmssd": np.sqrt(15200 / 3),
        "sdsd": np.sqrt(15200 / 2),
        "nn50": 2,
        "pnn50": 50,
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected)
    assert len(features) == 13


def test_each_band_holds_the_power_of_its_swing():
    beats = [0.0]
    while beats[-1] < 300:
        swings = np.array([0.02, 0.04, 0.02]) @ np.sin(
            2 * np.pi * np.array([0.02, 0.1, 0.25]) * beats[-1]
        )
        beats.append(beats[-1] + 0.8 + swings)
    expected = {"vlf": 200, "lf": 800, "hf": 200, "total_power": 1200}
    expected |= {"lf_to_hf": 4, "lf_share": 0.8, "hf_share": 0.2}
    features = variability_features(np.array(beats))
    assert {name: features[name] for name in expected} == pytest.approx(expected, rel=0.08)


def test_heart_rate_figures_of_known_rates():
    rates = np.array([60, 60, 70, 80, 100])
    assert heart_rate_features(np.cumsum([0, *(60 / rates)])) == pytest.approx(
        {
            "rate_mean": 74,
            "rate_median": 70,
            "rate_mode": 60,
            "rate_variance": 280,
            "rate_sd": np.sqrt(280),
            "rate_range": 40,
            "rate_iqr": 20,
            "rate_skewness": stats.skew(rates),
            "rate_kurtosis": stats.kurtosis(rates, fisher=False),
            "rate_mad": 10,
        }
    )


def test_a_metronome_has_finite_figures():
    beats = 0.8 * np.arange(30)
    assert np.isfinite(list(variability_features(beats).values())).all()
    assert heart_rate_features(beats)["rate_skewness"] == 0


@pytest.mark.parametrize("rate_hz", [25, 202.4, 1000, 2175])
def test_resampling_keeps_a_small_pulse_on_a_large_level(rate_hz):
    def light(seconds):
        return 1e5 + np.sin(2 * np.pi * 1.3 * seconds)

    wave, new_hz = resampled(light(np.arange(round(10 * rate_hz)) / rate_hz), rate_hz, 1000)
    assert new_hz == pytest.approx(1000, rel=0.01)
    assert np.abs(wave - light(np.arange(len(wave)) / new_hz))[1000:-1000].max() < 1e-3
