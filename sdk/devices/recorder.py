"""Collecting a stream's events into recordings."""

from dataclasses import replace

import numpy as np

from glucopulse.sdk.devices.sequencer import Sequencer
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.events import Event, Gap, Samples
from glucopulse.sdk.values.recording import Recording


class Recorder:
    """Holds the samples that have not been handed out yet, with NaN for those that were lost.

    `header` is a recording without samples that says where they come from. No window has
    samples from both sides of the computer's sleep.
    """

    def __init__(self, header: Recording, sequencer: Sequencer, seconds: float) -> None:
        self._header = header
        self._sequencer = sequencer
        self._seconds = seconds
        self._parts: list[Floats] = [header.values]
        self._first = self._held = self._padding = 0

    @property
    def full(self) -> bool:
        """Whether a whole window has arrived."""
        return self._held >= self._window_rows

    def add(self, event: Event) -> None:
        """Take note of one event."""
        if isinstance(event, Samples):
            if self._held and event.index == self._sequencer.woke_at:
                self._padding = max(self._window_rows - self._held, 0)
                self._add_lost(self._padding)
            self._parts.append(event.values)
            self._held += len(event.values)
        elif isinstance(event, Gap):
            self._add_lost(event.count)

    def window(self) -> Recording:
        """The next window, or as much of it as has arrived."""
        timeline = self._sequencer.timeline
        dated = self._sequencer.dated and self._held
        return replace(
            self._header,
            values=np.concatenate(self._split()[0]),
            rate_hz=timeline.rate_hz,
            start=timeline.time_of(self._first) if dated else None,
            rate_fault=timeline.fault or self._header.rate_fault,
        )

    def advance(self) -> None:
        """Move on to the next window."""
        self._parts = [self._header.values, *self._split()[1]]
        self._first += self._window_rows - self._padding
        self._held -= self._window_rows
        self._padding = 0

    def _add_lost(self, count: int) -> None:
        # A view of one value, so that a wild counter cannot make it allocate.
        self._parts.append(np.broadcast_to(np.nan, (count, len(self._header.channels))))
        self._held += count

    @property
    def _window_rows(self) -> int:
        return max(round(self._seconds * self._sequencer.timeline.rate_hz), 1)

    def _split(self) -> tuple[list[Floats], list[Floats]]:
        inside, beyond, room = [], [], self._window_rows
        for part in self._parts:
            inside.append(part[:room])
            if len(part) > room:
                beyond.append(part[room:])
            room -= len(inside[-1])
        return inside, beyond
