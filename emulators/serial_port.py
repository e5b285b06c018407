"""The base of every emulated sensor that streams over a serial port."""

import asyncio
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.playback import Lockstep, Playback
from glucopulse.emulators.sensors import SENSORS, Sensor
from glucopulse.emulators.signal_faults import PULSE_FAULTS
from glucopulse.emulators.terminal import Terminal
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.values.arrays import Floats

__all__ = ["SerialEmulator", "Terminal"]

_SILENT_PAUSE_S = 0.01


class SerialEmulator(PersonEmulator):
    """Plays the virtual person on a pseudo-terminal, with pacing, replugging and signal faults.

    Set `scheme`, implement `encode`, and call `start_stream` from `hear` or `opened`. By default it
    has one pulse channel at 100 Hz: set `channels` and `rate_hz` for others. A channel with a
    wavelength gives raw light.
    """

    scheme: ClassVar[str]
    """The scheme of the driver that opens the port."""
    channels = SENSORS["pulse"].channels
    rate_hz: float = 100
    options = frozenset({"disconnect_every"})
    fault_kinds = frozenset({"drop-link", "unplug", "silent"}) | PULSE_FAULTS

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._lockstep = Lockstep()
        self._terminal: Terminal | None = None
        self._streaming: asyncio.Task[None] | None = None

    @abstractmethod
    def encode(self, rows: Floats) -> bytes:
        """The bytes that the device sends for the next few samples.

        Args:
            rows: A row per sample and a column per channel.
        """

    def hear(self, data: bytes) -> None:
        """Called when the host writes.

        Args:
            data: What it wrote, in pieces of any size.
        """

    def opened(self) -> None:
        """Called when the host opens the port."""

    def unplugging(self) -> None:
        """Called just before the port vanishes, while `send` still works."""

    def waveform(self, start_s: float) -> Waveform:
        """The samples of a stream: by default, the person's.

        Args:
            start_s: The person's second at which the stream starts.
        """
        sensor = Sensor(self.channels, self.rate_hz)
        return Waveform(lambda seconds: sensor.signal(self.person, seconds), self.rate_hz, start_s)

    def send(self, data: bytes) -> None:
        """Queue bytes for the host.

        Args:
            data: The bytes.
        """
        assert self._terminal is not None
        self._lockstep.note_sent(len(data))
        self._terminal.send(data)

    def start_stream(self) -> None:
        """Begin sending samples, unless that is going on already."""
        if self._streaming is None or self._streaming.done():
            self._lockstep.restart()
            self._playback.start()
            self._streaming = asyncio.create_task(self._stream())

    def stop_stream(self) -> None:
        """Send no more samples."""
        if self._streaming is not None:
            self._streaming.cancel()
            self._streaming = None

    async def start(self, *, shared: bool) -> Address:
        self._terminal = Terminal(self.hear, self.opened)
        self._terminal.plug_in()
        self._lockstep.enabled = not shared and self.clock.speed != 1
        return Address(self.scheme, str(self._terminal.path))

    async def stop(self) -> None:
        streaming = self._streaming
        self.stop_stream()
        if self._terminal is not None:
            self._terminal.close()
        if streaming is not None:
            await asyncio.wait([streaming])

    def driver_arguments(self) -> dict[str, Any]:
        return {"on_wait": self._lockstep.note_taken}

    @cached_property
    def _playback(self) -> Playback:
        return Playback(self, self.rate_hz, self.waveform, self.channels)

    async def _stream(self) -> None:
        terminal, playback = self._terminal, self._playback
        assert terminal is not None
        while True:
            await terminal.wait_until_sent()
            await self._lockstep.wait()
            for_good = self.faults.fires("unplug", playback.second)
            if for_good or playback.link_drops():
                break
            rows = await playback.next_rows()
            if playback.suffers("silent"):
                await asyncio.sleep(_SILENT_PAUSE_S)
            else:
                self.send(self.encode(rows))
        self.unplugging()
        await terminal.wait_until_read()
        if for_good:
            terminal.unplug()
        else:
            terminal.plug_in()
