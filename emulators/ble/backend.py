"""bleak backends over bumble. They stand where the system's Bluetooth stack would."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, ClassVar, TypeVar, cast

from bleak.args import SizedBuffer
from bleak.assigned_numbers import gatt_char_props_to_strs
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient, NotifyCallback
from bleak.backends.descriptor import BleakGATTDescriptor
from bleak.backends.scanner import AdvertisementData, AdvertisementDataCallback, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError, BleakGATTProtocolError
from bleak.uuids import normalize_uuid_str
from bumble import att, core, hci
from bumble.device import Advertisement, Connection, Device, Peer
from bumble.keys import MemoryKeyStore

from glucopulse.emulators.ble.radio import Adapter, Radio, RemoteRadio
from glucopulse.emulators.ble.stack import bumble_device, offer_keyboard, plug

T = TypeVar("T")

_Field = core.AdvertisingData.Type


class Computer:
    """The host's side of a radio: its address and its bonds, which outlast each connection.

    It asks for `mtu`. With `reported_mtu` it misstates the outcome, as BlueZ does.
    """

    def __init__(self, radio: Radio | RemoteRadio, mtu: int, reported_mtu: int | None) -> None:
        self.radio = radio
        self.mtu = mtu
        self.failure: BaseException | None = None
        """Why the emulator broke down. The next scan raises it, so that no driver waits in vain."""
        self.reported_mtu = reported_mtu
        self.address = hci.Address(secrets.token_bytes(5) + b"\xf1")
        self.bonds = MemoryKeyStore()

    def backends(self) -> dict[str, Any]:
        """The keyword arguments that put a Bluetooth driver on this computer."""
        bound = {"computer": self}
        return {
            "client_backend": type("EmulatedClient", (_Client,), bound),
            "scanner_backend": type("EmulatedScanner", (_Scanner,), bound),
        }


class _Stack:
    """A stack for one scan or one connection, so that nothing half done is ever inherited."""

    def __init__(self, computer: Computer, on_end: Callable[[], None] = lambda: None) -> None:
        self._computer = computer
        self._on_end = on_end
        self._adapter: Adapter | None = None
        self._tasks: set[asyncio.Future[Any]] = set()
        self.ended = False

    async def power_on(self, address: hci.Address) -> Device:
        self._adapter = await self._computer.radio.plug_in(self.end)
        device = bumble_device("host", address)
        plug(device, self._adapter, self._adapter)
        device.keystore = self._computer.bonds
        await self.run(device.power_on())
        return device

    async def run(self, work: Coroutine[Any, Any, T] | Awaitable[T]) -> T:
        """Like a system call, this goes on if the caller gives up, and fails if the link ends."""
        task = asyncio.ensure_future(work)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        if self.ended:
            task.cancel()
        await asyncio.wait([task])
        if task.cancelled():
            raise BleakError("disconnected")
        try:
            return task.result()
        except att.ATT_Error as error:
            raise BleakGATTProtocolError(error.error_code or 0) from error
        except core.BaseBumbleError as error:
            raise BleakError(str(error)) from error

    def _forget(self, task: asyncio.Future[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # Marks it as seen, in case the caller has gone.

    def end(self, *_: object) -> None:
        if self.ended:
            return
        self.ended = True
        for task in self._tasks:
            task.cancel()
        if self._adapter:
            self._adapter.unplug()
        self._on_end()


def _uuid_text(uuid: core.UUID) -> str:
    return normalize_uuid_str(uuid.to_hex_str("-"))


class _Scanner(BaseBleakScanner):
    computer: ClassVar[Computer]

    def __init__(
        self,
        detection_callback: AdvertisementDataCallback | None,
        service_uuids: list[str] | None,
        *_: Any,
        **__: Any,
    ) -> None:
        super().__init__(detection_callback, service_uuids)
        self._stack = _Stack(self.computer)

    async def start(self) -> None:
        if self.computer.failure:
            raise self.computer.failure
        self.seen_devices = {}
        self._stack = _Stack(self.computer)
        try:
            device = await self._stack.power_on(hci.Address.generate_static_address())
            device.on(Device.EVENT_ADVERTISEMENT, self._on_advertisement)
            await self._stack.run(device.start_scanning(active=False))
        except BaseException:
            self._stack.end()
            raise

    async def stop(self) -> None:
        self._stack.end()

    def _on_advertisement(self, heard: Advertisement) -> None:
        name = heard.data.get(_Field.COMPLETE_LOCAL_NAME)
        name = name or heard.data.get(_Field.SHORTENED_LOCAL_NAME)
        uuids = [
            _uuid_text(uuid)
            for field in (
                _Field.INCOMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS,
                _Field.INCOMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS,
            )
            for uuid in cast("list[core.UUID]", heard.data.get(field) or [])
        ]
        if self.is_allowed_uuid(uuids):
            data = AdvertisementData(name, {}, {}, uuids, None, heard.rssi, ())
            address = heard.address.to_string(with_type_qualifier=False)
            device = self.create_or_update_device(address, address, name, None, data)
            self.call_detection_callbacks(device, data)


class _Client(BaseBleakClient):
    computer: ClassVar[Computer]
    _stack: _Stack | None = None
    _peer: Peer | None = None

    @property
    def mtu_size(self) -> int:
        return self.computer.reported_mtu or self._connected().connection.att_mtu

    @property
    def is_connected(self) -> bool:
        return self._peer is not None

    async def connect(self, pair: bool, **kwargs: Any) -> None:
        stack = self._stack = _Stack(self.computer, self._on_end)
        try:
            device = await stack.power_on(self.computer.address)
            if "passkey" in kwargs:
                offer_keyboard(device, kwargs["passkey"])
            device.on(
                Device.EVENT_CONNECTION,
                lambda made: made.on(Connection.EVENT_DISCONNECTION, stack.end),
            )
            peer = Peer(await stack.run(device.connect(hci.Address(self.address), timeout=None)))
            self._peer = None if stack.ended else peer
            await stack.run(peer.request_mtu(self.computer.mtu))
            if pair:
                await self.pair()
            self.services = await stack.run(self._discover(peer))
        except BaseException:
            stack.end()
            raise

    async def disconnect(self) -> None:
        if self._stack:
            self._stack.end()

    async def pair(self, *args: Any, **kwargs: Any) -> None:
        connection = self._connected().connection
        bonded = await self.computer.bonds.get(str(connection.peer_address))
        try:
            await self._run(connection.encrypt() if bonded else connection.pair())
        except BleakError:
            # The device may have lost the link before it stored its half of the bond.
            await self.unpair()
            raise

    async def unpair(self) -> None:
        await self.computer.bonds.delete_all()

    async def read_gatt_char(
        self, characteristic: BleakGATTCharacteristic, **kwargs: Any
    ) -> bytearray:
        return bytearray(await self._run(characteristic.obj.read_value()))

    async def read_gatt_descriptor(
        self, descriptor: BleakGATTDescriptor, **kwargs: Any
    ) -> bytearray:
        return bytearray(await self._run(self._connected().read_value(descriptor.handle)))

    async def write_gatt_char(
        self, characteristic: BleakGATTCharacteristic, data: SizedBuffer, response: bool
    ) -> None:
        if not response and len(data) > self._connected().connection.att_mtu - 3:
            raise BleakError("a write without response must fit one packet")
        await self._run(characteristic.obj.write_value(bytes(data), response))

    async def write_gatt_descriptor(
        self, descriptor: BleakGATTDescriptor, data: SizedBuffer
    ) -> None:
        await self._run(self._connected().write_value(descriptor.handle, bytes(data), True))

    async def start_notify(
        self, characteristic: BleakGATTCharacteristic, callback: NotifyCallback, **kwargs: Any
    ) -> None:
        await self._run(characteristic.obj.subscribe(lambda data: callback(bytearray(data))))

    async def stop_notify(self, characteristic: BleakGATTCharacteristic) -> None:
        await self._run(characteristic.obj.unsubscribe())

    async def _discover(self, peer: Peer) -> BleakGATTServiceCollection:
        services = BleakGATTServiceCollection()
        for found in await peer.discover_services():
            service = BleakGATTService(found, found.handle, _uuid_text(found.uuid))
            services.add_service(service)
            for proxy in await found.discover_characteristics():
                services.add_characteristic(
                    BleakGATTCharacteristic(
                        proxy,
                        proxy.handle,
                        _uuid_text(proxy.uuid),
                        list(gatt_char_props_to_strs(int(proxy.properties))),
                        lambda: self.mtu_size - 3,
                        service,
                    )
                )
        return services

    async def _run(self, work: Awaitable[T]) -> T:
        assert self._stack is not None
        return await self._stack.run(work)

    def _connected(self) -> Peer:
        if self._peer is None:
            raise BleakError("not connected")
        return self._peer

    def _on_end(self) -> None:
        was_connected, self._peer = self.is_connected, None
        if was_connected and self._disconnected_callback:
            self._disconnected_callback()
