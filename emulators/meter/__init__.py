"""The multi-wavelength meter, emulated down to its GATT service or its serial line."""

from glucopulse.emulators.meter.bluetooth import MeterEmulator
from glucopulse.emulators.meter.emulator import EmulatedMeter
from glucopulse.emulators.meter.screen import Screen
from glucopulse.emulators.meter.serial_line import SerialMeterEmulator

__all__ = ["EmulatedMeter", "MeterEmulator", "Screen", "SerialMeterEmulator"]
