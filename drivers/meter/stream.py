"""One stream of samples: asking again for what was lost, and going on after a restart."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable

from glucopulse.drivers.meter.reassembly import Reassembler
from glucopulse.drivers.meter.session import Session
from glucopulse.protocols.meter import Description, Frame, Poll, Progress, Reply, Resend, Start
from glucopulse.protocols.meter.commands import LARGEST_RESEND
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DriverEvent
from glucopulse.sdk.values.events import Status, StatusKind

_POLL_EVERY_S = 2.0
_IDLE_S = 0.3
_MOST_FRUITLESS_RESENDS = 40
_MOST_STATUSES = 1000


class Stream:
    """Outlasts a connection. The driver feeds it what arrives."""

    def __init__(self, session: Session, description: Description, clock: Clock) -> None:
        self._session = session
        self._description = description
        self._clock = clock
        self._number = secrets.randbelow(2**32 - 1) + 1
        self._rows: Reassembler | None = None
        self._interrupted = False
        self._frames_are_ours = False
        self._news = asyncio.Event()
        self._statuses: deque[Status] = deque(maxlen=_MOST_STATUSES)
        self._rejected = 0
        self._asked = range(0)
        self._asked_at = 0.0
        self._repairs_seen = 0
        self._fruitless = 0
        self._polled_row = 0
        self._poll_rows = max(
            min(round(_POLL_EVERY_S * description.rate_hz), description.buffer_samples // 4), 1
        )

    def poll(self) -> Poll:
        """The poll that says how far we have read."""
        return Poll(self._rows.index_of(self._rows.next_row) if self._rows else 0)

    def on_new_link(self) -> None:
        """Trust no frame until a poll shows that nobody has started another stream meanwhile."""
        self._frames_are_ours = False

    def on_frame(self, frame: Frame | None) -> None:
        """Take a frame, or None for a damaged packet."""
        if self._rows is None or not self._frames_are_ours:
            return
        if frame is None or not self._rows.add(frame, self._clock.elapsed()):
            self._rejected += 1
        self._news.set()

    def on_status(self, status: Status) -> None:
        """Pass a change of state on to the reader."""
        self._statuses.append(status)
        self._news.set()

    def on_progress(self, progress: Progress) -> None:
        """Learn from a poll what was sent, what is gone, and whether the meter still streams."""
        rows = self._rows
        if rows is None or self._interrupted:
            return
        self._frames_are_ours = progress.stream == self._number and progress.state.streaming
        if not self._frames_are_ours:
            self._interrupted = True
            rows.give_up_before(rows.known_rows)
        else:
            rows.note_sent(rows.row_of(progress.sent), self._clock.elapsed())
            rows.give_up_before(rows.row_of(progress.oldest))
        self._news.set()

    async def events(
        self, poll: Callable[[], Awaitable[None]]
    ) -> AsyncGenerator[DriverEvent, None]:
        """Start or go on, until the link drops."""
        self._asked = range(0)
        while True:
            self._news.clear()
            rows = self._rows
            if self._rejected:
                count, self._rejected = self._rejected, 0
                yield Status(StatusKind.REJECTED_DATA, "Damaged packets were rejected.", count)
            elif self._statuses:
                yield self._statuses.popleft()
            elif rows and (block := rows.take()):
                yield block
            elif rows is None or self._interrupted:
                await self._session.request(Start(self._number), self._on_started)
            elif rows.next_row - self._polled_row >= self._poll_rows:
                self._polled_row = rows.next_row
                await poll()
            elif hole := rows.hole():
                await self._mend(rows, hole)
            elif not await self._session.wait(self._news, _IDLE_S):
                # The last frames may have been lost, and only the meter knows.
                await poll()

    def _on_started(self, reply: Reply) -> None:
        first_row, now = 0, self._clock.elapsed()
        if self._rows:
            # The meter's counter says nothing about the break, so our clock has to.
            break_s = now - self._rows.known_at
            first_row = self._rows.known_rows + max(round(break_s * self._description.rate_hz), 1)
            self.on_status(
                Status(StatusKind.NOTICE, "The meter restarted. The gap's length is an estimate.")
            )
        self._rows = Reassembler(self._description, reply.index(), first_row, now)
        self._interrupted, self._frames_are_ours = False, True

    async def _mend(self, rows: Reassembler, hole: range) -> None:
        """Ask for a hole, unless an earlier request for it is still being served."""
        now = time.monotonic()
        if rows.repairs != self._repairs_seen:
            self._repairs_seen, self._asked_at, self._fruitless = rows.repairs, now, 0
        remaining_s = self._asked_at + self._session.patience_s - now
        if hole.start in self._asked and remaining_s > 0:
            await self._session.wait(self._news, remaining_s)
        elif self._fruitless >= _MOST_FRUITLESS_RESENDS:
            self._fruitless = 0
            rows.give_up_before(hole.stop)
        else:
            asked = hole[:LARGEST_RESEND]
            reply = await self._session.request(Resend(rows.index_of(asked.start), len(asked)))
            rows.give_up_before(rows.row_of(reply.index()))
            self._asked, self._asked_at = asked, time.monotonic()
            self._fruitless += 1
