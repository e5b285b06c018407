"""Where the wizard's time, data and devices come from. The demo replaces all three."""

from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any

from glucopulse.calibration import Schedule, Store
from glucopulse.drivers.feeds import save_login
from glucopulse.sdk import Address, Clock, Device, InputError, open_device
from glucopulse.sdk.devices.scanning import Scan, scan_devices

_SCAN_S = 5.0
_NOT_DEVICES = ("file", "typed")


class Environment:
    """The real one."""

    measurement_s = Schedule.seconds
    knows_logins = False
    """Whether its feeds open without being given a login."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self.store = store
        self.clock = clock

    async def scan(self) -> Scan:
        """The devices in reach."""
        return await scan_devices(_SCAN_S)

    def open(self, text: str, **arguments: Any) -> AbstractAsyncContextManager[Device]:
        """Open the device or feed at an address that the page gave."""
        address = Address.parse(text)
        if address.scheme in _NOT_DEVICES:
            raise InputError("That is not a device's address. Write it like meter://NAME.")
        return open_device(self.locate(address), clock=self.clock, **arguments)

    def locate(self, address: Address) -> Address:
        """What to open for an address."""
        return address

    def keep_login(self, address: str, login: Mapping[str, str] | None) -> None:
        """Save a login in the system keyring, or forget it there. Blocks."""
        save_login(address, login)

    def pace(self, activity: str | None) -> None:
        """Told of each change in what the sensor is doing. Real time takes no notice."""

    async def keep_time(self) -> None:
        """Runs for as long as the server does. Real time needs no help."""
