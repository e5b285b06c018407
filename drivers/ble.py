"""The bleak link that every Bluetooth LE driver shares: finding, pairing, and errors that help."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import ClassVar

from bleak import BleakClient
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.uuids import normalize_uuid_str

from glucopulse.drivers.ble_errors import FAILURES, explain
from glucopulse.drivers.ble_scan import scanning
from glucopulse.drivers.capture import Capture
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Driver, Found
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError

_SEARCH_S = 10.0
# Long enough for someone to answer the system's pairing prompt.
_OPERATION_S = 30.0
_GOODBYE_S = 5.0


class BleLink:
    """A connection that can be made again and again. Every failure is one of our errors.

    UUIDs may be written short (`2A19`). The backends default to the system's Bluetooth.
    """

    def __init__(
        self,
        target: str,
        service: str,
        capture: Capture,
        client_backend: type[BaseBleakClient] | None = None,
        scanner_backend: type[BaseBleakScanner] | None = None,
    ) -> None:
        self.target = target
        self.capture = capture
        self.system_pairs = client_backend is None
        """Whether the system may encrypt the link on its own, even if we do not ask."""
        self.advertised: frozenset[str] = frozenset()
        """The services that the device advertised when it was last found."""
        self._service = normalize_uuid_str(service)
        self._client_backend = client_backend
        self._scanner_backend = scanner_backend
        self._client: BleakClient | None = None
        self._lost = True
        self._was_found = False
        self._deadlines: set[asyncio.Timeout] = set()

    @property
    def connected(self) -> bool:
        """Whether the link is up."""
        return not self._lost

    async def connect(self, *, pair: bool = True) -> None:
        """Find the device by address, macOS UUID or name, connect and pair."""
        await self.disconnect()
        client = self._client = BleakClient(
            await self._find(), self._on_lost, pair=pair, backend=self._client_backend
        )
        async with self._guarded(_OPERATION_S):
            await client.connect()
        self._lost = not client.is_connected
        self.capture.note("opened")
        if client.is_connected and not client.services.get_service(self._service):
            raise DeviceError(
                f"{self.target} lacks the Bluetooth service {self._service}, so it is another "
                "kind of device. Run `glucopulse scan` for the right address.",
                reason="wrong-device",
            )

    async def disconnect(self) -> None:
        """Let go. Safe at any time."""
        client = self._client
        if client is None:
            return
        self._on_lost(client)
        self._client = None
        with suppress(*FAILURES):
            async with asyncio.timeout(_GOODBYE_S):
                await client.disconnect()

    def properties(self, uuid: str) -> frozenset[str]:
        """What a characteristic allows (`read`, `write`, `notify`...); empty if it is absent."""
        found = self._live_client().services.get_characteristic(uuid)
        return frozenset(found.properties if found else ())

    def write_size(self, uuid: str) -> int:
        """The bytes that fit a write without response, as far as the system knows. 20 always do."""
        found = self._live_client().services.get_characteristic(uuid)
        return max(found.max_write_without_response_size if found else 0, 20)

    async def read(self, uuid: str) -> bytes:
        """A characteristic's value."""
        async with self.watch(_OPERATION_S):
            data = bytes(await self._live_client().read_gatt_char(uuid))
        self.capture.note("received", data, normalize_uuid_str(uuid))
        return data

    async def read_text(self, uuid: str) -> str | None:
        """An optional string, such as those of Device Information."""
        if "read" not in self.properties(uuid):
            return None
        return (await self.read(uuid)).decode(errors="replace").strip("\0 ") or None

    async def write(self, uuid: str, data: bytes, *, response: bool = True) -> None:
        """Write a characteristic. An ATT error becomes `GattRefusedError`."""
        async with self.watch(_OPERATION_S):
            self.capture.note("sent", data, normalize_uuid_str(uuid))
            await self._live_client().write_gatt_char(uuid, data, response=response)

    async def subscribe(self, uuid: str, on_data: Callable[[bytes], None]) -> None:
        """Have each notification or indication handed over, until this connection ends."""
        client, channel = self._live_client(), normalize_uuid_str(uuid)

        def deliver(_: object, data: bytearray) -> None:
            if client is self._client:
                self.capture.note("received", bytes(data), channel)
                on_data(bytes(data))

        async with self.watch(_OPERATION_S):
            await client.start_notify(uuid, deliver)

    @asynccontextmanager
    async def watch(self, seconds: float | None = None) -> AsyncIterator[None]:
        """End the wait inside with `LinkLostError` if the link drops or `seconds` pass."""
        self._live_client()
        async with self._guarded(seconds) as deadline:
            self._deadlines.add(deadline)
            try:
                yield
            finally:
                self._deadlines.discard(deadline)

    @asynccontextmanager
    async def _guarded(self, seconds: float | None) -> AsyncIterator[asyncio.Timeout]:
        was_up = not self._lost
        try:
            async with asyncio.timeout(seconds) as deadline:
                yield deadline
        except FAILURES as error:
            if was_up and self._lost:
                raise self._dropped() from None
            raise explain(error, self.target) from error

    def _live_client(self) -> BleakClient:
        if self._client is None or self._lost:
            raise self._dropped()
        return self._client

    def _dropped(self) -> LinkLostError:
        return LinkLostError(
            f"The Bluetooth link to {self.target} dropped. Keep the device on and within reach."
        )

    def _on_lost(self, client: BleakClient) -> None:
        if client is not self._client or self._lost:
            return
        self._lost = True
        self.capture.note("closed")
        for deadline in self._deadlines:
            if not deadline.expired():
                deadline.reschedule(0)

    async def _find(self) -> BLEDevice:
        wanted = self.target.casefold()
        with suppress(TimeoutError):
            async with scanning(self._scanner_backend) as scanner, asyncio.timeout(_SEARCH_S):
                async for device, advertisement in scanner.advertisement_data():
                    names = (device.address, device.name, advertisement.local_name)
                    if wanted in (name.casefold() for name in names if name):
                        self._was_found = True
                        self.advertised = frozenset(advertisement.service_uuids)
                        return device
        # A device that was here may come back; one that never was is most likely misnamed.
        raise (LinkLostError if self._was_found else DeviceError)(
            f"No Bluetooth device {self.target} was found. Switch it on, bring it near, close "
            "other apps that use it, and check the address with `glucopulse scan`.",
            reason="not-found",
        )


class BleDriver(Driver):
    """A driver for devices that advertise `service`. Its `connect` begins with `link.connect()`."""

    scheme: ClassVar[str]
    service: ClassVar[str]

    def __init__(
        self,
        address: Address,
        clock: Clock,
        *,
        client_backend: type[BaseBleakClient] | None = None,
        scanner_backend: type[BaseBleakScanner] | None = None,
        capture: Path | None = None,
    ) -> None:
        super().__init__(address, clock)
        if not address.target:
            raise InputError(
                f"{self.scheme}:// needs a Bluetooth address or name. "
                "Run `glucopulse scan` to list them."
            )
        record = Capture(str(address), capture)
        self.link = BleLink(address.target, self.service, record, client_backend, scanner_backend)

    @classmethod
    async def scan(
        cls,
        seconds: float,
        *,
        network: bool,
        scanner_backend: type[BaseBleakScanner] | None = None,
    ) -> list[Found]:
        """List the devices that advertise our service, nearest first."""
        async with scanning(scanner_backend) as scanner:
            await asyncio.sleep(seconds)
            seen = list(scanner.discovered_devices_and_advertisement_data.values())
        return [
            cls._found(device, advertisement)
            for device, advertisement in sorted(seen, key=lambda pair: -pair[1].rssi)
            if normalize_uuid_str(cls.service) in advertisement.service_uuids
        ]

    @classmethod
    def _found(cls, device: BLEDevice, advertisement: AdvertisementData) -> Found:
        name = advertisement.local_name or device.name or "Unnamed"
        return Found(f"{cls.scheme}://{device.address}", f"{name}, {advertisement.rssi} dBm")

    async def disconnect(self) -> None:
        """Close the link."""
        await self.link.disconnect()
