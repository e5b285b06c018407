from datetime import timedelta

import numpy as np
import pytest
import torch
from scipy import stats

from benchmarks.window_statistics import library_statistics
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk.methods import Example
from glucopulse.sdk.methods.sff_wcim.fusion import Fusion, recent_outputs
from glucopulse.sdk.methods.sff_wcim.layers import Morphology
from glucopulse.sdk.methods.sff_wcim.selection import select_statistics
from glucopulse.sdk.methods.sff_wcim.sizes import SIZES
from glucopulse.sdk.methods.sff_wcim.windows import fir_filtered, signal_statistics, wavelet_bands
from tests.sdk.methods.trials import emulated

SECONDS = np.arange(20_000) / 1000


def tone(hz):
    return np.sin(2 * np.pi * hz * SECONDS)


@pytest.mark.parametrize("column", [0, 1])
def test_all_statistics_match_antropy_neurokit_and_scipy(column):
    wave = fir_filtered(emulated("ecg-ppg").values[:, column])
    for band in wavelet_bands(wave, 2000, 6000):
        assert signal_statistics(band) == pytest.approx(library_statistics(band), abs=1e-5)


def test_the_filter_keeps_the_band_in_place_and_removes_the_rest():
    filtered = fir_filtered(5 + tone(0.15) + tone(1.2) + tone(30) + tone(50))
    assert np.abs(filtered - tone(1.2) - tone(30))[3500:-3500].max() < 0.02


@pytest.mark.parametrize("level", range(1, 8))
def test_each_level_holds_its_octave(level):
    wave = tone(0.7 * 1000 / 2**level)
    original, *details = wavelet_bands(wave, 3000, 9000)
    assert np.array_equal(original, wave[3000:12_000])
    assert np.argmax([detail.var() for detail in details]) == level - 1


def test_a_windows_edges_leave_no_spike_in_the_fine_levels():
    finest = wavelet_bands(fir_filtered(tone(1.3) + tone(7)), 5000, 9000)[1]
    assert stats.kurtosis(finest, fisher=False) < 5


def test_selection_finds_the_informative_columns():
    random = np.random.default_rng(0)
    x = random.normal(size=(200, 40))
    selected = select_statistics(x, x[:, :8].sum(axis=1), recordings=200, seed=0)
    assert set(range(8)) <= set(selected)
    assert len(selected) <= 10


def test_one_stray_recording_does_not_hide_the_best_column():
    random = np.random.default_rng(0)
    glucose = random.normal(size=24)
    x = glucose[:, None] * np.repeat([5, 0.7], [1, 39]) + random.normal(size=(24, 40))
    x[glucose.argsort()[10], 0] = -200
    assert 0 in select_statistics(x, glucose, recordings=24, seed=0)


def test_repeated_windows_do_not_make_noise_significant():
    random = np.random.default_rng(0)
    x, glucose = (np.repeat(random.normal(size=shape), 7, 0) for shape in ((20, 80), 20))
    assert len(select_statistics(x, glucose, recordings=20, seed=0)) == 5
    assert len(select_statistics(x, glucose, recordings=140, seed=0)) > 5


def test_the_papers_size_has_33280_features_a_signal():
    with torch.device("meta"):
        layers = Morphology(2, SIZES["paper"])
    assert layers.compress[0].weight.shape == (4000, 2 * 33_280)
    assert layers.resnets[0].to_empty(device="cpu")(torch.zeros(20, 1, 760)).numel() == 33_280


@pytest.mark.parametrize("size", ["small", "medium"])
def test_the_network_gives_a_value_and_40_features(size):
    cycles = torch.zeros(3, 2, SIZES[size].rows, SIZES[size].samples)
    assert Morphology(2, SIZES[size])(cycles).shape == (3, 41)


def history(*recordings, lends=None):
    """Recordings as (person, second, outputs), to each one's seven recent outputs."""
    examples = [
        Example({}, who, None if second is None else FIRST_MORNING + timedelta(seconds=second))
        for who, second, _ in recordings
    ]
    outputs = [np.array(values, dtype=float)[:, None] for *_, values in recordings]
    lends = np.array(lends or [True] * len(examples))
    return recent_outputs(examples, outputs, lends, memory_s=300)[:, :, 0].tolist()


def test_history_runs_back_in_time_whatever_the_order_given():
    later, earlier = history(("a", 90, [6, 7, 8]), ("a", 0, [1, 2, 3, 4, 5]))
    assert later == [8, 7, 6, 5, 4, 3, 2]
    assert earlier == [5, 4, 3, 2, 1, 3, 3]


@pytest.mark.parametrize(
    ("before", "second"), [(("a", 0), 301), (("b", 0), 30), (("a", 30), 30), (("a", None), None)]
)
def test_history_resets_at_a_gap_another_person_or_an_unknown_order(before, second):
    assert history((*before, [200]), ("a", second, [100])) == [[200] * 7, [100] * 7]


def test_an_unfamiliar_recording_is_left_out_of_history():
    assert history(("a", 0, [300]), ("a", 30, [100]), lends=[False, True])[1] == [100] * 7


@pytest.mark.parametrize("rows", [100, 300])
def test_fusion_averages_noise_follows_change_and_favours_the_better_model(rows):
    random = np.random.default_rng(0)
    glucose = random.uniform(80, 180, 2 * rows)
    noisy = random.normal(0, 20, (2 * rows, 7))
    stale = np.outer(random.normal(0, 20, 2 * rows), np.arange(7)) + 3
    recent = glucose[:, None, None] + np.stack([noisy, stale], axis=2)
    fusion = Fusion.fit(recent[:rows], glucose[:rows])
    fused, integrals = fusion.fuse(recent[rows:])
    errors = np.sqrt(((integrals - glucose[rows:, None]) ** 2).mean(axis=0))
    assert errors[0] < 10
    assert errors[1] < 3.5
    assert fusion.weights[1] > 0.9
    assert fused == pytest.approx(integrals @ fusion.weights)
