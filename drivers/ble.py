"""The base of every Bluetooth LE driver."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import BaseBleakScanner
from bleak.uuids import normalize_uuid_str

from glucopulse.drivers.ble_errors import FAILURES, GattRefusedError
from glucopulse.drivers.ble_link import BleLink
from glucopulse.drivers.ble_passkey import AskPasskey
from glucopulse.drivers.ble_scan import scanning, stack_behind
from glucopulse.drivers.capture import Capture
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Driver, Found
from glucopulse.sdk.errors import InputError

__all__ = ["AskPasskey", "BleDriver", "BleLink", "GattRefusedError"]


class BleDriver(Driver):
    """The base of a driver for Bluetooth LE devices, which are opened as `scheme://ID`.

    Set `scheme`, and `service` to the UUID that the device advertises. Write `connect`, which
    begins with `await self.link.connect()`, and `stream`. If you write `__init__`, pass its keyword
    arguments on.

    Args:
        address: What was opened. Its target is a Bluetooth address, a macOS UUID or a name.
        clock: Where to take time from.
        client_backend: Replaces the system's Bluetooth, as an emulator does.
        scanner_backend: Likewise, for finding the device.
        capture: A file to append the link's traffic to.
        ask_passkey: Replaces the terminal's prompt for a passkey.

    Raises:
        InputError: The address names no device, or has an unknown option.
    """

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
        ask_passkey: AskPasskey | None = None,
    ) -> None:
        super().__init__(address, clock)
        if not address.target:
            raise InputError(
                f"{self.scheme}:// needs a Bluetooth address or name. "
                "Run `glucopulse scan` to list them."
            )
        record = Capture(str(address), capture)
        self.link = BleLink(
            address.target, self.service, record, client_backend, scanner_backend, ask_passkey
        )

    @classmethod
    async def scan(
        cls,
        seconds: float,
        *,
        network: bool,
        scanner_backend: type[BaseBleakScanner] | None = None,
    ) -> list[Found]:
        """List the devices with our service: those connected already, then the nearest first.

        Args:
            seconds: How long to listen.
            network: Not used.
            scanner_backend: Replaces the system's Bluetooth, as an emulator does.

        Raises:
            DeviceError: Bluetooth is absent, off or forbidden.
        """
        service, held = normalize_uuid_str(cls.service), []
        async with scanning(scanner_backend) as scanner:
            await asyncio.sleep(seconds)
            seen = list(scanner.discovered_devices_and_advertisement_data.values())
            with suppress(*FAILURES):
                held = await stack_behind(scanner).held(service)
        found = {d.address: f"{d.name or 'Unnamed'}, connected to this computer" for d in held}
        for device, advertisement in sorted(seen, key=lambda pair: -pair[1].rssi):
            if service in advertisement.service_uuids:
                name = advertisement.local_name or device.name or "Unnamed"
                found.setdefault(device.address, f"{name}, {advertisement.rssi} dBm")
        return [Found(f"{cls.scheme}://{address}", text) for address, text in found.items()]

    async def disconnect(self) -> None:
        """Close the link."""
        await self.link.disconnect()
