"""The data connections, which AcqKnowledge makes to us."""

import asyncio
from contextlib import suppress
from typing import cast

from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import DeviceError

_MOST_UNREAD_BYTES = 2**18


class Receiver:
    """Listens for one acquisition, and accepts connections from `host` alone.

    `finished` turns true when the server closes a connection in good order, or opens a second one.
    Either way the acquisition that was being received is over. `broken` is any other loss.
    """

    def __init__(self, host: str, clock: Clock) -> None:
        self.host = host
        self.finished = False
        self.broken = False
        self.strangers: set[str] = set()
        self.arrived = 0.0
        self._clock = clock
        self._servers: list[asyncio.Server] = []
        self._transports: dict[int, asyncio.Transport] = {}
        self._unread: dict[int, bytearray] = {}
        self._ended = 0
        self._changed = asyncio.Event()

    @property
    def connected(self) -> bool:
        """Whether the server has made every connection."""
        return len(self._transports) == len(self._servers)

    @property
    def ended(self) -> bool:
        """Whether no more can arrive."""
        return self.broken or self._ended == len(self._servers)

    async def listen(self, address: str, port: int, *, or_any: bool) -> int:
        """Wait for one more connection, and return the port. `or_any` allows another if taken."""
        number = len(self._servers)
        try:
            server = await asyncio.get_running_loop().create_server(
                lambda: _Connection(self, number), address, port
            )
        except (OSError, OverflowError) as error:
            if or_any and port:
                return await self.listen(address, 0, or_any=False)
            raise DeviceError(
                f"Cannot listen for data on port {port} ({error}). Choose another with data_port=.",
                reason="port-busy",
            ) from error
        self._servers.append(server)
        return int(server.sockets[0].getsockname()[1])

    async def take(self, timeout_s: float) -> dict[int, bytes]:
        """All unread bytes by connection. Empty if the wait or the connections have ended."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not (self._unread or self.ended):
                    self._changed.clear()
                    await self._changed.wait()
        unread, self._unread = self._unread, {}
        for transport in self._transports.values():
            transport.resume_reading()
        return {number: bytes(data) for number, data in unread.items()}

    def close(self) -> None:
        """Stop listening and drop the connections."""
        for server in self._servers:
            server.close()
        for transport in self._transports.values():
            transport.abort()

    def _admit(self, number: int, transport: asyncio.Transport) -> bool:
        peer = (transport.get_extra_info("peername") or ("unknown",))[0]
        if peer != self.host:
            self.strangers = {*sorted(self.strangers)[:3], peer}
        elif number in self._transports:
            self.finished = True
        else:
            self._transports[number] = transport
            return True
        transport.abort()
        return False

    def _add(self, number: int, data: bytes) -> None:
        unread = self._unread.setdefault(number, bytearray())
        unread += data
        self.arrived = self._clock.elapsed()
        if len(unread) > _MOST_UNREAD_BYTES:
            self._transports[number].pause_reading()
        self._changed.set()

    def _end(self, error: Exception | None) -> None:
        self._ended += 1
        self.finished |= error is None
        self.broken |= error is not None
        self._changed.set()


class _Connection(asyncio.Protocol):
    def __init__(self, receiver: Receiver, number: int) -> None:
        self._receiver = receiver
        self._number = number
        self._admitted = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._admitted = self._receiver._admit(self._number, cast(asyncio.Transport, transport))

    def data_received(self, data: bytes) -> None:
        if self._admitted:
            self._receiver._add(self._number, data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._admitted:
            self._receiver._end(exc)
