"""Pairing with references, the day-1 workflow, profiles and the store."""

from glucopulse.calibration.assembly import Assembly, Fault, assemble
from glucopulse.calibration.collecting import enrol
from glucopulse.calibration.estimator import Estimator
from glucopulse.calibration.export import export_data
from glucopulse.calibration.live import Schedule, collect
from glucopulse.calibration.profile import Profile
from glucopulse.calibration.store import Store
from glucopulse.calibration.workflow import Calibration

__all__ = [
    "Assembly",
    "Calibration",
    "Estimator",
    "Fault",
    "Profile",
    "Schedule",
    "Store",
    "assemble",
    "collect",
    "enrol",
    "export_data",
]
