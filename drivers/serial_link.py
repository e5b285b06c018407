"""A serial port for asyncio, and the base of every driver that uses one."""

import asyncio
import errno
import logging
import sys
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import serial

from glucopulse.drivers.capture import Capture
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo, Driver
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError

__all__ = ["SerialDriver", "SerialLink"]

_log = logging.getLogger(__name__)
_MOST_UNREAD_BYTES = 2**16
_SAME_ARRIVAL_S = 0.05
_FULL_PAUSE_S = 0.005
_WRITE_TIMEOUT_S = 2.0
_GRACE_S = 0.25

PERMISSION_REMEDY = (
    "Add yourself to the port's group (sudo usermod -aG dialout $USER, or uucp on Arch), "
    "then log in again."
)


class Arrival(NamedTuple):
    """Bytes, and `Clock.elapsed()` when the last of them came in."""

    data: bytes
    elapsed: float


class SerialLink:
    """An open port, 8N1, held for this program alone. A `SerialDriver` has its own as `link`.

    A thread reads it, so that a busy program loses nothing. `taken` counts the bytes read since
    opening or `discard`.

    Args:
        name: The port, such as `/dev/ttyUSB0` or `COM3`.
        baud: Its speed.
        clock: What arrivals are timed by.
        capture: Where the traffic is noted. None follows `GLUCOPULSE_CAPTURE`.

    Raises:
        DeviceError: The port is absent, busy or forbidden.
    """

    def __init__(self, name: str, baud: int, clock: Clock, capture: Capture | None = None) -> None:
        self._capture = capture or Capture(name)
        try:
            self._port = serial.Serial(name, baud, write_timeout=_WRITE_TIMEOUT_S, exclusive=True)
        except (OSError, ValueError) as error:
            raise _explain_open_failure(name, error) from error
        self.name = name
        self.taken = 0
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
        """Send a short command.

        Args:
            data: Its bytes.

        Raises:
            LinkLostError: The port has gone.
        """
        self._capture.note("sent", data)
        _log.debug("Sending %d bytes", len(data))
        try:
            self._port.write(data)
        except OSError:
            raise unplugged(self.name) from None

    async def read(self, timeout_s: float) -> Arrival | None:
        """The next bytes as `.data`, with `.elapsed` for `Block.arrived`, or None if none come.

        Args:
            timeout_s: How long to wait, in real seconds.

        Raises:
            LinkLostError: The port has gone. Bytes from before that come first.
        """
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
        self.taken += len(data)
        self._capture.note("received", data)
        return Arrival(data, parts[-1].elapsed)

    def discard(self) -> None:
        """Forget what has arrived and not been read."""
        self.taken = 0
        for _ in range(len(self._arrivals)):
            self._bytes_out += len(self._arrivals.popleft().data)

    def set_baud(self, baud: int) -> None:
        """Change the speed without reopening, which would reset many boards.

        Args:
            baud: The new speed.

        Raises:
            DeviceError: The port refuses it.
        """
        try:
            self._port.baudrate = baud
        except (OSError, ValueError) as error:
            raise _explain_open_failure(self.name, error) from error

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


class SerialDriver(Driver):
    """The base of a driver for a serial port. It opens the port, and waits for a replugged one.

    Set `baud`, and implement `identify` in place of `connect`, and `stream`. There, call
    `link.discard()` just before the command that starts the samples, and take them from `receive`.

    Args:
        address: What was opened. Its target is the port.
        clock: Where to take time from.
        on_wait: How a `SerialEmulator` in this process keeps in step with `receive`.

    Raises:
        InputError: The address names no port, or has an unknown option.
    """

    baud = 115_200
    patience_s = 10.0

    def __init__(
        self, address: Address, clock: Clock, *, on_wait: Callable[[int], None] = lambda _: None
    ) -> None:
        super().__init__(address, clock)
        if not address.target:
            raise InputError(
                f"Name the port, as in {address.scheme}:///dev/ttyUSB0 or {address.scheme}://COM3. "
                "glucopulse scan lists them."
            )
        self._on_wait = on_wait
        self._link: SerialLink | None = None
        self._has_connected = False

    @property
    def link(self) -> SerialLink:
        """The open port.

        Raises:
            LinkLostError: There is none just now.
        """
        if self._link is None:
            raise unplugged(self.address.target)
        return self._link

    def port_name(self) -> str:
        """The port to open. Override this to find one."""
        return self.address.target

    @abstractmethod
    async def identify(self) -> DeviceInfo:
        """Say who is on the newly opened `link`."""

    async def connect(self) -> DeviceInfo:
        """Open the port, and `identify` the device on it.

        Raises:
            DeviceError: The port is absent, busy or forbidden. If it was open before, this is a
                `LinkLostError`.
        """
        try:
            self._link = SerialLink(self.port_name(), self.baud, self.clock)
            info = await self.identify()
        except DeviceError as error:
            if not self._has_connected or isinstance(error, LinkLostError):
                raise
            # A port that is coming back is first absent, then briefly not ours to open.
            if error.reason == "no-port":
                raise unplugged(self.address.target) from error
            raise LinkLostError(str(error), reason=error.reason) from error
        self._has_connected = True
        return info

    async def receive(self, timeout_s: float) -> Arrival | None:
        """A stream's next bytes as `.data`, with `.elapsed` for `Block.arrived`, or None.

        Args:
            timeout_s: How long to wait, in real seconds.

        Raises:
            LinkLostError: The port has gone.
        """
        self._on_wait(self.link.taken)
        # On a host that was frozen, the wait runs out before the backlog has been fetched.
        return await self.link.read(timeout_s) or await self.link.read(_GRACE_S)

    async def disconnect(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()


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
