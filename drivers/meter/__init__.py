"""The multi-wavelength PPG meter, over Bluetooth LE."""

from glucopulse.drivers.meter.driver import MeterDriver

__all__ = ["MeterDriver"]
