"""Finding the reference that belongs to a moment."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import zip_longest

from glucopulse.calibration.stored import StoredReference
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceRange
from glucopulse.sdk.values.sensor_traces import one_sensor

CGM_LAG = timedelta(minutes=10)
BLOOD_WITHIN = timedelta(minutes=5)
_SENSOR_WITHIN = timedelta(minutes=3)
_WIDEST_SENSOR_GAP = timedelta(minutes=20)
WAIT_FOR_REFERENCE = CGM_LAG + _WIDEST_SENSOR_GAP
"""How long after a measurement a CGM reading can still complete its pair."""
REACH = timedelta(hours=1)
"""No reference further than this from a measurement bears on its pair."""
_REPEAT_DISAGREES = 1.2


class Pairing:
    """Pairs moments with references.

    A finger stick within five minutes wins, and a prompt repeat replaces one that it contradicts.
    Otherwise the CGM trace is read `lag` later, between one sensor's readings on either side,
    because tissue fluid trails blood. Readings out of range never pair.
    """

    def __init__(
        self, readings: Sequence[Reference], lag: timedelta = CGM_LAG, prefer: Sequence[str] = ()
    ) -> None:
        ordered = one_sensor(readings, prefer)
        blood = [r for r in ordered if r.kind == ReferenceKind.BLOOD]
        self.sticks = [a for a, b in zip_longest(blood, blood[1:]) if not (b and _replaces(b, a))]
        self.sensor = [r for r in ordered if r.kind == ReferenceKind.SENSOR]
        self._lag = lag

    @classmethod
    def of(cls, references: Sequence[StoredReference], prefer: Sequence[str] = ()) -> "Pairing":
        """From stored references, without the excluded ones or their copies from other sources."""
        excluded = {stored.reading for stored in references if stored.excluded}
        # Two calibrations can each hold a reading. The later copy is the one that gets revised.
        newest = {(s.reading.key, s.reading.time): s.reading for s in references}
        return cls([r for r in newest.values() if r not in excluded], prefer=prefer)

    def at(self, time: datetime) -> float | None:
        """The reference in mg/dL, or None if there is none close enough."""
        if stick := self.stick_at(time):
            return _value(stick)
        cgm = self.cgm_at(time)
        return cgm[1] if cgm else None

    def stick_at(self, time: datetime) -> Reference | None:
        """The finger stick that belongs to a moment."""
        return _nearest(_neighbours(self.sticks, time), time, BLOOD_WITHIN)

    def cgm_at(self, time: datetime) -> tuple[str, float] | None:
        """The label of the CGM sensor at a moment, and its value for that moment."""
        time += self._lag
        around = _neighbours(self.sensor, time)
        if len(around) == 2 and around[1].time - around[0].time <= _WIDEST_SENSOR_GAP:
            before, after = map(_value, around)
            if before is not None and after is not None and around[0].source == around[1].source:
                share = (time - around[0].time) / (around[1].time - around[0].time)
                return around[0].source, before + share * (after - before)
        nearest = _nearest(around, time, _SENSOR_WITHIN)
        value = _value(nearest) if nearest else None
        return (nearest.source, value) if nearest and value else None


def _replaces(repeat: Reference, first: Reference) -> bool:
    low, high = sorted([_value(first) or 0, _value(repeat) or 0])
    disagrees = high > _REPEAT_DISAGREES * low and repeat.time - first.time <= BLOOD_WITHIN
    return disagrees or repeat.time == first.time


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
