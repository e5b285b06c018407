"""Devices for scripts that do not use asyncio."""

import asyncio
import os
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager
from datetime import datetime
from threading import Thread
from typing import Any, TypeVar

from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.devices.opening import open_device
from glucopulse.sdk.values.events import Event, ReferenceLog
from glucopulse.sdk.values.recording import Recording

T = TypeVar("T")


class BlockingDevice:
    """A `Device` for code without asyncio. Get one from `open_blocking`.

    Its event loop runs in the background, so the link lives between calls.

    Args:
        device: The open device, which stays at hand as `.device`.
        loop: The running loop, on another thread, that it was opened in.
    """

    def __init__(self, device: Device, loop: asyncio.AbstractEventLoop) -> None:
        self.device = device
        self._loop = loop

    @property
    def info(self) -> DeviceInfo:
        """Who the device is and what it delivers."""
        return self.device.info

    def run(self, work: Awaitable[T]) -> T:
        """Wait for any asynchronous call on `device`, and return its result.

        Args:
            work: The call, not yet awaited.

        Examples:
            >>> from glucopulse.sdk import Gain, open_blocking
            >>> with open_blocking("emu://meter?speed=0") as meter:
            ...     gain = meter.device.ability(Gain)
            ...     meter.run(gain.set_gain(0, gain.gain_levels()[0]))
        """
        return _wait(work, self._loop)

    def record(self, seconds: float) -> Recording:
        """Record a stretch of samples, as `Device.record` does.

        Args:
            seconds: How long.

        Raises:
            InputError: The device gives no waveform, or the time is not above 0 or too long.
            DeviceError: The device failed. `device.recorded()` has what had arrived.
        """
        return self.run(self.device.record(seconds))

    def references(self, since: datetime | None = None) -> ReferenceLog:
        """Fetch glucose readings, as `Device.references` does.

        Args:
            since: The earliest time wanted, with a zone. None is as far back as the source goes.

        Raises:
            InputError: The device gives no glucose readings, or `since` has no zone.
            DeviceError: The source failed, or refused the login.
        """
        return self.run(self.device.references(since))

    def events(self) -> Iterator[Event]:
        """Start a stream of events, as `Device.events` does.

        Raises:
            DeviceError: The device failed, or a lost link could not be mended.
        """
        stream = self.device.events()
        while (event := self.run(anext(stream, None))) is not None:
            yield event


@contextmanager
def open_blocking(address: str | os.PathLike[str], **arguments: Any) -> Iterator[BlockingDevice]:
    """Open a device in a plain `with` statement, for code without asyncio.

    Args:
        address: What to open, as for `open_device`.
        **arguments: Passed to `open_device`: `clock`, and the driver's own.

    Raises:
        InputError: The address, an option or a file cannot be used.
        MissingExtraError: The driver needs a package that is not installed.
        DeviceError: The device cannot be reached, or refuses.

    Examples:
        >>> from glucopulse.sdk import open_blocking
        >>> with open_blocking("emu://meter?speed=0") as meter:
        ...     recording = meter.record(2)
        >>> [channel.name for channel in recording.channels]
        ['660nm', '730nm', '850nm', '940nm']
    """
    loop = asyncio.new_event_loop()
    thread = Thread(target=loop.run_forever, daemon=True)
    thread.start()
    opening = open_device(address, **arguments)
    try:
        device = _wait(opening.__aenter__(), loop)
        try:
            yield BlockingDevice(device, loop)
        finally:
            _wait(opening.__aexit__(None, None, None), loop)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _wait(work: Awaitable[T], loop: asyncio.AbstractEventLoop) -> T:
    async def run() -> T:
        return await work

    future = asyncio.run_coroutine_threadsafe(run(), loop)
    try:
        return future.result()
    finally:
        future.cancel()
