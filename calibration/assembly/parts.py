"""What a study is put together from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from glucopulse.sdk.values.events import Reference
from glucopulse.sdk.values.study import StudyRow


@dataclass(frozen=True)
class Fault:
    """Something to mend, or to know before trusting a result.

    Attributes:
        kind: `clock`, `duplicate`, `design` or `gap`.
        message: The cause and the remedy. It holds no name and no path.
        participants: The codes of those that it concerns.
    """

    kind: str
    message: str
    participants: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{', '.join(self.participants)}: {self.message}".removeprefix(": ")


@dataclass(frozen=True)
class Facts:
    """A row of the table of people. It overrides the files of the source that it lists."""

    code: str | None = None
    meter: str | None = None
    site: str | None = None
    label: str | None = None
    tz: str | None = None
    shift: timedelta = timedelta()
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    """Only so that they can be hidden."""


@dataclass(frozen=True)
class Reading:
    """How to read whatever leaves its rate, zone, date order, unit or columns unsaid."""

    rate_hz: float | None = None
    tz: str | None = None
    date_order: str | None = None
    channels: Mapping[str, str] | None = None
    references: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments of `read_references`."""
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True)
class Copy:
    """A row whose recording has been written anew, and what its samples showed."""

    row: StudyRow
    fingerprint: bytes | None
    """None for flat signals, which are alike without being copies."""
    duration_s: float
    own_time: datetime | None
    lost_share: float
    channels: frozenset[str]
    firmware: str | None
    rate_hz: float
    emulated: bool
    facts: Facts | None = None
    """Those of its own source, if that is listed."""


@dataclass(eq=False)
class Person:
    """One person's data, at first from one source only.

    `name`, `origins`, `details` and `shown`, the paths as the user knows them, can identify them,
    so they never go into the study. `shifts` are in step with `logs`: each that of its own source,
    or None if that is not listed.
    """

    name: str
    origins: list[str]
    rows: list[StudyRow] = field(default_factory=list)
    shown: dict[Path, str] = field(default_factory=dict)
    logs: list[tuple[Reference, ...]] = field(default_factory=list)
    shifts: list[timedelta | None] = field(default_factory=list)
    meals: list[datetime] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    unread: int = 0
    emulated: bool = False
    facts: Facts = field(default_factory=Facts)
    copies: list[Copy] = field(default_factory=list)
    code: str = ""

    @property
    def readings(self) -> list[Reference]:
        """Those of all their files, oldest first and each once."""
        return sorted({r for log in self.logs for r in log}, key=lambda reading: reading.time)

    @property
    def times(self) -> list[datetime]:
        """When they were measured, oldest first."""
        return sorted(copy.row.time for copy in self.copies if copy.row.time)

    @property
    def fingerprints(self) -> set[bytes]:
        """Those of their recordings."""
        return {copy.fingerprint for copy in self.copies if copy.fingerprint}

    def absorb(self, other: "Person") -> None:
        """Take in more of the same person's data."""
        self.origins += other.origins
        self.rows += other.rows
        self.copies += other.copies
        self.shown |= other.shown
        self.logs += other.logs
        self.shifts += other.shifts
        self.meals += other.meals
        self.details += other.details
        self.unread += other.unread
        self.facts = other.facts if self.facts == Facts() else self.facts
