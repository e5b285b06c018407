"""Nightscout entries, from its API or a saved file."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from statistics import median
from typing import Any, TypeAlias

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange
from glucopulse.sdk.values.sensor_traces import (
    FUTURE_NOTE,
    FUTURE_TOLERANCE,
    source_label,
    with_one_sensor,
    without,
)
from glucopulse.sdk.values.units import LARGEST_MMOL_L, POSSIBLE_MG_DL, GlucoseUnit

_Entry: TypeAlias = Mapping[str, Any]

_KINDS = {"sgv": ReferenceKind.SENSOR, "mbg": ReferenceKind.BLOOD}
_LARGEST_ERROR_CODE = 12
_LOWEST_IN_RANGE = 40
_DEXCOM_HIGH = 401
_XDRIP_ERROR, _XDRIP_CEILING = 38, 400
# The levels are 1 clean, 2 light, 3 medium and 4 heavy.
_LEAST_BAD_NOISE, _BAD_NOISE_WORDS = 3, ("medium", "heavy")
_LOWEST_STICK = 20  # Below this nearly every meter shows LO.
_OBJECT_ID = re.compile("[0-9a-f]{24}")
_WIDEST_ZONE_ERROR = timedelta(hours=26)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# As milliseconds, anything smaller is before 1974; as seconds, it is before the year 5000.
_SMALLEST_MILLISECONDS = 1e11
_NOTES = {
    "conflicting": (
        "One device has different values for the same moment, so neither was used. If they come "
        "from two sensors, give each uploader its own device name."
    ),
    "unknown-unit": (
        "Some entries look like mmol/L but do not say so, or name an unknown unit, and were left "
        "out. Have the uploader send mg/dL."
    ),
}


def parse_entries(entries: Iterable[Any]) -> ReferenceLog:
    """The readings among decoded entries, from one sensor at a time."""
    log, latest = every_reading(entries, "nightscout"), datetime.now(UTC) + FUTURE_TOLERANCE
    # If all of a saved file lies ahead, it is made up or this computer's clock is wrong.
    if log.readings and log.readings[0].time <= latest:
        log = without(log, lambda reading: reading.time > latest, "future-time", FUTURE_NOTE)
    return with_one_sensor(log)


def every_reading(entries: Iterable[Any], site: str) -> ReferenceLog:
    """The readings of all of a site's devices. Uploaders follow no schema, so any field may be odd.

    Each reading's source begins with `site`.
    """
    skipped: Counter[str] = Counter()
    by_device: dict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        if isinstance(entry, Mapping):
            by_device[device_label(site, _text(entry, "device"))].append(entry)
        else:
            skipped["unreadable"] += 1
    copies: dict[str, list[tuple[float, Reference]]] = defaultdict(list)
    for source, uploaded in by_device.items():
        sends_mmol = _sends_mmol(uploaded)
        for entry in uploaded:
            if isinstance(outcome := _reading(entry, source, sends_mmol), str):
                skipped[outcome] += 1
            else:
                copies[outcome.key].append((_number(entry.get("srvModified")) or 0, outcome))
    readings: dict[tuple[Reference, str], Reference] = {}
    for versions in copies.values():
        last_change = max(changed for changed, _ in versions)
        reading, *rivals = {reading for changed, reading in versions if changed == last_change}
        # A stick that was uploaded twice has two ids, and perhaps two devices.
        same = reading, reading.source if reading.kind is ReferenceKind.SENSOR else ""
        kept = not rivals and readings.setdefault(same, reading) is reading
        skipped["conflicting" if rivals else "duplicate"] += len(versions) - kept
    notes = tuple(note for reason, note in _NOTES.items() if skipped[reason])
    return ReferenceLog(
        tuple(sorted(readings.values(), key=lambda r: r.time)), dict(+skipped), notes
    )


def device_label(site: str, device: str) -> str:
    """The source of a device's readings. Its own name may be a person's, so that does not show."""
    # xDrip+ adds "::Backfill" and the like to the name of one and the same sensor.
    return source_label(site, device.partition("::")[0])


def entry_time(entry: Any) -> datetime | None:
    """When an entry says that it was measured."""
    if not isinstance(entry, Mapping):
        return None
    if time := _epoch_time(entry.get("date")):
        return time
    for name in ("date", "dateString", "sysTime"):
        with suppress(TypeError, ValueError, OverflowError):
            if (time := datetime.fromisoformat(entry.get(name, ""))).tzinfo:
                return time.astimezone(UTC)
    return None


def _reading(entry: _Entry, source: str, sends_mmol: bool) -> Reference | str:
    """The reading, or the reason to skip the entry."""
    if (field := _field(entry)) not in _KINDS:
        return "not-glucose"
    if str(entry.get("isValid")).lower() in ("false", "0"):
        return "deleted"
    kind, value, time = _KINDS[field], _number(entry.get(field)), entry_time(entry)
    if value is None or time is None:
        return "unreadable"
    if _dated_after_upload(entry, time):
        return "future-time"
    if (unit := _unit(entry, value, sends_mmol)) is None:
        return "unknown-unit"
    value *= unit.in_mg_dl
    side = _sensor_range(entry, value) if kind is ReferenceKind.SENSOR else ReferenceRange.IN
    if not isinstance(side, ReferenceRange):
        return side
    if not POSSIBLE_MG_DL[0] <= value <= POSSIBLE_MG_DL[1]:
        return "impossible-value"
    # An uploader may revise a sensor's values under new ids, so only a stick is known by its id.
    named = kind is ReferenceKind.BLOOD and (_text(entry, "_id") or _text(entry, "identifier"))
    record = source_label("entry", named, time.isoformat()) if named else ""
    return Reference(time, value, kind, side, source, record)


def _dated_after_upload(entry: _Entry, time: datetime) -> bool:
    if uploaded := _epoch_time(entry.get("srvCreated")):
        return time - uploaded > FUTURE_TOLERANCE
    # A database id begins with the second at which it was made, but some uploaders invent theirs.
    if not _OBJECT_ID.fullmatch(name := _text(entry, "_id")):
        return False
    made = _EPOCH + timedelta(seconds=int(name[:8], 16))
    return FUTURE_TOLERANCE < time - made < _WIDEST_ZONE_ERROR


def _sensor_range(entry: _Entry, value: float) -> ReferenceRange | str:
    """Where a sensor's value lies, or the reason to skip it."""
    xdrip = "xdrip" in _text(entry, "device").lower()
    if value <= _LARGEST_ERROR_CODE or (xdrip and value == _XDRIP_ERROR):
        return "error-code"
    level = _number(entry.get("noise")) or 0
    if level >= _LEAST_BAD_NOISE or _text(entry, "noise").lower() in _BAD_NOISE_WORDS:
        return "noisy"
    if value == _DEXCOM_HIGH or (xdrip and value == _XDRIP_CEILING):
        return ReferenceRange.HIGH
    return ReferenceRange.LOW if value < _LOWEST_IN_RANGE else ReferenceRange.IN


def _unit(entry: _Entry, value: float, sends_mmol: bool) -> GlucoseUnit | None:
    """The unit of an entry's value, or None if that is in doubt."""
    is_too_low = _field(entry) == "mbg" and value < _LOWEST_STICK
    looks_mmol = _is_small_fraction(value) or (
        0 < value <= LARGEST_MMOL_L and (sends_mmol or is_too_low)
    )
    if not _unit_text(entry):
        return None if looks_mmol else GlucoseUnit.MG_DL
    with suppress(InputError):
        stated = GlucoseUnit.parse(_unit_text(entry))
        return stated if looks_mmol else GlucoseUnit.MG_DL
    return None


def _sends_mmol(entries: list[_Entry]) -> bool:
    """False for an uploader that names the unit on its screen but sends mg/dL, codes and all."""
    stated = [entry for entry in entries if "mmol" in _unit_text(entry).lower()]
    values = [value for entry in stated or entries if (value := _number(entry.get(_field(entry))))]
    is_hinted = bool(stated and values) or any(map(_is_small_fraction, values))
    return is_hinted and median(values) <= LARGEST_MMOL_L


def _is_small_fraction(value: float) -> bool:
    return 0 < value <= LARGEST_MMOL_L and not value.is_integer()


def _field(entry: _Entry) -> str:
    return words(str(entry.get("type") or "")) or next((f for f in _KINDS if f in entry), "")


def _unit_text(entry: _Entry) -> str:
    return _text(entry, "units") or _text(entry, "unit")


def _text(entry: _Entry, name: str) -> str:
    value = entry.get(name)
    return value.strip() if isinstance(value, str) else ""


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    return None


def _epoch_time(value: Any) -> datetime | None:
    with suppress(OverflowError):
        if (stamp := _number(value)) and stamp > 0:
            scale = 1 if stamp >= _SMALLEST_MILLISECONDS else 1000
            return _EPOCH + timedelta(milliseconds=stamp * scale)
    return None
