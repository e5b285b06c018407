"""smpclient's transport over the link that the meter's driver already has."""

import asyncio

from smpclient.transport import SMPTransport

from glucopulse.drivers.ble import BleLink
from glucopulse.protocols import smp
from glucopulse.sdk.errors import DeviceError

# The first upload request must hold the image's header and a SHA-256.
_SMALLEST_MESSAGE, _LARGEST_MESSAGE = 128, 4096


class LinkTransport(SMPTransport):
    """Unlike smpclient's own, it pairs, needs no true MTU, and runs on the emulated radio."""

    def __init__(self, link: BleLink) -> None:
        self._link = link
        self._replies: asyncio.Queue[smp.Message] = asyncio.Queue()
        self._sequence = 0

    async def connect(self, address: str, timeout_s: float) -> None:
        """Listen on the link's current connection."""
        if "notify" not in self._link.properties(smp.CHARACTERISTIC_UUID):
            raise DeviceError(
                f"{address} has no MCUmgr service, so it cannot be updated over Bluetooth. "
                "Use its maker's own tool.",
                reason="no-update-service",
            )
        messages, replies = smp.Reassembler(), asyncio.Queue[smp.Message]()
        self._replies = replies

        def on_packet(packet: bytes) -> None:
            for message in messages.feed(packet):
                replies.put_nowait(message)

        await self._link.subscribe(smp.CHARACTERISTIC_UUID, on_packet)

    async def disconnect(self) -> None:
        """Close the link, which also makes the meter forget half a message."""
        await self._link.disconnect()

    async def send(self, data: bytes) -> None:
        """Write one request, in as many packets as it takes."""
        (request,) = smp.Reassembler().feed(data)
        self._sequence = request.sequence
        size = self._link.write_size(smp.CHARACTERISTIC_UUID)
        for first in range(0, len(data), size):
            packet = data[first : first + size]
            await self._link.write(smp.CHARACTERISTIC_UUID, packet, response=False)

    async def receive(self) -> bytes:
        """The reply to the last request. Late and repeated replies are passed over."""
        async with self._link.watch():
            while (reply := await self._replies.get()).sequence != self._sequence:
                pass
        return bytes(reply)

    async def send_and_receive(self, data: bytes) -> bytes:
        """One exchange."""
        await self.send(data)
        return await self.receive()

    def initialize(self, smp_server_transport_buffer_size: int) -> None:
        """Take the size of the meter's buffer, within reason."""
        size = min(max(smp_server_transport_buffer_size, _SMALLEST_MESSAGE), _LARGEST_MESSAGE)
        super().initialize(size)

    @property
    def mtu(self) -> int:
        """The size of a message to a meter that does not state its buffer."""
        return max(self._link.write_size(smp.CHARACTERISTIC_UUID), _SMALLEST_MESSAGE)
