"""Running a method on each fold, and joining its answers into one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.accuracy.baselines import baseline_labels, baseline_predictions
from glucopulse.sdk.accuracy.held_out import HeldOut, answers, truths
from glucopulse.sdk.accuracy.splits import Fold, day_numbers
from glucopulse.sdk.accuracy.verification import FEWEST_TO_FIT, held_out_intervals
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, GlucoseClass, Method
from glucopulse.sdk.support.parallel import map_jobs
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Trial(HeldOut):
    """Held-out answers with whose they are and when, and what else the model said about each.

    `positions` are places in the study's examples. `parts` are the sub-models of a fusion.
    """

    subjects: tuple[str, ...]
    positions: Indices
    times: tuple[datetime, ...] | None = None
    days: Indices | None = None
    low: Floats | None = None
    high: Floats | None = None
    unfamiliar: Mask | None = None
    parts: Mapping[str, Floats] = field(default_factory=dict)
    classes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Answers:
    columns: Arrays
    baselines: Arrays
    parts: Arrays
    classes: tuple[GlucoseClass, ...] = ()


def run_trial(
    method: Method,
    examples: Sequence[Example],
    folds: Sequence[Fold],
    *,
    intervals: bool = True,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress = no_progress,
) -> tuple[Trial, list[str]]:
    """The answers of every fold that could be fitted, and a warning for each that could not."""
    outcomes = map_jobs(
        partial(_run_fold, method=method, intervals=intervals, seed=seed),
        (([examples[i] for i in fold.train], [examples[i] for i in fold.test]) for fold in folds),
        task="Fitting and testing",
        jobs=jobs,
        dask=dask,
        progress=progress,
    )
    done, tested, failures = [], [], []
    for fold, outcome in zip(folds, outcomes, strict=True):
        if isinstance(outcome, _Answers):
            done.append(outcome)
            tested.append(fold.test)
        else:
            failures.append(f"No model could be fitted for {fold.name}. {outcome}")
    if not done:
        raise InputError(failures[0], reason="cannot-fit")

    positions = np.concatenate(tested)
    order = np.argsort(positions)

    def joined(pick: Callable[[_Answers], Arrays]) -> Arrays:
        tables = [pick(outcome) for outcome in done]
        shared = [name for name in tables[0] if all(name in table for table in tables)]
        return {name: np.concatenate([table[name] for table in tables])[order] for name in shared}

    test = [examples[i] for i in positions[order]]
    columns, baselines = joined(lambda fold: fold.columns), joined(lambda fold: fold.baselines)
    references = truths(method, test)
    known = [glucose_class for outcome in done for glucose_class in outcome.classes]
    labels = [references, columns["estimates"], *baselines.values()]
    trial = Trial(
        references,
        columns["estimates"],
        baselines,
        subjects=tuple(example.subject for example in test),
        positions=positions[order],
        times=times_of(test),
        days=day_numbers(examples)[positions[order]] if times_of(examples) else None,
        low=columns.get("low"),
        high=columns.get("high"),
        unfamiliar=columns.get("unfamiliar"),
        parts=joined(lambda fold: fold.parts),
        classes=_in_rising_order(labels, known) if method.classifies else (),
    )
    return trial, list(dict.fromkeys(failures))


def times_of(examples: Sequence[Example]) -> tuple[datetime, ...] | None:
    """The examples' times, if all have one."""
    times = tuple(example.time for example in examples if example.time)
    return times if len(times) == len(examples) else None


def _run_fold(
    fold: tuple[list[Example], list[Example]], *, method: Method, intervals: bool, seed: int
) -> _Answers | str:
    train, test = fold
    if len(train) < FEWEST_TO_FIT:
        return (
            f"It has {len(train)} usable measurements to fit on, and {FEWEST_TO_FIT} are needed. "
            "Add measurements, or choose another split."
        )
    try:
        if method.classifies:
            return _classify(method, train, test, seed)
        return _regress(method, train, test, intervals, seed)
    except InputError as error:
        return str(error)


def _classify(method: Method, train: list[Example], test: list[Example], seed: int) -> _Answers:
    guesses = baseline_labels(method, train, test)
    baselines = {name: np.array(labels) for name, labels in guesses.items()}
    if len(set(truths(method, train))) == 1:
        # Skipping this fold would hide the very measurements that such a model must get wrong.
        return _Answers({"estimates": baselines["majority"]}, baselines, {})
    model = method.fit(train, seed=seed)
    return _Answers({"estimates": answers(model, test)}, baselines, {}, model.classes)


def _regress(
    method: Method, train: list[Example], test: list[Example], intervals: bool, seed: int
) -> _Answers:
    blinded = [example.blinded() for example in test]
    predictions = method.fit(train, seed=seed).predict(blinded)
    estimates = predictions.glucose_mg_dl
    if estimates is None or not np.isfinite(estimates).all():
        raise InputError(f"{method.name} gave no number for some measurements. Check its settings.")
    columns: Arrays = {"estimates": estimates, "unfamiliar": predictions.unfamiliar}
    if intervals:
        columns["low"], columns["high"] = _bounds(method, train, estimates, seed)
    baselines = baseline_predictions(train, blinded, method.inputs)
    return _Answers(columns, baselines, dict(predictions.parts))


def _bounds(
    method: Method, train: list[Example], estimates: Floats, seed: int
) -> tuple[Floats, Floats]:
    try:
        return held_out_intervals(method, train, seed).bounds(estimates)
    except InputError:  # Enough to fit on, but not once a part is held out as well.
        unknown = np.full(len(estimates), np.nan)
        return unknown, unknown


def _in_rising_order(
    labels: Sequence[NDArray[Any]], known: Sequence[GlucoseClass]
) -> tuple[str, ...]:
    floors = {glucose_class.label: glucose_class.low_mg_dl or 0.0 for glucose_class in known}
    present = {str(label) for column in labels for label in np.unique(column)}
    return tuple(sorted(present, key=lambda label: (floors.get(label, np.inf), label)))
