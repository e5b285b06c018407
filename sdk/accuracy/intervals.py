"""The 90% interval around an estimate."""

import math
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.arrays import Floats
from glucopulse.sdk.units import POSSIBLE_MG_DL

LEVEL = 0.9


@dataclass(frozen=True)
class Intervals:
    """From an estimate divided by `factor` to the estimate times it: errors grow with glucose."""

    factor: float

    @classmethod
    def from_errors(cls, estimates: Floats, references: Floats) -> "Intervals":
        """The conformal quantile of held-out errors."""
        errors = np.sort(np.abs(np.log(np.maximum(estimates, POSSIBLE_MG_DL[0]) / references)))
        rank = min(math.ceil(LEVEL * (len(errors) + 1)), len(errors))
        return cls(math.exp(errors[rank - 1]))

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """The low and high ends for each value."""
        return values / self.factor, values * self.factor
