"""From a column of times, evenly spaced or not, to one rate and one grid."""

import math
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.signals import RATE_TOLERANCE, Signals
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.arrays import Floats

JITTER_S = 0.01

_BLOCK = 2**15
_SLOT_TOLERANCE = 0.3
_LINE_TOLERANCE = 0.6
_LONGEST_BRIDGE_S = 0.1
_LONGEST_BURST_S = 2.5
_LONGEST_STEP_BACK_S = 0.5
_COARSE_SHARE = 0.15
_UNEVEN_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class _Grid:
    """A rate, and each row's place on its grid; None if the rows already are that grid."""

    rate_hz: float
    places: Floats | None = None
    note: str | None = None


def apply_times(signals: Signals, seconds: Floats, name: str, jitter_s: float = JITTER_S) -> None:
    """Give `signals` the rate that its rows' times show, and move the rows onto that grid."""
    if len(seconds) < 2:
        return
    grid = _even(seconds, 1e-3)
    if grid is None:
        seconds = _in_order(signals, seconds, name)
        grid = _uneven(seconds, jitter_s)
    if grid.places is not None:
        _resample(signals, grid.places, grid.rate_hz, name)
    signals.rate_hz = grid.rate_hz
    if grid.note:
        signals.notes.append(f"The times in {name} {grid.note} {grid.rate_hz:.6g} Hz.")
        signals.rate_tolerance = _UNEVEN_TOLERANCE
    else:  # Rounded times in a short file give only a rough rate.
        signals.rate_tolerance = RATE_TOLERANCE + 1 / len(seconds)


def _in_order(signals: Signals, seconds: Floats, name: str) -> Floats:
    if seconds[-1] < seconds[0] and (np.diff(seconds) <= 0).all():
        signals.values, seconds = signals.values[::-1], seconds[::-1]
        signals.start = None
        signals.notes.append(f"{name} has its newest sample first, so it was read backwards.")
    steps = np.diff(seconds)
    if steps.min() < -_LONGEST_STEP_BACK_S:
        raise InputError(
            f"The time in {name} goes back by {-steps.min():g} s after sample "
            f"{steps.argmin() + 1:,}. If it holds several recordings, split it there.",
            reason="bad-times",
        )
    if steps.min() < 0:
        order = np.argsort(seconds, kind="stable")
        signals.values, seconds = signals.values[order], seconds[order]
        signals.notes.append(f"Some rows of {name} were out of order and were sorted by time.")
    if seconds[-1] == seconds[0]:
        raise InputError(
            f"Every row of {name} has the same time. Remove that column and give --rate.",
            reason="bad-times",
        )
    return seconds


def _uneven(seconds: Floats, jitter_s: float) -> _Grid:
    steps = np.diff(seconds)
    if bursts := _bursts(seconds, steps):
        return bursts
    typical = np.quantile(steps[steps > 0], 0.5, method="lower")
    period = steps[np.abs(steps - typical) <= 0.501 * typical].mean()
    slots = np.concatenate([[0.0], np.cumsum(np.round(steps / period))])
    rounded = _even(seconds, max(_LINE_TOLERANCE, jitter_s / period))
    # Times that are rounded to nearly the period look like a few rows missing in every ten.
    if rounded is None or 0 < (np.diff(slots) != 1).mean() < 0.02:
        period, worst = _fit_line(seconds, slots)
        if worst <= _SLOT_TOLERANCE * period:
            return _Grid(_simplest_rate(period, worst, slots[-1]), slots)
    if rounded:
        return rounded
    running = steps[steps <= max(_LONGEST_BRIDGE_S, 3 * typical)]
    rate_hz = float(f"{np.count_nonzero(running) / running.sum():.4g}")
    places = (seconds - seconds[0]) * rate_hz
    return _Grid(rate_hz, places, "are unevenly spaced, so the samples were interpolated to")


def _even(seconds: Floats, tolerance: float) -> _Grid | None:
    """The rate, if no time is further than `tolerance` periods from an even spacing."""
    period, worst = _fit_line(seconds, None)
    if period <= 0 or worst > tolerance * period:
        return None
    return _Grid(_simplest_rate(period, worst, len(seconds) - 1))


def _bursts(seconds: Floats, steps: Floats) -> _Grid | None:
    """Even spacing for rows that were stamped in batches: on arrival, or by a coarse clock."""
    short = steps <= _LONGEST_BURST_S
    between = steps > (0 if (steps == 0).mean() > _COARSE_SHARE else 8 * np.median(steps))
    if (
        np.count_nonzero(between & short) < 3
        or steps[between & short].sum() < 0.8 * steps[short].sum()
    ):
        return None
    starts = np.flatnonzero(between) + 1
    spans, counts = np.diff(seconds[starts]), np.diff(starts)
    regular = spans <= 2.5 * np.median(spans)
    total = counts[regular].sum()
    period = spans[regular].sum() / total
    rate_hz = _simplest_rate(period, period + float(np.std(spans[regular])), total)
    # A pause that is followed by a large batch was only a delay.
    caught_up = np.maximum(counts, np.append(counts[1:], 0))
    missing = np.where(regular, 0, np.maximum(np.round(spans * rate_hz) - caught_up, 0))
    places = np.ones(len(seconds))
    places[starts[1:]] += missing
    note = "come in batches, so the samples were taken to be evenly spaced at"
    return _Grid(rate_hz, np.cumsum(places) - 1, note)


def _fit_line(seconds: Floats, slots: Floats | None) -> tuple[float, float]:
    """The least-squares period and the worst misfit, in blocks to spare memory."""
    count = len(seconds)
    middle = (count - 1) / 2 if slots is None else float(slots.mean())
    origin = float(seconds[0])

    def block(first: int) -> tuple[Floats, Floats]:
        stop = min(first + _BLOCK, count)
        x = np.arange(first, stop, dtype=np.float64) if slots is None else slots[first:stop]
        return x - middle, seconds[first:stop] - origin

    starts = range(0, count, _BLOCK)
    xy, xx, total = np.sum(
        [((x * y).sum(), (x * x).sum(), y.sum()) for x, y in map(block, starts)], 0
    )
    period = xy / xx if xx else 0.0
    worst = max(np.abs(y - total / count - period * x).max() for x, y in map(block, starts))
    return float(period), float(worst)


def _simplest_rate(period: float, worst: float, periods: float) -> float:
    """The rate with the fewest digits that the times cannot tell from the fitted one."""
    rate_hz = 1 / period
    doubt = rate_hz * max(2 * worst / (period * periods), 1e-15)
    rounded = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 18))
    return next((rate for rate in rounded if abs(rate - rate_hz) <= doubt), math.inf)


def _resample(signals: Signals, places: Floats, rate_hz: float, name: str) -> None:
    length = int(min(places[-1] + 1e-6, 2**62)) + 1
    limits.check_recording(length, len(signals.channels), rate_hz, f"By its times, {name}")
    if (length - 10 * len(places)) * len(signals.channels) > limits.MAX_SKIPPED_VALUES:
        jump = int(np.diff(places).argmax())
        raise InputError(
            f"The time in {name} jumps by {(places[jump + 1] - places[jump]) / rate_hz:g} s after "
            f"sample {jump + 1:,}, far longer than all its samples last. Correct that row, or "
            "split the file there.",
            reason="too-large",
        )
    first = np.concatenate([[True], np.diff(places) > 0])
    if repeats := np.count_nonzero(~first):
        signals.notes.append(f"Left out {repeats:,} rows of {name} that repeat a time.")
    places, grid = places[first], np.arange(length, dtype=np.float64)
    values = np.empty((length, len(signals.channels)))
    for column in range(values.shape[1]):
        values[:, column] = np.interp(grid, places, signals.values[first, column])
    steps = np.diff(places)
    longest = max(_LONGEST_BRIDGE_S * rate_hz, 3 * float(np.median(steps)))
    lost = 0
    for hole in np.flatnonzero(steps > longest):
        begin, end = math.floor(places[hole]) + 1, math.ceil(places[hole + 1])
        values[begin:end] = np.nan
        lost += end - begin
    signals.values = values
    if lost:
        signals.notes.append(f"The times in {name} skip {lost / rate_hz:g} s, which count as lost.")
    if (bridged := length - len(places) - lost) > 0 and (steps == np.round(steps)).all():
        signals.notes.append(f"Interpolated {bridged:,} samples for which {name} has no row.")
