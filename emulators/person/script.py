"""Glucose, meals and activity that are given instead of drawn: as text, values or a CGM file."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.events import ReferenceKind, ReferenceRange

Pairs = Iterable[tuple[float, float]]
Glucose = str | Path | float | Mapping[float, float] | Pairs
Meals = str | float | Iterable[float]
Activity = str | Pairs

_NUMBER = r"-?\d+(?:\.\d+)?"
_UNIT_S = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_POSSIBLE_MG_DL = (20, 600)
_SENSOR_LIMIT_MG_DL = {ReferenceRange.LOW: 39.0, ReferenceRange.HIGH: 401.0}


@dataclass(frozen=True)
class Script:
    """What was given, in order of time. None is left to the seed."""

    glucose: Floats | None
    """Rows of second and mg/dL."""
    meals: Floats | None
    activity: Floats | None
    """Rows of first and last second."""

    @classmethod
    def read(
        cls, glucose: Glucose | None, meals: Meals | None, activity: Activity | None
    ) -> "Script":
        """Check the three options. Given glucose has no meals but those given with it."""
        points, origin = (None, None) if glucose is None else _glucose(glucose)
        if meals is None and glucose is not None:
            meals = ()
        return cls(
            points,
            None if meals is None else _meals(meals, origin),
            None if activity is None else _activity(activity),
        )


def _glucose(given: Glucose) -> tuple[Floats, datetime | None]:
    if isinstance(given, str):
        if not re.fullmatch(f"{_NUMBER}( *[@,][^/\\\\]*)?", given.strip()) or Path(given).is_file():
            return _replayed(Path(given))
        entries = (entry.partition("@") for entry in _entries(given))
        given = [(_seconds(at or "0", "glucose"), _mg_dl(value)) for value, _, at in entries]
    elif isinstance(given, Path):
        return _replayed(given)
    elif isinstance(given, int | float | np.integer | np.floating):
        given = [(0, float(given))]
    points = _rows(given.items() if isinstance(given, Mapping) else given, "glucose")
    lowest, highest = _POSSIBLE_MG_DL
    if not len(points) or points[:, 1].min() < lowest or points[:, 1].max() > highest:
        raise InputError(f"glucose needs values from {lowest} to {highest}, in mg/dL.")
    if not np.diff(points[:, 0]).all():
        raise InputError("glucose has two values for one moment. Write them as 100@0,180@1h.")
    return points, None


def _replayed(path: Path) -> tuple[Floats, datetime]:
    from glucopulse.sdk.files import read_references

    # A zone without summer time, so that the person is the same on every computer.
    readings = read_references(path, tz="UTC").readings
    readings = tuple(r for r in readings if r.kind is ReferenceKind.SENSOR) or readings
    if not readings:
        raise InputError(f"{path} holds no glucose readings to replay.")
    origin = readings[0].time
    points = {
        (r.time - origin).total_seconds(): r.glucose_mg_dl or _SENSOR_LIMIT_MG_DL[r.range]
        for r in readings
    }
    return _rows(points.items(), "glucose"), origin


def _meals(given: Meals, origin: datetime | None) -> Floats:
    if isinstance(given, str):
        given = [_meal_second(entry, origin) for entry in _entries(given)]
    elif isinstance(given, int | float | np.integer | np.floating):
        given = [float(given)]
    return _rows([(second, 0) for second in given], "meals")[:, 0]


def _meal_second(entry: str, origin: datetime | None) -> float:
    if origin is None or ":" not in entry:
        return _seconds(entry, "meals")
    try:
        time = datetime.fromisoformat(entry)
    except ValueError as error:
        raise InputError(f"{entry!r} in meals is not a time like 2026-03-01T12:30.") from error
    return (time.replace(tzinfo=time.tzinfo or origin.tzinfo) - origin).total_seconds()


def _activity(given: Activity) -> Floats:
    if isinstance(given, str):
        entries = (entry.partition("+") for entry in _entries(given))
        spans = [(_seconds(at, "activity"), _seconds(n or "0", "activity")) for at, _, n in entries]
        given = [(start, start + length) for start, length in spans]
    bouts = _rows(given, "activity")
    if (bouts[:, 1] <= bouts[:, 0]).any():
        raise InputError("Each activity must end after it starts. Write START+FOR, as in 2h+10m.")
    return bouts


def _entries(text: str) -> list[str]:
    return [] if text == "none" else [entry.strip() for entry in text.split(",") if entry.strip()]


def _mg_dl(text: str) -> float:
    if not re.fullmatch(_NUMBER, text):
        raise InputError(f"{text!r} in glucose is not a number. Write MG_DL@TIME, as in 180@1h.")
    return float(text)


def _seconds(text: str, option: str) -> float:
    match = re.fullmatch(f"({_NUMBER})([smhd]?)", text)
    if match is None:
        raise InputError(
            f"{text!r} in {option} is not a time. Count from the clock's start: 5400, 90m or 1.5h."
        )
    return float(match[1]) * _UNIT_S[match[2]]


def _rows(pairs: Pairs, option: str) -> Floats:
    try:
        rows = np.array([(first, second) for first, second in pairs], float).reshape(-1, 2)
    except (TypeError, ValueError) as error:
        raise InputError(f"{option} must hold numbers, with times in seconds ({error}).") from error
    if not np.isfinite(rows).all():
        raise InputError(f"{option} holds a missing or infinite number. Leave it out.")
    return rows[np.argsort(rows[:, 0])]
