"""Hefei Huake's infrared and piezo pulse sensors, on a serial port."""

from glucopulse.drivers.ips.driver import PulseSensorDriver

__all__ = ["PulseSensorDriver"]
