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
    """A `Device` whose event loop runs in the background, so the link lives between calls."""

    def __init__(self, device: Device, loop: asyncio.AbstractEventLoop) -> None:
        self.device = device
        self._loop = loop

    @property
    def info(self) -> DeviceInfo:
        """Who the device is and what it delivers."""
        return self.device.info

    def run(self, work: Awaitable[T]) -> T:
        """Wait for any asynchronous call on `device`."""
        return _wait(work, self._loop)

    def record(self, seconds: float) -> Recording:
        """As `Device.record`."""
        return self.run(self.device.record(seconds))

    def references(self, since: datetime | None = None) -> ReferenceLog:
        """As `Device.references`."""
        return self.run(self.device.references(since))

    def events(self) -> Iterator[Event]:
        """As `Device.events`."""
        stream = self.device.events()
        while (event := self.run(anext(stream, None))) is not None:
            yield event


@contextmanager
def open_blocking(address: str | os.PathLike[str], **arguments: Any) -> Iterator[BlockingDevice]:
    """As `open_device`, in a plain `with` statement."""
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
