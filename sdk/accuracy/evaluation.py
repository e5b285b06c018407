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
from glucopulse.sdk.values.study import RowProblem, StudyRow
from glucopulse.sdk.values.units import LARGEST_MMOL_L, LOW_MG_DL

_HIGHEST_METER_READING_MG_DL = 600


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Held-out answers with their scores. Look first at `beats_baselines`, `model` and `baselines`.

    Attributes:
        trial: Each reference, with the answers of the model and the baselines.
        groups: The people, days or blocks that count as independent.
        finding: The verdict, with its `headline` and `reasons`.
        source: The name of the study.
        method: What was fitted. None for bare pairs.
        split: What was held out. None for bare pairs.
        pooled: Whether one model was fitted on everyone's days.
        emulated: Whether the data came from an emulator, and so tests only the software.
        refused: How many readable recordings were too poor to use.
        refused_share: Their share of all readable ones that are not duplicates.
        unscored: How many usable ones no model could be fitted for.
        refusals: The study's lines that were refused, each with the reason.
        problems: Its lines that could not be read.
        repeated: Its lines whose samples occur earlier.
        warnings: What weakens the result.
        variants: The scores of the method's simpler variants, if they were run.
        covariates: Each measurement's further columns, by which `by_group` splits the errors.
        wavelengths: Which wavelengths carry the result, if that was asked.
        refused_rows: The study's rows that were refused.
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
    refused_rows: tuple[StudyRow, ...] = ()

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
        return by_group(self.trial, self.covariates, self.refused_rows)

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
    """Score later estimates that were made elsewhere, beside baselines fitted on the earlier data.

    Args:
        train: What the model was fitted on, with references.
        test: The later measurements, with references.
        values: The estimate for each of `test`, in mg/dL.
        method: The model's method. Baselines get the same inputs, such as meal time.
        low: The lower end of each 90% interval.
        high: The upper end.
        refused: How many measurements got no estimate.
        emulated: Whether the data came from an emulator.
        source: A name for the report.
        model: Give it if you have it: one that reads only ratios has less to rule out.

    Raises:
        InputError: There is not one finite estimate for each reference.

    Examples:
        >>> from glucopulse.sdk.accuracy import evaluate_estimates
        >>> from glucopulse.sdk.methods import Example, get_method
        >>> seen = [Example({}, glucose_mg_dl=value) for value in (90, 110, 130, 100, 120, 140)]
        >>> result = evaluate_estimates(seen[:3], seen[3:], [110, 110, 110], method=get_method())
        >>> result.model.mard_pct == result.baselines["median"].mard_pct, result.beats_baselines
        (True, False)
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
