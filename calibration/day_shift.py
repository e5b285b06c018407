"""How far the sensor shifts from day to day, and today's shift as finger sticks show it.

Each day's estimates are off by one amount, drawn around a mean and with a spread that are both
uncertain. The calibration day is one such draw, with a gap of 0, and later references add more. A
day's finger sticks move that day's estimates as far as their gap is likelier to be a shift than
noise. Absorption is linear in glucose, so shifts are in mg/dL.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from glucopulse.calibration.pairing import BLOOD_WITHIN
from glucopulse.sdk.accuracy.intervals import SDS_EACH_SIDE, SHIFT_BETWEEN_DAYS
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.units import POSSIBLE_MG_DL

DAYS_TO_LEARN = 3
_DAYS_KEPT = 30
_MOST_INDEPENDENT = 8
_NOTICEABLE = 0.05
# The spreads that are weighed, as multiples of the assumed one, and their prior in logarithms.
_SPREADS = np.geomspace(1 / 8, 16, 29)
_PRIOR = -0.5 * np.log(_SPREADS / 2) ** 2
# The interval's error is a cautious one, and holds the fit's own error, which a gap should remove.
_NOISE_IN_A_GAP = 0.5


def day_of(time: datetime) -> int:
    """The person's calendar day. A time in UTC names no place, so it takes this computer's zone."""
    return (time if time.utcoffset() else time.astimezone()).toordinal()


@dataclass
class DayShift:
    """Gaps are a reference minus the uncorrected estimate.

    `within_sd` is the relative error within a day, and `usual_mg_dl` the person's usual glucose.
    A stick is its day, time, gap and value. Other references are a count and a sum for each day.
    """

    within_sd: float
    usual_mg_dl: float
    sticks: list[tuple[int, float, float, float]] = field(default_factory=list)
    others: list[tuple[int, int, float]] = field(default_factory=list)

    def add_stick(self, estimate: Estimate, time: datetime, glucose_mg_dl: float) -> None:
        """Learn from a finger stick, and correct the rest of its day by it."""
        if estimate.time and estimate.glucose_mg_dl:
            day, gap = day_of(estimate.time), glucose_mg_dl - estimate.glucose_mg_dl
            self.sticks = [stick for stick in self.sticks if stick[0] > day - _DAYS_KEPT]
            self.sticks.append((day, time.timestamp(), gap, glucose_mg_dl))

    def add_other(self, estimate: Estimate, glucose_mg_dl: float) -> None:
        """Learn from a reference that may be biased itself, and so corrects nothing."""
        if estimate.time and estimate.glucose_mg_dl:
            day, count, total = day_of(estimate.time), 0, 0.0
            if self.others and self.others[-1][0] == day:
                _, count, total = self.others.pop()
            newest = day, count + 1, total + glucose_mg_dl - estimate.glucose_mg_dl
            self.others = [*self.others[1 - _DAYS_KEPT :], newest]

    @property
    def days(self) -> int:
        """How many days have had a reference."""
        return len(self._gaps(math.inf))

    @property
    def spread(self) -> float:
        """The SD of a new day's shift as learnt so far, as a share of the usual glucose."""
        return self._known(math.inf, [])[1] / self.usual_mg_dl

    def sticks_for(self, time: datetime) -> list[tuple[float, float]]:
        """The gap and value of that day's earlier sticks, but none that would be its reference."""
        day, before = day_of(time), (time - BLOOD_WITHIN).timestamp()
        return [(gap, value) for on, at, gap, value in self.sticks if on == day and at < before]

    def offset_after(self, time: datetime) -> float | None:
        """What the sticks so far add to the rest of this day, or None if it has had none."""
        today = [stick[2] for stick in self.sticks if stick[0] == day_of(time)]
        return self._known(day_of(time), today)[0] if today else None

    def applied(self, estimate: Estimate) -> Estimate:
        """The estimate with its day's offset, and with an interval for what is left unknown."""
        if not (estimate.glucose_mg_dl and estimate.time):
            return estimate
        day, today = day_of(estimate.time), [gap for gap, _ in self.sticks_for(estimate.time)]
        if not (today or self._gaps(day)):
            return estimate
        offset, unknown_sd = self._known(day, today)
        value = max(estimate.glucose_mg_dl + offset, POSSIBLE_MG_DL[0])
        factor, between = math.exp(SDS_EACH_SIDE * self.within_sd), SDS_EACH_SIDE * unknown_sd
        return replace(
            estimate,
            glucose_mg_dl=value,
            low_mg_dl=max(value - math.hypot(value - value / factor, between), POSSIBLE_MG_DL[0]),
            high_mg_dl=value + math.hypot(value * factor - value, between),
        )

    def differs_from(self, other: "DayShift", estimate: Estimate) -> bool:
        """Whether the two correct an estimate to noticeably different values."""
        own, others = (shift.applied(estimate).glucose_mg_dl for shift in (self, other))
        return bool(own and others and abs(own / others - 1) > _NOTICEABLE)

    def _known(self, day: float, today: list[float]) -> tuple[float, float]:
        """A day's offset, and the SD of what is left, from earlier days and its sticks' gaps."""
        # Only sticks may move an estimate, so a day that has some learns from sticks alone.
        days = self._gaps(day, sticks_only=bool(today))
        gaps, noises = np.array([(0.0, 0.0), *days]).T
        assumed = self.usual_mg_dl * SHIFT_BETWEEN_DAYS / SDS_EACH_SIDE
        variances = (assumed * _SPREADS) ** 2 / 2
        precisions = 1 / (variances[:, None] + noises)
        total = precisions.sum(axis=1)
        means, unknown = precisions @ gaps / total, variances + 1 / total
        misfits = precisions * (gaps - means[:, None]) ** 2 - np.log(precisions)
        logs = _PRIOR - 0.5 * (misfits.sum(axis=1) + np.log(total))
        if today:
            gap, noise = self._mean(len(today), sum(today))
            logs -= 0.5 * (np.log(unknown + noise) + (gap - means) ** 2 / (unknown + noise))
            trust = unknown / (unknown + noise)
            means, unknown = means + trust * (gap - means), trust * noise
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        offset = float(weights @ means) if today else 0.0
        return offset, math.sqrt(weights @ (unknown + (means - offset) ** 2))

    def _gaps(self, before_day: float, *, sticks_only: bool = False) -> list[tuple[float, float]]:
        """Each day's mean gap and the variance of that mean, from sticks where it has any."""
        by_stick: dict[int, list[float]] = {}
        for day, _, gap, _ in self.sticks:
            by_stick.setdefault(day, []).append(gap)
        sums = {} if sticks_only else {day: (count, total) for day, count, total in self.others}
        sums |= {day: (len(gaps), sum(gaps)) for day, gaps in by_stick.items()}
        return [self._mean(*own) for day, own in sums.items() if day < before_day]

    def _mean(self, count: int, total: float) -> tuple[float, float]:
        variance = _NOISE_IN_A_GAP * (self.within_sd * self.usual_mg_dl) ** 2
        return total / count, variance / min(count, _MOST_INDEPENDENT)
