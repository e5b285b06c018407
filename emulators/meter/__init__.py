"""The multi-wavelength meter, emulated down to its GATT service."""

from glucopulse.emulators.meter.emulator import MeterEmulator
from glucopulse.emulators.meter.screen import Screen

__all__ = ["MeterEmulator", "Screen"]
