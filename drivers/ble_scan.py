"""Looking for Bluetooth devices. All who want a scan share one, since BlueZ refuses a second."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from bleak import BleakScanner
from bleak.backends import BleakBackend
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner

from glucopulse.drivers.ble_errors import FAILURES, explain_scan_failure
from glucopulse.drivers.ble_system import DesktopStack, Stack

_START_S = 15.0


@dataclass
class _SharedScan:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    scanner: BleakScanner | None = None
    users: int = 0


_scans: WeakValueDictionary[object, _SharedScan] = WeakValueDictionary()


@asynccontextmanager
async def scanning(backend: type[BaseBleakScanner] | None = None) -> AsyncIterator[BleakScanner]:
    """A running scanner, or a `DeviceError` that says why Bluetooth is unusable."""
    scan = _scans.setdefault((asyncio.get_running_loop(), backend), _SharedScan())
    async with scan.lock:
        scanner = scan.scanner = scan.scanner or await _start(backend)
        scan.users += 1
    try:
        yield scanner
    finally:
        scan.users -= 1
        async with scan.lock:
            if scan.users == 0 and scan.scanner is scanner:
                scan.scanner = None
                with suppress(*FAILURES):
                    await scanner.stop()


def stack_behind(scanner: BleakScanner) -> Stack:
    """The Bluetooth stack that a scanner runs on."""
    if scanner.backend_id == BleakBackend.BLUEZ_DBUS:
        from glucopulse.drivers.ble_bluez import BlueZ

        return BlueZ()
    return DesktopStack() if isinstance(scanner.backend_id, BleakBackend) else Stack()


async def heard(scanner: BleakScanner) -> AsyncGenerator[tuple[BLEDevice, AdvertisementData], None]:
    """The advertisements so far, which BlueZ may not repeat, and then each new one."""
    for earlier in list(scanner.discovered_devices_and_advertisement_data.values()):
        yield earlier
    async with aclosing(scanner.advertisement_data()) as later:
        async for advertisement in later:
            yield advertisement


async def _start(backend: type[BaseBleakScanner] | None) -> BleakScanner:
    try:
        scanner = BleakScanner(backend=backend)
        async with asyncio.timeout(_START_S):
            await scanner.start()
    except Exception as error:  # The system's D-Bus, WinRT or Objective-C errors come through.
        raise explain_scan_failure(error) from error
    return scanner
