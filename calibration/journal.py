"""Measurements beside their references, for a person to read and correct."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from glucopulse.calibration.pairing import BLOOD_WITHIN, REACH, WAIT_FOR_REFERENCE, Pairing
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
    first = min((m.time for m in measurements if m.time), default=None)
    if first is None:
        return []
    pairing = Pairing.of(calibration.references(since, after=first - REACH))
    found = [
        Entry(
            m, m.time, m.about.glucose_mg_dl or pairing.at(m.time), bool(pairing.stick_at(m.time))
        )
        for m in measurements
        if m.time
    ]
    return sorted(found, key=lambda entry: entry.time)


def stick_question(calibration: Calibration, number: int, reading: Reference) -> str | None:
    """What to ask before `set_finger_stick`, if the value looks mistyped."""
    time, known = _moment(calibration, number)
    return calibration.question(replace(reading, time=time), known.id if known else None)


def set_finger_stick(calibration: Calibration, number: int, reading: Reference) -> None:
    """Give a measurement this finger stick, in place of the one it has."""
    time, known = _moment(calibration, number)
    if known is None:
        calibration.add_references([replace(reading, time=time)])
        return
    if reading.glucose_mg_dl is not None:
        calibration.correct_reference(known.id, reading.glucose_mg_dl, GlucoseUnit.MG_DL)
    calibration.exclude_reference(known.id, excluded=reading.glucose_mg_dl is None)


def _moment(calibration: Calibration, number: int) -> tuple[datetime, StoredReference | None]:
    """A measurement's time, and the stick that is paired with it or else an excluded one."""
    if (time := calibration.store.measurement(calibration.name, number).time) is None:
        raise InputError(f"Measurement {number} has no time, so no finger stick can belong to it.")
    stored = calibration.references(after=time - REACH)
    paired = Pairing.of(stored).stick_at(time)
    sticks = [s for s in stored if s.reading.kind is ReferenceKind.BLOOD]
    close = (stick for stick in sticks if abs(stick.reading.time - time) <= BLOOD_WITHIN)
    ranked = sorted(close, key=lambda s: (s.reading != paired, abs(s.reading.time - time)))
    return time, next(iter(ranked), None)
