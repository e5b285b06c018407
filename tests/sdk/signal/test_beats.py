from dataclasses import replace

import numpy as np
import pytest

from benchmarks.beats import analyzed_peaks, capnobase, count_matches, mit_bih
from glucopulse.sdk import ChannelKind, InputError
from glucopulse.sdk.signal import find_beats, pair_beats
from tests.sdk.signal.waves import beat_times, ecg, noise, ppg

WAVES = {"ppg": ppg, "ecg": ecg}


def assert_found(beats, expected_s, seconds):
    def inner(times_s):
        edges = expected_s[(expected_s > 0.5) & (expected_s < seconds - 0.5)][[0, -1]]
        return times_s[(times_s > edges[0] - 0.1) & (times_s < edges[1] + 0.1)]

    np.testing.assert_allclose(inner(beats.times_s), inner(expected_s), atol=0.03)


@pytest.mark.parametrize("kind", WAVES)
@pytest.mark.parametrize(("bpm", "jitter"), [(35, 0.02), (72, 0.02), (200, 0.02), (80, 0.3)])
def test_slow_fast_and_irregular_beats_are_found(kind, bpm, jitter):
    beats = find_beats(WAVES[kind](30, 250, bpm, jitter), 250, kind)
    assert_found(beats, beat_times(30, bpm, jitter), 30)


@pytest.mark.parametrize("kind", WAVES)
def test_upside_down_and_rescaled_gives_the_same_beats(kind):
    x = WAVES[kind](30, 250)
    upright, inverted = find_beats(x, 250, kind), find_beats(7 - 1e-6 * x, 250, kind)
    assert (upright.inverted, inverted.inverted) == (False, True)
    np.testing.assert_allclose(inverted.times_s, upright.times_s, atol=1e-6)


@pytest.mark.parametrize("kind", WAVES)
def test_no_beat_is_lost_or_doubled_between_windows_or_at_a_change_of_gain(kind):
    x = WAVES[kind](700, 100)
    x[np.argmin(np.abs(x[40000:40080] - 0.02)) + 40000 :] *= 0.25
    assert_found(find_beats(x, 100, kind), beat_times(700), 700)


@pytest.mark.parametrize("kind", WAVES)
@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_gap_has_no_beats_and_does_not_lower_the_heart_rate(kind, filler):
    x = WAVES[kind](60, 250)
    x[5000:7500] = filler
    beats = find_beats(x, 250, kind)
    assert not ((beats.times_s > 20.2) & (beats.times_s < 29.9)).any()
    assert beats.heart_rate_bpm == pytest.approx(72, abs=1.5)


@pytest.mark.parametrize("kind", WAVES)
def test_noise_has_no_beats(kind):
    beats = find_beats(noise(15000), 250, kind)
    assert (len(beats.peaks), beats.heart_rate_bpm) == (0, None)


def test_other_kinds_are_refused():
    with pytest.raises(InputError, match="ppg and ecg"):
        find_beats(ppg(), 100, "other")


def test_pairing_skips_beats_without_a_partner():
    r_peaks = find_beats(ecg(early_s=0.3), 250, "ecg")
    pulses = find_beats(ppg(), 100, "ppg")
    everything = len(pair_beats(r_peaks, pulses)[0])
    r_peaks = r_peaks.only(np.arange(len(r_peaks.peaks)) != 5)
    pulses = pulses.only(np.arange(len(pulses.peaks)) != 20)
    first, second = pair_beats(r_peaks, pulses)
    assert len(first) == everything - 2 > 30
    np.testing.assert_allclose(pulses.times_s[second] - r_peaks.times_s[first], 0.3, atol=0.02)
    assert not len(pair_beats(r_peaks, replace(pulses, times_s=np.empty(0)))[0])


@pytest.mark.parametrize(
    ("records", "kind", "best_peer"),
    [(capnobase, ChannelKind.PPG, 0.9990), (mit_bih, ChannelKind.ECG, 0.9941)],
)
def test_f1_on_labelled_records_reaches_the_best_peer(real_data, records, kind, best_peer):
    counts = [
        count_matches(analyzed_peaks(x, rate_hz, kind), labelled, rate_hz)
        for x, rate_hz, labelled in records(real_data)
    ]
    hits, false, missed = np.sum(counts, axis=0)
    assert 2 * hits / (2 * hits + false + missed) >= best_peer
