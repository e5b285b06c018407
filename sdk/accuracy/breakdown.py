"""The same errors for parts of a trial: by day, by glucose range, by variant of the method."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.accuracy.groups import Groups
from glucopulse.sdk.accuracy.scores import class_weights
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.values.arrays import Mask
from glucopulse.sdk.values.units import HIGH_MG_DL, LOW_MG_DL


@dataclass(frozen=True)
class Part:
    """Errors on some of the measurements: MARD for values, the share wrong for labels."""

    n: int
    error_pct: float
    rmse_mg_dl: float
    baseline_error_pct: dict[str, float]


@dataclass(frozen=True)
class Ablation:
    """A simpler variant beside the full method, on the measurements that both answered.

    Errors are MARD or balanced error. `p_value` is that of the full method's gain.
    """

    n: int
    error_pct: float
    full_error_pct: float
    p_value: float

    chance = property(lambda self: self.p_value)  # Its name in release 0.1.0.


def by_day(trial: Trial) -> dict[int, Part]:
    """Parts by day number, where day 1 is each person's first."""
    if trial.days is None:
        return {}
    return {int(day): _part(trial, trial.days == day) for day in np.unique(trial.days)}


def by_range(trial: Trial) -> dict[str, Part]:
    """Parts by reference: `low`, `in range` and `high`. An empty one is kept, to show the gap."""
    if trial.classes:
        return {}
    low, high = trial.references < LOW_MG_DL, trial.references > HIGH_MG_DL
    ranges = {"low": low, "in range": ~low & ~high, "high": high}
    return {name: _part(trial, chosen) for name, chosen in ranges.items()}


def ablation(
    trial: Trial, groups: Groups, answers: NDArray[Any], answered: Mask | None = None
) -> Ablation:
    """Compare a variant's answers, in step with the trial's, with the full method's."""
    chosen = np.ones(len(answers), dtype=bool) if answered is None else answered
    weights = class_weights(trial.references[chosen]) if trial.classes else 1.0
    full, simpler = (weights * trial.errors(a)[chosen] for a in (trial.estimates, answers))
    p_value = Groups(groups.kind, groups.numbers[chosen]).gain_p_value(simpler - full)
    return Ablation(len(full), 100 * float(simpler.mean()), 100 * float(full.mean()), p_value)


def _part(trial: Trial, chosen: Mask) -> Part:
    def error_pct(answers: NDArray[Any]) -> float:
        return 100 * float(trial.errors(answers)[chosen].mean()) if chosen.any() else math.nan

    rmse = math.nan
    if chosen.any() and not trial.classes:
        rmse = math.sqrt(np.mean((trial.estimates - trial.references)[chosen] ** 2))
    baselines = {name: error_pct(guess) for name, guess in trial.baselines.items()}
    return Part(int(chosen.sum()), error_pct(trial.estimates), rmse, baselines)
