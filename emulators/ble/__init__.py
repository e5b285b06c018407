"""Emulated Bluetooth LE: a bumble peripheral that a bleak driver reaches over a virtual radio."""

import logging

from glucopulse.emulators.ble.emulator import BleEmulator
from glucopulse.emulators.ble.peripheral import Peripheral
from glucopulse.emulators.ble.services import battery, characteristic, device_information

__all__ = ["BleEmulator", "Peripheral", "battery", "characteristic", "device_information"]

# bumble warns about each packet that a dropped link strands, which here is routine.
# A null handler would not do: bumble also gives the root logger a handler, unasked.
logging.getLogger("bumble").setLevel(logging.CRITICAL)
