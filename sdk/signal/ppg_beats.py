"""Systolic peaks of a PPG: each is the top of an upstroke that stands out among its neighbours."""

import numpy as np

from glucopulse.sdk.signal import detection
from glucopulse.sdk.signal.detection import NO_DETECTIONS, Detections
from glucopulse.sdk.signal.filters import band_pass, running_median
from glucopulse.sdk.signal.samples import excerpts, median, pieces, runs, span, unit_rows
from glucopulse.sdk.values.arrays import Floats, Mask

_BAND_HZ = (0.5, 7.0)
_SHORTEST_BEAT_S = 0.22
_DICROTIC_S = 0.45
_SHOULDER_S = 0.36
# Rises as a share of the usual beat's.
_LARGE, _CLEAR, _FAINT = 0.7, 0.25, 0.12


def uprightness(x: Floats, rate_hz: float) -> float:
    """Positive if the pulses point up: they rise faster than they fall, to narrow peaks."""
    return median(_lopsidedness(pieces(band_pass(x, rate_hz, *_BAND_HZ), 2.5 * rate_hz)))


def detect(x: Floats, rate_hz: float) -> Detections:
    """The beats of an upright PPG."""
    wave = band_pass(x, rate_hz, *_BAND_HZ)
    feet, tops = runs(np.diff(wave) > 0)
    rises = wave[tops] - wave[feet]
    # The filter rings on where the signal stands still, and those swells are no upstrokes.
    real = (tops < len(wave) - 1) & (x[tops] - x[feet] > 0.3 * rises)
    if not real.any():
        return NO_DETECTIONS
    feet, tops, rises = feet[real], tops[real], rises[real]
    times_s = detection.between_samples(wave, tops) / rate_hz
    shares = rises / detection.usual_size(times_s, rises)

    slope = np.gradient(wave)
    back = span(rate_hz, 0.4, 0)
    upstrokes = np.where(tops[:, None] + back >= feet[:, None], excerpts(slope, tops, back), 0)
    steepest = tops + back[np.argmax(upstrokes, axis=1)]

    fronts = unit_rows(excerpts(slope, steepest, span(rate_hz, 0.15, 0.3)))
    template = unit_rows(np.median(fronts[shares >= min(_LARGE, shares.max())], axis=0))
    chosen = _choose(times_s, rises, wave[tops], shares, np.clip(fronts @ template, 0, 1))
    clarity = detection.likeness(
        excerpts(slope, steepest[chosen], span(rate_hz, 0.25, 0.55)), reach=3
    )
    clarity[_swells(times_s[chosen], excerpts(wave, tops[chosen], span(rate_hz, 1, 1)))] *= 0.7
    return Detections(times_s[chosen], rises[chosen], clarity)


def _lopsidedness(rows: Floats) -> Floats:
    """The skewness of each row's slope, plus some of its height's. Noise has neither."""
    slope, height = (unit_rows(part) for part in (np.diff(rows), rows))
    cubes = (slope * slope * slope).sum(axis=1) + 0.4 * (height * height * height).sum(axis=1)
    skewness: Floats = cubes * np.sqrt(rows.shape[1])
    return skewness


def _swells(times_s: Floats, surroundings: Floats) -> Mask:
    """Slow noise has rounded swells that look alike, but it is both irregular and symmetric."""
    if len(times_s) < 5:
        return np.zeros(len(times_s), bool)
    changes = np.abs(np.diff(np.log(np.diff(times_s))))
    irregular = running_median(changes, 25).take(np.arange(len(times_s)) - 1, mode="clip") > 0.1
    if not irregular.any():
        return irregular
    return irregular & (running_median(_lopsidedness(surroundings), 25) < 0.35)


def _choose(
    times_s: Floats, rises: Floats, heights: Floats, shares: Floats, resemblance: Floats
) -> Mask:
    eligible = ~detection.follows_larger(times_s, rises, _SHORTEST_BEAT_S, 1.0)
    eligible &= ~detection.precedes_larger(times_s, rises, _SHORTEST_BEAT_S, 1.0)
    chosen = eligible & (shares > _CLEAR)
    chosen &= ~detection.follows_larger(times_s, rises, _DICROTIC_S, 0.6)
    # After a deep notch the dicrotic wave rises almost as far as the pulse, but to a lower top.
    chosen &= ~detection.follows_larger(
        times_s, np.maximum(rises + 2 * heights, 0), _DICROTIC_S, 0.6
    )
    chosen &= ~detection.precedes_larger(times_s, rises, _SHOULDER_S, 0.6)
    merit = np.minimum(shares, 1) * (1 + resemblance)
    doubtful = (shares < _LARGE) | (resemblance < 0.85)
    chosen = detection.drop_intruders(times_s, merit, chosen, doubtful)
    faint = eligible & (shares * resemblance > _FAINT / 2) & (shares > _FAINT)
    return detection.fill_pauses(times_s, merit, chosen, faint)
