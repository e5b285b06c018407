"""Scoring bare pairs, whose origin is unknown, beside what a constant answer would score."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.accuracy.confounders import design_warnings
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
    meal_times: Sequence[datetime | None] | None = None,
    pulse_rates_bpm: Sequence[float | None] | None = None,
    meters: Sequence[str | None] | None = None,
    sites: Sequence[str | None] | None = None,
) -> Evaluation:
    """Score estimates from any source. The baselines are constants chosen with hindsight.

    Each optional column has an entry per pair, and lets the verdict rule something out.

    Args:
        reference_mg_dl: The references.
        estimate_mg_dl: An estimate for each.
        subjects: Whose each is. Without this or `times`, each pair counts as independent.
        times: When each was measured.
        meal_times: When the last meal began.
        pulse_rates_bpm: The pulse rate.
        meters: Which meter took it.
        sites: Where it was taken.

    Raises:
        InputError: The columns differ in length, a value is missing, or a reference is not above 0.

    Examples:
        A low error alone shows nothing:

        >>> from glucopulse.sdk.accuracy import evaluate_pairs
        >>> result = evaluate_pairs([92, 98, 104, 110, 95, 101], [100] * 6)
        >>> round(result.model.mard_pct), result.beats_baselines
        (5, False)
    """
    references, estimates = checked_pairs(reference_mg_dl, estimate_mg_dl)
    count = len(references)
    columns = {
        "subject": subjects,
        "time": times,
        "meal_time": meal_times,
        "pulse_rate_bpm": pulse_rates_bpm,
        "meter": meters,
        "site": sites,
    }
    given: dict[str, Sequence[Any]] = {name: c for name, c in columns.items() if c is not None}
    if odd := [name for name, column in given.items() if len(column) != count]:
        raise InputError(f"Give one {odd[0].replace('_', ' ')} for each pair, or none.")
    subjects = [""] * count if subjects is None else subjects
    groups = independent_groups(subjects, times, by_person=False)
    if groups.count < FEWEST_GROUPS:
        groups = Groups("pairs", np.arange(count), note=_AS_INDEPENDENT)
    examples = [
        Example({}, glucose_mg_dl=value, **{name: column[row] for name, column in given.items()})
        for row, value in enumerate(references.tolist())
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
    return Evaluation(trial, groups, verdict, warnings=(*warnings, *design_warnings(examples)))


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
