"""Finding AcqKnowledge servers on the local network."""

import asyncio
from typing import Any

from glucopulse.protocols import ndt
from glucopulse.sdk.errors import DeviceError

BROADCAST = ("255.255.255.255", ndt.DISCOVERY_PORT)
_REQUESTS = 2
_MOST_SERVERS = 256


class _Replies(asyncio.DatagramProtocol):
    def __init__(self) -> None:
        self.servers: set[tuple[str, int]] = set()
        self.error: Exception | None = None

    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        port = ndt.parse_discovery_reply(data)
        if port is not None and len(self.servers) < _MOST_SERVERS:
            self.servers.add((addr[0], port))

    def error_received(self, exc: Exception) -> None:
        self.error = exc


async def discover(seconds: float) -> list[tuple[str, int]]:
    """The host and control port of each server that answers a broadcast."""
    transport, replies = await asyncio.get_running_loop().create_datagram_endpoint(
        _Replies, local_addr=("0.0.0.0", 0), allow_broadcast=True
    )
    try:
        for _ in range(_REQUESTS):
            transport.sendto(ndt.DISCOVERY_REQUEST, BROADCAST)
            await asyncio.sleep(seconds / _REQUESTS)
    finally:
        transport.close()
    if replies.error and not replies.servers:
        raise DeviceError(
            f"Cannot ask the network for AcqKnowledge ({replies.error}). Check the connection, or "
            "name the computer: biopac://HOST.",
            reason="no-network",
        )
    return sorted(replies.servers)
