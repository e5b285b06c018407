"""The sending end of one NDT data connection."""

import asyncio
import socket
import struct
import sys

import numpy as np

from glucopulse.protocols import ndt
from glucopulse.sdk.values.arrays import Floats

VOLTS_PER_COUNT = 10 / 2**15
_POLL_S = 0.002


class DataConnection:
    """Carries some channels: at each tick, a value of those whose divider divides it."""

    def __init__(self, writer: asyncio.StreamWriter, formats: dict[int, ndt.ChannelFormat]) -> None:
        self.writer = writer
        self._formats = formats
        self._tick = 0

    def send(self, rows: Floats) -> int:
        """Send these rows' share, and return its size in bytes."""
        ticks = self._tick + np.arange(len(rows))
        self._tick += len(rows)
        octets, due = [], []
        for index, sent_as in self._formats.items():
            values = rows[:, [index]]
            if sent_as.type == "short":
                counts = np.nan_to_num(values / VOLTS_PER_COUNT)
                values = np.clip(np.round(counts), -(2**15), 2**15 - 1)
            octets.append(np.ascontiguousarray(values, sent_as.dtype).view(np.uint8))
            due += [ticks % sent_as.divider == 0] * sent_as.dtype.itemsize
        data = np.hstack(octets)[np.stack(due, axis=1)].tobytes()
        self.writer.write(data)
        return len(data)

    async def reset(self) -> None:
        """Break the connection as a network would, once what was sent has got through."""
        link = self.writer.get_extra_info("socket")
        while self.writer.transport.get_write_buffer_size() or _undelivered_bytes(link.fileno()):
            await asyncio.sleep(_POLL_S)
        linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        self.writer.transport.abort()


def _undelivered_bytes(descriptor: int) -> int:
    if sys.platform != "linux" or descriptor < 0:
        return 0
    import fcntl
    import termios

    return int.from_bytes(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
