"""Telling a CGM that reads high or low throughout from a profile that no longer follows glucose.

A CGM that is biased and a sensor that has shifted look the same. Only a finger stick can tell.
"""

import math
from dataclasses import dataclass, field
from datetime import datetime
from statistics import fmean, median, pstdev

from glucopulse.calibration.day_shift import day_of

_POINTS_KEPT = 16
_STICKS_KEPT = 3
_LEAST_BIAS = 0.12
_FEWEST_TO_JUDGE = 6
_LEAST_FAILING_SD = 0.12
_AS_BAD_AS_CONSTANT = 0.9


@dataclass
class CgmWatch:
    """One CGM sensor's record. A point is a day, the uncorrected estimate and the CGM's value.

    `bias` is the share by which it reads high, once finger sticks have shown that.
    """

    source: str = ""
    points: list[tuple[int, float, float]] = field(default_factory=list)
    against_sticks: list[float] = field(default_factory=list)
    bias: float = 0.0
    seen_at: float = 0.0

    def add_point(self, time: datetime, estimate_mg_dl: float, cgm_mg_dl: float) -> None:
        """Remember a check."""
        self.seen_at = time.timestamp()
        self.points = [*self.points[1 - _POINTS_KEPT :], (day_of(time), estimate_mg_dl, cgm_mg_dl)]

    def add_stick(self, stick_mg_dl: float, cgm_mg_dl: float) -> None:
        """Remember what it read beside a finger stick."""
        gap = math.log(cgm_mg_dl / stick_mg_dl)
        self.against_sticks = [*self.against_sticks[1 - _STICKS_KEPT :], gap]

    def weigh(self, time: datetime, offset_mg_dl: float) -> None:
        """Call it biased if sticks and that day's estimates, with this offset, both say so."""
        day = day_of(time)
        gaps = [math.log(c / max(e + offset_mg_dl, 1)) for on, e, c in self.points if on == day]
        if gaps and self.against_sticks:
            by_estimates, by_sticks = median(gaps), fmean(self.against_sticks)
            mean = (by_estimates + by_sticks) / 2
            agree = by_estimates * by_sticks > 0 and abs(by_sticks) > abs(by_estimates) / 2
            is_clear = min(abs(by_sticks), abs(by_estimates)) > _LEAST_BIAS
            self.bias = math.expm1(mean) if agree and is_clear else 0.0

    def is_unfollowed(self, within_sd: float) -> bool:
        """Whether estimates do no better than a constant, even with each day's gap taken out."""
        if len(self.points) < _FEWEST_TO_JUDGE:
            return False
        errors, swings = list[float](), list[float]()
        for day in {point[0] for point in self.points}:
            logs = [(math.log(e), math.log(c)) for on, e, c in self.points if on == day]
            estimate, cgm = map(fmean, zip(*logs, strict=True))
            errors += [c - cgm - e + estimate for e, c in logs]
            swings += [c - cgm for _, c in logs]
        least = max(_LEAST_FAILING_SD, 1.5 * within_sd, _AS_BAD_AS_CONSTANT * pstdev(swings))
        return pstdev(errors) > least
