"""Fitting a model for use, and asking for the verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glucopulse.sdk.accuracy.groups import Groups, numbered
from glucopulse.sdk.accuracy.intervals import Intervals
from glucopulse.sdk.accuracy.notes import reliance
from glucopulse.sdk.accuracy.sufficiency import Shortfall, shortfalls_in_data
from glucopulse.sdk.accuracy.trial import FEWEST_TO_FIT, Trial, hold_out, intervals_of
from glucopulse.sdk.accuracy.verdict import Verdict, judge
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Cue, Example, Method, Model
from glucopulse.sdk.methods.folds import in_time_order, is_population

__all__ = ["FEWEST_TO_FIT", "CheckedModel", "Verdict", "fit_checked", "judge_fit", "verify"]
_TIME_BLOCKS = 10
_BY_RATE = Shortfall(
    "pulse-rate",
    "It was fitted to read the pulse rate, which a low raises just as a meal does.",
    "Fit it again on the same measurements.",
)


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """A model fitted on all examples, with the evidence from holding each part out."""

    model: Model
    intervals: Intervals | None
    verdict: Verdict
    held_out: Trial


def fit_checked(method: Method, examples: Sequence[Example], **fitting: Any) -> CheckedModel:
    """Fit a model and judge it. `fitting` is what `Method.fit` takes."""
    if len(examples) < FEWEST_TO_FIT:
        raise InputError(
            f"There are {len(examples)} usable measurements with a reference, and fitting needs at "
            f"least {FEWEST_TO_FIT}. Collect more, before and after meals.",
            reason="too-few-pairs",
        )
    model, trial = method.fit(examples, **fitting), hold_out(method, examples, **fitting)
    return CheckedModel(
        model, None if trial.classes else intervals_of(trial), judge_fit(trial, model), trial
    )


def verify(
    method: Method, examples: Sequence[Example], *, model: Model | None = None, **fitting: Any
) -> Verdict:
    """The verdict of `fit_checked` alone, as for a stored `model` of these examples."""
    lacking = [_BY_RATE] if model and Cue.RATE in model.relies_on() else []
    return judge_fit(hold_out(method, examples, **fitting), model, lacking)


def judge_fit(trial: Trial, model: Model | None, lacking: Sequence[Shortfall] = ()) -> Verdict:
    """Judge the trial that `hold_out` made of the examples behind a model."""
    if model and model.relies_on() != {Cue.RATIOS}:
        trial = replace(
            trial, by_ratios=None
        )  # It is this model that will be used, not the folds'.
    examples, groups = trial.examples, Groups("people", numbered(trial.subjects))
    if not (across_people := is_population(examples)):
        ranks = np.argsort(in_time_order(examples))
        groups = Groups("blocks of time", ranks * min(_TIME_BLOCKS, len(ranks)) // len(ranks))
    lacking = [*lacking, *shortfalls_in_data(examples)]
    verdict = judge(trial, groups, across_people=across_people, lacking=lacking)
    return (
        replace(verdict, notes=(reliance(model.relies_on()), *verdict.notes)) if model else verdict
    )
