"""Measurements beside their references, for a person to read and correct."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from glucopulse.calibration.pairing import BLOOD_WITHIN, WAIT_FOR_REFERENCE, Pairing
from glucopulse.calibration.stored import CalibrationRun, Measurement, StoredReference
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.events import Reference, ReferenceKind
from glucopulse.sdk.values.units import GlucoseUnit


@dataclass(frozen=True)
class Entry:
    """A measurement and its reference. If `typed`, that is a finger stick, open to correction."""

    measurement: Measurement
    time: datetime
    reference_mg_dl: float | None
    typed: bool

    @property
    def counts(self) -> bool:
        """Whether it is usable and not excluded."""
        return not (self.measurement.problem or self.measurement.excluded)

    def waiting(self, now: datetime) -> bool:
        """Whether its reference is missing and may yet come."""
        missing = self.reference_mg_dl is None and not self.typed
        return self.counts and missing and now - self.time < WAIT_FOR_REFERENCE


def entries(
    calibration: Calibration,
    measurements: Sequence[Measurement],
    since: CalibrationRun | None = None,
) -> list[Entry]:
    """The measurements that have a time, oldest first. `since` is as for `references`."""
    pairing = Pairing.of(calibration.references(since))
    sticks = [stick for stick in _finger_sticks(calibration) if not stick.excluded]
    found = [
        Entry(m, m.time, m.about.glucose_mg_dl or pairing.at(m.time), bool(_near(sticks, m.time)))
        for m in measurements
        if m.time
    ]
    return sorted(found, key=lambda entry: entry.time)


def set_finger_stick(calibration: Calibration, number: int, reading: Reference) -> None:
    """Give a measurement this finger stick, in place of the one it has."""
    times = (
        m.time for m in (*calibration.measurements(), *calibration.history()) if m.id == number
    )
    if (time := next(times, None)) is None:
        raise InputError(f"This profile has no measurement {number}. Reload the page.")
    known = _near(_finger_sticks(calibration), time)
    if known is None:
        calibration.add_references([replace(reading, time=time)])
        return
    if reading.glucose_mg_dl is not None:
        calibration.correct_reference(known.id, reading.glucose_mg_dl, GlucoseUnit.MG_DL)
    calibration.exclude_reference(known.id, excluded=reading.glucose_mg_dl is None)


def _finger_sticks(calibration: Calibration) -> list[StoredReference]:
    return [s for s in calibration.references() if s.reading.kind is ReferenceKind.BLOOD]


def _near(sticks: Sequence[StoredReference], time: datetime) -> StoredReference | None:
    close = (stick for stick in sticks if abs(stick.reading.time - time) <= BLOOD_WITHIN)
    return min(close, key=lambda stick: abs(stick.reading.time - time), default=None)
