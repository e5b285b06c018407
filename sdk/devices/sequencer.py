"""Turning a driver's blocks into samples that come exactly once, with gaps for what is lost."""

import sys
from collections.abc import Iterator
from datetime import datetime, timedelta

from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Block, DriverEvent
from glucopulse.sdk.devices.timeline import Timeline
from glucopulse.sdk.values.events import Event, Gap, Samples, Status, StatusKind

# Less than this does not disturb pairing, and a device's buffer may well bridge it.
_SHORTEST_SLEEP_S = 30.0
_SMALLEST_CLOCK_CHANGE_S = 5.0


class Sequencer:
    """Follows one stream. With `paced` false, arrival times say nothing about the device.

    Where the wire has no counter, each rejected packet counts as one lost sample, and the loss
    across a lost link is worked out from the time. A stream is `dated` if it is live or its
    source knows when it was recorded.

    Samples after the computer's sleep, or after its clock was set, carry the new time. `woke_at` is
    the first sample after the latest sleep that no gap stands for.
    """

    def __init__(
        self,
        timeline: Timeline,
        clock: Clock,
        *,
        paced: bool,
        length: int | None,
        dated: bool = True,
    ) -> None:
        self.timeline = timeline
        self.next_index = 0
        self.dated = dated
        self.woke_at: int | None = None
        self._clock = clock
        self._paced = paced
        self._length = length or sys.maxsize
        self._began = clock.elapsed()
        self._last_arrived = self._began
        self._suspended_s = clock.suspended()
        self._uncounted_s = 0.0
        self._doubtful_sleep: tuple[int, float] | None = None
        self._wall_start = self._wall_clock_start()
        self._interrupted = False
        self._rejected = 0
        self._fault_reported = False

    def interrupt(self) -> None:
        """Note a lost link."""
        self._interrupted = self.next_index > 0

    @property
    def finished(self) -> bool:
        """Whether a stream of known length is complete."""
        return self.next_index >= self._length

    def accept(self, item: DriverEvent) -> Iterator[Event]:
        """The events that one item from the driver amounts to."""
        if isinstance(item, Block):
            return self._accept_block(item)
        if isinstance(item, Status) and item.kind is StatusKind.REJECTED_DATA:
            self._rejected += round(item.value or 0)
        return iter([item])

    def _accept_block(self, block: Block) -> Iterator[Event]:
        arrived = self._clock.elapsed() if block.arrived is None else block.arrived
        slept_s, set_by_s = self._sleep_before(arrived), self._clock_change()
        link_was_lost = self._interrupted
        self._interrupted |= slept_s > 0
        index = self._place(block, arrived - self._uncounted_s)
        end = index + len(block.values)
        timeline = self.timeline
        if self.next_index == 0:
            self._begin(block, index, arrived)
        elif self._paced:
            self._allow_for_sleep(slept_s, max(index, self.next_index), end, arrived)
            if set_by_s:
                self._follow_clock(set_by_s, max(index, self.next_index), link_was_lost)
            if slept_s or set_by_s:
                yield _time_notice(slept_s, set_by_s)
        if self._paced and len(block.values):
            timeline.observe(end, arrived - self._uncounted_s)
        index, end = min(index, self._length), min(end, self._length)
        first, self.next_index = self.next_index, max(self.next_index, end)
        if index > first:
            exact = block.index is not None and block.exact
            yield Gap(first, timeline.time_of(first), index - first, exact)
            first = index
        if end > first:
            values = block.values[first - index : end - index]
            yield Samples(first, timeline.time_of(first), timeline.rate_hz, values)
        if timeline.fault and not self._fault_reported:
            self._fault_reported = True
            yield Status(StatusKind.RATE_MISMATCH, timeline.fault)

    def _sleep_before(self, arrived: float) -> float:
        """How long the computer slept between the last arrival and this one."""
        slept_s = self._clock.suspended() - self._suspended_s
        silence_s, self._last_arrived = arrived - self._last_arrived, arrived
        # Blocks that were queued before the sleep come first.
        if slept_s < _SHORTEST_SLEEP_S or silence_s < slept_s / 2:
            return 0.0
        self._suspended_s += slept_s
        return slept_s if self.next_index else 0.0

    def _allow_for_sleep(self, slept_s: float, index: int, end: int, arrived: float) -> None:
        """A device that slept as well did not count the time, so no gap stands for it."""
        if not (slept_s or self._doubtful_sleep):
            return
        timeline = self.timeline
        behind_s = (timeline.index_at(arrived - self._uncounted_s) - end) / timeline.rate_hz
        if slept_s and behind_s > slept_s / 2:
            self.woke_at, seconds = self._doubtful_sleep = index, behind_s
        elif self._doubtful_sleep and behind_s < -self._doubtful_sleep[1] / 2:
            # It did count: those were only the last samples from before the sleep.
            index, seconds = self._doubtful_sleep[0], -self._doubtful_sleep[1]
            self._doubtful_sleep = None
        else:
            return
        self._uncounted_s += seconds
        timeline.jump(index, seconds)

    def _clock_change(self) -> float:
        """By how much the wall clock has been set since the last block."""
        change = self._wall_clock_start() - self._wall_start
        if abs(change.total_seconds()) < _SMALLEST_CLOCK_CHANGE_S:
            return 0.0
        self._wall_start += change
        return change.total_seconds()

    def _follow_clock(self, set_by_s: float, index: int, link_was_lost: bool) -> None:
        self.timeline.jump(index, set_by_s)
        # This is all that shows of a sleep inside a virtual machine, whose every clock stops.
        if link_was_lost and set_by_s >= _SHORTEST_SLEEP_S:
            self.woke_at = index

    def _wall_clock_start(self) -> datetime:
        return self._clock.now() - timedelta(seconds=self._clock.elapsed())

    def _place(self, block: Block, arrived: float) -> int:
        interrupted, self._interrupted = self._interrupted, False
        rejected, self._rejected = self._rejected, 0
        if block.index is not None:
            return block.index
        if not (interrupted and self._paced):
            return self.next_index + rejected
        due = self.timeline.index_at(arrived) - len(block.values)
        return max(due, self.next_index + 1)

    def _begin(self, block: Block, index: int, arrived: float) -> None:
        if block.time is not None:
            self.dated = True
            self.timeline.begin(index, block.time, arrived)
            return
        # An emulator running flat out is already ahead when its first block is read.
        start = self._began
        if self._clock.speed == 1:
            start = max(start, arrived - (index + len(block.values)) / self.timeline.rate_hz)
        ago = timedelta(seconds=self._clock.elapsed() - start)
        self.timeline.begin(0, self._clock.now() - ago, start)


def _time_notice(slept_s: float, set_by_s: float) -> Status:
    what = f"slept for {slept_s:,.0f}" if slept_s else f"had its clock moved by {set_by_s:+,.0f}"
    return Status(StatusKind.NOTICE, f"This computer {what} seconds. Sample times allow for it.")
