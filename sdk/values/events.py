"""What a device tells us."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import TypeAlias

from glucopulse.sdk.values.arrays import Floats

_SAME_SESSION_WITHIN = timedelta(minutes=30)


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
    """A reading from a CGM or finger-stick meter. One out of range is never calibrated on.

    `source` is a label for the sensor or meter, and `record` is what that source knows the reading
    by. Either may be empty. They hold no one's name, and play no part in `==`.
    """

    time: datetime
    glucose_mg_dl: float | None
    kind: ReferenceKind
    range: ReferenceRange = ReferenceRange.IN
    source: str = field(default="", compare=False)
    record: str = field(default="", compare=False)

    @property
    def key(self) -> str:
        """What stays the same when the reading is fetched again or revised.

        Without a `record`, a sensor has one reading per moment, but two sticks can share one.
        """
        record = self.record or f"@{self.time.timestamp():.3f}"
        if not self.record and self.kind == ReferenceKind.BLOOD:
            record += f"={self.glucose_mg_dl or 0:.2f},{self.range}"
        return f"{self.source}/{self.kind}/{record}"

    def same_record(self, other: "Reference") -> bool:
        """Whether both are one reading, though its value was revised or its time worked out anew.

        A sensor's numbers begin again with each session, so its times must be close as well.
        """
        close = abs(self.time - other.time) <= _SAME_SESSION_WITHIN
        return self.key == other.key and (close or self.kind == ReferenceKind.BLOOD)


@dataclass(frozen=True)
class Inventory:
    """The keys of all the good readings from `since` on, of the sources that begin with `site`."""

    site: str
    since: datetime
    keys: frozenset[str]


@dataclass(frozen=True)
class ReferenceLog:
    """Readings, oldest first; the count of skipped records by reason; and notes for the user.

    A source whose readings can be deleted gives an `inventory`, for `withdraws`. With
    `unchecked_times`, the readings are one sensor's, dated by a clock that could not be checked.
    """

    readings: tuple[Reference, ...]
    skipped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    inventory: Inventory | None = field(default=None, compare=False, repr=False)
    unchecked_times: bool = field(default=False, compare=False, repr=False)

    def withdraws(self, earlier: Reference) -> bool:
        """Whether a reading that was fetched earlier has since been deleted or flagged as bad."""
        held = self.inventory
        if held is None or not earlier.source.startswith(held.site):
            return False
        return earlier.time >= held.since and earlier.key not in held.keys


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
