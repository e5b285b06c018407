"""Guesses that use no sensor. A model has shown nothing until it beats all of them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from glucopulse.sdk.methods.base import Example, Method
from glucopulse.sdk.methods.feature_table import input_table
from glucopulse.sdk.methods.folds import references_of, truths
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
    majority = Counter(method.label_of(example) for example in train).most_common(1)[0][0]
    labels = {"majority": np.full(len(test), majority)}
    if all(example.label is None for example in train):
        for name, values in baseline_predictions(train, test, method.inputs).items():
            labels[name] = truths(method, [Example({}, glucose_mg_dl=v) for v in values.tolist()])
    return labels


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
    from glucopulse.sdk.methods.regressors import fit_regressor

    x = input_table(known, names)
    typical = np.ma.masked_invalid(x).mean(axis=0).filled(0.0)
    filled = [np.where(np.isnan(rows), typical, rows) for rows in (x, input_table(asked, names))]
    forest = fit_regressor(
        "forest", filled[0], references_of(known), n_estimators=40, min_samples_leaf=3
    )
    return forest.predict(filled[1])
