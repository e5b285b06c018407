"""The 90% interval around an estimate."""

import math
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.units import POSSIBLE_MG_DL

LEVEL = 0.9
SDS_EACH_SIDE = 1.645
# Errors within one day cannot show how the sensor shifts between days. This much is assumed at the
# same level: a 5% SD, set on emulated people.
SHIFT_BETWEEN_DAYS = 0.08


@dataclass(frozen=True)
class Intervals:
    """From an estimate divided by `factor` to the estimate times it: errors grow with glucose."""

    factor: float

    @classmethod
    def from_errors(
        cls, estimates: Floats, references: Floats, days: float = math.inf
    ) -> "Intervals":
        """The conformal quantile of held-out errors, widened if they come from only a few days."""
        errors = np.sort(np.abs(np.log(np.maximum(estimates, POSSIBLE_MG_DL[0]) / references)))
        rank = min(math.ceil(LEVEL * (len(errors) + 1)), len(errors))
        return cls(math.exp(math.hypot(errors[rank - 1], SHIFT_BETWEEN_DAYS / days)))

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """The low and high ends for each value."""
        return values / self.factor, values * self.factor
