"""The pulse sensors, played on a pseudo-terminal."""

from glucopulse.emulators.ips.sensor import PulseSensorEmulator

__all__ = ["PulseSensorEmulator"]
