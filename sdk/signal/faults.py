"""Where a channel's samples are lost, flat or clipped."""

import numpy as np

from glucopulse.sdk.signal.samples import bridge, converter_step, runs, usual_swing, windows
from glucopulse.sdk.values.arrays import Floats, Indices

BRIDGED_S = 0.25
"""The longest loss that a straight line may stand in for."""

_FLAT_S = 1.5
_PLATEAU_S = 0.08
_WINDOW_S = 300.0
# A rounded peak falls at most four converter steps within half its plateau's width of the plateau.
_CLIPPED_STEPS = 6

Spans = tuple[Indices, Indices]


def find_faults(x: Floats, rate_hz: float, limits: tuple[float, float] | None) -> dict[str, Spans]:
    """The starts and stops of the spans that are `lost`, `flat` and `clipped`."""
    found: dict[str, list[Indices]] = {"lost": [], "flat": [], "clipped": []}
    for window, _ in windows(len(x), _WINDOW_S * rate_hz, _FLAT_S * rate_hz):
        for fault, spans in _window_faults(np.array(x[window]), rate_hz, limits).items():
            found[fault].append(np.stack(spans) + window.start)
    joined = {fault: np.concatenate(spans, axis=1) for fault, spans in found.items()}
    return {fault: (spans[0], spans[1]) for fault, spans in joined.items()}


def _window_faults(
    x: Floats, rate_hz: float, limits: tuple[float, float] | None
) -> dict[str, Spans]:
    x[np.isinf(x)] = np.nan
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
