"""Which measurements count as independent, and confidence intervals that respect that."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
from scipy import special

from glucopulse.sdk.values.arrays import Floats, Indices

FEWEST_GROUPS = 5
"""With fewer, even a gain in every group is luck more than one time in twenty."""
_ENOUGH_BLOCKS = 8
_RESAMPLES = 2000
_MOST_BUNDLES = 1000
_EXACT_UP_TO = 13


@dataclass(frozen=True, eq=False)
class Groups:
    """A group number per measurement. `kind` is a plural, such as `people` or `days`.

    When there were too few people or days, `coarser` holds them and `note` says so.
    """

    kind: str
    numbers: Indices
    coarser: "Groups | None" = None
    note: str = ""
    seed: int = 0

    @property
    def count(self) -> int:
        """How many groups there are."""
        return int(self.numbers.max()) + 1

    def mean_range(self, values: Floats, tail: float = 0.025) -> tuple[float, float]:
        """Confidence bounds for the mean of `values`, by resampling whole groups.

        A NaN leaves its measurement out. Each bound is wrong with probability `tail`.
        """
        present = ~np.isnan(values)
        bundles, size = self.bundles[present], self._draws.shape[1]
        counts = np.bincount(bundles, minlength=size)
        used = np.count_nonzero(counts)
        if used < 2:
            return math.nan, math.nan
        totals = self._draws @ np.bincount(bundles, values[present], size)
        drawn = self._draws @ counts
        # Plain percentiles are too narrow for a few groups, so widen them as Student's t would.
        widened = special.ndtr(math.sqrt(used / (used - 1)) * special.stdtrit(used - 1, tail))
        low, high = np.quantile(totals[drawn > 0] / drawn[drawn > 0], [widened, 1 - widened])
        return float(low), float(high)

    def gain_p_value(self, gains: Floats) -> float:
        """How often luck alone gives such gains: a one-sided test that flips each group's sign."""
        totals = np.bincount(self.bundles, gains)
        if len(totals) <= _EXACT_UP_TO:
            flips = (np.arange(2 ** len(totals))[:, None] >> np.arange(len(totals))) & 1
        else:
            flips = np.random.default_rng(0).integers(0, 2, (2**_EXACT_UP_TO, len(totals)), np.int8)
            flips[0] = 0
        # Flipping some groups gives at least the observed gain when their own is not positive.
        return float(np.mean(np.einsum("ij,j->i", flips, totals) <= 1e-9))

    @cached_property
    def bundles(self) -> Indices:
        """The groups merged into at most a thousand, still independent, to bound the work."""
        return self.numbers % _MOST_BUNDLES

    @cached_property
    def _draws(self) -> Floats:
        size = min(self.count, _MOST_BUNDLES)
        rng = np.random.default_rng(self.seed)
        return rng.multinomial(size, np.full(size, 1 / size), _RESAMPLES).astype(np.float64)


def numbered(keys: Iterable[Hashable]) -> Indices:
    """Equal keys get equal numbers, counted from 0 in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def members(numbers: Indices) -> list[Indices]:
    """The positions that have each number, in rising order."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def independent_groups(
    subjects: Sequence[str], times: Sequence[datetime] | None, *, by_person: bool, seed: int = 0
) -> Groups:
    """People if there are enough, else each person's days, else blocks of hours.

    `by_person` says that people are what was held out, so that using days is a compromise.
    """
    people = Groups("people", numbered(subjects), seed=seed)
    if people.count >= FEWEST_GROUPS or times is None:
        return people
    dates = [(subject, time.date()) for subject, time in zip(subjects, times, strict=True)]
    days = Groups("days", numbered(dates), seed=seed)
    if days.count >= FEWEST_GROUPS:
        return _instead(days.kind, days.numbers, people) if by_person else days
    for hours in (2, 1):
        blocks = numbered(zip(dates, (time.hour // hours for time in times), strict=True))
        if blocks.max() + 1 >= _ENOUGH_BLOCKS:
            break
    return _instead(f"{hours}-hour blocks", blocks, days)


def _instead(kind: str, numbers: Indices, coarser: Groups) -> Groups:
    note = (
        f"Too few {coarser.kind} were tested ({coarser.count}; {FEWEST_GROUPS} are needed), so "
        f"{kind} count as independent instead. That is weaker evidence."
    )
    if coarser.kind == "days" and coarser.count == 1:
        note += " One day cannot tell glucose from the daily routine."
    return Groups(kind, numbers, coarser, note, coarser.seed)
