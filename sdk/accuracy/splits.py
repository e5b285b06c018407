"""Dividing a study so that no day, or no person, is both fitted on and tested on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.folds import in_time_order
from glucopulse.sdk.values.arrays import Indices

MOST_FOLDS = 10


class Split(StrEnum):
    """What is held out of the fit, to be tested on.

    Attributes:
        FIRST_DAY: The days after each person's first.
        DAY: Each day in turn.
        SUBJECT: People.
    """

    FIRST_DAY = "first-day"
    DAY = "day"
    SUBJECT = "subject"


@dataclass(frozen=True, eq=False)
class Fold:
    """Positions to fit on and to test on, each by person and then time. `name` is for messages."""

    name: str
    train: Indices
    test: Indices


def make_folds(
    examples: Sequence[Example],
    split: Split,
    *,
    pool: bool = False,
    labels: NDArray[Any] | None = None,
    seed: int = 0,
) -> list[Fold]:
    """The folds of a split. Splits by day give each person their own, unless `pool` is set.

    With `labels`, a split by person spreads each class evenly over the folds.
    """
    order = in_time_order(examples)
    people: defaultdict[str, list[int]] = defaultdict(list)
    for position in order:
        people[examples[position].subject].append(position)
    own = {person: np.array(positions) for person, positions in people.items()}

    if split is Split.SUBJECT:
        return _folds("", order, _people_in_folds(list(own.values()), labels, seed), first=0)

    days = day_numbers(examples)
    if days.max() == 1:
        raise InputError(
            f"The {split} split needs a person with usable measurements on two days or more, and "
            "this study has none. Add a later day, or use --split subject.",
            reason="too-few-days",
        )
    fold_of = np.empty(len(examples), dtype=np.intp)
    for positions in own.values():
        distinct, rank = np.unique(days[positions], return_inverse=True)
        if split is Split.FIRST_DAY:
            fold_of[positions] = rank > 0
        else:
            fold_of[positions] = rank * min(len(distinct), MOST_FOLDS) // len(distinct)
    first = 1 if split is Split.FIRST_DAY else 0
    if pool or len(own) == 1:
        return _folds("", order, fold_of, first)
    return [fold for name, mine in own.items() for fold in _folds(name, mine, fold_of, first)]


def day_numbers(examples: Sequence[Example]) -> Indices:
    """Each measurement's local calendar day, counted from 1 on that person's first."""
    dates: list[date] = []
    first: dict[str, date] = {}
    for example in examples:
        if example.time is None:
            raise InputError("Counting days needs a time for every measurement.")
        dates.append(day := example.time.date())
        first[example.subject] = min(day, first.get(example.subject, day))
    return np.array([(d - first[e.subject]).days + 1 for d, e in zip(dates, examples, strict=True)])


def _people_in_folds(people: list[Indices], labels: NDArray[Any] | None, seed: int) -> Indices:
    if len(people) < 2:
        raise InputError(
            "The subject split needs usable measurements from two people or more, and this study "
            "has one. Name each person in the subject column, or use --split first-day.",
            reason="too-few-people",
        )
    dealt = [people[i] for i in np.random.default_rng(seed).permutation(len(people))]
    if labels is not None:
        dealt.sort(key=lambda positions: str(labels[positions[0]]))
    fold_of = np.empty(sum(map(len, people)), dtype=np.intp)
    for turn, positions in enumerate(dealt):
        fold_of[positions] = turn % MOST_FOLDS
    return fold_of


def _folds(person: str, positions: Indices, fold_of: Indices, first: int) -> list[Fold]:
    numbers = fold_of[positions]
    if numbers.max() == 0:
        return []
    return [
        Fold(
            f"subject {person}" if person else f"fold {number - first + 1}",
            positions[numbers != number],
            positions[numbers == number],
        )
        for number in range(first, numbers.max() + 1)
    ]
