"""A serial port for asyncio, read in a thread so that a busy program loses nothing."""

import asyncio
import errno
import logging
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import serial

from glucopulse.drivers.capture import Capture
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import DeviceError, LinkLostError

_log = logging.getLogger(__name__)
_MOST_UNREAD_BYTES = 2**16
_SAME_ARRIVAL_S = 0.05
_FULL_PAUSE_S = 0.005
_WRITE_TIMEOUT_S = 2.0

PERMISSION_REMEDY = (
    "Add yourself to the port's group (sudo usermod -aG dialout $USER, or uucp on Arch), "
    "then log in again."
)


class Arrival(NamedTuple):
    """Bytes, and `Clock.elapsed()` when the last of them came in."""

    data: bytes
    elapsed: float


class SerialLink:
    """An open port, 8N1, held for this program alone."""

    def __init__(self, name: str, baud: int, clock: Clock) -> None:
        self._capture = Capture(name)
        try:
            self._port = serial.Serial(name, baud, write_timeout=_WRITE_TIMEOUT_S, exclusive=True)
        except (OSError, ValueError) as error:
            raise _explain_open_failure(name, error) from error
        self.name = name
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._arrivals: deque[Arrival] = deque()
        self._bytes_in = self._bytes_out = 0
        self._changed = asyncio.Event()
        self._broken = False
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._read_port, daemon=True)
        self._reader.start()
        self._capture.note("opened")

    def write(self, data: bytes) -> None:
        """Send a short command."""
        self._capture.note("sent", data)
        _log.debug("Sending %d bytes", len(data))
        try:
            self._port.write(data)
        except OSError:
            raise unplugged(self.name) from None

    async def read(self, timeout_s: float) -> Arrival | None:
        """The next bytes, or None after that long. Bytes from before a failure come first."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not (self._arrivals or self._broken):
                    self._changed.clear()
                    await self._changed.wait()
        if not self._arrivals:
            if self._broken:
                raise unplugged(self.name)
            return None
        parts = [self._arrivals.popleft()]
        while self._arrivals and self._arrivals[0].elapsed - parts[0].elapsed < _SAME_ARRIVAL_S:
            parts.append(self._arrivals.popleft())
        data = b"".join(part.data for part in parts)
        self._bytes_out += len(data)
        self._capture.note("received", data)
        return Arrival(data, parts[-1].elapsed)

    def discard(self) -> None:
        """Forget what has arrived and not been read."""
        for _ in range(len(self._arrivals)):
            self._bytes_out += len(self._arrivals.popleft().data)

    def close(self) -> None:
        """Release the port."""
        self._closing.set()
        self._port.cancel_read()
        while self._reader.is_alive():
            self._reader.join(_FULL_PAUSE_S)
            self._port.cancel_read()  # Windows cancels only a read that has already begun.
        with suppress(OSError):
            self._port.close()
        self._capture.note("closed")

    def _read_port(self) -> None:
        while not (self._closing.is_set() or self._broken):
            if self._bytes_in - self._bytes_out > _MOST_UNREAD_BYTES:
                self._closing.wait(_FULL_PAUSE_S)
                continue
            data, broken = b"", False
            try:
                data = self._port.read(1)
                data += self._port.read(self._port.in_waiting)
            except OSError:
                broken = True
            if data:
                self._bytes_in += len(data)
                self._arrivals.append(Arrival(data, self._clock.elapsed()))
            self._broken = broken
            self._loop.call_soon_threadsafe(self._changed.set)


def unplugged(name: str) -> LinkLostError:
    """The error for a port that was there and no longer works."""
    return LinkLostError(
        f"The device on {name} was unplugged. Plug it in again, and check the cable.",
        reason="unplugged",
    )


def _explain_open_failure(name: str, error: Exception) -> DeviceError:
    code = getattr(error, "errno", None)
    if sys.platform == "win32":
        # There pyserial gives only text, and a port in use is "access denied".
        text = str(error)
        code = errno.EBUSY if "PermissionError" in text else code
        code = errno.ENOENT if "FileNotFoundError" in text else code
    if code in (errno.EBUSY, errno.EAGAIN):
        return DeviceError(
            f"{name} is held by another program. Close that program, such as a serial monitor "
            "or another glucopulse.",
            reason="port-busy",
        )
    if code in (errno.EACCES, errno.EPERM):
        return DeviceError(
            f"You have no permission to open {name}. {PERMISSION_REMEDY}", reason="no-permission"
        )
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return DeviceError(
            f"There is no serial port {name}. Plug the device in, and find its port with: "
            "glucopulse scan",
            reason="no-port",
        )
    return DeviceError(
        f"{name} does not work as a serial port ({error}). Find the port with: glucopulse scan",
        reason="not-a-port",
    )
