"""A pulse too faint for its single beats to be clear, found by its steady repetition."""

import numpy as np
from scipy import fft, ndimage, signal

from glucopulse.sdk.signal.detection import INTERVAL_S, NO_DETECTIONS, Detections, between_samples
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.signal.samples import excerpts, span
from glucopulse.sdk.values.arrays import Floats

_BAND_HZ = (0.7, 4.0)
_PERIOD_S = (0.12, 1.6)
_EVEN_OVER_S = 1.2
_JUDGED_OVER_S = 10.0
_LEAST_REPETITION = 0.45


def detect(x: Floats, rate_hz: float, _: Floats) -> Detections:
    """The beats of an upright PPG. Their clarity is how well the wave repeats around them."""
    wave = band_pass(x, rate_hz, *_BAND_HZ)
    slope = np.gradient(wave)
    # Evened out, a jolt counts for no more than the beat that it hides.
    power = ndimage.uniform_filter1d(slope**2, round(_EVEN_OVER_S * rate_hz))
    even = slope / np.sqrt(np.maximum(power, 1e-6 * power.max()) + np.finfo(float).tiny)
    lags = _lags(even, rate_hz)
    if not lags:
        return NO_DETECTIONS
    heart_hz = rate_hz / lags[0]
    swing = band_pass(np.cumsum(even), rate_hz, 0.7 * heart_hz, 1.4 * heart_hz)
    crests = signal.find_peaks(swing, distance=0.65 * lags[0])[0]
    near = span(lags[0], 0.15, 0.15)
    tops = np.clip(crests + near[excerpts(wave, crests, near).argmax(axis=1)], 0, len(x) - 1)
    over = round(_JUDGED_OVER_S * rate_hz)
    repetition = np.mean(
        [
            ndimage.uniform_filter1d(even[lag:] * even[:-lag], over).take(
                tops - lag // 2, mode="clip"
            )
            for lag in lags
        ],
        axis=0,
    ) / np.mean(even**2)
    tops = tops[(kept := (repetition > 0.7 * _LEAST_REPETITION) & (tops > 0) & (tops < len(x) - 1))]
    sizes = np.ptp(excerpts(wave, tops, span(lags[0], 0.5, 0.5)), axis=1)
    return Detections(between_samples(wave, tops) / rate_hz, sizes, np.minimum(repetition[kept], 1))


def _lags(even: Floats, rate_hz: float) -> tuple[int, ...]:
    """The samples in one beat and in two, if the wave repeats after both."""
    size = fft.next_fast_len(len(even) + round(3 * _PERIOD_S[1] * rate_hz), real=True)
    match = fft.irfft(np.abs(fft.rfft(even, size)) ** 2, size)
    # As if every recording lasted as long as the part that a beat is judged over.
    lags = np.arange(round(2.2 * _PERIOD_S[1] * rate_hz))
    match = match[lags] * (1 - lags / (_JUDGED_OVER_S * rate_hz)) / (1 - lags / len(even))
    periods = signal.find_peaks(match[: round(_PERIOD_S[1] * rate_hz)], height=0)[0]
    periods = periods[periods >= _PERIOD_S[0] * rate_hz]
    if not len(periods):
        return ()
    # At a low sample rate, two beats that are too fast for a heart can match better than one.
    if (match[periods[periods < INTERVAL_S[0] * rate_hz]] > 0.6 * match[periods].max()).any():
        return ()
    one = int(periods[np.argmax(match[periods] >= 0.85 * match[periods].max())])
    two = 2 * one - 1 + int(np.argmax(match[2 * one - 1 : 2 * one + 2]))
    return (one, two) if match[one] + match[two] > 2 * _LEAST_REPETITION * match[0] else ()
