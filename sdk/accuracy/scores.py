"""The figures for one set of answers: values against references, or labels against labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.accuracy.agreement import IcgmBands, IsoLimits, icgm_bands, iso_limits
from glucopulse.sdk.accuracy.grids import ZONES, error_zones
from glucopulse.sdk.accuracy.groups import Groups
from glucopulse.sdk.values.arrays import Floats


@dataclass(frozen=True)
class ValueScores:
    """Errors are estimate minus reference. `ci95` resamples whole groups. NaN is unknown."""

    n: int
    mard_pct: float
    rmse_mg_dl: float
    mae_mg_dl: float
    bias_mg_dl: float
    r: float
    ci95: dict[str, tuple[float, float]]
    zones_pct: dict[str, dict[str, float]]
    iso_15197: IsoLimits
    icgm: IcgmBands


@dataclass(frozen=True)
class ClassScores:
    """Shares from 0 to 1. `confusion` has a row per true class and a column per answer."""

    n: int
    accuracy: float
    balanced_accuracy: float
    ci95: dict[str, tuple[float, float]]
    classes: tuple[str, ...]
    confusion: list[list[int]]


def score_values(reference: Floats, estimate: Floats, groups: Groups) -> ValueScores:
    """Score estimates in mg/dL."""
    zones = error_zones(reference, estimate)
    error = estimate - reference
    relative_pct = 100 * np.abs(error) / reference
    least_square, most_square = groups.mean_range(error**2)
    return ValueScores(
        n=len(error),
        mard_pct=float(relative_pct.mean()),
        rmse_mg_dl=math.sqrt(np.mean(error**2)),
        mae_mg_dl=float(np.abs(error).mean()),
        bias_mg_dl=float(error.mean()),
        r=_correlation(reference, estimate),
        ci95={
            "mard_pct": groups.mean_range(relative_pct),
            "rmse_mg_dl": (math.sqrt(least_square), math.sqrt(most_square)),
            "mae_mg_dl": groups.mean_range(np.abs(error)),
            "bias_mg_dl": groups.mean_range(error),
        },
        zones_pct={
            grid: {zone: 100 * float(np.mean(found == zone)) for zone in ZONES}
            for grid, found in zones.items()
        },
        iso_15197=iso_limits(reference, estimate),
        icgm=icgm_bands(reference, estimate, groups),
    )


def score_classes(
    truth: NDArray[Any], answer: NDArray[Any], classes: Sequence[str], groups: Groups
) -> ClassScores:
    """Score labels. Balanced accuracy is the mean share right over the classes that occur."""
    right = (answer == truth).astype(np.float64)
    return ClassScores(
        n=len(truth),
        accuracy=float(right.mean()),
        balanced_accuracy=float(np.mean(right * class_weights(truth))),
        ci95={"accuracy": groups.mean_range(right)},
        classes=tuple(classes),
        confusion=[
            [int(np.sum((truth == row) & (answer == column))) for column in classes]
            for row in classes
        ],
    )


def class_weights(truth: NDArray[Any]) -> Floats:
    """A weight per measurement, 1 on average, that makes every class count the same."""
    _, class_of, sizes = np.unique(truth, return_inverse=True, return_counts=True)
    weights: Floats = len(truth) / (len(sizes) * sizes[class_of])
    return weights


def _correlation(reference: Floats, estimate: Floats) -> float:
    if min(np.ptp(reference), np.ptp(estimate)) < 1e-9:
        return math.nan
    return float(np.corrcoef(reference, estimate)[0, 1])
