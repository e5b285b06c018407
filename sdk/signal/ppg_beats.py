"""Systolic peaks of a PPG: each is the top of an upstroke that stands out among its neighbours."""

import numpy as np

from glucopulse.sdk.arrays import Floats
from glucopulse.sdk.signal import detection
from glucopulse.sdk.signal.detection import NO_DETECTIONS, Detections
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.signal.samples import excerpts, runs, unit_rows

WORKING_RATE_HZ = 50.0
LOWEST_RATE_HZ = 10.0
BAND_HZ = (0.5, 8.0)

_SHORTEST_BEAT_S = 0.22
_CLEAR_SHARE = 0.4
_FAINT_SHARE = 0.1


def uprightness(x: Floats, rate_hz: float) -> float:
    """Positive if the pulses point up: they rise faster than they fall, to narrow peaks."""
    wave = band_pass(x, rate_hz, *BAND_HZ)
    length = min(round(2.5 * rate_hz), len(wave))
    pieces = wave[: len(wave) // length * length].reshape(-1, length)
    slope, height = ((unit_rows(rows) ** 3).sum(axis=1) for rows in (np.diff(pieces), pieces))
    return float(np.median(slope + 0.4 * height))


def detect(x: Floats, rate_hz: float) -> Detections:
    """The beats of an upright PPG."""
    wave = band_pass(x, rate_hz, *BAND_HZ)
    slope = np.gradient(wave)
    feet, tops = runs(np.diff(wave) > 0)
    whole = tops < len(wave) - 1
    feet, tops = feet[whole], tops[whole]
    if not len(tops):
        return NO_DETECTIONS
    times_s = detection.between_samples(wave, tops) / rate_hz
    rises = wave[tops] - wave[feet]
    shares = rises / detection.usual_size(times_s, rises)

    eligible = ~detection.overshadowed(times_s, rises, _SHORTEST_BEAT_S, 1.0)
    eligible &= ~detection.overshadowed(-times_s[::-1], rises[::-1], _SHORTEST_BEAT_S, 1.0)[::-1]
    chosen = eligible & (shares > _CLEAR_SHARE)
    chosen &= ~detection.overshadowed(times_s, rises, 0.42, 0.6)
    chosen = detection.drop_intruders(times_s, rises, chosen, shares < 0.7)
    chosen = detection.fill_pauses(times_s, rises, chosen, eligible & (shares > _FAINT_SHARE))
    if chosen.sum() < 2:
        return Detections(times_s[chosen], rises[chosen], np.zeros(chosen.sum()))

    feet, tops = feet[chosen], tops[chosen]
    reach = np.arange(-round(0.3 * rate_hz), 1)
    upstroke = np.where(tops[:, None] + reach >= feet[:, None], excerpts(slope, tops, reach), 0)
    steepest = tops + reach[np.argmax(upstroke, axis=1)]
    beat = np.clip(np.median(np.diff(times_s[chosen])), 0.6, 1.0) * rate_hz
    span = np.arange(-round(0.25 * beat), round(0.65 * beat))
    clarity = detection.likeness(excerpts(slope, steepest, span), reach=3)
    return Detections(times_s[chosen], rises[chosen], clarity)
