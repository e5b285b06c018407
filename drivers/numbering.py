"""Giving each sample its index, from the counter or time that it carries or from its arrival."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from glucopulse.sdk.devices.driver import Block
from glucopulse.sdk.values.events import Status, StatusKind

# Steps are in sample periods.
_SHORT_STEP, _LONG_STEP = 0.6, 1.5
_LONGEST_STEP_OVER_A_WRAP = 16
_WRAPS = (*(2.0**n for n in (8, 16, 24, 32)), *(10.0**n for n in range(2, 7)), 2**32 / 1e6)
_CLOCK_ERROR = 0.005
_FIFO_DEPTH = 32
_CATCH_UP_S = 0.75
_SHORTEST_HOLE_S = 1.0
_SHORTEST_RESTART_S = 0.25
_LONGEST_JUMP_S = 3600


@dataclass
class Row:
    """One sample. `damaged` samples and perhaps a message came between it and the one before."""

    values: tuple[float, ...]
    arrived: float
    tick: float = math.nan
    damaged: int = 0
    after_message: bool = False


@dataclass(frozen=True)
class Ticks:
    """A counter or clock in the samples. It may step back by `jitter` samples and be sound."""

    per_sample: float
    is_counter: bool = False
    jitter: float = 0.0


class _Loss(NamedTuple):
    samples: int
    exact: bool = True
    restarted: bool = False


class _TooEarlyError(Exception):
    """The rows after this one must be seen first."""


class Numbering:
    """Turns one stream's rows into blocks. A row out of step waits for the rows after it.

    They tell a loss from a delay that is made up for, and a restart from one damaged tick.
    """

    def __init__(self, rate_hz: float, ticks: Ticks | None) -> None:
        self._rate_hz = rate_hz
        self._ticks = ticks
        self._jitter = ticks.jitter if ticks else 0.0
        self._window = round(max(_FIFO_DEPTH, _CATCH_UP_S * rate_hz, 4 * self._jitter))
        self._waiting: deque[Row] = deque()
        self._steps: deque[float] = deque(maxlen=self._window * (4 if self._jitter else 1))
        self._last: Row | None = None
        self._began = 0.0
        self._index = 0
        self._interrupted = self._has_wrapped = self._final = False

    def interrupt(self) -> None:
        """Note that the link was lost."""
        self._interrupted = True

    def blocks(self, rows: list[Row], *, final: bool = False) -> Iterator[Block | Status]:
        """What these rows settle. With `final`, no more are coming for now, so none waits."""
        self._waiting += rows
        self._final = final
        run: list[Row] = []
        exact = True
        while self._waiting:
            row = self._waiting[0]
            try:
                loss = self._loss_before(row)
            except _TooEarlyError:
                break
            self._waiting.popleft()
            if loss is None:
                continue
            if run and (loss.samples or row.arrived != run[-1].arrived):
                yield self._block(run, exact)
                run = []
            if loss.restarted:
                yield Status(StatusKind.NOTICE, "The device restarted, which left a gap.")
            if not run:
                exact = loss.exact
            if self._last is None:
                self._began = row.arrived
            run.append(row)
            self._index += loss.samples
            self._last, self._interrupted = row, False
        if run:
            yield self._block(run, exact)

    def _block(self, run: list[Row], exact: bool) -> Block:
        first, self._index = self._index, self._index + len(run)
        values = np.array([row.values for row in run], np.float64)
        return Block(values, first, run[-1].arrived, exact=exact)

    def _loss_before(self, row: Row) -> _Loss | None:
        """None for a row to leave out: a repeat, or one whose tick is damaged."""
        last, ticks = self._last, self._ticks
        if ticks and math.isnan(row.tick):
            return None
        if last is None:
            return _Loss(0)
        if ticks is None:
            return _Loss(max(self._hole(last, row), row.damaged, self._interrupted), exact=False)
        if self._is_repeat(last, row, ticks):
            return None
        step = self._step(last, row)
        loss = _Loss(0)
        in_step = -self._jitter <= step <= _LONG_STEP
        wraps = row.tick < last.tick and step > 0
        if (wraps or not in_step) and self._is_stray(last, row):
            return None
        if not in_step:
            if not 0 < step < _LONGEST_JUMP_S * self._rate_hz:
                return _Loss(max(self._hole(last, row), 1), exact=False, restarted=True)
            loss = _Loss(round(step) - 1) if ticks.is_counter else self._lasting_delay(step, ticks)
        # Ticks that wrap, or that began again while the link was down, hide a long hole.
        if self._has_wrapped or self._interrupted:
            hole = self._hole(last, row)
            if hole > loss.samples + _SHORTEST_HOLE_S * self._rate_hz:
                return _Loss(hole, exact=False)
        self._has_wrapped |= wraps
        self._steps.append(step - loss.samples)
        return loss

    def _step(self, before: Row, after: Row) -> float:
        assert self._ticks is not None
        per_sample, change = self._ticks.per_sample, after.tick - before.tick
        if change >= -self._jitter * per_sample:
            return change / per_sample
        wrapped = change + min(w for w in (*_WRAPS, math.inf) if w > max(before.tick, -change))
        paused = after.arrived - before.arrived > _SHORTEST_HOLE_S
        may_be_restart = not self._has_wrapped and (after.after_message or paused)
        is_wrap = wrapped <= _LONGEST_STEP_OVER_A_WRAP * per_sample and not may_be_restart
        return (wrapped if is_wrap else change) / per_sample

    def _ahead(self, count: int) -> list[Row]:
        if len(self._waiting) <= count and not self._final:
            raise _TooEarlyError
        return list(islice(self._waiting, count + 1))

    def _is_repeat(self, before: Row, after: Row, ticks: Ticks) -> bool:
        """Where times come in bursts, two samples may well be alike."""
        if after.tick != before.tick:
            return False
        is_even = sum(step < _SHORT_STEP for step in self._steps) <= len(self._steps) / 8
        return ticks.is_counter or (after.values == before.values and is_even)

    def _is_stray(self, last: Row, row: Row) -> bool:
        """Whether the next rows go on from the last one, rather than from this one."""
        steps = ((self._step(last, n), self._step(row, n)) for n in self._ahead(2)[1:])
        return any(
            0 <= from_last <= self._window and not -self._jitter <= from_row <= from_last
            for from_last, from_row in steps
        )

    def _lasting_delay(self, step: float, ticks: Ticks) -> _Loss:
        """Times taken when a buffer is emptied come in bursts, so only a lasting delay is loss."""
        pairs = pairwise(self._ahead(self._window))
        later = (self._step(a, b) for a, b in pairs if not self._is_repeat(a, b, ticks))
        steps = np.array([1, *self._steps, step, *(s for s in later if s >= -self._jitter)])
        # Milliseconds at 900 Hz also step by one or two, but not by whole periods.
        off_grid = abs((steps - steps.round()).sum()) - _CLOCK_ERROR * len(steps)
        if steps.min() > _SHORT_STEP and off_grid < 0.5:
            return _Loss(round(step) - 1)
        delay, now = np.cumsum(steps - 1), len(self._steps) + 1
        unevenness = (np.maximum.accumulate(delay) - delay).max()
        lasting = min(delay[now:].min() - delay[:now][-self._window :].min(), step - 1)
        # A buffer's bursts repeat, but a computer's delays are at random.
        doubt = max(unevenness if self._jitter else unevenness / 2, 0.5)
        return _Loss(round(lasting) if lasting > doubt else 0, exact=False)

    def _hole(self, last: Row, row: Row) -> int:
        """The samples that a pause in the arrivals stands for, if no backlog makes up for it."""
        shortest_s = _SHORTEST_RESTART_S if row.after_message else _SHORTEST_HOLE_S
        if row.arrived - last.arrived <= shortest_s and not self._interrupted:
            return 0
        if self._waiting[-1].arrived - row.arrived < _CATCH_UP_S and not self._final:
            raise _TooEarlyError
        rate_hz, span_s = self._rate_hz, last.arrived - self._began
        # A stated rate may be several times the true one.
        if span_s > 2 and self._index / span_s < rate_hz / 1.5:
            rate_hz = max(self._index, 1) / span_s
        due = min(r.arrived - n / rate_hz for n, r in enumerate(self._waiting, 1))
        late_s = due - last.arrived
        return max(round(late_s * rate_hz), 0) if late_s > shortest_s or self._interrupted else 0
