"""The one source of time, which emulated runs speed up or skip ahead."""

import asyncio
import time
from datetime import UTC, datetime, timedelta

_SKIP_POLL_S = 0.1


class Clock:
    """Real time by default.

    At any other `speed` time moves only while someone sleeps, so a busy machine slows an emulated
    run but never distorts it. At speed 0 a sleep returns at once; let one task at a time drive
    such a clock, because the longest sleeper wins.
    """

    def __init__(self, start: datetime | None = None, speed: float = 1.0) -> None:
        self.speed = speed
        self._real_start = datetime.now(UTC)
        self.started = start or self._real_start
        self._monotonic_start = self._last_step = time.monotonic()
        self._advanced_s = 0.0

    def now(self) -> datetime:
        """The zone-aware time. At speed 1 it keeps up with the wall clock through a suspend."""
        flowed = datetime.now(UTC) - self._real_start if self.speed == 1 else timedelta()
        return self.started + flowed + timedelta(seconds=self._advanced_s)

    def elapsed(self) -> float:
        """Seconds since `started`, never going backwards."""
        flowed = time.monotonic() - self._monotonic_start if self.speed == 1 else 0.0
        return flowed + self._advanced_s

    def skip(self, seconds: float) -> None:
        """Jump ahead. Sleepers whose time has come wake up."""
        self._advanced_s += max(seconds, 0.0)

    async def sleep(self, seconds: float) -> None:
        """Wait for `seconds` of this clock's time."""
        await self.sleep_until(self.elapsed() + seconds)

    async def sleep_until(self, elapsed: float) -> None:
        """Wait until `elapsed()` reaches the given value. Always lets other tasks run."""
        await asyncio.sleep(0)
        if self.speed == 1:
            while (remaining := elapsed - self.elapsed()) > 0:
                await asyncio.sleep(min(remaining, _SKIP_POLL_S))
            return
        # Work done since the last step counts towards the wait, but an idle spell does not.
        self._last_step = max(self._last_step, time.monotonic() - _SKIP_POLL_S)
        while self.speed and elapsed > self._advanced_s:
            due = self._last_step + (elapsed - self._advanced_s) / self.speed
            if due <= time.monotonic():
                self._last_step = due
                break
            await asyncio.sleep(min(due - time.monotonic(), _SKIP_POLL_S))
        self._advanced_s = max(self._advanced_s, elapsed)
