import numpy as np
import pytest
from scipy import signal, stats

from glucopulse.sdk.features.complexity import (
    c0_complexity,
    fractal_dimension,
    skewness,
    spectral_entropy,
)
from tests.sdk.signal.waves import noise, ppg, times

TONE = np.sin(2 * np.pi * times(20, 200))
WAVE = ppg() + noise(3000, 0.05)


def test_they_agree_with_scipy():
    power = signal.periodogram(WAVE)[1]
    assert skewness(WAVE) == pytest.approx(stats.skew(WAVE))
    assert spectral_entropy(WAVE) == pytest.approx(stats.entropy(power, base=len(power)))


@pytest.mark.parametrize(
    ("measure", "of_tone", "of_noise"),
    [(fractal_dimension, 1, 2), (c0_complexity, 0, 1 - 2 / np.e), (spectral_entropy, 0, 0.945)],
)
def test_a_tone_and_white_noise_give_what_theory_says(measure, of_tone, of_noise):
    assert measure(TONE) == pytest.approx(of_tone, abs=0.02)
    assert measure(noise(4000)) == pytest.approx(of_noise, abs=0.02)


def test_a_random_walk_has_dimension_one_and_a_half():
    assert fractal_dimension(noise(8000).cumsum()) == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize("measure", [skewness, fractal_dimension, c0_complexity, spectral_entropy])
def test_scale_and_offset_do_not_matter_and_nothing_gives_nan(measure):
    assert measure(1e-9 * (WAVE + 40)) == pytest.approx(measure(WAVE))
    assert np.isfinite([measure(x) for x in ([], [1], [2, 2, 2], [0, 1], [0, 1] * 9)]).all()
