"""The answer to a measurement: a value with its interval, a class, or the reason there is none."""

from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum


class EstimateStatus(StrEnum):
    """Only `OK` vouches for a result."""

    OK = "ok"
    UNVERIFIED = "unverified"
    UNFAMILIAR = "unfamiliar-input"
    NOT_CALIBRATED = "not-calibrated"
    EXPIRED = "expired"
    WRONG_METER = "wrong-meter"
    NEEDS_CHECK = "needs-check"
    POOR_SIGNAL = "poor-signal"
    RATE_MISMATCH = "rate-mismatch"


@dataclass(frozen=True)
class Estimate:
    """One result.

    A value has `glucose_mg_dl` and its 90% interval. A class has `label`, never a value, and its
    edges in `low_mg_dl` and `high_mg_dl` where it has any. A result whose status is not `OK` was
    asked for with `allow_unverified` and must be shown flagged.

    `may_be_low` and `may_be_high` ask for a finger stick now, with or without a number. They are no
    alarm: their absence does not rule out a low or a high.
    """

    status: EstimateStatus
    time: datetime | None = None
    glucose_mg_dl: float | None = None
    low_mg_dl: float | None = None
    high_mg_dl: float | None = None
    label: str | None = None
    trend_mg_dl_min: float | None = None
    reasons: tuple[str, ...] = ()
    emulated: bool = False
    may_be_low: bool = False
    may_be_high: bool = False

    @property
    def has_result(self) -> bool:
        """Whether there is a value or a class to show."""
        return self.glucose_mg_dl is not None or self.label is not None

    def withheld(self) -> "Estimate":
        """The same without its value or class. Its status, reasons and warnings stay."""
        return replace(
            self,
            glucose_mg_dl=None,
            low_mg_dl=None,
            high_mg_dl=None,
            label=None,
            trend_mg_dl_min=None,
        )
