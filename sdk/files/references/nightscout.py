"""Nightscout entries, from its API or a saved file."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange
from glucopulse.sdk.values.units import POSSIBLE_MG_DL

_KINDS = {"sgv": ReferenceKind.SENSOR, "mbg": ReferenceKind.BLOOD}
_LARGEST_ERROR_CODE = 12
_LOWEST_IN_RANGE = 40
_DEXCOM_HIGH = 401
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# As milliseconds, anything smaller is before 1974; as seconds, it is before the year 5000.
_SMALLEST_MILLISECONDS = 1e11


def parse_entries(entries: Iterable[Any]) -> ReferenceLog:
    """The readings among decoded entries. Uploaders follow no schema, so any field may be odd."""
    readings: dict[Reference, None] = {}
    skipped: Counter[str] = Counter()
    for entry in entries:
        outcome = _reading(entry) if isinstance(entry, Mapping) else "unreadable"
        if isinstance(outcome, str):
            skipped[outcome] += 1
        elif outcome in readings:
            skipped["duplicate"] += 1
        else:
            readings[outcome] = None
    return ReferenceLog(tuple(sorted(readings, key=lambda r: r.time)), dict(skipped))


def _reading(entry: Mapping[str, Any]) -> Reference | str:
    """The reading, or the reason to skip the entry."""
    field = words(str(entry.get("type") or "")) or next((f for f in _KINDS if f in entry), "")
    if field not in _KINDS:
        return "not-glucose"
    kind, value, time = _KINDS[field], _number(entry.get(field)), _time(entry)
    if value is None or time is None:
        return "unreadable"
    if kind is ReferenceKind.SENSOR and value <= _LARGEST_ERROR_CODE:
        return "error-code"
    if not POSSIBLE_MG_DL[0] <= value <= POSSIBLE_MG_DL[1]:
        return "impossible-value"
    if kind is ReferenceKind.SENSOR and value < _LOWEST_IN_RANGE:
        return Reference(time, value, kind, ReferenceRange.LOW)
    if kind is ReferenceKind.SENSOR and value == _DEXCOM_HIGH:
        return Reference(time, value, kind, ReferenceRange.HIGH)
    return Reference(time, value, kind)


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    return None


def _time(entry: Mapping[str, Any]) -> datetime | None:
    with suppress(OverflowError):
        if (stamp := _number(entry.get("date"))) and stamp > 0:
            scale = 1 if stamp >= _SMALLEST_MILLISECONDS else 1000
            return _EPOCH + timedelta(milliseconds=stamp * scale)
    for name in ("date", "dateString", "sysTime"):
        with suppress(TypeError, ValueError, OverflowError):
            if (time := datetime.fromisoformat(entry.get(name, ""))).tzinfo:
                return time.astimezone(UTC)
    return None
