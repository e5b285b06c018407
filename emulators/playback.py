"""Pacing for emulated devices that send bare samples, with no counter and no memory."""

import asyncio
import math
from collections.abc import Callable

import numpy as np

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.signal_faults import FaultyStream
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel

_CHUNK_REAL_S = 0.02
_LONGEST_CHUNK_S = 0.5
_LONGEST_BACKLOG_S = 30.0


class Playback:
    """Gives a waveform's rows as they fall due. `second` counts all signal so far, for faults."""

    def __init__(
        self,
        emulator: PersonEmulator,
        rate_hz: float,
        waveform_at: Callable[[float], Waveform],
        channels: tuple[Channel, ...] = SENSORS["pulse"].channels,
    ) -> None:
        self.second = 0.0
        self._clock = emulator.clock
        self._faults = emulator.faults
        self._person = emulator.person
        self._channels = channels
        self._rate_hz = rate_hz
        self._waveform_at = waveform_at
        chunk_s = min(_CHUNK_REAL_S * (self._clock.speed or math.inf), _LONGEST_CHUNK_S)
        self._chunk = max(round(chunk_s * rate_hz), 1)
        self._drop_every_s = emulator.address.number("disconnect_every", 0) or math.inf
        self._next_drop_s = self._drop_every_s
        self._stream: FaultyStream | None = None
        self._dropped = False
        self._began = self._stalled_s = 0.0
        self._sent = 0

    def start(self) -> None:
        """Begin a stream. After a dropped link it goes on instead, less what fell due meanwhile."""
        if self._dropped:
            self._sent = max(self._sent, self._due())
        else:
            self._began, self._sent = self._clock.elapsed(), 0
            waveform = self._waveform_at(self._began)
            self._stream = FaultyStream(
                waveform, self._channels, self._rate_hz, self._faults, self._person
            )
        self._dropped = False

    async def next_rows(self) -> Floats:
        """Wait for the next few rows. If the host was busy, they are all that are overdue."""
        assert self._stream is not None
        first, second = self._sent, self.second
        await self._clock.sleep_until(self._began + (first + self._chunk) / self._rate_hz)
        most = round(_LONGEST_BACKLOG_S * self._rate_hz)
        self._sent = max(first + self._chunk, min(self._due(), first + most))
        self.second += (self._sent - first) / self._rate_hz
        return self._stream.rows(first, self._sent, second)

    def latest_times(self, count: int) -> Floats:
        """When, by `Clock.elapsed`, the latest rows were measured."""
        return self._began + np.arange(self._sent - count, self._sent) / self._rate_hz

    async def stall(self) -> bool:
        """Hold the rows back a moment if the fault `silent` is on, as a link that loses none."""
        if not self._faults.active("silent", self.second + self._stalled_s):
            return False
        self._stalled_s += self._chunk / self._rate_hz
        await self._clock.sleep(self._chunk / self._rate_hz)
        if self._clock.speed == 0:
            await asyncio.sleep(_CHUNK_REAL_S)  # Or an endless silence would spin.
        return True

    def suffers(self, kind: str) -> bool:
        """Whether a lasting fault holds for the latest rows."""
        return self._faults.active(kind, self.second - 0.5 / self._rate_hz)

    def link_drops(self) -> bool:
        """Whether the link is to drop now, by a fault or by `disconnect_every`."""
        periodic = self.second >= self._next_drop_s
        if periodic:
            self._next_drop_s = self.second + self._drop_every_s
        self._dropped = self._faults.fires("drop-link", self.second) or periodic
        return self._dropped

    def _due(self) -> int:
        return math.floor(round((self._clock.elapsed() - self._began) * self._rate_hz, 4))


class Lockstep:
    """Holds an emulator back until a driver in this process has taken all it sent and wants more.

    The system's buffers hold minutes of signal. Filling them would move an emulated clock by an
    amount that differs from run to run.
    """

    def __init__(self) -> None:
        self.enabled = False
        self._sent = self._taken = 0
        self._changed = asyncio.Event()

    def restart(self) -> None:
        """Count from the start of a new stream."""
        self._sent = self._taken = 0

    def note_sent(self, count: int) -> None:
        """Add to the bytes sent."""
        self._sent += count

    def note_taken(self, total: int) -> None:
        """The driver's `on_wait`."""
        self._taken = total
        self._changed.set()

    async def wait(self) -> None:
        """Return once the driver is waiting for more."""
        while self.enabled and self._taken < self._sent:
            self._changed.clear()
            await self._changed.wait()
