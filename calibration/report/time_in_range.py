"""Time in range, from the reference CGM alone, in the five ranges of the 2019 consensus."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise

from glucopulse.calibration.timeline import USUAL_STEP, Timeline, level_of

TOPS_MG_DL = {"very_low": 53, "low": 69, "in_range": 180, "high": 250, "very_high": 10_000}
_FEWEST_DAYS, _LEAST_COVERAGE_PCT = 14, 70


@dataclass(frozen=True)
class TimeInRange:
    """`shares_pct` are of the time that the CGM covered, which is `coverage_pct` of the period."""

    shares_pct: dict[str, float]
    coverage_pct: float
    readings: int
    representative: bool


def time_in_range(timeline: Timeline) -> TimeInRange | None:
    """Each reading stands for the time until the next, or for one step where a gap follows."""
    spent = dict.fromkeys(TOPS_MG_DL, timedelta())
    names, tops = list(TOPS_MG_DL), list(TOPS_MG_DL.values())
    limits = [*(trace[0].time for trace in timeline.traces[1:]), timeline.end]
    for trace, limit in zip(timeline.traces, limits, strict=False):
        steps = [b.time - a.time for a, b in pairwise(trace)]
        last = min(steps[-1] if steps else USUAL_STEP, max(limit - trace[-1].time, timedelta()))
        for reading, step in zip(trace, [*steps, last], strict=True):
            # Rounded, or 10.0 mmol/L would be above the range that it ends.
            spent[names[bisect_left(tops, round(level_of(reading)))]] += step
    if not (covered := sum(spent.values(), timedelta())):
        return None
    period = timeline.end - timeline.start
    coverage_pct = min(100 * (covered / period), 100.0)
    return TimeInRange(
        {name: 100 * (time / covered) for name, time in spent.items()},
        coverage_pct,
        sum(map(len, timeline.traces)),
        period >= timedelta(days=_FEWEST_DAYS - 1) and coverage_pct >= _LEAST_COVERAGE_PCT,
    )
