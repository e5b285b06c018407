"""R peaks of an ECG: bursts of steep slope that stand out among their neighbours."""

import numpy as np
from scipy import ndimage, signal

from glucopulse.sdk.arrays import Floats, Indices
from glucopulse.sdk.signal import detection
from glucopulse.sdk.signal.detection import NO_DETECTIONS, Detections
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.signal.samples import excerpts

WORKING_RATE_HZ = 180.0
LOWEST_RATE_HZ = 50.0
BAND_HZ = (6.0, 22.0)

_WAVE_BAND_HZ = (1.0, 40.0)
_QRS_S = 0.1
_SHORTEST_BEAT_S = 0.2
_CLEAR_SHARE = 0.35
_FAINT_SHARE = 0.12


def uprightness(x: Floats, rate_hz: float) -> float:
    """Positive if most QRS complexes reach further up than down."""
    bursts, _ = _bursts(x, rate_hz)
    if not len(bursts):
        return 0.0
    sizes = _envelope(x, rate_hz)[bursts]
    beats = bursts[sizes > _CLEAR_SHARE * detection.usual_size(bursts / rate_hz, sizes)]
    complexes = excerpts(band_pass(x, rate_hz, *_WAVE_BAND_HZ), beats, _around(rate_hz, 0.08))
    up, down = complexes.max(axis=1), -complexes.min(axis=1)
    return float(np.median(up - down) / (np.median(up + down) or 1)) if len(beats) else 0.0


def detect(x: Floats, rate_hz: float) -> Detections:
    """The beats of an ECG. Each is placed on its R peak, or on its trough if it has no R wave."""
    bursts, envelope = _bursts(x, rate_hz)
    if not len(bursts):
        return NO_DETECTIONS
    times_s, sizes = bursts / rate_hz, envelope[bursts]
    shares = sizes / detection.usual_size(times_s, sizes)
    eligible = ~detection.overshadowed(times_s, sizes, 0.36, 0.5)
    chosen = eligible & (shares > _CLEAR_SHARE)
    chosen = detection.drop_intruders(times_s, sizes, chosen, shares < 0.7)
    chosen = detection.fill_pauses(times_s, sizes, chosen, eligible & (shares > _FAINT_SHARE))
    bursts, sizes = bursts[chosen], sizes[chosen]

    wave = band_pass(x, rate_hz, *_WAVE_BAND_HZ)
    near = _around(rate_hz, 0.07)
    complexes = excerpts(wave, bursts, near)
    downward = complexes.max(axis=1) < -0.4 * complexes.min(axis=1)
    peaks = bursts + near[np.argmax(np.where(downward[:, None], -complexes, complexes), axis=1)]
    peaks = np.clip(peaks, 0, len(x) - 1)
    background = np.quantile(excerpts(envelope, bursts, _around(rate_hz, 0.6)[::4]), 0.3, axis=1)
    clarity = 1 - background / sizes
    return Detections(detection.between_samples(np.abs(wave), peaks) / rate_hz, sizes, clarity)


def _around(rate_hz: float, seconds: float) -> Indices:
    return np.arange(-round(seconds * rate_hz), round(seconds * rate_hz) + 1)


def _envelope(x: Floats, rate_hz: float) -> Floats:
    power = band_pass(x, rate_hz, *BAND_HZ) ** 2
    weights = signal.windows.hann(round(1.6 * _QRS_S * rate_hz) | 1)
    return np.sqrt(ndimage.convolve1d(power, weights / weights.sum()))


def _bursts(x: Floats, rate_hz: float) -> tuple[Indices, Floats]:
    envelope = _envelope(x, rate_hz)
    return signal.find_peaks(envelope, distance=round(_SHORTEST_BEAT_S * rate_hz))[0], envelope
