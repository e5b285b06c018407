"""From a source's records to a tidy log of readings."""

import math
from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timezone, tzinfo
from typing import TypeAlias

from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange
from glucopulse.sdk.values.units import POSSIBLE_MG_DL

Outcome: TypeAlias = Reference | str
"""What became of a record: a reading, or the reason to skip it."""


def judge(
    time: datetime,
    glucose_mg_dl: float | None,
    kind: ReferenceKind,
    *,
    low: bool = False,
    high: bool = False,
    source: str = "",
    record: str = "",
) -> Outcome:
    """A reading, if the value is possible. Out of range there is no number, only a limit."""
    low, high = low or glucose_mg_dl == -math.inf, high or glucose_mg_dl == math.inf
    if low and high:
        return "faulty"
    if low or high:
        side = ReferenceRange.LOW if low else ReferenceRange.HIGH
        return Reference(time, None, kind, side, source, record)
    if glucose_mg_dl is None or not POSSIBLE_MG_DL[0] <= glucose_mg_dl <= POSSIBLE_MG_DL[1]:
        return "impossible-value"
    return Reference(time, float(glucose_mg_dl), kind, ReferenceRange.IN, source, record)


def collect(
    outcomes: Iterable[Outcome], since: datetime | None, notes: Iterable[str] = ()
) -> ReferenceLog:
    """The readings from `since` on, oldest first and each once, with the rest counted."""
    readings: dict[str, Reference] = {}
    skipped: Counter[str] = Counter()
    for outcome in outcomes:
        if isinstance(outcome, str):
            skipped[outcome] += 1
        elif since is not None and outcome.time < since:
            continue
        elif outcome.key in readings:
            skipped["duplicate"] += 1
        else:
            readings[outcome.key] = outcome
    ordered = sorted(readings.values(), key=lambda reading: reading.time)
    return ReferenceLog(tuple(ordered), dict(skipped), tuple(notes))


def in_zone(local: datetime, zone: tzinfo) -> datetime | None:
    """The moment that a wall-clock time names, or None if a clock change repeats or skips it."""
    first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    offset = first.utcoffset()
    if offset is None or offset != second.utcoffset():
        return None
    # A fixed offset, because times in one named zone subtract as if its clocks never changed.
    return local.replace(tzinfo=timezone(offset))
