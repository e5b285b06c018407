"""Mapping a device's sample counter to UTC, and measuring its true rate."""

from collections import deque
from datetime import datetime, timedelta
from itertools import islice, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

_MARK_WINDOW_S = 0.5
_MARKS_KEPT = 300
_RECENT_MARKS = 13
_FEWEST_MARKS = 5
_SHORTEST_SPAN_S = 3.0
_JITTER_S = 0.01
_MISMATCH_SHARE = 0.05
_MISMATCH_S = 1.0
_TIME_TOLERANCE_S = 0.5


class _Mark(NamedTuple):
    samples: int
    arrived: float


class Timeline:
    """Gives evenly spaced sample times from uneven arrivals.

    A sample can arrive late but never early, so of each second or so only the promptest arrival is
    kept, as a mark. That removes bursts. Medians over the marks remove stalls and backlogs.

    `rate_hz` is the measured rate where the stated one is not `exact` and the difference shows.
    `fault` says why the rate cannot be trusted, for as long as that is so.
    """

    def __init__(self, nominal_rate_hz: float, *, exact: bool) -> None:
        self.rate_hz = nominal_rate_hz
        self.fault: str | None = None
        self._jumps: dict[int, float] = {}
        self._nominal_hz = nominal_rate_hz
        self._exact = exact
        self._origin: datetime | None = None
        self._anchor = _Mark(0, 0.0)
        self._marks: deque[_Mark] = deque(maxlen=_MARKS_KEPT)
        self._candidate: _Mark | None = None
        self._window_ends = 0.0

    def begin(self, index: int, time: datetime, elapsed: float) -> None:
        """Fix the time of one sample, unless that is already done."""
        if self._origin is None:
            self._anchor = _Mark(index, elapsed)
            self._origin = time - timedelta(seconds=elapsed)

    def observe(self, count: int, arrived: float) -> None:
        """Note that the first `count` samples had been measured by `arrived`."""
        if self._candidate is not None and arrived > self._window_ends:
            self._marks.append(self._candidate)
            self._candidate = None
            self._update()
        if self._marks:
            last = self._marks[-1]
            self._notice_haste(last, _Mark(count, arrived))
            if count <= last.samples or arrived < last.arrived + _MARK_WINDOW_S:
                return
        mark = _Mark(count, arrived)
        if self._candidate is None:
            self._candidate, self._window_ends = mark, arrived + _MARK_WINDOW_S
        elif self._lateness(mark) < self._lateness(self._candidate):
            self._candidate = mark

    def time_of(self, index: int) -> datetime:
        """When a sample was measured."""
        assert self._origin is not None
        jumped = sum(seconds for at, seconds in self._jumps.items() if at <= index)
        return self._origin + timedelta(seconds=self._elapsed_at(index) + jumped)

    def jump(self, index: int, seconds: float) -> None:
        """Move the times of a sample and of all after it."""
        self._jumps[index] = self._jumps.get(index, 0.0) + seconds

    def index_at(self, elapsed: float) -> int:
        """How many samples were due to have arrived by a moment."""
        usual_delay = min(map(self._lateness, self._recent()), default=0.0)
        return round((elapsed - usual_delay - self._elapsed_at(0)) * self.rate_hz)

    def _elapsed_at(self, index: int) -> float:
        return self._anchor.arrived + (index - self._anchor.samples) / self.rate_hz

    def _lateness(self, mark: _Mark) -> float:
        return mark.arrived - self._elapsed_at(mark.samples)

    def _recent(self) -> list[_Mark]:
        return list(islice(reversed(self._marks), _RECENT_MARKS))[::-1]

    def _notice_haste(self, last: _Mark, mark: _Mark) -> None:
        """A device that is far too fast fills a recording before its rate has been measured."""
        span_s = mark.arrived - last.arrived
        if self._exact or len(self._marks) >= _FEWEST_MARKS or span_s < _MARK_WINDOW_S / 2:
            return
        delivered_hz, lateness = (mark.samples - last.samples) / span_s, self._lateness(mark)
        if delivered_hz > 1.5 * self._nominal_hz and lateness < -_SHORTEST_SPAN_S:
            self.fault = self._mismatch(delivered_hz, lateness)

    def _update(self) -> None:
        recent = self._recent()
        if len(recent) < _FEWEST_MARKS or recent[-1].arrived - recent[0].arrived < _SHORTEST_SPAN_S:
            return
        if not self._exact:
            self.rate_hz = _fitted_rate(self._marks, self._nominal_hz)
        delivered_hz = median(
            (b.samples - a.samples) / (b.arrived - a.arrived) for a, b in pairwise(recent)
        )
        self.fault = self._mismatch(delivered_hz, self._lateness(recent[-1]))
        if not _differs(delivered_hz, self.rate_hz):
            self._follow_drift(recent)

    def _mismatch(self, delivered_hz: float, lateness: float) -> str | None:
        # A backlog also comes in fast, but it never gets ahead of the clock.
        off_by_s = lateness if delivered_hz < self._nominal_hz else -lateness
        confirmed = off_by_s > _MISMATCH_S or _differs(self.rate_hz, self._nominal_hz)
        if not (confirmed and _differs(delivered_hz, self._nominal_hz)):
            return None
        return (
            f"The device announces {self._nominal_hz:.4g} Hz but delivers {delivered_hz:.4g} Hz. "
            "Check its rate setting and its connection."
        )

    def _follow_drift(self, recent: list[_Mark]) -> None:
        """Ease the anchor towards the arrivals, so that times follow a drift without a jump."""
        error = min(map(self._lateness, recent))
        most = _MISMATCH_SHARE * (recent[-1].samples - recent[-2].samples) / self.rate_hz
        shift = min(max(abs(error) - _TIME_TOLERANCE_S, 0.0), most)
        # The anchor trails the marks, so that a better rate also corrects the times since then.
        index = self._marks[0].samples
        self._anchor = _Mark(index, self._elapsed_at(index) + (shift if error > 0 else -shift))


def _differs(rate_hz: float, expected_hz: float) -> bool:
    return abs(rate_hz / expected_hz - 1) > _MISMATCH_SHARE


def _fitted_rate(marks: deque[_Mark], nominal_hz: float) -> float:
    """The slope shared by the unbroken runs of marks, or the nominal rate if that fits as well.

    A run ends at a stall or an unnoticed loss, which would otherwise pass for a slow clock.
    """
    counts, times = np.array(marks).T
    steps = np.diff(counts)
    surprise = np.abs(np.diff(times) - steps * np.median(np.diff(times) / steps))
    run = np.concatenate([[0], np.cumsum(surprise > _JITTER_S + 5 * np.median(surprise))])
    sizes = np.bincount(run)
    x, y = (v - (np.bincount(run, v) / sizes)[run] for v in (counts, times))
    period = (x @ y) / (x @ x)
    uncertainty = np.sqrt(np.sum((y - period * x) ** 2) / (len(x) - len(sizes) - 1) / (x @ x))
    if abs(period - 1 / nominal_hz) <= 2 * uncertainty:
        return nominal_hz
    return round(float(1 / period), 4)
