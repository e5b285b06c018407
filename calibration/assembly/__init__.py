"""One study from many exports or folders, without names and with its faults found."""

from glucopulse.calibration.assembly.building import Assembly, assemble
from glucopulse.calibration.assembly.opening import read_assembled, study_file
from glucopulse.calibration.assembly.parts import Fault

__all__ = ["Assembly", "Fault", "assemble", "read_assembled", "study_file"]
