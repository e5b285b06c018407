"""Signals whose beats are known exactly."""

import numpy as np

from glucopulse.sdk import Recording
from glucopulse.sdk.values.channels import recognise_channel

DEPTHS = {"660nm": 0.01, "850nm": 0.016, "940nm": 0.02}


def times(seconds, rate_hz):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def beat_times(seconds, bpm=72, jitter=0.02, seed=0):
    lengths = np.random.default_rng(seed).uniform(
        1 - jitter, 1 + jitter, int(seconds * bpm / 30) + 4
    )
    return np.cumsum(lengths * 60 / bpm) - 90 / bpm


def _bumps(t, centres, parts):
    nearest = np.searchsorted(centres, t)
    since = t - centres.take(nearest + np.arange(-2, 2)[:, None], mode="clip")
    return sum(
        high * np.exp(-0.5 * ((since - late) / wide) ** 2) for late, high, wide in parts
    ).sum(0)


def ppg(seconds=30, rate_hz=100, bpm=72, jitter=0.02, reflection=0.45):
    """An upright pulse about 1 high, peaking at `beat_times`."""
    beat = 60 / bpm
    parts = ((0, 1, 0.08 * beat), (0.28 * beat, reflection, 0.15 * beat))
    return _bumps(times(seconds, rate_hz), beat_times(seconds, bpm, jitter), parts)


def train(beats_s, heights, parts, seconds=30, rate_hz=100):
    """Beats at these times, each made of (delay, height, width) parts."""
    since = times(seconds, rate_hz)[:, None] - beats_s
    waves = sum(high * np.exp(-0.5 * ((since - late) / wide) ** 2) for late, high, wide in parts)
    return waves @ np.resize(heights, len(beats_s)) + noise(len(since), 0.01)


def ecg(seconds=30, rate_hz=250, bpm=72, jitter=0.02, early_s=0.0):
    parts = ((-0.16, 0.15, 0.02), (0, 1, 0.011), (0.03, -0.25, 0.01), (0.24, 0.35, 0.04))
    wave = _bumps(times(seconds, rate_hz), beat_times(seconds, bpm, jitter) - early_s, parts)
    return wave + noise(len(wave), 0.01)


def noise(count, sd=1.0, seed=1):
    return np.random.default_rng(seed).normal(0, sd, count)


def recording(rate_hz=100, **columns):
    channels = tuple(recognise_channel(name) for name in columns)
    return Recording(channels, np.stack(list(columns.values()), axis=1), rate_hz)


def light(seconds=30, rate_hz=100, **pulse):
    """Raw light at three wavelengths, which dips at each beat by `DEPTHS`."""
    wave = ppg(seconds, rate_hz, **pulse)
    wave -= wave.mean()
    columns = {name: 3e4 * (1 - depth * wave) for name, depth in DEPTHS.items()}
    return recording(rate_hz, **columns)
