"""Filtering, windows of 20 beats, and the 80 statistics of each signal: Li 2023, II-A and II-B."""

from functools import cache

import numpy as np
import pywt
from scipy import fft, signal

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.features import amplitude, complexity, recurrence
from glucopulse.sdk.features.excerpt import middle_stretch, resampled
from glucopulse.sdk.methods.sff_wcim.sizes import Size
from glucopulse.sdk.values.arrays import Arrays, Floats
from glucopulse.sdk.values.recording import Recording

RATE_HZ = 1000.0
BEATS = 20
LEVELS = 7
STATISTICS = (
    "kurtosis",
    "skewness",
    "mobility",
    "complexity",
    "fractal dimension",
    "correlation dimension",
    "C0 complexity",
    "spectral entropy",
    "Kolmogorov entropy",
    "Shannon entropy",
)
THINNING = 16
"""The two statistics that compare all pairs of states take every 16th sample."""

# More than level 7's wavelet spans.
_MARGIN = 1024
_FEWEST_BEATS = 6
_SLOWEST_WINDOW_S = 30.0
# These two follow the authors' code, github.com/SIATCAS/SFF-WCIM.
_CYCLE_BEFORE_PEAK = 0.36
_PULSE_DELAY_S = 0.35


def window_features(recording: Recording, columns: list[int], size: Size, most: int) -> Arrays:
    """Up to `most` consecutive windows from the middle, cut at the first column's beats.

    `statistics` is [window, 80 per column]; `cycles` is [window, column, beat, sample]. Fewer than
    20 beats make one shorter window.
    """
    stretch = middle_stretch(recording, columns, (most + 1) * _SLOWEST_WINDOW_S)
    beats_s = stretch.beats[0].times_s
    if len(beats_s) <= _FEWEST_BEATS:
        raise UnusableSignalError(
            f"The recording has {len(beats_s)} clear beats in a row, and at least "
            f"{_FEWEST_BEATS + 1} are needed. Record for 30 s, holding still.",
            reason="too-short",
        )
    length = min(BEATS, len(beats_s) - 1)
    count = min(most, (len(beats_s) - 1) // length)
    spare = (len(beats_s) - 1 - count * length) // 2
    windows = [beats_s[first : first + length + 1] for first in spare + length * np.arange(count)]
    statistics, cycles = [], []
    for number, raw in enumerate(stretch.recording.values.T):
        wave, rate_hz = resampled(raw, recording.rate_hz, RATE_HZ)
        wave = fir_filtered(wave)
        # A fixed delay after the R peak leaves the pulse's arrival time in its shape.
        delay_s = _PULSE_DELAY_S if number else 0.0
        statistics.append([_band_statistics(wave, times * rate_hz) for times in windows])
        cycles.append([_cycles(wave, (times + delay_s) * rate_hz, size) for times in windows])
    return {"statistics": np.hstack(statistics), "cycles": np.stack(cycles, 1).astype(np.float32)}


def fir_filtered(wave: Floats) -> Floats:
    """The band from 0.5 to 40 Hz of a signal at 1000 Hz, with no delay."""
    taps = _band_taps()
    padded = np.pad(wave - wave.mean(), len(taps) // 2, mode="reflect")
    filtered: Floats = signal.fftconvolve(padded, taps, mode="valid")
    return filtered


def wavelet_bands(wave: Floats, first: int, length: int) -> list[Floats]:
    """A window of the wave, then what each of db4's detail levels 1 to 7 adds to it.

    The transform takes in a margin, since the kink at a cut would outweigh all else in the finest
    levels. A wave from `fir_filtered` is smooth when mirrored, so its own ends make no kink.
    """
    wide = np.pad(wave, _MARGIN, mode="reflect")[first : first + length + 2 * _MARGIN]
    _, *details = pywt.mra(wide, "db4", LEVELS, transform="dwt", mode="symmetric")
    return [band[_MARGIN:-_MARGIN] for band in (wide, *details[::-1])]


def signal_statistics(x: Floats) -> list[float]:
    """The `STATISTICS` of one signal."""
    return [
        amplitude.kurtosis(x),
        complexity.skewness(x),
        *amplitude.hjorth_parameters(x),
        complexity.fractal_dimension(x),
        recurrence.correlation_dimension(x[::THINNING]),
        complexity.c0_complexity(x),
        complexity.spectral_entropy(x),
        recurrence.kolmogorov_entropy(x[::THINNING]),
        amplitude.shannon_entropy(x),
    ]


def _band_statistics(wave: Floats, peaks: Floats) -> Floats:
    # A few samples more make the spectra several times quicker.
    bands = wavelet_bands(wave, round(peaks[0]), fft.next_fast_len(round(peaks[-1] - peaks[0])))
    return np.concatenate([signal_statistics(band) for band in bands])


@cache
def _band_taps() -> Floats:
    high_pass = signal.firwin(6001, 0.5, pass_zero=False, fs=RATE_HZ)
    # Levels 1 to 3 lie above 60 Hz. Only a stop band this deep keeps the converter's noise, and so
    # the sample rate, out of their statistics.
    low_pass = signal.firwin(1001, 40, window=("kaiser", 14.0), fs=RATE_HZ)
    taps: Floats = signal.fftconvolve(high_pass, low_pass)
    return taps


def _cycles(wave: Floats, peaks: Floats, size: Size) -> Floats:
    """One cycle around each peak, at unit SD, averaged in groups down to the network's rows."""
    phases = np.arange(size.samples) / size.samples - _CYCLE_BEFORE_PEAK
    moments = peaks[:, None] + np.median(np.diff(peaks)) * phases
    whole = moments[(moments[:, 0] >= 0) & (moments[:, -1] < len(wave))]
    cycles = np.interp(whole, np.arange(len(wave)), wave)[np.arange(BEATS) % len(whole)]
    rows = cycles.reshape(size.rows, -1, size.samples).mean(axis=1)
    scaled: Floats = (rows - rows.mean()) / rows.std()
    return scaled
