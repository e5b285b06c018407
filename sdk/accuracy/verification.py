"""Deciding whether a fitted model has shown that its sensor carries glucose information."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.accuracy.held_out import HeldOut, hold_out
from glucopulse.sdk.accuracy.intervals import Intervals
from glucopulse.sdk.accuracy.significance import SIGNIFICANT, alignment_p_value, gain_p_value
from glucopulse.sdk.accuracy.sufficiency import Shortfall, shortfalls_in_data
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method, Model
from glucopulse.sdk.methods.folds import held_out_folds, in_time_order, is_population
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Floats

FEWEST_TO_FIT = 5
_TIME_BLOCKS = 10
_LEAST_GAIN = 0.1
_DRIFT_DEGREE = 3


@dataclass(frozen=True)
class Verdict:
    """Held-out errors in percent (MARD, or wrong labels) and whatever stands against the model."""

    error_pct: float
    baseline: str
    baseline_error_pct: float
    shortfalls: tuple[Shortfall, ...]

    @property
    def verified(self) -> bool:
        """Whether nothing stands against it."""
        return not self.shortfalls


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """A model fitted on all examples, with the evidence from holding each part out."""

    model: Model
    intervals: Intervals | None
    verdict: Verdict
    held_out: HeldOut


def fit_checked(
    method: Method,
    examples: Sequence[Example],
    *,
    seed: int = 0,
    start_from: Model | None = None,
    progress: Progress = no_progress,
) -> CheckedModel:
    """Fit a model and judge it."""
    if len(examples) < FEWEST_TO_FIT:
        raise InputError(
            f"There are {len(examples)} usable measurements with a reference, and fitting needs at "
            f"least {FEWEST_TO_FIT}. Collect more, before and after meals.",
            reason="too-few-pairs",
        )
    model = method.fit(examples, seed=seed, start_from=start_from, progress=progress)
    held = hold_out(method, examples, seed=seed, start_from=start_from, progress=progress)
    intervals = None if method.classifies else _intervals(examples, held)
    return CheckedModel(model, intervals, judge(examples, held), held)


def held_out_intervals(method: Method, examples: Sequence[Example], seed: int = 0) -> Intervals:
    """The intervals that `fit_checked` would give."""
    return _intervals(examples, hold_out(method, examples, seed=seed))


def _intervals(examples: Sequence[Example], held: HeldOut) -> Intervals:
    if is_population(examples):
        return Intervals.from_errors(held.estimates, held.references)
    times = [example.time for example in examples if example.time]
    first = min(times, default=None)
    days = len({(time - first).days for time in times}) if first else 1
    return Intervals.from_errors(held.estimates, held.references, days)


def judge(examples: Sequence[Example], held: HeldOut) -> Verdict:
    """Verified only on enough data, ahead of every baseline beyond chance, and past the control."""
    errors = held.errors(held.estimates)
    rivals = {name: held.errors(guesses) for name, guesses in held.baselines.items()}
    best = min(rivals, key=lambda name: rivals[name].mean())
    error_pct, best_pct = 100 * float(errors.mean()), 100 * float(rivals[best].mean())
    population = is_population(examples)
    groups = np.empty(len(examples), dtype=np.intp)
    for group, members in enumerate(
        held_out_folds(examples, len(examples) if population else _TIME_BLOCKS)
    ):
        groups[members] = group

    shortfalls = shortfalls_in_data(examples)
    scores = f"{error_pct:.1f}% error against {best_pct:.1f}% for the {best} baseline"
    more = "Add more people." if population else "Add a second day of measurements around meals."
    if error_pct >= best_pct:
        problem = f"On held-out data it did no better than a guess without the sensor: {scores}."
        advice = f"{more} If that does not help, this sensor does not show glucose here."
        shortfalls.append(Shortfall("no-gain", problem, advice))
    elif error_pct > (1 - _LEAST_GAIN) * best_pct or any(
        gain_p_value(errors, rival, groups) > SIGNIFICANT for rival in rivals.values()
    ):
        problem = f"Its lead over guessing is small enough to be chance: {scores}."
        shortfalls.append(Shortfall("chance", problem, more))
    elif not _passes_shift_control(examples, held):
        problem = "References shifted in time match about as well, so drift could explain its lead."
        shortfalls.append(Shortfall("drift", problem, more))
    return Verdict(error_pct, best, best_pct, tuple(shortfalls))


def _passes_shift_control(examples: Sequence[Example], held: HeldOut) -> bool:
    if is_population(examples):
        return True  # Whole people were held out, and one person's drift says nothing of another.
    order = in_time_order(examples)
    series = np.stack([held.estimates[order], held.references[order]], axis=1)
    if series.dtype.kind != "f":
        series = _ranked(series, examples, held)
    times = [examples[position].time for position in order]
    seconds = np.array([time.timestamp() if time else n for n, time in enumerate(times)], float)
    estimates, references = _without_drift(series, seconds).T
    # With fewer than 20 shifts, beating all of them is as much as can be asked.
    return alignment_p_value(estimates, references) <= max(SIGNIFICANT, 1 / len(order))


def _ranked(labels: Floats, examples: Sequence[Example], held: HeldOut) -> Floats:
    """Labels as numbers: each class's mean glucose where that is known."""
    names, class_of = np.unique(held.references, return_inverse=True)
    glucose = [e.glucose_mg_dl or float(c) for e, c in zip(examples, class_of, strict=True)]
    means = np.bincount(class_of, glucose) / np.bincount(class_of)
    ranked: Floats = means[np.minimum(np.searchsorted(names, labels), len(names) - 1)]
    return ranked


def _without_drift(series: Floats, seconds: Floats) -> Floats:
    scaled = (seconds - seconds.mean()) / (np.ptp(seconds) or 1.0)
    trend = np.vander(scaled, _DRIFT_DEGREE + 1)
    residual: Floats = series - trend @ np.linalg.lstsq(trend, series, rcond=None)[0]
    return residual
