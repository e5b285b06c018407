"""One Bluetooth LE connection over bleak: finding, pairing, and errors that help."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import aclosing, asynccontextmanager, contextmanager, suppress
from typing import Any

from bleak import BleakClient, BleakScanner
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import BaseBleakScanner
from bleak.uuids import normalize_uuid_str

from glucopulse.drivers.ble_errors import FAILURES, bond_lost, explain, may_pass
from glucopulse.drivers.ble_passkey import AskPasskey, PasskeyQuestion
from glucopulse.drivers.ble_scan import heard, scanning, stack_behind
from glucopulse.drivers.ble_system import Stack
from glucopulse.drivers.capture import Capture
from glucopulse.sdk.errors import DeviceError, LinkLostError

_SEARCH_S = 10.0
# Long enough for someone to answer the system's pairing prompt.
_OPERATION_S = 30.0
# A device waits 30 s for its passkey.
_PAIRING_S = 60.0
_GOODBYE_S = 5.0
_HANG_UPS_OF_A_LOST_BOND = 6


class BleLink:
    """A connection that can be made again and again. A `BleDriver` has its own as `link`.

    UUIDs may be written short (`2A19`). Every failure is a `LinkLostError` if another try may mend
    it, and otherwise a `DeviceError`.

    Args:
        target: The device's Bluetooth address, macOS UUID or name.
        service: The UUID of a service that it must have.
        capture: Where the traffic is noted.
        client_backend: Replaces the system's Bluetooth, as an emulator does.
        scanner_backend: Likewise, for finding the device.
        ask_passkey: Replaces the terminal's prompt for a passkey.
    """

    def __init__(
        self,
        target: str,
        service: str,
        capture: Capture,
        client_backend: type[BaseBleakClient] | None = None,
        scanner_backend: type[BaseBleakScanner] | None = None,
        ask_passkey: AskPasskey | None = None,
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
        self._ask_passkey = ask_passkey
        self._stack = Stack()
        self._client: BleakClient | None = None
        self._write_size = 0
        self._hang_ups = 0
        self._lost = True
        self._was_found = self._was_open = False
        self._deadlines: set[asyncio.Timeout] = set()

    @property
    def connected(self) -> bool:
        """Whether the link is up."""
        return not self._lost

    async def connect(self, *, pair: bool = True) -> None:
        """Find the device and connect.

        Args:
            pair: Whether to pair as well.

        Raises:
            LinkLostError: Another try may mend it.
            DeviceError: The device is not found, is of another kind, is in use, or will not pair.
        """
        await self.disconnect()
        with self._patiently():
            device = await self._find()
        client = await (self._pair(device) if pair else self._open(device, pair=False))
        self._lost = not client.is_connected
        self.capture.note("opened")
        if self._lost:
            return
        if not (service := client.services.get_service(self._service)):
            raise DeviceError(
                f"{self.target} lacks the Bluetooth service {self._service}, so it is another "
                "kind of device. Run `glucopulse scan` for the right address.",
                reason="wrong-device",
            )
        for characteristic in service.characteristics[:1]:  # The MTU is the same for all.
            async with self._guarded(_OPERATION_S):
                self._write_size = await self._stack.write_size(characteristic)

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
        """What a characteristic allows (`read`, `write`, `notify`...); empty if it is absent.

        Args:
            uuid: The characteristic.
        """
        found = self._live_client().services.get_characteristic(uuid)
        return frozenset(found.properties if found else ())

    def write_size(self, uuid: str) -> int:
        """The bytes that fit a write without response, as far as the system knows. 20 always do.

        Args:
            uuid: The characteristic.
        """
        found = self._live_client().services.get_characteristic(uuid)
        return max(found.max_write_without_response_size if found else 0, self._write_size, 20)

    async def read(self, uuid: str) -> bytes:
        """Read a value.

        Args:
            uuid: The characteristic.

        Raises:
            GattRefusedError: The device answered with an ATT error.
        """
        async with self.watch(_OPERATION_S):
            data = bytes(await self._live_client().read_gatt_char(uuid))
        self.capture.note("received", data, normalize_uuid_str(uuid))
        return data

    async def read_text(self, uuid: str) -> str | None:
        """Read an optional string, such as those of Device Information. None if absent or empty.

        Args:
            uuid: The characteristic.
        """
        if "read" not in self.properties(uuid):
            return None
        return (await self.read(uuid)).decode(errors="replace").strip("\0 ") or None

    async def write(self, uuid: str, data: bytes, *, response: bool = True) -> None:
        """Write a value.

        Args:
            uuid: The characteristic.
            data: The value.
            response: Whether to wait for the device's answer.

        Raises:
            GattRefusedError: The device answered with an ATT error.
        """
        async with self.watch(_OPERATION_S):
            self.capture.note("sent", data, normalize_uuid_str(uuid))
            await self._live_client().write_gatt_char(uuid, data, response=response)

    async def subscribe(self, uuid: str, on_data: Callable[[bytes], None]) -> None:
        """Have each notification or indication handed over, until this connection ends.

        Args:
            uuid: The characteristic.
            on_data: Called with the bytes of each.
        """
        client, channel = self._live_client(), normalize_uuid_str(uuid)

        def deliver(_: object, data: bytearray) -> None:
            if client is self._client:
                self.capture.note("received", bytes(data), channel)
                on_data(bytes(data))

        async with self.watch(_OPERATION_S):
            await client.start_notify(uuid, deliver)

    @asynccontextmanager
    async def watch(self, seconds: float | None = None) -> AsyncIterator[None]:
        """Guard a wait, in an `async with`, so that it does not outlast the link.

        Args:
            seconds: How long it may take. None is no limit.

        Raises:
            LinkLostError: The link dropped, or the time passed.
        """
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
            with self._patiently():
                raise explain(error, self.target) from error

    @contextmanager
    def _patiently(self) -> Iterator[None]:
        """A device or adapter that was here may come back; one that never was is a mistake."""
        try:
            yield
        except DeviceError as error:
            if self._was_found and may_pass(error):
                raise LinkLostError(str(error), reason=error.reason) from error
            raise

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
        async with scanning(self._scanner_backend) as scanner:
            self._stack = stack_behind(scanner)
            device = await self._find_held() or await self._find_advertising(scanner)
        self._was_found = True
        return device

    async def _find_held(self) -> BLEDevice | None:
        async with self._guarded(_OPERATION_S):
            for device in await self._stack.held(self._service):
                if not self._is_named(device.address, device.name):
                    continue
                if await self._stack.in_use(device, self._service):
                    raise DeviceError(
                        f"Another program on this computer is using {self.target}. Close it.",
                        reason="in-use",
                    )
                return device
        return None

    async def _find_advertising(self, scanner: BleakScanner) -> BLEDevice:
        with suppress(TimeoutError):
            async with asyncio.timeout(_SEARCH_S), aclosing(heard(scanner)) as advertisements:
                async for device, advertisement in advertisements:
                    if self._is_named(device.address, device.name, advertisement.local_name):
                        self.advertised = frozenset(advertisement.service_uuids)
                        return device
        raise DeviceError(
            f"No Bluetooth device {self.target} was found. Switch it on, bring it near, close "
            "other apps that use it, and check the address with `glucopulse scan`.",
            reason="not-found",
        )

    def _is_named(self, *names: str | None) -> bool:
        target = self.target.casefold()
        # A Polar sensor's name ends in the ID that is printed on it.
        is_id = re.fullmatch("[0-9a-f]{8}", target)
        known = [name.casefold() for name in names if name]
        return any(name == target or (is_id and name.endswith(f" {target}")) for name in known)

    async def _pair(self, device: BLEDevice) -> BleakClient:
        name = "".join(filter(str.isprintable, device.name or self.target))
        passkey = PasskeyQuestion(name, self._ask_passkey)
        try:
            async with self._guarded(_PAIRING_S):
                paired = await self._stack.pair(device, passkey)
            if not paired:
                return await self._open(device, pair=True, passkey=passkey.answer)
        except DeviceError as error:
            if failure := passkey.failure():
                raise failure from error
            raise
        return await self._open(device, pair=False)

    async def _open(self, device: BLEDevice, *, pair: bool, **for_backend: Any) -> BleakClient:
        """BlueZ gives no error for a forgotten bond: it only hangs up, and bleak tries again."""
        deadline: asyncio.Timeout | None = None

        def on_hang_up(client: BleakClient) -> None:
            self._on_lost(client)
            if deadline and not deadline.expired() and self._stack.is_bonded(device):
                self._hang_ups += 1
                if self._hang_ups >= _HANG_UPS_OF_A_LOST_BOND:
                    deadline.reschedule(0)

        client = BleakClient(device, on_hang_up, pair=pair, backend=self._client_backend)
        self._client = client
        try:
            async with self._guarded(_PAIRING_S if pair else _OPERATION_S) as deadline:
                await client.connect(**for_backend)
        except LinkLostError as error:
            if self._hang_ups < _HANG_UPS_OF_A_LOST_BOND:
                raise
            self._hang_ups, forgotten = 0, bond_lost(self.target, device.address)
            # The edge of its range looks the same, so that must not end a recording at once.
            kind = LinkLostError if self._was_open else DeviceError
            raise kind(str(forgotten), reason=forgotten.reason) from error
        finally:
            deadline = None
        self._hang_ups, self._was_open = 0, True
        return client
