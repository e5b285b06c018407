"""The slow part of a PPG: level, drift and breathing."""

import numpy as np
from scipy import fft, signal
from scipy.linalg import blas

from glucopulse.sdk.values.arrays import Floats

BASELINE_RATE_HZ = 7.5
"""A sample rate that is ample for `baseline`."""

_LEAST_CUT_HZ = 0.39
_HIGHEST_CUT_HZ = 0.6
_TRANSITION_HZ = 0.08
_MEMORY_S = 6.0
_EXTENSION_S = 10.0
_STRONG_SHARE = 0.03


def baseline(x: Floats, rate_hz: float, heart_hz: float) -> Floats:
    """Everything slower than a sharp cut that lies between the breathing and the heart rate.

    A sharp filter rings for seconds at a recording's ends, so the signal is first continued past
    them by linear prediction.
    """
    steps = np.arange(len(x)) - (len(x) - 1) / 2
    trend = x.mean() + steps * (steps @ x) / (steps @ steps)
    wave = x - trend
    predictor = _burg(wave, min(round(_MEMORY_S * rate_hz), len(x) // 3))
    extra = round(_EXTENSION_S * rate_hz)
    before, after = (_continue(part, predictor, extra) for part in (wave[::-1], wave))
    spectrum = fft.dct(np.concatenate([before[::-1], wave, after]))
    hz = np.arange(len(spectrum)) * rate_hz / (2 * len(spectrum))
    ramp = np.clip(0.5 - (hz - _cut_hz(wave, rate_hz, heart_hz)) / _TRANSITION_HZ, 0, 1)
    slow: Floats = trend + fft.idct(spectrum * np.sin(ramp * np.pi / 2) ** 2)[extra:-extra]
    return slow


def _cut_hz(wave: Floats, rate_hz: float, heart_hz: float) -> float:
    """Just above the fastest strong swing that is clearly slower than the heart."""
    bins = 2 * len(wave)
    power = np.abs(fft.rfft(wave * np.hanning(len(wave)), bins)) ** 2
    hz = fft.rfftfreq(bins, 1 / rate_hz)
    highest_hz = min(0.7 * heart_hz, _HIGHEST_CUT_HZ)
    # Under this window and padding, a tone's peak holds a third of its power.
    least = _STRONG_SHARE * power[hz >= highest_hz].sum() / 3
    swings = hz[signal.find_peaks(power[hz < highest_hz], height=least)[0]]
    return float(max(min(swings.max(initial=0) + _TRANSITION_HZ, highest_hz), _LEAST_CUT_HZ))


def _burg(x: Floats, order: int) -> Floats:
    """The denominator of a stable all-pole model, by Burg's method."""
    forward, backward = x[1:], x[:-1]
    predictor = np.zeros(order + 1)
    predictor[0] = 1
    # Fitting on past this floor would model rounding errors.
    floor = 1e-10 * (x @ x)
    for stage in range(1, order + 1):
        if (energy := blas.ddot(forward, forward) + blas.ddot(backward, backward)) <= floor:
            break
        reflection = -2 * blas.ddot(forward, backward) / energy
        predictor[: stage + 1] += reflection * predictor[stage::-1]
        # Adds `reflection` times each error to the other, in one call.
        forward, backward = blas.drotm(forward, backward, (0, 1, reflection, reflection, 1))
        forward, backward = forward[1:], backward[:-1]
    return predictor


def _continue(x: Floats, predictor: Floats, count: int) -> Floats:
    order = len(predictor) - 1
    state = -np.convolve(predictor, x[-order:])[order:]
    continued: Floats = signal.lfilter([1.0], predictor, np.zeros(count), zi=state)[0]
    return continued
