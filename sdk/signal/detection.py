"""What the PPG and ECG detectors share: choosing beats among candidates, and comparing them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from glucopulse.sdk.signal.filters import running_median
from glucopulse.sdk.signal.samples import median, unit_rows
from glucopulse.sdk.values.arrays import Floats, Indices, Mask

INTERVAL_S = (60 / 250, 60 / 28)
"""The shortest and longest that a heart's usual beat can last."""

_LONGEST_BEAT_S = 2.0
_RHYTHM_BEATS = 15
_ROOM_FOR_A_BEAT = 1.5
_SEARCHES = 4


@dataclass(frozen=True, eq=False)
class Detections:
    """Beats in one window: when, how large, and how unlike noise (0 is noise, 1 is clean)."""

    times_s: Floats
    sizes: Floats
    clarity: Floats


NO_DETECTIONS = Detections(np.empty(0), np.empty(0), np.empty(0))


def usual_size(times_s: Floats, sizes: Floats) -> Floats:
    """The size of a typical beat near each candidate.

    It is the lesser of the levels before and after, so that it follows a sudden change of gain.
    """
    slots = (times_s / (_LONGEST_BEAT_S / 4)).astype(int)
    tallest = np.zeros(slots[-1] + 1)
    np.maximum.at(tallest, slots, sizes)
    tallest = ndimage.maximum_filter1d(tallest, 4, mode="mirror")
    level = running_median(tallest, 15)
    before, after = level.take(slots - 5, mode="clip"), level.take(slots + 5, mode="clip")
    usual: Floats = np.maximum(np.minimum(before, after), 0.1 * median(tallest))
    return np.maximum(usual, np.finfo(float).tiny)


def usual_interval(times_s: Floats) -> Floats:
    """The typical interval around each interval between these beats."""
    return running_median(np.diff(times_s), _RHYTHM_BEATS)


def too_fast(times_s: Floats, shares: Floats) -> bool:
    """Whether full-sized candidates come faster than a heart beats.

    Thinning those out would leave a believable rate, and a wrong one.
    """
    intervals = np.diff(times_s[shares > 0.6])
    return len(intervals) > 3 and float(np.mean(intervals < 1.03 * INTERVAL_S[0])) > 0.8


def follows_larger(times_s: Floats, sizes: Floats, within_s: float, share: float) -> Mask:
    """Candidates below `share` of one shortly before them, as dicrotic and T waves are."""
    hidden = np.zeros(len(times_s), bool)
    for back in (1, 2, 3):
        close = times_s[back:] - times_s[:-back] < within_s
        hidden[back:] |= close & (sizes[back:] < share * sizes[:-back])
    return hidden


def precedes_larger(times_s: Floats, sizes: Floats, within_s: float, share: float) -> Mask:
    """Candidates below `share` of one shortly after them, as P waves are."""
    return follows_larger(-times_s[::-1], sizes[::-1], within_s, share)[::-1]


def fill_pauses(times_s: Floats, merit: Floats, chosen: Mask, eligible: Mask) -> Mask:
    """Add the best eligible candidate to each pause that has room for a missed beat."""
    chosen = chosen.copy()
    for _ in range(_SEARCHES):
        beats = np.flatnonzero(chosen)
        if len(beats) < 3:
            break
        usual = usual_interval(times_s[beats])
        found = []
        for pause in np.flatnonzero(np.diff(times_s[beats]) > _ROOM_FOR_A_BEAT * usual):
            first, last = beats[pause], beats[pause + 1]
            inside = first + 1 + np.flatnonzero(eligible[first + 1 : last])
            after, before = times_s[inside] - times_s[first], times_s[last] - times_s[inside]
            inside = inside[np.minimum(after, before) > 0.55 * usual[pause]]
            if len(inside):
                found.append(inside[np.argmax(merit[inside])])
        if not found:
            break
        chosen[found] = True
    return chosen


def drop_intruders(times_s: Floats, merit: Floats, chosen: Mask, doubtful: Mask) -> Mask:
    """Drop each doubtful beat that splits one ordinary interval, the worst first."""
    chosen = chosen.copy()
    for _ in range(_SEARCHES):
        beats = np.flatnonzero(chosen)
        if len(beats) < 5:
            break
        times = times_s[beats]
        splits = times[2:] - times[:-2] < 1.3 * usual_interval(times)[1:]
        suspect = np.concatenate(([False], splits, [False])) & doubtful[beats]
        rank = np.where(suspect, merit[beats], np.inf)
        worst = suspect & (rank == ndimage.minimum_filter1d(rank, 3))
        if not worst.any():
            break
        chosen[beats[worst]] = False
    return chosen


def likeness(shapes: Floats, reach: int) -> Floats:
    """Each beat's best correlation with one of the `reach` beats on either side.

    The best, because an ectopic beat resembles other ectopic beats and not its neighbours.
    """
    units = unit_rows(shapes)
    best = np.zeros(len(units))
    for apart in range(1, min(reach + 1, len(units))):
        match = np.einsum("ij,ij->i", units[apart:], units[:-apart])
        best[apart:] = np.maximum(best[apart:], match)
        best[:-apart] = np.maximum(best[:-apart], match)
    return best


def between_samples(wave: Floats, peaks: Indices) -> Floats:
    """Where a parabola through each peak and its neighbours has its top."""
    before, at, after = (wave.take(peaks + shift, mode="clip") for shift in (-1, 0, 1))
    bend = before - 2 * at + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(peaks)), where=bend < 0)
    places: Floats = peaks + np.clip(shift, -0.5, 0.5)
    return places
