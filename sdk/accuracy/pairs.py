"""Scoring bare pairs, whose origin is unknown, beside what a constant answer would score."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.accuracy.evaluation import Evaluation, unit_warnings
from glucopulse.sdk.accuracy.grids import checked_pairs
from glucopulse.sdk.accuracy.groups import FEWEST_GROUPS, Groups, independent_groups, numbered
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.accuracy.verdict import judge
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.values.arrays import Floats

_CONSTANT = "a constant answer"
_AS_INDEPENDENT = (
    f"Without {FEWEST_GROUPS} people, days or blocks of time, each pair counts as independent, "
    "which makes confidence intervals too narrow. Give subject and time columns if you can."
)
_UNKNOWN_ORIGIN = (
    "Pairs cannot show whether the estimates were made on held-out days or people. "
    "The evaluate command makes sure of that."
)


def evaluate_pairs(
    reference_mg_dl: ArrayLike,
    estimate_mg_dl: ArrayLike,
    *,
    subjects: Sequence[str] | None = None,
    times: Sequence[datetime] | None = None,
) -> Evaluation:
    """Score estimates from any source. The baselines are constants chosen with hindsight."""
    references, estimates = checked_pairs(reference_mg_dl, estimate_mg_dl)
    count = len(references)
    if any(column is not None and len(column) != count for column in (subjects, times)):
        raise InputError("Give one subject and one time for each pair, or none.")
    subjects = [""] * count if subjects is None else subjects
    groups = independent_groups(subjects, times, by_person=False)
    if groups.count < FEWEST_GROUPS:
        groups = Groups("pairs", np.arange(count), note=_AS_INDEPENDENT)
    examples = [
        Example({}, subject, None if times is None else times[row], float(references[row]))
        for row, subject in enumerate(subjects)
    ]
    trial = Trial(
        references, estimates, _constants(references, subjects), examples, np.arange(count)
    )
    verdict = judge(trial, groups, across_people=False)
    headline = re.sub("(guessing|every guess) without the sensor", _CONSTANT, verdict.headline)
    best = f"{verdict.baseline_error_pct:.1f}% ({verdict.baseline})"
    figures = f"MARD is {verdict.error_pct:.1f}%. A constant answer would score {best}."
    reasons = figures, *verdict.reasons[1:], _UNKNOWN_ORIGIN
    verdict = replace(verdict, headline=headline, reasons=reasons)
    warnings = unit_warnings(references, "references") + unit_warnings(estimates, "estimates")
    return Evaluation(trial, groups, verdict, warnings=tuple(warnings))


def _constants(references: Floats, subjects: Sequence[str]) -> dict[str, Floats]:
    # MARD punishes guessing high more than low, so its best constant lies below the median.
    rising = np.sort(references)
    weights = np.cumsum(1 / rising)
    constants = {
        "mean": np.full(len(references), references.mean()),
        "median": np.full(len(references), np.median(references)),
        "best-constant": np.full(
            len(references), rising[np.searchsorted(weights, weights[-1] / 2)]
        ),
    }
    person_of = numbered(subjects)
    sizes = np.bincount(person_of)
    # With a pair or two each, a person's own mean is little more than the reference itself.
    if len(sizes) > 1 and np.median(sizes) >= FEWEST_GROUPS:
        constants["person-mean"] = (np.bincount(person_of, references) / sizes)[person_of]
    return constants
