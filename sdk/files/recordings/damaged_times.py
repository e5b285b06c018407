"""Mending a time column after a cut line, a garbled cell, a counter's overflow or a reset."""

import numpy as np

from glucopulse.sdk.files.recordings.signals import Signals
from glucopulse.sdk.values.arrays import Floats, Indices

_COUNTER_BITS = (16, 32)
_MOST_DAMAGED_SHARE = 0.05


def mend_times(signals: Signals, times: Floats, name: str) -> tuple[Floats, Indices | None]:
    """Times in any unit without their damaged cells, and the rows kept unless all are.

    A time far from its neighbours' is replaced where they leave room for the row, which is
    otherwise left out. So are a few rows from before a board's reset. Counters are unwrapped.
    """
    rows = np.flatnonzero(np.isfinite(times)) if not np.isfinite(times.sum()) else None
    sound = times if rows is None else times[rows]
    sizes = np.sort(np.abs(np.concatenate([np.diff(sound[:1000]), np.diff(sound[-1000:])])))
    usual = sizes[: len(sizes) - max(len(sizes) // 50, 8)]
    if len(sound) < 12 or not usual.any():
        signals.values = signals.values if rows is None else signals.values[rows]
        return sound, rows
    step, far = float(usual.mean()), 10 * float(usual[-1])
    if np.median(sound[-5:]) < np.median(sound[:5]) and (np.diff(sound[:1000]) <= 0).mean() > 0.9:
        step = -step
    stranded = _stranded(sound, step)
    has_sound_ends = max(abs(sound[1] - sound[0]), abs(sound[-1] - sound[-2])) <= far
    has_sound_ends &= not stranded
    if rows is None and has_sound_ends and (times[1:] >= times[:-1]).all():
        return times, None

    damaged = ~np.isfinite(times)
    damaged[np.flatnonzero(~damaged)[[*_outliers(sound, step, far), *stranded]]] = True
    if damaged.mean() > _MOST_DAMAGED_SHARE:
        damaged = ~np.isfinite(times)
    good, bad = np.flatnonzero(~damaged), np.flatnonzero(damaged)
    times, keep = times.copy(), ~damaged
    for bits in _COUNTER_BITS:
        wraps = np.abs(np.diff(times[good]) + 2**bits) <= far
        times[good[1:]] += 2**bits * np.cumsum(wraps & (times[good[:-1]] < 2**bits))
    after = np.searchsorted(good, bad)
    a, b = good[np.maximum(after - 1, 0)], good[np.minimum(after, len(good) - 1)]
    spare = (times[b] - times[a]) / step - (b - a)
    keep[bad] = (spare > -0.5) & (spare * abs(step) < far)
    times[bad] = np.where(a == b, times[a] + (bad - a) * step, np.interp(bad, good, times[good]))
    if len(bad):
        signals.notes.append(
            f"{name} has damaged times, the first at sample {bad[0] + 1:,}. Rows placed by their "
            f"neighbours: {keep[bad].sum():,}; left out: {(~keep).sum():,}."
        )
    early = good[: int(_MOST_DAMAGED_SHARE * len(good)) + 1]
    resets = early[1:][np.diff(times[early]) < -far]
    if step > 0 and (reset := int(resets.max(initial=0))):
        keep[:reset] = False
        signals.notes.append(f"Left out the first {reset} rows of {name}: its time starts again.")
    signals.values = signals.values[keep]
    return times[keep], np.flatnonzero(keep)


def _stranded(times: Floats, step: float) -> list[int]:
    """A few rows at either end that are further from the others than those last in all."""
    few = min(int(_MOST_DAMAGED_SHARE * len(times)) // 2, 50)
    first, last = np.median(times[few : few + 5]), np.median(times[-5 - few :][:5])
    span = max(abs(last - first), abs(step) * len(times))
    early = np.flatnonzero(times[:few] < first - span)
    late = np.flatnonzero(times[len(times) - few :] > last + span) + len(times) - few
    return [*early, *late]


def _outliers(times: Floats, step: float, far: float) -> Indices:
    """The rows, at either end or beside a step back, that are far from those around them."""
    back, last = np.flatnonzero(np.diff(times) * step < 0), len(times) - 1
    suspects = np.unique(np.concatenate([[0, last], back, back + 1]))
    around = last - np.abs(last - np.abs(suspects[:, None] + np.arange(-3, 4)))
    outliers: Indices = suspects[np.abs(times[suspects] - np.median(times[around], axis=1)) > far]
    return outliers
