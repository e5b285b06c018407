"""What a link needs from the system's Bluetooth stack, besides bleak's client and scanner."""

from contextlib import suppress

from bleak import BleakAdapter
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice

from glucopulse.drivers.ble_passkey import PasskeyQuestion


class Stack:
    """A stack whose bleak backend does everything, such as an emulator's."""

    async def held(self, service: str) -> list[BLEDevice]:
        """The devices with this service that are connected already, and so do not advertise."""
        return []

    async def in_use(self, device: BLEDevice, service: str) -> bool:
        """Whether a running program listens to this service of a held device."""
        return False

    def is_bonded(self, device: BLEDevice) -> bool:
        """Whether the system is known to have had keys for the device when it was found."""
        return False

    async def pair(self, device: BLEDevice, passkey: PasskeyQuestion) -> bool:
        """Pair, or return False to leave that to bleak."""
        return False

    async def write_size(self, characteristic: BleakGATTCharacteristic) -> int:
        """The bytes that fit a write without response on this connection; 0 if bleak knows."""
        return 0


class DesktopStack(Stack):
    """macOS and Windows."""

    async def held(self, service: str) -> list[BLEDevice]:
        with suppress(Exception):  # WinRT's and Objective-C's too. A scan may still find it.
            return await (await BleakAdapter.get()).get_connected_devices([service])
        return []
