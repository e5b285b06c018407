"""The answer to a measurement: a value with its interval, a class, or the reason there is none."""

from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum


class EstimateStatus(StrEnum):
    """What stands against a result. Only `OK` vouches for one.

    Attributes:
        OK: Nothing does.
        UNVERIFIED: The profile failed verification, or lost it.
        UNFAMILIAR: The pulse or the glucose is beyond what the calibration has seen.
        NOT_CALIBRATED: There is no profile yet.
        EXPIRED: The profile is too old.
        WRONG_METER: The recording is from another meter, or has other channels.
        NEEDS_CHECK: Numbers wait for a reference, after a disagreement or new firmware.
        POOR_SIGNAL: The recording cannot be used.
        RATE_MISMATCH: Its sample rate cannot be trusted.
    """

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
    """One result: a value with its interval, a class, or the reason there is neither.

    A result whose status is not `OK` was asked for with `allow_unverified`, and must be shown
    flagged. The two warnings ask for a finger stick now, with or without a number. They are no
    alarm: their absence does not rule out a low or a high.

    Attributes:
        status: `OK`, or what stands against a result.
        time: The middle of the recording, if known.
        glucose_mg_dl: The value. A class never has one.
        low_mg_dl: The lower end of the value's 90% interval, or the class's lower edge.
        high_mg_dl: The upper end or edge.
        label: The class.
        trend_mg_dl_min: The recent slope, once enough values fix it.
        reasons: Sentences for the person.
        emulated: Whether the recording or the profile came from an emulator.
        may_be_low: Glucose may be below 70 mg/dL.
        may_be_high: Glucose may be above 250 mg/dL.

    Examples:
        >>> from glucopulse.sdk import Estimate, EstimateStatus
        >>> estimate = Estimate(EstimateStatus.UNFAMILIAR, may_be_low=True)
        >>> if estimate.may_be_low:  # Look at this first, whatever the status.
        ...     print("May be low: test now")
        May be low: test now
        >>> estimate.has_result
        False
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
