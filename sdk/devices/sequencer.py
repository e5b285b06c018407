"""Turning a driver's blocks into samples that come exactly once, with gaps for what is lost."""

import sys
from collections.abc import Iterator
from datetime import timedelta

from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Block, DriverEvent
from glucopulse.sdk.devices.timeline import Timeline
from glucopulse.sdk.values.events import Event, Gap, Samples, Status, StatusKind


class Sequencer:
    """Follows one stream. With `paced` false, arrival times say nothing about the device.

    Where the wire has no counter, each rejected packet counts as one lost sample, and the loss
    across a lost link is worked out from the time. A stream is `dated` if it is live or its
    source knows when it was recorded.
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
        self._clock = clock
        self._paced = paced
        self._length = length or sys.maxsize
        self._began = clock.elapsed()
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
        index = self._place(block, arrived)
        end = index + len(block.values)
        timeline = self.timeline
        if self.next_index == 0:
            self._begin(block, index, arrived)
        if self._paced and len(block.values):
            timeline.observe(end, arrived)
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
