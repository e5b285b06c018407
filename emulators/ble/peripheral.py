"""An emulated device's Bluetooth side: advertising, pairing, notifying, and faults on the way."""

import asyncio
import random
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from bumble import att, core, hci
from bumble.device import Connection, Device, DeviceConfiguration
from bumble.gatt import Characteristic, Service
from bumble.host import Host
from bumble.pairing import PairingConfig

from glucopulse.emulators.ble.radio import Adapter, Radio, VirtualController
from glucopulse.sdk.devices.address import Address

_ADVERTISING_INTERVAL_MS = 20
_ADVERTISEMENT_BYTES = 31
_ATT_HEADER_BYTES = 3
_LARGEST_VALUE = 512


class _Host(Host):
    def on_command_processed(
        self, event: "hci.HCI_Command_Complete_Event[Any] | hci.HCI_Command_Status_Event"
    ) -> None:
        # bumble raises on the reply to a command that has just been cancelled, as at Ctrl-C.
        if not (self.pending_response and self.pending_response.cancelled()):
            super().on_command_processed(event)


def bumble_device(name: str, address: hci.Address, adapter: Adapter) -> Device:
    """A Bluetooth stack on an adapter. It pairs by LE Secure Connections, Just Works, and bonds."""
    config = DeviceConfiguration(name=name, address=address)
    device = Device(config=config, host=_Host(adapter, adapter))  # type: ignore[arg-type]
    device.pairing_config_factory = lambda _: PairingConfig(
        mitm=False, identity_address_type=PairingConfig.AddressType.RANDOM
    )
    return device


class Peripheral:
    """Serves one host at a time and advertises its first service in between.

    `on_connection` is called with True when a host connects and False when it has gone.
    """

    options = frozenset(
        {"mtu", "drop", "duplicate", "corrupt", "cut", "ble_address", "drop_link_at_packet"}
    )

    def __init__(self, name: str, services: Sequence[Service], settings: Address) -> None:
        self.name = name
        self.radio = Radio()
        self.connection: Connection | None = None
        self.on_connection: Callable[[bool], None] = lambda connected: None
        number = settings.integer("ble_address", zlib.crc32(name.encode()), at_most=2**32 - 1)
        self.address = hci.Address(number.to_bytes(4, "little") + b"\xee\xf0")
        self._shares = [
            settings.number(fault, 0, at_most=1)
            for fault in ("drop", "duplicate", "corrupt", "cut")
        ]
        self._random = random.Random(settings.integer("seed", 0))
        self._packets_to_drop = settings.integer("drop_link_at_packet", 0)
        self._advertised = services[0].uuid
        self._reachable = True
        self._changed = asyncio.Event()
        self._controller = VirtualController(self.radio.air)
        self._controller.on_data = self._count_packet
        self._device = bumble_device(name, self.address, self._controller)
        self._device.gatt_server.max_mtu = settings.integer("mtu", 247, at_least=23, at_most=517)
        self._device.add_services(services)
        self._device.on(Device.EVENT_CONNECTION, self._on_connected)

    @property
    def packet_size(self) -> int:
        """The bytes that fit one notification."""
        mtu = self.connection.att_mtu if self.connection else att.ATT_DEFAULT_MTU
        return min(mtu - _ATT_HEADER_BYTES, _LARGEST_VALUE)

    async def run(self) -> None:
        """Advertise whenever free and in reach, until cancelled."""
        try:
            await self._device.power_on()
            while True:
                self._changed.clear()
                if self.connection is None and self._reachable:
                    await self._device.start_advertising(
                        advertising_data=self._advertisement(),
                        advertising_interval_min=_ADVERTISING_INTERVAL_MS,
                        advertising_interval_max=_ADVERTISING_INTERVAL_MS,
                    )
                elif not self._reachable:
                    await self._device.stop_advertising()
                    self.drop_link()
                await self._changed.wait()
        finally:
            self._controller.unplug()
            self.radio.close()

    def drop_link(self) -> None:
        """Cut the connection. The host may connect again at once."""
        self._controller.drop_links()

    def set_reachable(self, reachable: bool) -> None:
        """Go out of range, or come back."""
        if reachable != self._reachable:
            self._reachable = reachable
            self._changed.set()
        if not reachable:
            self.drop_link()

    def subscribed(self, characteristic: Characteristic[bytes]) -> bool:
        """Whether a host listens, over a link as secure as the characteristic demands."""
        connection = self.connection
        if connection is None or (
            characteristic.permissions & Characteristic.READ_REQUIRES_ENCRYPTION
            and not connection.encryption
        ):
            return False
        return any(self._device.gatt_server.read_cccd(connection, characteristic))

    def notify(self, characteristic: Characteristic[bytes], data: bytes) -> None:
        """Send a notification through the faults, cut to size. Without a listener it is lost."""
        if self.connection is None or not self.subscribed(characteristic):
            return
        handle = characteristic.handle.to_bytes(2, "little")
        header = bytes([att.Opcode.ATT_HANDLE_VALUE_NOTIFICATION]) + handle
        for packet in self.disturbed(data[: self.packet_size]):
            self.connection.send_l2cap_pdu(att.ATT_CID, header + packet)

    async def indicate(self, characteristic: Characteristic[bytes], data: bytes) -> None:
        """Send an indication, untouched by faults. Returns on confirmation or a lost link."""
        if self.connection is None or not self.subscribed(characteristic):
            return
        sending = self._device.indicate_subscriber(self.connection, characteristic, data)
        task = asyncio.ensure_future(self.connection.cancel_on_disconnection(sending))
        await asyncio.wait([task])
        with suppress(asyncio.CancelledError, TimeoutError):
            task.result()

    def disturbed(self, data: bytes) -> list[bytes]:
        """What arrives of a packet, given the shares to drop, duplicate, corrupt and cut."""
        if not (data and any(self._shares)):
            return [data]
        drop, duplicate, corrupt, cut = (self._random.random() < share for share in self._shares)
        if corrupt:
            damaged = bytearray(data)
            damaged[self._random.randrange(len(data))] ^= self._random.randrange(1, 256)
            data = bytes(damaged)
        if cut:
            data = data[: self._random.randrange(len(data))]
        return [] if drop else [data] * (1 + duplicate)

    def _advertisement(self) -> bytes:
        kind = core.AdvertisingData.Type
        uuid = self._advertised.to_pdu_bytes()
        uuid_kind = (
            kind.INCOMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS
            if len(uuid) == 2
            else kind.INCOMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS
        )
        # The virtual controller sends no scan response, so the name goes here, cut to fit.
        name = self.name.encode()[: _ADVERTISEMENT_BYTES - len(uuid) - 4].decode(errors="ignore")
        fields = [(uuid_kind, uuid), (kind.COMPLETE_LOCAL_NAME, name.encode())]
        return bytes(core.AdvertisingData(fields))

    def _count_packet(self) -> None:
        self._packets_to_drop -= 1
        if self._packets_to_drop == 0:
            self.drop_link()

    def _on_connected(self, connection: Connection) -> None:
        self.connection = connection
        connection.on(Connection.EVENT_DISCONNECTION, self._on_disconnected)
        self.on_connection(True)

    def _on_disconnected(self, reason: int) -> None:
        self.connection = None
        self._changed.set()
        self.on_connection(False)
