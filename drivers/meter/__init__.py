"""The multi-wavelength PPG meter, over Bluetooth LE or a serial port."""

from glucopulse.drivers.meter.driver import MeterDriver, SerialMeterDriver

__all__ = ["MeterDriver", "SerialMeterDriver"]
