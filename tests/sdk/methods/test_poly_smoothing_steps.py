from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from glucopulse.sdk.methods.poly_smoothing.regions import Regions
from glucopulse.sdk.methods.poly_smoothing.smoothing import NORMS, cubic_fit, smooth_rows
from glucopulse.sdk.methods.poly_smoothing.ssa import drop_noise_bits, ssa_components, ssa_denoise

RANDOM = np.random.default_rng(0)
GLUCOSE = np.sort(RANDOM.uniform(70, 200, 12))
FEATURE = 1e-4 * (GLUCOSE + RANDOM.normal(0, 20, 12))
NOISE = RANDOM.normal(size=4000)


def test_ssa_components_are_the_antidiagonal_means_of_the_svd():
    x = NOISE[:80]
    left, strengths, right = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(x, 32))
    first = np.fliplr(strengths[0] * np.outer(left[:, 0], right[0]))
    components = ssa_components(x)
    assert components[0] == pytest.approx([first.diagonal(31 - i).mean() for i in range(80)])
    assert components.sum(axis=0) == pytest.approx(x)


def test_only_bits_under_the_noise_level_are_cleared():
    ramp = np.linspace(0, 4095, 4000)
    quiet, noisy = drop_noise_bits(np.stack([ramp, 1000 + 12 * NOISE]))
    assert quiet == pytest.approx(np.round(ramp))
    assert noisy == pytest.approx(np.round(1000 + 12 * NOISE) // 16 * 16)


def test_denoising_keeps_the_pulse_and_its_level():
    pulse = 1e5 + np.sin(2 * np.pi * 1.2 * np.arange(4000) / 400)
    assert np.sqrt(np.mean((ssa_denoise(pulse + 0.3 * NOISE) - pulse) ** 2)) < 0.3 / 4


def test_l2_is_least_squares():
    expected = np.polyval(np.polyfit(GLUCOSE, FEATURE, 3), GLUCOSE)
    assert cubic_fit(GLUCOSE, FEATURE, "l2") == pytest.approx(expected)


def test_l1_is_the_best_cubic_through_four_of_the_points():
    def error(four):
        through = np.polyfit(GLUCOSE[list(four)], FEATURE[list(four)], 3)
        return np.abs(np.polyval(through, GLUCOSE) - FEATURE).sum()

    least = min(map(error, combinations(range(12), 4)))
    assert np.abs(cubic_fit(GLUCOSE, FEATURE, "l1") - FEATURE).sum() == pytest.approx(least)


def test_linf_of_a_quartic_is_chebyshevs():
    x = np.cos(np.linspace(0, np.pi, 41))
    assert cubic_fit(x, x**4, "linf") == pytest.approx(x**2 - 1 / 8, abs=1e-7)


@settings(max_examples=25)
@given(arrays(np.int16, st.tuples(st.just(2), st.integers(1, 15))))
def test_each_fit_wins_under_its_own_norm(points):
    x, y = points.astype(float)
    residuals = np.array([cubic_fit(x, y, norm) - y for norm in NORMS])
    for own, order in enumerate((1, 2, np.inf)):
        sizes = np.linalg.norm(residuals, order, axis=1)
        assert sizes[own] <= sizes.min() * (1 + 1e-5) + 1e-5


@pytest.mark.parametrize("target", ["features", "references", "both", "none"])
def test_only_the_target_is_smoothed(target):
    features, glucose = smooth_rows(FEATURE[:, None], GLUCOSE, "l2", target)
    assert np.array_equal(features[:, 0], FEATURE) == (target in ("references", "none"))
    assert np.array_equal(glucose, GLUCOSE) == (target in ("features", "none"))


def test_each_range_goes_to_the_model_that_wins_there():
    glucose = np.arange(60.0, 210, 5)
    errors = np.where(np.arange(30)[:, None] // 10 == [2, 0, 1], 1.0, 9.0)
    regions = Regions.fit(glucose[:, None] + errors, glucose, threshold=0.6)
    estimates = np.array([[71.0, 72, 73], [121, 122, 123], [181, 182, 183], [401, 402, 403]])
    assert regions.fuse(estimates).tolist() == [72, 123, 181, 401]
    assert regions.edges.tolist() == [92.5, 142.5, 192.5]


def test_equal_references_make_one_region():
    regions = Regions.fit(np.array([[90.0, 99], [95, 101]]), np.full(2, 100.0), threshold=0.6)
    assert regions.fuse(np.array([[50.0, 60]])).tolist() == [60]
