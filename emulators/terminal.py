"""The device's end of a serial port that can be unplugged and plugged in again."""

import asyncio
import os
import select
import shutil
import struct
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from glucopulse.sdk.errors import InputError

_READ_BYTES = 4096
_MOST_UNSENT_BYTES = 2**20
_READER_PATIENCE_S = 5.0
_POLL_S = 0.002
_PACKET_DATA, _PACKET_FLUSHED_INPUT = 0, 1


class Terminal:
    """A pseudo-terminal behind a link, `path`, which survives being unplugged.

    Use it for a serial device that is not a plain stream of samples.

    Args:
        on_bytes: Called with what the host writes.
        on_open: Called when the host clears its input, as serial libraries do on opening a port.

    Raises:
        InputError: On Windows, which has no pseudo-terminals.
    """

    def __init__(
        self, on_bytes: Callable[[bytes], None], on_open: Callable[[], None] = lambda: None
    ) -> None:
        if sys.platform == "win32":
            raise InputError(
                "An emulated serial port needs a pseudo-terminal, which Windows lacks. "
                "Run it in WSL, or use emu://meter."
            )
        self.path = Path(tempfile.mkdtemp(prefix="glucopulse-")) / "port"
        self._on_bytes = on_bytes
        self._on_open = on_open
        self._loop = asyncio.get_running_loop()
        self._unsent = bytearray()
        self._all_sent = asyncio.Event()
        self._ends: tuple[int, int] | None = None

    def plug_in(self) -> None:
        """Make the port appear. Whoever has the earlier one open finds it gone."""
        import fcntl
        import termios
        import tty

        # The host's end stays open here too, or ours would fail whenever no program had the port.
        device, host = os.openpty()
        tty.setraw(host)
        fcntl.ioctl(device, termios.TIOCPKT, struct.pack("i", 1))
        os.set_blocking(device, False)
        new_link = self.path.with_name("new")
        new_link.symlink_to(os.ttyname(host))
        new_link.replace(self.path)
        self._close_ends()
        self._ends = (device, host)
        self._loop.add_reader(device, self._receive, device)

    def host_baud(self) -> int | None:
        """The speed that the host has set, if it is a standard one."""
        import termios

        code = termios.tcgetattr(self._ends[1])[4] if self._ends else None
        speeds = (name for name in dir(termios) if name[0] == "B" and name[1:].isdecimal())
        return next((int(name[1:]) for name in speeds if getattr(termios, name) == code), None)

    def unplug(self) -> None:
        """Make the port vanish."""
        self.path.unlink(missing_ok=True)
        self._close_ends()

    def close(self) -> None:
        """Unplug for good."""
        self._close_ends()
        shutil.rmtree(self.path.parent, ignore_errors=True)

    def send(self, data: bytes) -> None:
        """Queue bytes for the host. A host that never reads loses them, as on a real line.

        Args:
            data: The bytes.
        """
        if self._ends is not None and len(self._unsent) < _MOST_UNSENT_BYTES:
            self._unsent += data
            self._flush(self._ends[0])

    def discard(self) -> None:
        """Forget the bytes that the system has not taken yet."""
        self._unsent.clear()
        self._all_sent.set()

    async def wait_until_sent(self) -> None:
        """Return when the system has taken every queued byte."""
        while self._unsent:
            self._all_sent.clear()
            await self._all_sent.wait()

    async def wait_until_read(self) -> None:
        """Give the host time to read what was sent, since unplugging discards it."""
        await self.wait_until_sent()
        deadline = time.monotonic() + _READER_PATIENCE_S
        while self._ends and select.select([self._ends[1]], [], [], 0)[0]:
            if time.monotonic() > deadline:
                return
            await asyncio.sleep(_POLL_S)

    def _receive(self, device: int) -> None:
        with suppress(BlockingIOError):
            packet = os.read(device, _READ_BYTES)
            if packet[0] == _PACKET_DATA:
                self._on_bytes(packet[1:])
            elif packet[0] & _PACKET_FLUSHED_INPUT:
                self._on_open()

    def _flush(self, device: int) -> None:
        with suppress(BlockingIOError):
            del self._unsent[: os.write(device, self._unsent)]
        if self._unsent:
            self._loop.add_writer(device, self._flush, device)
        else:
            self._loop.remove_writer(device)
            self._all_sent.set()

    def _close_ends(self) -> None:
        if self._ends is not None:
            self._loop.remove_reader(self._ends[0])
            self._loop.remove_writer(self._ends[0])
            for end in self._ends:
                os.close(end)
        self._ends = None
        self.discard()
