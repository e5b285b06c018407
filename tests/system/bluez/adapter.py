"""The guest's Bluetooth adapter, on the same virtual air as the emulated devices."""

import asyncio
import time
from collections import deque
from types import SimpleNamespace

from bumble import att, hci
from bumble.transport.common import PacketParser

from glucopulse.emulators.ble.radio import VirtualController

INTERVAL_S = 0.015
PACKETS_PER_EVENT = 6
ADVERTISEMENT_EVERY_S = 0.3
ACL_HEADER, L2CAP_HEADER = 5, 4


class KernelAdapter(VirtualController):
    """bumble's controller with what Linux expects of one. Data moves only at connection events.

    `write_commands` has the size of each write without response that the kernel has sent.
    """

    total_num_le_acl_data_packets = 8
    le_features = (
        hci.LeFeatureMask.LE_ENCRYPTION | hci.LeFeatureMask.PERIPHERAL_INITIATED_FEATURE_EXCHANGE
    )
    supported_commands = VirtualController.supported_commands - {
        hci.HCI_LE_READ_BUFFER_SIZE_V2_COMMAND,
        hci.HCI_LE_READ_TRANSMIT_POWER_COMMAND,
    }

    def __init__(self, air):
        super().__init__(air)
        self.public_address = hci.Address("B8:27:EB:00:00:01", hci.Address.PUBLIC_DEVICE_ADDRESS)
        self.plugged = True
        self.write_commands = []
        self._heard_at, self._outgoing, self._incoming = {}, deque(), deque()

    async def serve(self, reader, writer):
        """Speak HCI with the kernel over a stream."""
        self.set_packet_sink(
            SimpleNamespace(on_packet=lambda packet: self.plugged and writer.write(packet))
        )
        parser, events = PacketParser(self), asyncio.create_task(self._connection_events())
        try:
            while data := await reader.read(4096):
                parser.feed_data(data)
        finally:
            events.cancel()
            writer.close()

    async def _connection_events(self):
        while True:
            await asyncio.sleep(INTERVAL_S)
            for queue, carry in ((self._incoming, super()._receive), (self._outgoing, self._send)):
                for _ in range(min(len(queue), PACKETS_PER_EVENT)):
                    carry(*queue.popleft())

    def _send(self, handle, data):
        if not (link := self.find_le_connection_by_handle(handle)):
            return
        if data[2] == att.ATT_CID and data[L2CAP_HEADER] == att.Opcode.ATT_WRITE_COMMAND:
            self.write_commands.append(len(data) - L2CAP_HEADER - 3)
        if peer := self.link.find_le_controller(link.peer_address):
            peer._receive(link.self_address, data)
        self.send_hci_packet(
            hci.HCI_Number_Of_Completed_Packets_Event(
                connection_handles=[handle], num_completed_packets=[1]
            )
        )

    def on_packet(self, packet):
        if packet[0] == hci.HCI_ACL_DATA_PACKET:
            handle = int.from_bytes(packet[1:3], "little") & 0xFFF
            self._outgoing.append((handle, packet[ACL_HEADER:]))
        else:
            super().on_packet(packet)

    def _receive(self, sender, data):
        self._incoming.append((sender, data))

    def on_le_disconnected(self, connection, reason):
        for queue, key in (
            (self._incoming, connection.peer_address),
            (self._outgoing, connection.handle),
        ):
            for stranded in [item for item in queue if item[0] == key]:
                queue.remove(stranded)
        super().on_le_disconnected(connection, reason)

    def on_advertising_pdu(self, pdu):
        key, now = str(pdu.advertiser_address), time.monotonic()
        if self.pending_le_connection or now - self._heard_at.get(key, 0) > ADVERTISEMENT_EVERY_S:
            self._heard_at[key] = now
            super().on_advertising_pdu(pdu)

    def on_hci_command(self, command):
        """Linux sets a few things that bumble does not model, and that do not matter here."""
        return hci.HCI_StatusReturnParameters(hci.HCI_ErrorCode.SUCCESS)

    def on_hci_reset_command(self, command):
        self.drop_links()
        self.le_scan_enable, self.pending_le_connection = False, None
        return super().on_hci_reset_command(command)

    def on_hci_le_create_connection_cancel_command(self, command):
        pending, self.pending_le_connection = self.pending_le_connection, None
        if pending is None:
            return hci.HCI_StatusReturnParameters(hci.HCI_ErrorCode.COMMAND_DISALLOWED_ERROR)
        cancelled = hci.HCI_LE_Connection_Complete_Event(
            status=hci.HCI_ErrorCode.UNKNOWN_CONNECTION_IDENTIFIER_ERROR,
            connection_handle=0,
            role=hci.Role.CENTRAL,
            peer_address_type=pending.peer_address_type,
            peer_address=pending.peer_address,
            connection_interval=0,
            peripheral_latency=0,
            supervision_timeout=0,
            central_clock_accuracy=0,
        )
        asyncio.get_running_loop().call_soon(self.send_hci_packet, cancelled)
        return hci.HCI_StatusReturnParameters(hci.HCI_ErrorCode.SUCCESS)
