"""The one source of time, which emulated runs speed up or skip ahead."""

import asyncio
import ctypes
import sys
import time
from datetime import UTC, datetime, timedelta

_SKIP_POLL_S = 0.1


def _running_s() -> float:
    """Seconds on a clock that nobody can set, and that runs on while the computer sleeps."""
    if sys.platform == "win32":
        return time.monotonic()
    # On macOS it is CLOCK_MONOTONIC that runs on; `time.monotonic` reads another clock there.
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def _awake_s() -> float:
    """Seconds on a clock that stands still while the computer sleeps."""
    if sys.platform == "win32":
        ticks = ctypes.c_ulonglong()
        ctypes.windll.kernel32.QueryUnbiasedInterruptTime(ctypes.byref(ticks))
        return ticks.value / 1e7
    return time.monotonic()


class Clock:
    """Real time by default.

    At any other `speed` time moves only while someone sleeps, so a busy machine slows an emulated
    run but never distorts it. At speed 0 a sleep returns at once; let one task at a time drive
    such a clock, because the longest sleeper wins.

    Args:
        start: The time that it shows at first, with a zone. None is now.
        speed: 1 is real time, 60 a minute each second, and 0 as fast as possible.

    Examples:
        >>> from datetime import UTC, datetime
        >>> from glucopulse.sdk import Clock
        >>> clock = Clock(datetime(2026, 3, 1, 7, tzinfo=UTC), speed=0)
        >>> clock.skip(3600)
        >>> print(clock.now())
        2026-03-01 08:00:00+00:00
    """

    def __init__(self, start: datetime | None = None, speed: float = 1.0) -> None:
        self.speed = speed
        self._real_start = datetime.now(UTC)
        self.started = start or self._real_start
        self._running_start, self._awake_start = _running_s(), _awake_s()
        self._last_step = time.monotonic()
        self._advanced_s = self._pretended_sleep_s = 0.0

    def now(self) -> datetime:
        """The zone-aware time. At speed 1 it follows the wall clock, also when that is set."""
        flowed = datetime.now(UTC) - self._real_start if self.speed == 1 else timedelta()
        return self.started + flowed + timedelta(seconds=self._advanced_s)

    def elapsed(self) -> float:
        """Seconds since `started`, never going backwards. The computer's sleep counts."""
        flowed = _running_s() - self._running_start if self.speed == 1 else 0.0
        return flowed + self._advanced_s

    def suspended(self) -> float:
        """How many of the elapsed seconds the computer has slept through."""
        slept_s = _running_s() - self._running_start - (_awake_s() - self._awake_start)
        return self._pretended_sleep_s + (max(slept_s, 0.0) if self.speed == 1 else 0.0)

    def suspend(self, seconds: float) -> None:
        """As `skip`, but as if the computer had been asleep meanwhile.

        Args:
            seconds: How long it slept.
        """
        self.skip(seconds)
        self._pretended_sleep_s += max(seconds, 0.0)

    def skip(self, seconds: float) -> None:
        """Jump ahead. Sleepers whose time has come wake up.

        Args:
            seconds: How far. A clock never goes back, so less than 0 does nothing.
        """
        self._advanced_s += max(seconds, 0.0)

    async def sleep(self, seconds: float) -> None:
        """Wait for a while.

        Args:
            seconds: How long, in this clock's time.
        """
        await self.sleep_until(self.elapsed() + seconds)

    async def sleep_until(self, elapsed: float) -> None:
        """Wait for a moment to come. Always lets other tasks run.

        Args:
            elapsed: What `elapsed()` will read then.
        """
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
