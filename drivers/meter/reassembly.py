"""Putting frames that come late, twice or in parts back into whole samples, in order."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass

from glucopulse.protocols.meter import Description, Frame, index_distance, wrap_index
from glucopulse.sdk.devices.driver import Block

# Past this, frames are dropped and asked for again, so a stalled reader cannot fill the memory.
_LARGEST_BACKLOG_BYTES = 32 * 2**20
_MARK_S = 0.25
_MOST_MARKS = 10_000


@dataclass
class _Run:
    """Unbroken bytes of the stream."""

    start: int
    data: bytearray

    @property
    def end(self) -> int:
        return self.start + len(self.data)


class Reassembler:
    """One stream. Indices are as on the wire; rows never wrap.

    Rows count from 0 or, after a restart, from an estimated `first_row`.
    """

    def __init__(
        self, description: Description, first_index: int, first_row: int = 0, now: float = 0
    ) -> None:
        self.next_row = first_row
        self.known_rows = first_row
        self.known_at = now
        """The meter is known to have sent `known_rows` by this time."""
        self.repairs = 0
        """Frames so far that filled part of a hole."""
        self._follows_a_guess = first_row > 0
        self._description = description
        self._row_bytes = description.sample_bytes
        self._index_of_row_0 = first_index - first_row
        self._gone_before = first_row
        self._runs: list[_Run] = []
        # Blocks are timed by these, since a resent frame says nothing about when it was measured.
        self._marks: deque[tuple[int, float]] = deque(maxlen=_MOST_MARKS)

    def index_of(self, row: int) -> int:
        """A row's index on the wire."""
        return wrap_index(self._index_of_row_0 + row)

    def row_of(self, index: int) -> int:
        """The nearest row with this index."""
        return self.next_row + index_distance(self.index_of(self.next_row), index)

    def note_sent(self, rows: int, now: float) -> None:
        """Learn that the meter has sent this many rows."""
        if rows > self.known_rows:
            if self._marks and now // _MARK_S == self.known_at // _MARK_S:
                self._marks.pop()
            self._marks.append((rows, now))
            self.known_rows, self.known_at = rows, now

    def add(self, frame: Frame, arrived: float) -> bool:
        """Take a frame. False if it cannot belong to this meter."""
        width, runs = self._description.value_bytes, self._runs
        if len(frame.values) % width or frame.channel * width >= self._row_bytes:
            return False
        start = self.row_of(frame.index) * self._row_bytes + frame.channel * width
        needed_from = self.next_row * self._row_bytes
        data = frame.values[max(needed_from - start, 0) :]
        start = max(start, needed_from)
        if not data or (runs and start - runs[0].start > _LARGEST_BACKLOG_BYTES):
            return True
        is_old = start < self.known_rows * self._row_bytes
        self.note_sent((start + len(data)) // self._row_bytes, arrived)
        at = bisect_right(runs, start, key=lambda run: run.start)
        if at == 0 or runs[at - 1].end < start:
            runs.insert(at, _Run(start, bytearray()))
            at += 1
        run = runs[at - 1]
        if new := data[run.end - start :]:
            run.data += new
            self.repairs += is_old
        while at < len(runs) and runs[at].start <= run.end:
            following = runs.pop(at)
            run.data += following.data[run.end - following.start :]
        return True

    def give_up_before(self, row: int) -> None:
        """Stop waiting for what is missing before this row."""
        self._gone_before = max(self._gone_before, row)

    def take(self) -> Block | None:
        """The next whole samples, if nothing that may still come lies before them."""
        size, runs = self._row_bytes, self._runs
        while runs and runs[0].start <= max(self.next_row, self._gone_before) * size:
            run = runs[0]
            first, stop = max(-(-run.start // size), self.next_row), run.end // size
            if stop > first:
                return self._cut_block(run, first, stop)
            if run.data and stop >= self._gone_before:
                break
            del runs[0]
        self.next_row = max(self.next_row, self._gone_before)
        return None

    def _cut_block(self, run: _Run, first: int, stop: int) -> Block:
        while self._marks[0][0] <= first:
            self._marks.popleft()
        marked_rows, marked_at = self._marks[0]
        size, stop = self._row_bytes, min(stop, marked_rows)
        data = bytes(run.data[first * size - run.start : stop * size - run.start])
        del run.data[: stop * size - run.start]
        run.start, self.next_row = stop * size, stop
        values = self._description.decode_values(data).reshape(stop - first, -1)
        arrived = marked_at - (marked_rows - stop) / self._description.rate_hz
        exact, self._follows_a_guess = not self._follows_a_guess, False
        return Block(values, first, arrived, exact=exact)

    def hole(self) -> range:
        """The rows that hold up the stream, once `take` has nothing. Empty if none are overdue."""
        size = self._row_bytes
        beyond = next((run for run in self._runs if run.start > self.next_row * size), None)
        return range(self.next_row, -(-beyond.start // size) if beyond else self.known_rows)
