"""Fitting a model for use, and asking for the verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.accuracy.groups import Groups, numbered
from glucopulse.sdk.accuracy.intervals import Intervals
from glucopulse.sdk.accuracy.sufficiency import shortfalls_in_data
from glucopulse.sdk.accuracy.trial import FEWEST_TO_FIT, Trial, hold_out, intervals_of
from glucopulse.sdk.accuracy.verdict import Verdict, judge
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method, Model
from glucopulse.sdk.methods.folds import in_time_order, is_population

__all__ = ["FEWEST_TO_FIT", "CheckedModel", "Verdict", "fit_checked", "verify"]
_TIME_BLOCKS = 10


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
        model, None if trial.classes else intervals_of(trial), _judged(trial), trial
    )


def verify(
    method: Method, examples: Sequence[Example], *, model: Model | None = None, **fitting: Any
) -> Verdict:
    """The verdict of `fit_checked` alone, as for a stored `model` of these examples."""
    return _judged(hold_out(method, examples, **fitting))


def _judged(trial: Trial) -> Verdict:
    examples, groups = trial.examples, Groups("people", numbered(trial.subjects))
    if not (across_people := is_population(examples)):
        ranks = np.argsort(in_time_order(examples))
        groups = Groups("blocks of time", ranks * min(_TIME_BLOCKS, len(ranks)) // len(ranks))
    return judge(trial, groups, across_people=across_people, lacking=shortfalls_in_data(examples))
