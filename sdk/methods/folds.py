"""Holding data out in a way that proves something.

Neighbouring measurements resemble each other, so shuffled folds would flatter any model.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method
from glucopulse.sdk.values.arrays import Floats, Indices


def is_population(examples: Sequence[Example]) -> bool:
    """Whether the examples come from several people."""
    return len({example.subject for example in examples}) > 1


def in_time_order(examples: Sequence[Example]) -> Indices:
    """Positions sorted by person, then time. Examples without a time keep their order."""

    def key(position: int) -> tuple[str, float]:
        example = examples[position]
        return example.subject, example.time.timestamp() if example.time else 0.0

    return np.array(sorted(range(len(examples)), key=key), dtype=np.intp)


def held_out_folds(examples: Sequence[Example], count: int) -> list[Indices]:
    """Up to `count` disjoint sets of positions: whole people, or one person's blocks of time."""
    if not is_population(examples):
        return list(np.array_split(in_time_order(examples), max(min(count, len(examples)), 1)))
    people, person_of = np.unique([example.subject for example in examples], return_inverse=True)
    count = min(count, len(people))
    return [np.flatnonzero(person_of % count == fold) for fold in range(count)]


def held_out_splits(examples: Sequence[Example], count: int) -> Iterator[tuple[Indices, Indices]]:
    """The training and held-out positions of each fold."""
    for held_out in held_out_folds(examples, count):
        yield np.delete(np.arange(len(examples)), held_out), held_out


def times_of(examples: Sequence[Example]) -> tuple[datetime, ...] | None:
    """The examples' times, if all have one."""
    times = tuple(example.time for example in examples if example.time)
    return times if len(times) == len(examples) else None


def truths(method: Method, examples: Sequence[Example]) -> NDArray[Any]:
    """The right value or label for each example."""
    if method.classifies:
        return np.array([method.label_of(example) for example in examples])
    return references_of(examples)


def references_of(examples: Sequence[Example]) -> Floats:
    """The examples' glucose references."""
    if any(example.glucose_mg_dl is None for example in examples):
        raise InputError(
            "This method needs a glucose value for each recording, not a class. Add a column "
            "glucose_mg_dl or glucose_mmol_l, or choose dcc-net or cnn-lstm."
        )
    return np.array([example.glucose_mg_dl for example in examples], dtype=np.float64)
