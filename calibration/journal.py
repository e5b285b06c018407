"""Measurements beside their references, for a person to read and correct."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from glucopulse.calibration.pairing import BLOOD_WITHIN, REACH, WAIT_FOR_REFERENCE, Pairing
from glucopulse.calibration.stored import CalibrationRun, Measurement, StoredReference
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceRange
from glucopulse.sdk.values.units import GlucoseUnit

_MOMENT = timedelta(seconds=1)


@dataclass(frozen=True)
class Entry:
    """A measurement and its reference. If `typed`, that is a finger stick, open to correction.

    A stick that read LO or HI has no value, and says which in `range`.
    """

    measurement: Measurement
    time: datetime
    reference_mg_dl: float | None
    typed: bool
    range: ReferenceRange = ReferenceRange.IN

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
    found = []
    for made in measurements:
        if time := made.time:
            value, stick = made.about.glucose_mg_dl or pairing.at(time), pairing.stick_at(time)
            side = stick.range if stick else ReferenceRange.IN
            found.append(Entry(made, time, value, stick is not None, side))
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
    is_replaced = reading.glucose_mg_dl is None and reading.range != known.reading.range
    calibration.exclude_reference(known.id, excluded=is_replaced)
    if is_replaced:
        # No correction can hold LO or HI. At the same moment, this could pass for the old one.
        calibration.add_references([replace(reading, time=known.reading.time + _MOMENT)])


def disown(calibration: Calibration, measurement: Measurement) -> None:
    """Exclude someone else's measurement, and any finger stick that was taken for it."""
    calibration.exclude_measurement(measurement.id)
    if (time := measurement.time) is None:
        return
    own = [m.time for m in calibration.history(time - REACH) if not m.excluded]
    own += [m.time for m in calibration.measurements(time - REACH) if not m.excluded]
    for stored in calibration.references(after=time - BLOOD_WITHIN):
        at, is_stick = stored.reading.time, stored.reading.kind is ReferenceKind.BLOOD
        gap = abs(at - time)
        if is_stick and gap <= BLOOD_WITHIN and all(abs(at - t) > gap for t in own if t):
            calibration.exclude_reference(stored.id)


def _moment(calibration: Calibration, number: int) -> tuple[datetime, StoredReference | None]:
    """A measurement's time, and the stick that is paired with it or else an excluded one."""
    made = calibration.store.measurement(calibration.name, number)
    if (time := made.time) is None:
        raise InputError(f"Measurement {number} has no time, so no finger stick can belong to it.")
    # An estimate's stick may be from before a new calibration was begun.
    since = None if made.for_calibration else calibration.store.runs(calibration.name)[0]
    stored = calibration.references(since, after=time - REACH)
    paired = Pairing.of(stored).stick_at(time)
    sticks = [s for s in stored if s.reading.kind is ReferenceKind.BLOOD]
    close = (stick for stick in sticks if abs(stick.reading.time - time) <= BLOOD_WITHIN)
    ranked = sorted(close, key=lambda s: (s.reading != paired, abs(s.reading.time - time)))
    return time, next(iter(ranked), None)
