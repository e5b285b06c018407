"""An emulated device's Bluetooth side: advertising, pairing, notifying, and faults on the way."""

import asyncio
import random
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress

from bumble import att, core, hci
from bumble.device import Connection, Device
from bumble.gatt import Characteristic, Service

from glucopulse.emulators.ble.hci_adapter import HciAdapter
from glucopulse.emulators.ble.radio import Radio, VirtualController
from glucopulse.emulators.ble.stack import bumble_device, demand_passkey, plug
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import InputError

_ADVERTISING_INTERVAL_MS = 20
_ADVERTISEMENT_BYTES = 31
_DISCOVERABLE_LE_ONLY = b"\x06"
_ATT_HEADER_BYTES = 3
_LARGEST_VALUE = 512


class Peripheral:
    """An emulated device's radio side. It serves one host at a time, and advertises in between.

    Args:
        name: What it calls itself.
        services: Its GATT table. The first is advertised.
        settings: The emulator's address, whose options set the MTU, pairing and packet faults.

    Attributes:
        on_connection: Set it to a function. It is called with True when a host connects, and with
            False when that has gone.
    """

    options = frozenset(
        {"mtu", "drop", "duplicate", "corrupt", "cut", "ble_address", "drop_link_at_packet"}
        | {"pairing", "hci"}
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
        self._device = bumble_device(name, self.address)
        if settings.choice("pairing", ("just-works", "passkey"), "just-works") == "passkey":
            demand_passkey(self._device)
        self._controller = self._choose_controller(settings.options.get("hci"))
        self._device.gatt_server.max_mtu = settings.integer("mtu", 247, at_least=23, at_most=517)
        self._device.add_services(services)
        self._device.on(Device.EVENT_CONNECTION, self._on_connected)

    @property
    def packet_size(self) -> int:
        """The bytes that fit one notification."""
        mtu = self.connection.att_mtu if self.connection else att.ATT_DEFAULT_MTU
        return min(mtu - _ATT_HEADER_BYTES, _LARGEST_VALUE)

    async def power_on(self) -> None:
        """For `BleEmulator`: start the adapter, which `power_off` must release."""
        if isinstance(self._controller, HciAdapter):
            await self._controller.power_on(self._advertise)
        else:
            await self._device.power_on()

    async def run(self) -> None:
        """For `BleEmulator`: advertise whenever free and in reach, until cancelled."""
        while True:
            self._changed.clear()
            if isinstance(self._controller, HciAdapter):
                self._controller.check()
            if self.connection is None and self._reachable:
                await self._advertise()
            elif not self._reachable:
                await self._device.stop_advertising()
                self.drop_link()
            await self._changed.wait()

    async def power_off(self) -> None:
        """For `BleEmulator`: leave the air."""
        self.radio.close()
        if isinstance(self._controller, HciAdapter):
            await self._controller.power_off()
        else:
            self._controller.unplug()

    def drop_link(self) -> None:
        """Cut the connection. The host may connect again at once."""
        self._controller.drop_links()

    def set_reachable(self, reachable: bool) -> None:
        """Go out of range, or come back.

        Args:
            reachable: False drops the link and stops advertising.
        """
        if reachable != self._reachable:
            self._reachable = reachable
            self._changed.set()
        if not reachable:
            self.drop_link()

    def subscribed(self, characteristic: Characteristic[bytes]) -> bool:
        """Whether a host listens, over a link as secure as the characteristic demands.

        Args:
            characteristic: One of its own.
        """
        connection = self.connection
        if connection is None or (
            characteristic.permissions & Characteristic.READ_REQUIRES_ENCRYPTION
            and not connection.encryption
        ):
            return False
        return any(self._device.gatt_server.read_cccd(connection, characteristic))

    def notify(self, characteristic: Characteristic[bytes], data: bytes) -> None:
        """Send a notification through the faults, cut to size. Without a listener it is lost.

        Args:
            characteristic: One of its own.
            data: The value, of which `packet_size` bytes fit.
        """
        if self.connection is None or not self.subscribed(characteristic):
            return
        handle = characteristic.handle.to_bytes(2, "little")
        header = bytes([att.Opcode.ATT_HANDLE_VALUE_NOTIFICATION]) + handle
        for packet in self.disturbed(data[: self.packet_size]):
            self.connection.send_l2cap_pdu(att.ATT_CID, header + packet)

    async def indicate(self, characteristic: Characteristic[bytes], data: bytes) -> None:
        """Send an indication, untouched by faults. Returns on confirmation or a lost link.

        Args:
            characteristic: One of its own.
            data: The value.
        """
        if self.connection is None or not self.subscribed(characteristic):
            return
        sending = self._device.indicate_subscriber(self.connection, characteristic, data)
        task = asyncio.ensure_future(self.connection.cancel_on_disconnection(sending))
        await asyncio.wait([task])
        with suppress(asyncio.CancelledError, TimeoutError):
            task.result()

    def disturbed(self, data: bytes) -> list[bytes]:
        """What arrives of a packet, given the shares to drop, duplicate, corrupt and cut.

        Args:
            data: The packet as it was sent.
        """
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

    def _choose_controller(self, transport: str | None) -> VirtualController | HciAdapter:
        if transport is not None:
            if self._packets_to_drop:
                raise InputError("drop_link_at_packet needs the virtual radio. Leave out --hci.")
            return HciAdapter(transport, self._device, self._changed.set)
        controller = VirtualController(self.radio.air)
        controller.on_data = self._count_packet
        plug(self._device, controller, controller)
        return controller

    async def _advertise(self) -> None:
        kind = core.AdvertisingData.Type
        uuid = self._advertised.to_pdu_bytes()
        uuid_kind = (
            kind.INCOMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS
            if len(uuid) == 2
            else kind.INCOMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS
        )
        real = isinstance(self._controller, HciAdapter)
        flags = [(kind.FLAGS, _DISCOVERABLE_LE_ONLY)] if real else []
        fields = bytes(core.AdvertisingData([*flags, (uuid_kind, uuid)]))
        # The virtual controller sends no scan response, so the name goes in both, cut to fit.
        await self._device.start_advertising(
            advertising_data=fields + self._name_field(_ADVERTISEMENT_BYTES - len(fields)),
            scan_response_data=self._name_field(_ADVERTISEMENT_BYTES),
            advertising_interval_min=_ADVERTISING_INTERVAL_MS,
            advertising_interval_max=_ADVERTISING_INTERVAL_MS,
        )

    def _name_field(self, room: int) -> bytes:
        name = self.name.encode()[: room - 2].decode(errors="ignore")
        kind = core.AdvertisingData.Type
        name_kind = kind.COMPLETE_LOCAL_NAME if name == self.name else kind.SHORTENED_LOCAL_NAME
        return bytes(core.AdvertisingData([(name_kind, name.encode())]))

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
