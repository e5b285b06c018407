"""Running a method on each fold, and joining its answers into one table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.accuracy.baselines import baseline_answers
from glucopulse.sdk.accuracy.intervals import Intervals
from glucopulse.sdk.accuracy.splits import Fold, day_numbers
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Cue, Example, GlucoseClass, Method, Model
from glucopulse.sdk.methods.folds import (
    held_out_splits,
    is_population,
    references_of,
    times_of,
    truths,
)
from glucopulse.sdk.support.parallel import map_jobs
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, Mask

FEWEST_TO_FIT = 5
_Sides = tuple[list[Example], list[Example]]


@dataclass(frozen=True, eq=False)
class Trial:
    """Held-out answers, an entry per example: mg/dL for a regressor, labels for a classifier.

    `positions` are places in the study's examples. `parts` are the sub-models of a fusion.
    `levels` rise with glucose more finely than the estimates do, where a model can give them.
    `by_ratios` marks the answers that drew on nothing but ratios between wavelengths.
    """

    references: NDArray[Any]
    estimates: NDArray[Any]
    baselines: Arrays
    examples: Sequence[Example]
    positions: Indices
    days: Indices | None = None
    low: Floats | None = None
    high: Floats | None = None
    unfamiliar: Mask | None = None
    parts: Mapping[str, Floats] = field(default_factory=dict)
    classes: tuple[str, ...] = ()
    levels: Floats | None = None
    by_ratios: Mask | None = None

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        """Whose each measurement is."""
        return tuple(example.subject for example in self.examples)

    @cached_property
    def times(self) -> tuple[datetime, ...] | None:
        """When each was taken, if that is known of all."""
        return times_of(self.examples)

    def errors(self, answers: NDArray[Any]) -> Floats:
        """Relative errors for values; 1 for each wrong label."""
        right = self.references
        errors = answers != right if self.classes else np.abs(answers - right) / right
        return np.asarray(errors, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class _Answers:
    columns: Arrays
    baselines: Arrays
    parts: Mapping[str, Floats] = field(default_factory=dict)
    classes: tuple[GlucoseClass, ...] = ()


def run_trial(
    method: Method,
    examples: Sequence[Example],
    folds: Sequence[Fold],
    *,
    intervals: bool = True,
    seed: int = 0,
    **work: Any,
) -> tuple[Trial, list[str]]:
    """The answers of every fold that could be fitted, and a warning for each that could not."""
    attempt = partial(_attempt, method=method, intervals=intervals, seed=seed)
    outcomes = map_jobs(attempt, _sides(examples, folds), task="Fitting and testing", **work)
    results = list(zip(folds, outcomes, strict=True))
    failures = [f"No model could be fitted for {f.name}. {o}" for f, o in results if type(o) is str]
    if not (done := {f: o for f, o in results if isinstance(o, _Answers)}):
        raise InputError(failures[0], reason="cannot-fit")
    return _joined(method, examples, done), list(dict.fromkeys(failures))


def hold_out(
    method: Method,
    examples: Sequence[Example],
    *,
    seed: int = 0,
    start_from: Model | None = None,
    progress: Progress = no_progress,
) -> Trial:
    """A trial of every example, without each set of people or block of time in turn."""
    folds = [Fold("", *split) for split in held_out_splits(examples, method.folds)]
    answer = partial(_answer, method=method, seed=seed, start_from=start_from)
    task = "Testing on held-out data"
    outcomes = map_jobs(answer, _sides(examples, folds), task=task, progress=progress)
    return _joined(method, examples, dict(zip(folds, outcomes, strict=True)))


def intervals_of(trial: Trial) -> Intervals:
    """The intervals that a trial's errors call for."""
    if is_population(trial.examples):
        return Intervals.from_errors(trial.estimates, trial.references)
    first = min(trial.times) if trial.times else None
    days = len({(time - first).days for time in trial.times or ()}) if first else 1
    return Intervals.from_errors(trial.estimates, trial.references, days)


def _sides(examples: Sequence[Example], folds: Sequence[Fold]) -> Iterator[_Sides]:
    return (
        ([examples[i] for i in f.train], [examples[i].blinded() for i in f.test]) for f in folds
    )


def _attempt(sides: _Sides, *, method: Method, intervals: bool, seed: int) -> _Answers | str:
    if (count := len(sides[0])) < FEWEST_TO_FIT:
        return (
            f"It has {count} usable measurements to fit on, and {FEWEST_TO_FIT} are needed. "
            "Add measurements, or choose another split."
        )
    try:
        answers = _answer(sides, method=method, seed=seed)
    except InputError as error:
        return str(error)
    if not intervals or method.classifies:
        return answers
    estimates = answers.columns["estimates"]
    try:
        low, high = intervals_of(hold_out(method, sides[0], seed=seed)).bounds(estimates)
    except InputError:  # Enough to fit on, but not once a part is held out as well.
        low = high = np.full(len(estimates), np.nan)
    return replace(answers, columns=answers.columns | {"low": low, "high": high})


def _answer(
    sides: _Sides, *, method: Method, seed: int, start_from: Model | None = None
) -> _Answers:
    train, test = sides
    baselines = baseline_answers(method, train, test)
    if method.classifies:
        return _classify(method, sides, baselines, seed=seed, start_from=start_from)
    model = method.fit(train, seed=seed, start_from=start_from)
    said = model.predict(test)
    if said.glucose_mg_dl is None or not np.isfinite(said.glucose_mg_dl).all():
        raise InputError(f"{method.name} gave no number for some measurements. Check its settings.")
    columns: Arrays = {"estimates": said.glucose_mg_dl, "unfamiliar": said.unfamiliar}
    columns["by_ratios"] = np.full(len(test), model.relies_on() == {Cue.RATIOS})
    if said.index is not None:
        # A fold's own offset and slope carry the other folds' references, and so only add noise.
        fitted = np.asarray(model.predict([example.blinded() for example in train]).index)
        every = np.append(said.index, fitted)
        columns["levels"] = (said.index - every.mean()) / (every.std() or 1.0)
    return _Answers(columns, baselines, said.parts)


def _classify(method: Method, sides: _Sides, baselines: Arrays, **fitting: Any) -> _Answers:
    train, test = sides
    known = truths(method, train)
    # Skipping a fold of one class would hide the very measurements that it must get wrong.
    classes, labels, shares = tuple[GlucoseClass, ...](), known[:1], np.ones((len(test), 1))
    if len(set(known)) > 1:
        model = method.fit(train, **fitting)
        classes, shares = model.classes, np.asarray(model.predict(test).probabilities)
        labels = np.array([glucose_class.label for glucose_class in classes])
    columns: Arrays = {"estimates": labels[shares.argmax(axis=1)]}
    if all(example.label is None for example in train):
        glucose = references_of(train)
        means = [glucose[own if own.any() else ...].mean() for own in np.equal.outer(labels, known)]
        columns["levels"] = shares @ means
    return _Answers(columns, baselines, classes=classes)


def _joined(method: Method, examples: Sequence[Example], done: Mapping[Fold, _Answers]) -> Trial:
    tested = np.concatenate([fold.test for fold in done])
    order = np.argsort(tested)

    def joined(pick: Callable[[_Answers], Mapping[str, NDArray[Any]]]) -> dict[str, Any]:
        tables = [pick(answers) for answers in done.values()]
        shared = [name for name in tables[0] if all(name in table for table in tables)]
        return {name: np.concatenate([table[name] for table in tables])[order] for name in shared}

    test = [examples[i] for i in tested[order]]
    columns, baselines = joined(lambda fold: fold.columns), joined(lambda fold: fold.baselines)
    references = truths(method, test)
    floors = {c.label: c.low_mg_dl or 0.0 for fold in done.values() for c in fold.classes}
    answers = [references, columns["estimates"], *baselines.values()] if method.classifies else []
    labels = {str(label) for column in answers for label in np.unique(column)}
    return Trial(
        references,
        baselines=baselines,
        examples=test,
        positions=tested[order],
        days=day_numbers(examples)[tested[order]] if times_of(examples) else None,
        parts=joined(lambda fold: fold.parts),
        classes=tuple(sorted(labels, key=lambda label: (floors.get(label, np.inf), label))),
        **columns,
    )
