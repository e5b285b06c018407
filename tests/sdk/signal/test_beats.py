from dataclasses import replace

import numpy as np
import pytest

from benchmarks.beats import analyzed_peaks, capnobase, count_matches, mit_bih
from glucopulse.sdk import ChannelKind, InputError
from glucopulse.sdk.features import analyze_recording
from glucopulse.sdk.signal import check_quality, find_beats, pair_beats
from tests.sdk.signal.waves import beat_times, ecg, noise, ppg, recording, times, train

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


@pytest.mark.parametrize(
    ("kind", "bpm", "jitter", "heights", "parts"),
    [
        ("ppg", 140, 0.03, (1, 0.7), ((0, 1, 0.05), (0.18, 0.35, 0.07))),
        ("ppg", 160, 0.03, (1, 0.55), ((0, 1, 0.045), (0.14, 0.35, 0.06))),
        ("ppg", 140, 0.3, (1, 0.9, 0.5, 1.1, 0.6), ((0, 1, 0.05), (0.12, 0.35, 0.07))),
        ("ppg", 50, 0.03, 1, ((0, 1, 0.07), (0.47, 0.5, 0.09))),
        ("ppg", 60, 0.04, 1, ((0, 1, 0.07), (0.5, 0.5, 0.09))),
        ("ppg", 61, 0.04, 1, ((0, 1, 0.07), (0.45, 0.56, 0.07))),
        ("ecg", 185, 0.03, (1, 0.5), ((0, 1, 0.01), (0.03, -0.2, 0.01), (0.16, 0.2, 0.03))),
        ("ecg", 65, 0.03, 1, ((0, 1, 0.01), (0.03, -0.2, 0.01), (0.25, 2, 0.04))),
        ("ecg", 55, 0.03, 1, ((0, 1, 0.01), (0.03, -0.2, 0.01), (0.33, -3, 0.045))),
    ],
    ids=[
        *("alternating", "deeply", "irregular", "late wave", "midway", "borderline wave"),
        *("alternating R", "tall T", "deep T"),
    ],
)
def test_the_rate_is_neither_halved_nor_doubled(kind, bpm, jitter, heights, parts):
    beats_s = beat_times(30, bpm, jitter)
    beats = find_beats(train(beats_s, heights, parts, rate_hz=200), 200, kind)
    assert not beats.inverted
    assert beats.heart_rate_bpm == pytest.approx(bpm, rel=0.05)


@pytest.mark.parametrize(("bpm", "rate_hz"), [(270, 100), (340, 100), (330, 25)])
def test_an_impossible_rate_is_not_thinned_to_a_possible_one(bpm, rate_hz):
    x = train(beat_times(30, bpm, 0.04), 1, ((0, 1, 0.03), (0.06, 0.3, 0.04)), rate_hz=rate_hz)
    assert check_quality(x, rate_hz, "ppg").problems == ("no-pulse",)


@pytest.mark.parametrize("undershoot", [0.35, 0.7])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_pulse_with_an_undershoot_is_the_right_way_up(undershoot, sign):
    x = train(beat_times(30, 62), 1, ((0, 1, 0.06), (0.13, -undershoot, 0.06)))
    beats = find_beats(sign * x, 100, "ppg")
    assert beats.inverted == (sign < 0)
    assert_found(beats, beat_times(30, 62), 30)


def test_the_slow_way_back_from_an_undershoot_is_no_beat():
    since = np.maximum(times(30, 100)[:, None] - beat_times(30, 52), 0)

    def wave(seconds, peak_s, power):
        return (seconds / peak_s * np.exp(1 - seconds / peak_s)) ** power

    x = (wave(since, 0.13, 4) - 0.3 * wave(np.maximum(since - 0.26, 0), 0.18, 3)).sum(axis=1)
    beats = find_beats(x + noise(len(x), 0.01), 100, "ppg")
    assert beats.heart_rate_bpm == pytest.approx(52, rel=0.02)


def test_a_rounded_faint_pulse_on_a_slow_wave_has_its_rate():
    t = times(30, 34)
    x = 3 * np.sin(np.pi * (t * 80 / 60 % 1) ** 0.8) + 10 * np.sin(0.63 * t) + noise(len(t), 0.3)
    quality = check_quality(x, 34, "ppg")
    assert quality.usable
    assert quality.beats.heart_rate_bpm == pytest.approx(80, rel=0.03)


@pytest.mark.parametrize(("jitter", "irregular"), [(0.05, False), (0.3, True)])
def test_an_irregular_rhythm_is_told(jitter, irregular):
    analysis = analyze_recording(recording(ppg=ppg(jitter=jitter)))
    assert analysis.channels[0].irregular is irregular
    assert any("irregular" in warning for warning in analysis.warnings) is irregular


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
