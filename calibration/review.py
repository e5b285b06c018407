"""Checking a profile against references that came after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from glucopulse.sdk.accuracy.grids import error_zones
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.events import Reference, ReferenceRange

_INDEPENDENT_AFTER = timedelta(minutes=25)
_MISS_SHARE = 0.2
_CREDIT_FOR_A_HIT = 0.5
_MISSES_TO_WITHDRAW = 3
_HITS_FOR_NEW_FIRMWARE = 3
_EDGES_MG_DL = {ReferenceRange.LOW: 40.0, ReferenceRange.HIGH: 400.0}
_RECALIBRATE = "Check the reference, then calibrate again."


@dataclass(frozen=True)
class Check:
    """What the model said, beside a reference for the same moment."""

    time: datetime
    estimate: Estimate
    reference_mg_dl: float
    firmware: str | None = None

    @property
    def claimed_mg_dl(self) -> float:
        """The value or, for a class, its edge nearest to the reference."""
        estimate, reference = self.estimate, self.reference_mg_dl
        within = min(max(reference, estimate.low_mg_dl or 0), estimate.high_mg_dl or float("inf"))
        return estimate.glucose_mg_dl or within

    @property
    def dangerous(self) -> bool:
        """Whether acting on the estimate could have done harm: Clarke zone C, D or E."""
        return error_zones([self.reference_mg_dl], [self.claimed_mg_dl])["clarke"][0] in "CDE"

    @property
    def missed(self) -> bool:
        """Whether the reference is both outside the interval and over 20% away."""
        estimate, reference = self.estimate, self.reference_mg_dl
        inside = (estimate.low_mg_dl or 0) <= reference <= (estimate.high_mg_dl or float("inf"))
        return not inside and abs(self.claimed_mg_dl - reference) > _MISS_SHARE * reference


@dataclass(frozen=True)
class Review:
    """The checks so far, why they withdraw the verification if so, and the firmware they clear."""

    checks: tuple[Check, ...]
    withdrawn: str | None
    cleared_firmware: tuple[str, ...]


def at_its_edge(reading: Reference) -> Reference:
    """A reading out of range as the nearest value it could be: no use for a fit, but a check."""
    if reading.range is ReferenceRange.IN:
        return reading
    return replace(reading, glucose_mg_dl=_EDGES_MG_DL[reading.range], range=ReferenceRange.IN)


def review_checks(checks: Sequence[Check]) -> Review:
    """Go through checks in time order. Good ones later on never undo a withdrawal."""
    withdrawn, misses = None, 0.0
    hits: dict[str | None, int] = {}
    cleared: set[str] = set()
    counted: datetime | None = None
    for check in checks:
        if check.estimate.status is EstimateStatus.UNFAMILIAR:
            continue  # The profile said itself that it could not tell.
        day = f"{check.time.astimezone():%Y-%m-%d %H:%M}"
        if check.dangerous:
            withdrawn = f"At {day} it was dangerously far from the reference. {_RECALIBRATE}"
            break
        if counted and check.time - counted < _INDEPENDENT_AFTER:
            continue
        counted = check.time
        misses = misses + 1 if check.missed else max(misses - _CREDIT_FOR_A_HIT, 0)
        if misses >= _MISSES_TO_WITHDRAW:
            withdrawn = f"Up to {day} it missed the reference again and again. {_RECALIBRATE}"
            break
        hits[check.firmware] = 0 if check.missed else hits.get(check.firmware, 0) + 1
        if check.firmware and hits[check.firmware] >= _HITS_FOR_NEW_FIRMWARE:
            cleared.add(check.firmware)
    return Review(tuple(checks), withdrawn, tuple(sorted(cleared)))
