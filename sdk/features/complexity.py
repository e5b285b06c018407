"""Measures of a wave's shape and irregularity. None depends on its scale or offset.

A constant wave, or one too short to measure, gives the value of the simplest wave.
"""

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.values.arrays import Floats


def skewness(x: ArrayLike) -> float:
    """The third standardised moment: positive where the peaks are narrower than the troughs."""
    wave = _centred(x)
    squares = wave * wave
    return float(np.mean(squares * wave) / squares.mean() ** 1.5) if wave.any() else 0.0


def fractal_dimension(x: ArrayLike, longest_step: int = 8) -> float:
    """Higuchi's dimension: 1 for a smooth curve, 2 for white noise."""
    wave = _centred(x)
    steps = np.arange(1, min(longest_step, len(wave) // 2) + 1)
    lengths = np.array([np.abs(wave[step:] - wave[:-step]).sum() for step in steps.tolist()])
    lengths = lengths / ((len(wave) - steps) * steps**2)
    steps, lengths = steps[lengths > 0], lengths[lengths > 0]
    if len(steps) < 2:
        return 1.0
    log_steps = np.log(steps) - np.log(steps).mean()
    return float(-log_steps @ np.log(lengths) / (log_steps @ log_steps))


def c0_complexity(x: ArrayLike) -> float:
    """The share of the energy at frequencies with no more than the mean power: 0 to 1."""
    wave = _centred(x)
    if not wave.any():
        return 0.0
    power = np.abs(np.fft.fft(wave)) ** 2
    return float(power[power <= power.mean()].sum() / power.sum())


def spectral_entropy(x: ArrayLike) -> float:
    """The entropy of the power spectrum: 0 for one tone, 1 for a flat spectrum."""
    wave = _centred(x)
    if not wave.any():
        return 0.0
    power = np.abs(np.fft.rfft(wave)) ** 2
    power[1 : (len(wave) + 1) // 2] *= 2
    shares = power[power > 0] / power.sum()
    return float(-shares @ np.log(shares) / np.log(len(power)))


def _centred(x: ArrayLike) -> Floats:
    wave = np.asarray(x, dtype=np.float64)
    if not len(wave) or not (spread := wave.max() - wave.min()):
        return np.zeros(len(wave))
    centred: Floats = (wave - wave.sum() / len(wave)) / spread
    return centred
