"""The virtual radio: controllers on bumble's link, for hosts in this process or another."""

import asyncio
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from bumble import att, hci, ll
from bumble.controller import Controller
from bumble.link import LocalLink
from bumble.transport.common import PacketParser, TransportSink

from glucopulse.sdk.errors import LinkLostError

LOOPBACK = "127.0.0.1"
_LARGEST_PACKET = 1024
_ACL_HEADER = struct.Struct("<BHH")
_CHANNEL_BYTE = _ACL_HEADER.size + 2
_HANDLE_MASK = 0x0FFF
_FIRST_FRAGMENT = 0x2000
_COMPLETED_BATCH = 16


class Adapter(Protocol):
    """The controller that one host talks HCI to."""

    def on_packet(self, packet: bytes) -> None:
        """Take a packet from the host."""

    def set_packet_sink(self, sink: TransportSink) -> None:
        """Say where packets for the host go."""

    def unplug(self) -> None:
        """Leave the air, ending any connection."""


class VirtualController(Controller):
    """bumble's controller with a short cut for data, which it would parse and format twice."""

    # Room for the largest ATT packet, so that a host never fragments one.
    le_acl_data_packet_length = _LARGEST_PACKET

    def __init__(self, air: LocalLink) -> None:
        super().__init__("emulated", link=air)
        self.on_data: Callable[[], None] = lambda: None
        self._air = air
        self._unreported = 0

    def on_packet(self, packet: bytes) -> None:
        """Take a packet from the host."""
        if self not in self._air.controllers:
            return
        if packet[0] != hci.HCI_ACL_DATA_PACKET:
            super().on_packet(packet)
            return
        handle = _ACL_HEADER.unpack_from(packet)[1] & _HANDLE_MASK
        if (connection := self.find_le_connection_by_handle(handle)) is None:
            return
        peer = self._air.find_le_controller(connection.peer_address)
        if isinstance(peer, VirtualController):
            peer._receive(connection.self_address, packet[_ACL_HEADER.size :])
        self._unreported += 1
        # Pairing waits for its packets to be reported as sent; nothing waits for GATT's.
        if self._unreported == _COMPLETED_BATCH or packet[_CHANNEL_BYTE] != att.ATT_CID:
            count, self._unreported = self._unreported, 0
            self.send_hci_packet(
                hci.HCI_Number_Of_Completed_Packets_Event(
                    connection_handles=[handle], num_completed_packets=[count]
                )
            )

    def _receive(self, sender: hci.Address, data: bytes) -> None:
        self.on_data()
        if (connection := self.le_connections.get(sender)) and self.host:
            flags = connection.handle | _FIRST_FRAGMENT
            header = _ACL_HEADER.pack(hci.HCI_ACL_DATA_PACKET, flags, len(data))
            asyncio.get_running_loop().call_soon(self.host.on_packet, header + data)

    def send_hci_packet(self, packet: hci.HCI_Packet) -> None:
        """Hand a packet to the host."""
        if isinstance(packet, hci.HCI_Disconnection_Complete_Event):
            self._unreported = 0
        if self.host:
            asyncio.get_running_loop().call_soon(self.host.on_packet, bytes(packet))

    def on_ll_control_pdu(self, sender_address: hci.Address, packet: ll.ControlPdu) -> None:
        """Ignore what was under way when the link dropped."""
        if sender_address in self.le_connections:
            super().on_ll_control_pdu(sender_address, packet)

    def drop_links(self) -> None:
        """End every connection at once, as going out of range would."""
        reason = hci.HCI_ErrorCode.CONNECTION_TIMEOUT_ERROR
        for connection in list(self.le_connections.values()):
            peer = self._air.find_le_controller(connection.peer_address)
            if peer and (other_end := peer.le_connections.get(connection.self_address)):
                peer.on_le_disconnected(other_end, reason)
            self.on_le_disconnected(connection, reason)

    def unplug(self) -> None:
        """Leave the air, ending any connection."""
        self.drop_links()
        self.pending_le_connection = None
        self.le_legacy_advertiser.stop()
        for advertiser in self.advertising_sets.values():
            advertiser.stop()
        self._air.controllers.discard(self)


class _Socket(asyncio.Protocol):
    """HCI packets over TCP, in the usual UART framing."""

    def __init__(self, on_closed: Callable[[], None]) -> None:
        self._parser = PacketParser()
        self._on_closed = on_closed
        self._transport: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        self._on_closed()

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except ValueError:
            self.unplug()

    def on_packet(self, packet: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(packet)

    def set_packet_sink(self, sink: TransportSink) -> None:
        self._parser.set_packet_sink(sink)

    def unplug(self) -> None:
        if self._transport:
            self._transport.abort()


class Radio:
    """The air around one emulated device."""

    def __init__(self) -> None:
        self.air = LocalLink()  # type: ignore[no-untyped-call]
        self._server: asyncio.Server | None = None
        self._sockets: set[_Socket] = set()

    async def plug_in(self, on_unplugged: Callable[[], None]) -> Adapter:
        """A new adapter for a host in this process."""
        return VirtualController(self.air)

    async def serve(self) -> int:
        """Offer an adapter to each process that connects to the loopback port returned."""
        self._server = await asyncio.get_running_loop().create_server(self._accept, LOOPBACK, 0)
        port: int = self._server.sockets[0].getsockname()[1]
        return port

    def _accept(self) -> _Socket:
        controller = VirtualController(self.air)

        def on_closed() -> None:
            self._sockets.discard(socket)
            controller.unplug()

        socket = _Socket(on_closed)
        socket.set_packet_sink(controller)
        controller.set_packet_sink(socket)
        self._sockets.add(socket)
        return socket

    def close(self) -> None:
        """Stop serving, and cut off other processes."""
        if self._server:
            self._server.close()
        for socket in list(self._sockets):
            socket.unplug()


class RemoteRadio:
    """The air around a device that another process emulates."""

    def __init__(self, port: int) -> None:
        self._port = port

    async def plug_in(self, on_unplugged: Callable[[], None]) -> Adapter:
        """A new adapter. `on_unplugged` is called if the other process goes away."""
        loop = asyncio.get_running_loop()
        with suppress(OSError):
            return (
                await loop.create_connection(lambda: _Socket(on_unplugged), LOOPBACK, self._port)
            )[1]
        raise LinkLostError(
            f"No emulator answers at {LOOPBACK}:{self._port}. Start `glucopulse emulate` and use "
            "the address that it prints.",
            reason="not-found",
        )
