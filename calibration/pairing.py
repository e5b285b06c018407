"""Finding the reference that belongs to a moment."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from glucopulse.calibration.stored import StoredReference
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceRange

CGM_LAG = timedelta(minutes=10)
BLOOD_WITHIN = timedelta(minutes=5)
_SENSOR_WITHIN = timedelta(minutes=3)
_WIDEST_SENSOR_GAP = timedelta(minutes=20)
WAIT_FOR_REFERENCE = CGM_LAG + _WIDEST_SENSOR_GAP
"""How long after a measurement a CGM reading can still complete its pair."""


class Pairing:
    """Pairs moments with references.

    A finger stick within five minutes wins. Otherwise the CGM trace is read `lag` later, between
    the readings on either side, because tissue fluid trails blood. Readings out of range never
    pair.
    """

    def __init__(self, readings: Sequence[Reference], lag: timedelta = CGM_LAG) -> None:
        ordered = sorted(readings, key=_time)
        self._blood = [r for r in ordered if r.kind is ReferenceKind.BLOOD]
        self._sensor = [r for r in ordered if r.kind is ReferenceKind.SENSOR]
        self._lag = lag

    @classmethod
    def of(cls, references: Iterable[StoredReference]) -> "Pairing":
        """From stored references, without those that were excluded."""
        return cls([stored.reading for stored in references if not stored.excluded])

    def at(self, time: datetime) -> float | None:
        """The reference in mg/dL, or None if there is none close enough."""
        blood = _nearest(_neighbours(self._blood, time), time, BLOOD_WITHIN)
        if blood is not None:
            return _value(blood)
        time += self._lag
        around = _neighbours(self._sensor, time)
        if len(around) == 2 and around[1].time - around[0].time <= _WIDEST_SENSOR_GAP:
            before, after = map(_value, around)
            if before is not None and after is not None:
                share = (time - around[0].time) / (around[1].time - around[0].time)
                return before + share * (after - before)
        nearest = _nearest(around, time, _SENSOR_WITHIN)
        return None if nearest is None else _value(nearest)


def _time(reading: Reference) -> datetime:
    return reading.time


def _value(reading: Reference) -> float | None:
    return reading.glucose_mg_dl if reading.range is ReferenceRange.IN else None


def _neighbours(readings: list[Reference], time: datetime) -> list[Reference]:
    after = bisect_left(readings, time, key=_time)
    return readings[max(after - 1, 0) : after + 1]


def _nearest(readings: list[Reference], time: datetime, within: timedelta) -> Reference | None:
    close = (reading for reading in readings if abs(reading.time - time) <= within)
    return min(close, key=lambda reading: abs(reading.time - time), default=None)
