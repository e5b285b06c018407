"""Everything that is known about a set of answers, ready to print, draw or save."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glucopulse.sdk.accuracy.baselines import baseline_predictions
from glucopulse.sdk.accuracy.breakdown import Ablation, Part, ablation, by_day, by_range
from glucopulse.sdk.accuracy.confounders import design_warnings
from glucopulse.sdk.accuracy.grids import checked_pairs
from glucopulse.sdk.accuracy.groups import Groups, independent_groups
from glucopulse.sdk.accuracy.scores import ClassScores, ValueScores, score_classes, score_values
from glucopulse.sdk.accuracy.splits import Split, day_numbers
from glucopulse.sdk.accuracy.subgroups import Subgroup, by_group
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.accuracy.verdict import Verdict, judge
from glucopulse.sdk.accuracy.wavelengths import Wavelengths
from glucopulse.sdk.methods.base import Cue, Example, Method, Model
from glucopulse.sdk.methods.folds import references_of, times_of
from glucopulse.sdk.values.study import RowProblem
from glucopulse.sdk.values.units import LARGEST_MMOL_L, LOW_MG_DL

_HIGHEST_METER_READING_MG_DL = 600


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Held-out answers with their scores. `method` and `split` are None for bare pairs.

    `refused` counts readable recordings that were too poor to use, and `unscored` usable ones that
    no model could be fitted for. `refusals`, `problems` and `repeated` name lines of the study.
    `covariates` are in step with the trial. `wavelengths` is None unless it was asked for.
    """

    trial: Trial
    groups: Groups
    finding: Verdict
    source: str = ""
    method: Method | None = None
    split: Split | None = None
    pooled: bool = False
    emulated: bool = False
    refused: int = 0
    refused_share: float = 0.0
    unscored: int = 0
    refusals: tuple[RowProblem, ...] = ()
    problems: tuple[RowProblem, ...] = ()
    repeated: tuple[RowProblem, ...] = ()
    warnings: tuple[str, ...] = ()
    variants: Mapping[str, Ablation] = field(default_factory=dict)
    covariates: Sequence[Mapping[str, float | str]] = ()
    wavelengths: Wavelengths | None = None

    @property
    def beats_baselines(self) -> bool:
        """Whether the gain over every baseline is beyond chance, and no confounder explains it."""
        return self.finding.verified

    @cached_property
    def model(self) -> ValueScores | ClassScores:
        """The model's scores."""
        return self._scores(self.trial.estimates)

    @cached_property
    def baselines(self) -> dict[str, ValueScores | ClassScores]:
        """Each sensor-free baseline's scores on the same measurements."""
        return {name: self._scores(guess) for name, guess in self.trial.baselines.items()}

    @property
    def best_baseline(self) -> str:
        """The name of the baseline with the least error."""
        return self.finding.baseline

    @cached_property
    def ablations(self) -> dict[str, Ablation]:
        """The method's simpler variants, if they were run, then each sub-model of its fusion."""
        return dict(self.variants) | {
            f"{name} alone": ablation(self.trial, self.groups, answers)
            for name, answers in self.trial.parts.items()
        }

    @cached_property
    def by_day(self) -> dict[int, Part]:
        """Errors by day, where day 1 is each person's first. Empty unless split by day."""
        return {} if self.split is Split.SUBJECT else by_day(self.trial)

    @cached_property
    def by_range(self) -> dict[str, Part]:
        """Errors for low, in-range and high references. Empty for a classifier."""
        return by_range(self.trial)

    @cached_property
    def by_group(self) -> dict[str, dict[str, Subgroup]]:
        """Errors by `person`, `meter`, `site` and each covariate, where there are two or more."""
        return by_group(self.trial, self.covariates)

    @property
    def interval_coverage(self) -> float:
        """The share of references inside their 90% interval, of those that have one."""
        trial = self.trial
        if trial.low is None or trial.high is None or np.isnan(trial.low).all():
            return math.nan
        inside = (trial.low <= trial.references) & (trial.references <= trial.high)
        return float(inside[~np.isnan(trial.low)].mean())

    @property
    def unfamiliar_share(self) -> float:
        """The share of measurements that the model flagged as unlike those it was fitted on."""
        return math.nan if self.trial.unfamiliar is None else float(self.trial.unfamiliar.mean())

    @property
    def lows(self) -> int | None:
        """How many of the references tested are below 70 mg/dL."""
        return None if self.trial.classes else int(np.sum(self.trial.references < LOW_MG_DL))

    def _scores(self, answers: NDArray[Any]) -> ValueScores | ClassScores:
        trial = self.trial
        if trial.classes:
            return score_classes(trial.references, answers, trial.classes, self.groups)
        return score_values(trial.references, answers, self.groups)


def evaluate_trial(trial: Trial, split: Split, *, seed: int = 0, **details: Any) -> Evaluation:
    """Judge a trial. `details` are further fields of `Evaluation`."""
    by_person = split is Split.SUBJECT
    groups = independent_groups(trial.subjects, trial.times, by_person=by_person, seed=seed)
    verdict = judge(trial, groups, across_people=by_person and groups.kind == "people")
    design = design_warnings(trial.examples, details.get("covariates", ()))
    warnings = (*details.pop("warnings", ()), *design)
    return Evaluation(trial, groups, verdict, split=split, warnings=warnings, **details)


def evaluate_estimates(
    train: Sequence[Example],
    test: Sequence[Example],
    values: ArrayLike,
    *,
    method: Method,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    refused: int = 0,
    emulated: bool = False,
    source: str = "",
    model: Model | None = None,
) -> Evaluation:
    """Score estimates for `test` made elsewhere, by a model fitted on the earlier `train`.

    Give that `model` if you have it: one that reads only ratios has less to rule out.
    """
    references, estimates = checked_pairs(references_of(test), values)
    everything = [*train, *test]
    trial = Trial(
        references,
        estimates,
        baseline_predictions(train, [example.blinded() for example in test], method.inputs),
        examples=test,
        positions=np.arange(len(train), len(everything)),
        days=day_numbers(everything)[len(train) :] if times_of(everything) else None,
        low=None if low is None else np.asarray(low, dtype=np.float64),
        high=None if high is None else np.asarray(high, dtype=np.float64),
        by_ratios=np.full(len(test), model is not None and model.relies_on() == {Cue.RATIOS}),
    )
    return evaluate_trial(
        trial,
        Split.FIRST_DAY,
        source=source,
        method=method,
        emulated=emulated,
        refused=refused,
        refused_share=refused / (refused + len(test)),
    )


def unit_warnings(values_mg_dl: ArrayLike, name: str) -> list[str]:
    """A warning if values that are each possible look, together, like the other unit."""
    middle = float(np.median(np.asarray(values_mg_dl, dtype=np.float64)))
    if middle <= LARGEST_MMOL_L:
        return [
            f"The {name} look like mmol/L, not mg/dL: their median is {middle:.3g}. Check the unit "
            "in the column's name, because error grids put nearly all such values in zone A."
        ]
    if middle > _HIGHEST_METER_READING_MG_DL:
        return [
            f"The {name} look like mg/dL given as mmol/L: their median comes to {middle:.0f} "
            "mg/dL. Check the unit in the column's name."
        ]
    return []
