"""Shares within the limits of ISO 15197:2013 and the FDA's iCGM controls (21 CFR 862.1355).

Both also prescribe how a study is run, so being within the limits is never compliance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from glucopulse.sdk.accuracy.grids import GRIDS, TIE_MG_DL
from glucopulse.sdk.accuracy.groups import Groups
from glucopulse.sdk.values.arrays import Floats, Mask
from glucopulse.sdk.values.units import HIGH_MG_DL, LOW_MG_DL

ISO_WITHIN_PCT = 95
ISO_ZONES_PCT = 99
_TAIL = 0.05


@dataclass(frozen=True)
class IsoLimits:
    """The share within 15 mg/dL (15% from 100 mg/dL up), and in Parkes type 1 zones A and B."""

    within_pct: float
    parkes_ab_pct: float
    within_limits: bool


@dataclass(frozen=True)
class Band:
    """One iCGM band. It is met when the lower one-sided 95% bound exceeds `needed_pct`."""

    estimates: str
    within: str
    n: int
    share_pct: float
    lower_bound_pct: float
    needed_pct: float
    met: bool


@dataclass(frozen=True)
class IcgmBands:
    """The bands, and how many lows were called high or highs low, of which none is allowed."""

    bands: tuple[Band, ...]
    opposite_range: int


def iso_limits(reference: Floats, estimate: Floats) -> IsoLimits:
    """Compare pairs with the two ISO limits."""
    allowed = np.maximum(15, 0.15 * reference)
    within = _percent(np.abs(estimate - reference) <= allowed + TIE_MG_DL)
    safe = _percent(np.isin(GRIDS["parkes1"].zones(reference, estimate), ("A", "B")))
    return IsoLimits(within, safe, within >= ISO_WITHIN_PCT and safe >= ISO_ZONES_PCT)


def icgm_bands(reference: Floats, estimate: Floats, groups: Groups) -> IcgmBands:
    """Compare pairs with the iCGM bands, whose ranges go by the estimate, not the reference."""
    error = np.abs(estimate - reference) - TIE_MG_DL
    low, high = estimate < LOW_MG_DL, estimate > HIGH_MG_DL
    middle = ~low & ~high

    def band(name: str, chosen: Mask, limit: int, needed_pct: float) -> Band:
        absolute = chosen is low
        within = error <= (limit if absolute else limit / 100 * reference)
        bound = 100 * _lower_bound(within, chosen, groups)
        wording = f"{limit} mg/dL" if absolute else f"{limit}%"
        share = _percent(within[chosen])
        return Band(name, wording, int(chosen.sum()), share, bound, needed_pct, bound > needed_pct)

    bands = (
        band("low", low, 15, 85),
        band("low", low, 40, 98),
        band("in range", middle, 15, 70),
        band("in range", middle, 40, 99),
        band("high", high, 15, 80),
        band("high", high, 40, 99),
        band("all", np.ones_like(low), 20, 87),
    )
    opposite = (low & (reference > HIGH_MG_DL)) | (high & (reference < LOW_MG_DL))
    return IcgmBands(bands, int(opposite.sum()))


def _percent(hits: Mask) -> float:
    return 100 * int(hits.sum()) / len(hits) if len(hits) else math.nan


def _lower_bound(within: Mask, chosen: Mask, groups: Groups) -> float:
    resampled = groups.mean_range(np.where(chosen, within, np.nan), _TAIL)[0]
    hits, count = int(within[chosen].sum()), int(chosen.sum())
    if math.isnan(resampled) or hits == 0:
        return resampled
    # Resampling sees no spread at 100%, so it may never claim more than Clopper-Pearson does.
    return min(resampled, float(special.betaincinv(hits, count - hits + 1, _TAIL)))
