"""What a device tells us."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import TypeAlias

from glucopulse.sdk.values.arrays import Floats


@dataclass(frozen=True, eq=False)
class Samples:
    """Consecutive samples, a column per channel. `index` and `time` are those of the first row."""

    index: int
    time: datetime
    rate_hz: float
    values: Floats


@dataclass(frozen=True)
class Gap:
    """Samples that are gone for good. Without a counter on the wire the count is not `exact`."""

    index: int
    time: datetime
    count: int
    exact: bool = True


class ReferenceKind(StrEnum):
    """Where a reference was measured. A sensor reads tissue fluid, which lags behind blood."""

    SENSOR = "sensor"
    BLOOD = "blood"


class ReferenceRange(StrEnum):
    """Whether a reference was within what its instrument can measure."""

    IN = "in"
    LOW = "low"
    HIGH = "high"


@dataclass(frozen=True)
class Reference:
    """A reading from a CGM or finger-stick meter. One out of range is never calibrated on."""

    time: datetime
    glucose_mg_dl: float | None
    kind: ReferenceKind
    range: ReferenceRange = ReferenceRange.IN


@dataclass(frozen=True)
class ReferenceLog:
    """Readings, oldest first; the count of skipped records by reason; and notes for the user."""

    readings: tuple[Reference, ...]
    skipped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


class StatusKind(StrEnum):
    """What changed."""

    LINK_LOST = "link-lost"
    RECONNECTED = "reconnected"
    RATE_MISMATCH = "rate-mismatch"
    REJECTED_DATA = "rejected-data"
    FINGER_OFF = "finger-off"
    FINGER_ON = "finger-on"
    BUTTON = "button"
    BATTERY = "battery"
    NOTICE = "notice"


@dataclass(frozen=True)
class Status:
    """A change of state. `value` is a battery percentage or a count of rejected packets."""

    kind: StatusKind
    detail: str = ""
    value: float | None = None


Event: TypeAlias = Samples | Gap | Reference | Status
