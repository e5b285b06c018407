"""For tests of apps and drivers: what the pytest fixtures give, and the driver contract."""

from glucopulse.emulators.testing.contract import ReferenceContract, SensorContract
from glucopulse.emulators.testing.emulation import Emulation, MeterEmulation

__all__ = ["Emulation", "MeterEmulation", "ReferenceContract", "SensorContract"]
