"""What a device tells us."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import TypeAlias

from glucopulse.sdk.values.arrays import Floats

_SAME_SESSION_WITHIN = timedelta(minutes=30)


@dataclass(frozen=True, eq=False)
class Samples:
    """Consecutive samples of a stream.

    Attributes:
        index: That of the first row, from the start of the stream.
        time: That of the first row.
        rate_hz: Rows a second.
        values: A row per sample and a column per channel.
    """

    index: int
    time: datetime
    rate_hz: float
    values: Floats


@dataclass(frozen=True)
class Gap:
    """Samples that are gone for good.

    Attributes:
        index: That of the first lost sample.
        time: When it was due.
        count: How many were lost.
        exact: False if the count is estimated, as on a wire without a counter.
    """

    index: int
    time: datetime
    count: int
    exact: bool = True


class ReferenceKind(StrEnum):
    """Where a reference was measured. A sensor reads tissue fluid, which lags behind blood.

    Attributes:
        SENSOR: By a CGM.
        BLOOD: By a finger stick.
    """

    SENSOR = "sensor"
    BLOOD = "blood"


class ReferenceRange(StrEnum):
    """Whether a reference was within what its instrument can measure.

    Attributes:
        IN: It was.
        LOW: Below that, as when a meter shows `LO`.
        HIGH: Above it.
    """

    IN = "in"
    LOW = "low"
    HIGH = "high"


@dataclass(frozen=True)
class Reference:
    """A reading from a CGM or finger-stick meter.

    `source` and `record` may be empty. They hold no one's name, and play no part in `==`.

    Attributes:
        time: When it was measured, with a zone.
        glucose_mg_dl: The value, or None if the instrument said only low or high.
        kind: `SENSOR` for a CGM, `BLOOD` for a finger stick.
        range: Whether the instrument could measure it. One out of range is never calibrated on.
        source: A label for the sensor or meter.
        record: What that source knows the reading by, such as a sequence number.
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

        Args:
            other: The reading to compare with.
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
    """What one fetch or one export gave.

    Attributes:
        readings: Oldest first.
        skipped: How many records were left out, by reason.
        notes: Sentences for the user.
        inventory: For `withdraws`, from a source whose readings can be deleted.
        unchecked_times: The readings are one sensor's, dated by a clock that could not be checked.
    """

    readings: tuple[Reference, ...]
    skipped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    inventory: Inventory | None = field(default=None, compare=False, repr=False)
    unchecked_times: bool = field(default=False, compare=False, repr=False)

    def withdraws(self, earlier: Reference) -> bool:
        """Whether a reading has since been deleted at its source, or flagged as bad.

        Args:
            earlier: A reading from an earlier fetch.
        """
        held = self.inventory
        if held is None or not earlier.source.startswith(held.site):
            return False
        return earlier.time >= held.since and earlier.key not in held.keys


class StatusKind(StrEnum):
    """What changed.

    Attributes:
        LINK_LOST: The link dropped, and is being mended.
        RECONNECTED: It is up again.
        RATE_MISMATCH: The device delivers another rate than it states.
        REJECTED_DATA: Damaged packets or lines were left out.
        FINGER_OFF: The sensor reports no finger.
        FINGER_ON: It reports one.
        BUTTON: The measure button was pressed.
        BATTERY: The charge has changed.
        NOTICE: Anything else that the user should be told.
    """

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
    """A change of state.

    Attributes:
        kind: What changed.
        detail: A sentence for the user, if there is more to say.
        value: A battery percentage, or a count of rejected packets.
    """

    kind: StatusKind
    detail: str = ""
    value: float | None = None


Event: TypeAlias = Samples | Gap | Reference | Status
"""Anything that `Device.events` yields."""
