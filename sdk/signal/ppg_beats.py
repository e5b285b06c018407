"""Systolic peaks of a PPG: each is the top of an upstroke that stands out among its neighbours."""

import numpy as np
from scipy import ndimage

from glucopulse.sdk.signal import detection
from glucopulse.sdk.signal.detection import NO_DETECTIONS, Detections
from glucopulse.sdk.signal.filters import band_pass, running_median
from glucopulse.sdk.signal.samples import excerpts, median, pieces, runs, span, unit_rows
from glucopulse.sdk.values.arrays import Floats, Mask

_BAND_HZ = (0.5, 7.0)
_POLARITY_PIECE_S = 2.5
_BY_HEIGHT = 0.4
_SHORTEST_BEAT_S = 0.22
_DICROTIC_S = 0.45
_LATE_DICROTIC_S = 0.58
_SHOULDER_S = 0.36
_FAST_S = 0.75
# A wave's place between the beats on either side.
_MIDWAY = (0.465, 0.56)
_FIXED = 0.2
_CREEPING, _RECOVERY_S = 0.6, 1.2
# Rises as a share of the usual beat's.
_LARGE, _CLEAR, _FAINT = 0.7, 0.25, 0.12


def pulse_band(x: Floats, rate_hz: float) -> Floats:
    """The `wave` that `uprightness` and `detect` would otherwise each make."""
    return band_pass(x, rate_hz, *_BAND_HZ)


def uprightness(x: Floats, rate_hz: float, wave: Floats | None = None) -> float:
    """Positive if the pulses point up: they rise faster than they fall, to narrow peaks.

    A pulse with an undershoot falls faster than it rises. So two signs that no pulse shows strongly
    the wrong way up overrule that: very narrow peaks, and a rise that comes straight out of rest.
    """
    wave = pulse_band(x, rate_hz) if wave is None else wave
    rows = pieces(wave, _POLARITY_PIECE_S * rate_hz)
    heights = _skewness(rows)
    lopsided, narrow = median(_skewness(np.diff(rows)) + _BY_HEIGHT * heights), median(heights)
    if abs(lopsided) > 1.2 and lopsided * narrow > -1:
        return lopsided
    signs = np.array([narrow, _rise_from_rest(wave, rate_hz)])
    return lopsided + float((signs - np.clip(signs, [-0.78, -0.82], [0.78, 0.82])) @ [4, 12])


def detect(x: Floats, rate_hz: float, wave: Floats | None = None) -> Detections:
    """The beats of an upright PPG."""
    wave = pulse_band(x, rate_hz) if wave is None else wave
    feet, tops = runs(np.diff(wave) > 0)
    rises = wave[tops] - wave[feet]
    # The filter rings on where the signal stands still, and those swells are no upstrokes.
    # On a baseline that keeps falling, though, a true upstroke may hardly climb.
    reach = round(1.5 * rate_hz)
    fall = -np.diff(excerpts(x, tops, np.array([-reach, 0, reach]))).max(axis=1) / reach
    climbs = x[tops] - x[feet] + np.maximum(fall, 0) * (tops - feet)
    real = (tops < len(wave) - 1) & (climbs > 0.3 * rises)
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
    large = shares >= min(_LARGE, shares.max())
    resemblance = np.clip(fronts @ unit_rows(np.median(fronts[large], axis=0)), 0, 1)
    # The way back from an undershoot can climb as far as a small beat, but takes much longer.
    briskness = slope[steepest] / rises
    last = np.maximum.accumulate(np.where(large, np.arange(len(large)), 0))
    creeps = (briskness < _CREEPING * briskness[last]) & (resemblance[last] > 0.9)
    creeps &= times_s - times_s[last] < _RECOVERY_S
    chosen = _choose(times_s, rises, wave[tops], shares * ~creeps, resemblance)
    clarity = detection.likeness(
        excerpts(slope, steepest[chosen], span(rate_hz, 0.25, 0.55)), reach=3
    )
    clarity[_swells(times_s[chosen], excerpts(wave, tops[chosen], span(rate_hz, 1, 1)))] *= 0.7
    return Detections(times_s[chosen], rises[chosen], clarity)


def _lopsidedness(rows: Floats) -> Floats:
    """The skewness of each row's slope, plus some of its height's. Noise has neither."""
    return _skewness(np.diff(rows)) + _BY_HEIGHT * _skewness(rows)


def _skewness(rows: Floats) -> Floats:
    units = unit_rows(rows)
    skewness: Floats = (units * units * units).sum(axis=1) * np.sqrt(rows.shape[1])
    return skewness


def _rise_from_rest(wave: Floats, rate_hz: float) -> float:
    """1 if every steep slope that follows a quiet quarter of a second goes up, -1 if down."""
    slope, size = np.gradient(wave), round(_POLARITY_PIECE_S * rate_hz)
    before = np.roll(
        ndimage.uniform_filter1d(slope**2, round(0.25 * rate_hz)), round(0.2 * rate_hz)
    )
    slopes, before = pieces(slope, size), pieces(before, size)
    floor = 0.1 * (slopes**2).mean(axis=1, keepdims=True) + 1e-30
    weights = (slopes / (np.abs(before) + floor)) ** 2
    return median((weights * np.sign(slopes)).sum(axis=1) / (weights.sum(axis=1) + 1e-30))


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
    if detection.too_fast(times_s, shares):
        return shares > _CLEAR
    eligible = ~detection.follows_larger(times_s, rises, _SHORTEST_BEAT_S, 1.0)
    eligible &= ~detection.precedes_larger(times_s, rises, _SHORTEST_BEAT_S, 1.0)
    chosen = eligible & (shares > _CLEAR)
    # Before and after the next rules, which may remove a wave after only some of the beats.
    late = _late_dicrotic(times_s, rises, chosen)
    chosen &= ~detection.follows_larger(times_s, rises, _DICROTIC_S, 0.6)
    # After a deep notch the dicrotic wave rises almost as far as the pulse, but to a lower top.
    chosen &= ~detection.follows_larger(
        times_s, np.maximum(rises + 2 * heights, 0), _DICROTIC_S, 0.6
    )
    chosen &= ~detection.precedes_larger(times_s, rises, _SHOULDER_S, 0.6)
    merit = np.minimum(shares, 1) * (1 + resemblance)
    doubtful = (shares < _LARGE) | (resemblance < 0.85)
    late |= _late_dicrotic(times_s, rises, chosen)
    chosen = detection.drop_intruders(times_s, merit, chosen & ~late, doubtful)
    chosen |= _weak_beats(
        times_s, rises, chosen, eligible & ~late & (shares > 0.18) & (resemblance > 0.6)
    )
    faint = eligible & ~late & (shares * resemblance > _FAINT / 2) & (shares > _FAINT)
    return detection.fill_pauses(times_s, merit, chosen, faint)


def _late_dicrotic(times_s: Floats, rises: Floats, chosen: Mask) -> Mask:
    """Smaller waves that follow nearly every beat of a slow pulse, early or at a fixed delay."""
    beats, late = np.flatnonzero(chosen), np.zeros(len(chosen), bool)
    intervals, sizes = np.diff(times_s[beats]), rises[beats]
    before, after = intervals[:-1], intervals[1:]
    second = (sizes[1:-1] < 0.75 * np.minimum(sizes[:-2], sizes[2:])) & (before < _LATE_DICROTIC_S)
    if second.sum() >= 3:
        delays, lengths = before[second], (before + after)[second]
        early = running_median(delays / lengths, 15) < _MIDWAY[0]
        places = np.flatnonzero(second)
        every_beat = running_median(np.gradient(places), 15) < 2.25
        late[beats[1:-1][places[every_beat & (early | (_give(delays, lengths) < _FIXED))]]] = True
    return late


def _weak_beats(times_s: Floats, rises: Floats, chosen: Mask, candidates: Mask) -> Mask:
    """Beats that were passed over for dicrotic waves, in a fast pulse.

    A dicrotic wave follows every beat alike. A weak beat either comes now and then, or comes
    every other time and midway.
    """
    beats, weak = np.flatnonzero(chosen), np.zeros(len(chosen), bool)
    if len(beats) < 5:
        return weak
    others = np.flatnonzero(candidates & ~chosen)
    others = others[(beats[0] < others) & (others < beats[-1])]
    if not len(others):
        return weak
    gap = np.searchsorted(beats, others) - 1
    delays, lengths = times_s[others] - times_s[beats[gap]], np.diff(times_s[beats])[gap]
    sizes, largest = rises[others] / rises[beats[gap]], np.zeros(len(beats) - 1)
    np.maximum.at(largest, gap, sizes)
    usual = ndimage.percentile_filter(largest, 25, 21, mode="mirror")[gap]
    usual_s = detection.usual_interval(times_s[beats])[gap]
    place = running_median(delays / lengths, 15)
    give = _give(delays, lengths)
    least = 0.4 if np.isnan(give) else np.inf if give < _FIXED else 0.2
    alternate = (usual > least) & (_MIDWAY[0] < place) & (place < _MIDWAY[1])
    occasional = (sizes > np.maximum(2 * usual, _CLEAR)) & (usual_s < _FAST_S)
    room = np.minimum(delays, lengths - delays) > 0.25
    weak[others[(alternate & (sizes > usual / 2)) | (occasional & room)]] = True
    return weak


def _give(delays: Floats, lengths: Floats) -> float:
    """How a wave's delay grows with the interval that it lies in; NaN if those hardly vary.

    It is about 0.5 for a beat of its own, and about 0 for a dicrotic wave.
    """
    ordinary = np.abs(lengths / median(lengths) - 1) < 0.2
    if ordinary.sum() < 6 or lengths[ordinary].std() < 0.007 * median(lengths):
        return np.nan
    return float(np.polyfit(lengths[ordinary], delays[ordinary], 1)[0])
