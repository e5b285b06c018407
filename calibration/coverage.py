"""Which glucose ranges a calibration's pairs cover, and what they still lack."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from glucopulse.calibration.fitting import Pair
from glucopulse.sdk.accuracy.sufficiency import Shortfall, shortfalls_in_data
from glucopulse.sdk.values.units import HIGH_MG_DL, LOW_MG_DL

_EDGES_MG_DL = (LOW_MG_DL, 100.0, 125.0, 150.0, HIGH_MG_DL)
_COVERED_BY = 3


@dataclass(frozen=True)
class Band:
    """A range of glucose, open-ended where an edge is None, and the pairs in it."""

    low_mg_dl: float | None
    high_mg_dl: float | None
    pairs: int

    @property
    def state(self) -> str:
        """`covered`, `few` or `missing`; an empty low or high is `not-needed`, never sought."""
        if self.pairs:
            return "covered" if self.pairs >= _COVERED_BY else "few"
        return "missing" if self.low_mg_dl and self.high_mg_dl else "not-needed"


def bands(pairs: Sequence[Pair]) -> list[Band]:
    """The pairs counted by range, lowest first."""
    counts = Counter(bisect_right(_EDGES_MG_DL, p.glucose_mg_dl) for p in pairs if p.glucose_mg_dl)
    edges = zip((None, *_EDGES_MG_DL), (*_EDGES_MG_DL, None), strict=True)
    return [Band(low, high, counts[number]) for number, (low, high) in enumerate(edges)]


def lacking(pairs: Sequence[Pair]) -> list[Shortfall]:
    """What would leave a fit on these pairs unverified, however good the sensor."""
    return shortfalls_in_data(
        [replace(pair.measurement.about, glucose_mg_dl=pair.glucose_mg_dl) for pair in pairs]
    )
