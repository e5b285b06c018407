"""How often simulated studies are verified, and the least effect or size at which enough are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from glucopulse.sdk.accuracy.planning.pilot import Design
from glucopulse.sdk.accuracy.planning.simulation import Simulator
from glucopulse.sdk.support.parallel import map_jobs

WANTED = 0.8
_LOOKS = (6, 12, 18)
_SURELY_SHORT_P = 0.02
Rung = tuple[Design, float]


@dataclass(frozen=True)
class Power:
    """How simulated studies of one size and effect fared.

    Attributes:
        design: Their size.
        pairs: About how many pairs each had.
        effect: What was planted, per 100 mg/dL.
        studies: How many were simulated.
        power: The share that was verified.
        ci95: Its Monte Carlo interval. The pilot's own luck is not in it.
        gain: The mean share of the best baseline's error that the method took away.
    """

    design: Design
    pairs: int
    effect: float
    studies: int
    power: float
    ci95: tuple[float, float]
    gain: float


@dataclass(eq=False)
class Search:
    """Simulates no study twice. `trials` stand behind each answer; `work` goes to `map_jobs`."""

    simulator: Simulator
    trials: int
    work: dict[str, Any]
    _outcomes: dict[Rung, list[tuple[bool, float]]] = field(default_factory=dict)

    def power(self, rung: Rung, studies: int) -> Power:
        """From at least that many studies."""
        (design, effect), done = rung, self._outcomes.setdefault(rung, [])
        if len(done) < studies:
            outcome = partial(self.simulator.outcome, design=design, effect=effect)
            numbers = range(len(done), studies)
            done += map_jobs(outcome, numbers, task="Simulating studies", **self.work)
        share, gain = np.mean(done, axis=0).tolist()
        pairs = self.simulator.pilot.pairs(design)
        return Power(design, pairs, effect, len(done), share, wilson(share, len(done)), gain)

    def tried(self) -> list[Power]:
        """Everything simulated so far."""
        return [self.power(rung, 0) for rung in self._outcomes]

    def least(self, rungs: Sequence[Rung]) -> Power | None:
        """The first of these rising rungs with enough power: by halving, then on every trial."""
        low, high = 0, len(rungs)
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if self._seems_enough(rungs[middle]) else (middle + 1, high)
        for rung in rungs[high:]:
            looks = (*_LOOKS, self.trials // 2, self.trials)
            short = any(_surely_short(self.power(rung, min(n, self.trials))) for n in looks)
            if not short and (found := self.power(rung, 0)).power >= WANTED:
                return found
        return None

    def _seems_enough(self, rung: Rung) -> bool:
        for studies in _LOOKS:
            found = self.power(rung, min(studies, self.trials))
            if found.power == 1 or _surely_short(found):
                break
        return found.power >= WANTED - 0.1  # A near miss gets its full trial.


def _surely_short(found: Power) -> bool:
    verified = round(found.power * found.studies)
    return bool(special.bdtr(verified, found.studies, WANTED) < _SURELY_SHORT_P)


def wilson(share: float, count: int) -> tuple[float, float]:
    """Wilson's 95% interval for a share of that many."""
    z2 = 1.96**2 / count
    reach = math.sqrt(z2 * share * (1 - share) + z2**2 / 4)
    low, high = ((share + z2 / 2 + side * reach) / (1 + z2) for side in (-1, 1))
    return max(low, 0.0), min(high, 1.0)
