"""Filters, rate reduction and running statistics."""

from functools import lru_cache

import numpy as np
from scipy import signal

from glucopulse.sdk.signal.samples import median
from glucopulse.sdk.values.arrays import Floats

_HIGHEST_SHARE_OF_RATE = 0.45
_REACH = 6


def band_pass(x: Floats, rate_hz: float, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """A Butterworth filter run both ways. The upper edge gives way to a low sample rate."""
    high_hz = min(high_hz, _HIGHEST_SHARE_OF_RATE * rate_hz)
    sections = _butterworth(order, low_hz / rate_hz, high_hz / rate_hz)
    pad = min(round(1.5 * rate_hz / low_hz), len(x) - 1)
    wave = np.concatenate([x[pad:0:-1], x, x[-2 : -pad - 2 : -1]])
    for _ in ("forwards", "backwards"):
        wave = signal.sosfilt(sections, wave - wave[0])[::-1]
    return np.ascontiguousarray(wave[pad : pad + len(x)])


def band_pass_forwards(rows: Floats, rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    """Each row through one pass of a Butterworth filter, which is quick but shifts the phase."""
    sections = _butterworth(3, low_hz / rate_hz, min(high_hz / rate_hz, _HIGHEST_SHARE_OF_RATE))
    filtered: Floats = signal.sosfilt(sections, rows - rows[:, :1])
    return filtered


def decimate(x: Floats, rate_hz: float, least_hz: float) -> tuple[Floats, int]:
    """Every nth sample, free of aliases, and that n: the largest that leaves `least_hz`."""
    step = max(int(rate_hz // least_hz), 1)
    if step == 1:
        return x, 1
    count = -(-len(x) // step)
    before = _REACH * step
    after = count * step - len(x) + before
    blocks = np.concatenate([np.full(before, x[0]), x, np.full(after, x[-1])]).reshape(-1, step)
    # A polyphase filter as one matrix product, which is several times faster than scipy's.
    products = _low_pass(step) @ blocks.T
    wave = products[0, :count].copy()
    for lag in range(1, len(products)):
        wave += products[lag, lag : lag + count]
    return wave, step


def running_median(values: Floats, size: int) -> Floats:
    """The median of the `size` values (an odd count) around each, or of all if fewer."""
    if len(values) <= size:
        return np.full(len(values), median(values) if len(values) else np.nan)
    half = size // 2
    mirrored = np.concatenate([values[half:0:-1], values, values[-2 : -half - 2 : -1]])
    return np.sort(mirrored[np.arange(len(values))[:, None] + np.arange(size)])[:, half]


@lru_cache(maxsize=64)
def _butterworth(order: int, low: float, high: float) -> Floats:
    sections: Floats = signal.butter(order, (low, high), "bandpass", fs=1, output="sos")
    return sections


@lru_cache(maxsize=16)
def _low_pass(step: int) -> Floats:
    """The taps, a row for each block of `step` samples."""
    taps = signal.firwin(2 * _REACH * step + 1, 0.8 / step, window=("kaiser", 7.0))
    return np.append(taps, np.zeros(step - 1)).reshape(-1, step)
