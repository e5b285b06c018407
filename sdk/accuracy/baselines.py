"""Guesses that use no sensor. A model has shown nothing until it beats all of them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.accuracy.confounders import CONFOUNDERS
from glucopulse.sdk.accuracy.groups import members, numbered
from glucopulse.sdk.methods.base import Example, Method
from glucopulse.sdk.methods.feature_table import input_table
from glucopulse.sdk.methods.folds import references_of, times_of, truths
from glucopulse.sdk.methods.regressors import fit_regressor
from glucopulse.sdk.values.arrays import Arrays, Floats

_DAY_H = 24.0
_KERNEL_H = 0.6
_MEAN_WEIGHT = 0.1


def baseline_predictions(
    train: Sequence[Example], test: Sequence[Example], inputs: Sequence[str] = ()
) -> dict[str, Floats]:
    """Each baseline's answers for `test`, from the references in `train` alone.

    A person who is in `train` gets a baseline from their own references, since that is the harder
    one to beat. `inputs` names the non-sensor inputs that the model was given.
    """
    by_subject: defaultdict[str, list[Example]] = defaultdict(list)
    for example in train:
        by_subject[example.subject].append(example)
    guessers: dict[str, Callable[[Sequence[Example], Sequence[Example]], Floats]] = {
        "mean": lambda known, asked: np.full(len(asked), references_of(known).mean()),
        "median": lambda known, asked: np.full(len(asked), np.median(references_of(known))),
    }
    if all(example.time for example in (*train, *test)):
        guessers |= {"time-of-day": _time_of_day, "last-reference": _last_reference}
    if given := [name for name in inputs if any(getattr(e, name) is not None for e in train)]:
        guessers["inputs"] = lambda known, asked: _from_inputs(known, asked, given)
    asking: defaultdict[str | None, list[int]] = defaultdict(list)
    for position, example in enumerate(test):
        asking[example.subject if example.subject in by_subject else None].append(position)
    guesses = {name: np.empty(len(test)) for name in guessers}
    for subject, positions in asking.items():
        known = train if subject is None else by_subject[subject]
        for name, guess in guessers.items():
            guesses[name][positions] = guess(known, [test[p] for p in positions])
    return guesses


def baseline_answers(method: Method, train: Sequence[Example], test: Sequence[Example]) -> Arrays:
    """As values or, for a classifier, as labels and with the majority class."""
    if not method.classifies:
        return baseline_predictions(train, test, method.inputs)
    known = truths(method, train)
    labels = {"majority": np.full(len(test), Counter(known).most_common(1)[0][0])}
    if any(example.label is not None for example in train):
        return labels | _own_classes(train, test, known)
    for name, values in baseline_predictions(train, test, method.inputs).items():
        labels[name] = truths(method, [Example({}, glucose_mg_dl=v) for v in values.tolist()])
    return labels


def _own_classes(train: Sequence[Example], test: Sequence[Example], known: NDArray[Any]) -> Arrays:
    """The class with the largest share by each guess that can tell classes apart."""
    classes = np.unique(known)
    is_class = np.equal.outer(classes, known).astype(np.float64)
    shares = [
        baseline_predictions(
            [replace(e, glucose_mg_dl=v) for e, v in zip(train, row, strict=True)], test
        )
        for row in is_class
    ]
    timed = [name for name in ("time-of-day", "last-reference") if name in shares[0]]
    tables: dict[str, list[Floats]] = {name: [share[name] for share in shares] for name in timed}
    x = _circumstances([*train, *test])
    if np.ptp(x[: len(train)], axis=0).any():
        # Divided by each class's share, since every class counts the same in the score.
        tables["circumstances"] = [
            _forest(x[: len(train)], row / row.mean(), x[len(train) :]) for row in is_class
        ]
    return {name: classes[np.argmax(table, axis=0)] for name, table in tables.items()}


def _circumstances(examples: Sequence[Example]) -> Floats:
    """The hour, the turn and the time within that person's day, the meal and each confounder."""
    clock = np.zeros((len(examples), 3))
    if times := times_of(examples):
        days = numbered((e.subject, time.date()) for e, time in zip(examples, times, strict=True))
        for rows in members(days):
            hours = np.array([times[row].timestamp() / 3600 for row in rows])
            turns = np.argsort(np.argsort(hours))
            clock[rows] = np.c_[[_hour(times[row]) for row in rows], turns, hours - hours.min()]
    meals = np.nan_to_num(input_table(examples, ["meal_time"]), nan=_DAY_H)
    return np.hstack([clock, meals, *(make(examples) for make in CONFOUNDERS.values())])


def _hour(time: datetime | None) -> float:
    assert time is not None
    return time.hour + time.minute / 60


def _time_of_day(known: Sequence[Example], asked: Sequence[Example]) -> Floats:
    """The references near the same hour on any day, falling back on the mean."""
    references, hours = references_of(known), np.array([_hour(e.time) for e in known])
    guesses = []
    for example in asked:
        apart = (hours - _hour(example.time) + _DAY_H / 2) % _DAY_H - _DAY_H / 2
        weights = np.exp(-0.5 * (apart / _KERNEL_H) ** 2)
        total = weights @ references + _MEAN_WEIGHT * references.mean()
        guesses.append(total / (weights.sum() + _MEAN_WEIGHT))
    return np.array(guesses)


def _last_reference(known: Sequence[Example], asked: Sequence[Example]) -> Floats:
    """The person's latest earlier reference, or the mean where there is none."""
    references = references_of(known)
    own = [e for e in known if e.subject == asked[0].subject]
    times = np.array([e.time.timestamp() for e in own if e.time])
    order = np.argsort(times)
    latest = np.searchsorted(times[order], [e.time.timestamp() for e in asked if e.time], "right")
    guesses: Floats = np.append(references.mean(), references_of(own)[order])[latest]
    return guesses


def _from_inputs(known: Sequence[Example], asked: Sequence[Example], names: list[str]) -> Floats:
    """A small forest on meal time and blood pressure."""
    x = input_table(known, names)
    typical = np.ma.masked_invalid(x).mean(axis=0).filled(0.0)
    filled = [np.where(np.isnan(rows), typical, rows) for rows in (x, input_table(asked, names))]
    return _forest(filled[0], references_of(known), filled[1])


def _forest(x: Floats, y: Floats, asked: Floats) -> Floats:
    return fit_regressor("small-forest", x, y, trees=40).predict(asked)
