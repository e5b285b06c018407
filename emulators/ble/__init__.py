"""Emulated Bluetooth LE: a bumble peripheral that a bleak driver reaches over a virtual radio."""

from bumble.gatt import Service

from glucopulse.emulators.ble.emulator import BleEmulator
from glucopulse.emulators.ble.peripheral import Peripheral
from glucopulse.emulators.ble.services import battery, characteristic, device_information

__all__ = [
    "BleEmulator",
    "Peripheral",
    "Service",
    "battery",
    "characteristic",
    "device_information",
]
