"""Where a channel's samples are lost, flat, clipped, wrapped round or repeated."""

import numpy as np

from glucopulse.sdk.signal.samples import bridge, converter_step, median, runs, usual_swing, windows
from glucopulse.sdk.values.arrays import Floats, Indices

BRIDGED_S = 0.25
"""The longest loss that a straight line may stand in for."""

_FLAT_S = 1.5
_PLATEAU_S = 0.08
_WINDOW_S = 300.0
_LONGEST_LOOP_S = 8.0
_LEAST_LOOPED = 16
_LEAST_BITS = 8
# A rounded peak falls at most four converter steps within half its plateau's width of the plateau.
_CLIPPED_STEPS = 6

Spans = tuple[Indices, Indices]
_NOWHERE: Spans = (np.empty(0, np.intp), np.empty(0, np.intp))


def find_faults(x: Floats, rate_hz: float, limits: tuple[float, float] | None) -> dict[str, Spans]:
    """The starts and stops of the spans with each fault, by its code."""
    found: dict[str, list[Indices]] = {}
    for window, _ in windows(len(x), _WINDOW_S * rate_hz, _FLAT_S * rate_hz):
        part = np.array(x[window])
        part[np.isinf(part)] = np.nan
        whole = bridge(part)
        faults = {"wrapped": _wrapped(whole), "looping": _looping(whole, rate_hz)}
        for fault, spans in (faults | _window_faults(part, rate_hz, limits)).items():
            found.setdefault(fault, []).append(np.stack(spans) + window.start)
    joined = {fault: np.concatenate(spans, axis=1) for fault, spans in found.items()}
    return {fault: (spans[0], spans[1]) for fault, spans in joined.items()}


def _wrapped(x: Floats) -> Spans:
    """Where the samples passed the top of a whole number of bits, and came in at the bottom."""
    lowest, highest = x.min(), x.max()
    if highest - lowest < 0.8 * 2**_LEAST_BITS:
        return _NOWHERE
    lap = 2 ** np.ceil(np.log2(highest - lowest))
    bottom = 0 if lowest >= 0 else -lap / 2
    if highest - lowest < 0.8 * lap or lowest < bottom or highest >= bottom + lap:
        return _NOWHERE
    changes = np.diff(x)
    laps = np.rint(changes / lap)
    left = np.abs(changes - laps * lap)
    crossed = laps != 0
    if not crossed.any() or crossed.all():
        return _NOWHERE
    if median(left[crossed]) > min(2 * np.quantile(left[~crossed], 0.99) + 1, 0.2 * lap):
        return _NOWHERE
    turns = np.append(0, np.cumsum(-laps))
    return runs(turns > turns.min())


def _looping(x: Floats, rate_hz: float) -> Spans:
    """Where samples, noise and all, are those of a moment before: a buffer is not refilled."""
    moved = np.flatnonzero(x[1:] != x[:-1]) + 1
    keys = x[moved].view(np.uint64)
    for reach in (1, 2, 4):
        # One number for each eight values in a row.
        keys = (keys[reach:] ^ (keys[reach:] >> np.uint64(29))) * np.uint64(
            0x9E3779B97F4A7C15
        ) + keys[:-reach]
    # Sorting half of each key is quicker, and nearly always shows that nothing repeats.
    halves = np.sort((keys >> np.uint64(32)).astype(np.uint32))
    if np.count_nonzero(halves[1:] == halves[:-1]) < _LEAST_LOOPED // 2:
        return _NOWHERE
    order = np.argsort(keys, kind="stable")
    lags = np.diff(moved[order])[np.diff(keys[order]) == 0]
    counts = np.bincount(lags[lags <= _LONGEST_LOOP_S * rate_hz], minlength=1)
    looped = np.zeros(len(x), bool)
    for lag in np.argsort(-counts)[:3].tolist():
        if not counts[lag]:
            break
        starts, stops = runs(x[lag:] == x[:-lag])
        values = np.searchsorted(moved, stops) - np.searchsorted(moved, starts)
        long = (stops - starts >= max(lag, rate_hz / 2)) & (values >= _LEAST_LOOPED)
        for start, stop in zip(starts[long], stops[long] + lag, strict=True):
            looped[start + lag : stop] |= not _is_formula(x[start:stop])
    return runs(looped)


def _is_formula(x: Floats) -> bool:
    """Whether a repeating wave has neither noise nor a seam, as a computed one has not."""
    changes, swing, step = np.abs(np.diff(x)), np.ptp(x), converter_step(x)
    rounding = step if step < 0.05 * swing else 0
    beside = 3 * np.maximum(changes[:-2], changes[2:]) + 2 * rounding
    seam = (changes[1:-1] > np.maximum(beside, 0.05 * swing)).any()
    return not seam and median(np.abs(np.diff(x, 4))) <= max(3 * rounding, 1e-3 * swing)


def _window_faults(
    x: Floats, rate_hz: float, limits: tuple[float, float] | None
) -> dict[str, Spans]:
    gaps, gap_stops = runs(np.isnan(x))
    long_gap = gap_stops - gaps > BRIDGED_S * rate_hz

    changes = np.diff(x)
    starts, stops = runs(changes == 0)
    stops = stops + 1
    # A slow channel on a fast grid repeats every value, and that is no plateau.
    repeats = len(x) / (1 + np.count_nonzero(changes))
    level = stops - starts >= max(_PLATEAU_S * rate_hz, min(3 * repeats, _FLAT_S * rate_hz))
    starts, stops = starts[level], stops[level]
    lost = gaps[long_gap], gap_stops[long_gap]
    if not len(starts):
        return {"lost": lost, "flat": (starts, stops), "clipped": (starts, stops)}

    cliff = max(_CLIPPED_STEPS * converter_step(x), 0.03 * usual_swing(bridge(x), rate_hz))
    reach = (stops - starts) // 2
    before = x.take(starts - 1 - reach, mode="clip") - x[starts]
    after = x.take(stops + reach, mode="clip") - x[starts]
    flat = stops - starts >= _FLAT_S * rate_hz
    cut_off = ((before > 0) == (after > 0)) & (np.minimum(abs(before), abs(after)) > cliff)
    clipped = cut_off & ~flat
    if limits:
        clipped |= (x[starts] <= limits[0]) | (x[starts] >= limits[1])
    return {
        "lost": lost,
        "flat": (starts[flat & ~clipped], stops[flat & ~clipped]),
        "clipped": (starts[clipped], stops[clipped]),
    }
