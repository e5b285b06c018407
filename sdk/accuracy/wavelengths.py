"""Which wavelengths carry a result: the method fitted again without each, and on small sets."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from glucopulse.sdk.accuracy.groups import Groups
from glucopulse.sdk.accuracy.notes import listed
from glucopulse.sdk.accuracy.splits import Fold
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.accuracy.verdict import LEAST_GAIN, SIGNIFICANT, Verdict
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method
from glucopulse.sdk.methods.feature_table import feature_table, shared_names
from glucopulse.sdk.methods.folds import held_out_splits, references_of
from glucopulse.sdk.methods.pulse_rate import FEATURE as PULSE_RATE
from glucopulse.sdk.methods.selection import select_forward
from glucopulse.sdk.support.parallel import map_jobs
from glucopulse.sdk.values.arrays import Floats, Mask

_LARGEST_SET = 3
_INNER_FOLDS = 4
_LEAST_SHARE_OF_LARGEST_LOSS = 0.5
_Set = tuple[str, ...]


@dataclass(frozen=True)
class Reduced:
    """The method on fewer wavelengths. `loss_pct` is its MARD less that with all of them.

    `wavelengths` are those kept. Where each fold chose its own, they are the commonest choice, and
    `chosen_share` is the share of the folds that made it.
    """

    wavelengths: _Set
    mard_pct: float
    loss_pct: float
    loss_ci95: tuple[float, float]
    p_value: float
    chosen_share: float = 1.0


@dataclass(frozen=True)
class Wavelengths:
    """`carriers` are those that the result cannot do without. `best_sets` go by their size."""

    carriers: _Set
    summary: str
    without: dict[str, Reduced]
    best_sets: dict[int, Reduced]


def ask_wavelengths(
    method: Method,
    examples: Sequence[Example],
    folds: Sequence[Fold],
    wavelengths: Sequence[str],
    judged: tuple[Trial, Groups, Verdict],
    *,
    seed: int = 0,
    **work: Any,
) -> Wavelengths:
    """Run the folds of a judged trial again. `wavelengths` are the names of the PPG channels."""
    trial, groups, verdict = judged
    if method.classifies or "names" not in examples[0].features:
        raise InputError(
            f"The features of {method.name} do not go by wavelength. Use the default method, or "
            "leave one out with --channel NAME=other."
        )
    folds = [fold for fold in folds if np.isin(fold.test, trial.positions).all()]
    sides = (
        ([examples[i] for i in f.train], [examples[i].blinded() for i in f.test]) for f in folds
    )
    refit = partial(_refit, method=method, wavelengths=tuple(wavelengths), seed=seed)
    outcomes = map_jobs(refit, sides, task="Trying fewer wavelengths", **work)
    order = np.argsort(np.concatenate([fold.test for fold in folds]))

    reduced = []
    for variant in zip(*outcomes, strict=True):
        errors = 100 * trial.errors(np.concatenate([answers for _, answers in variant])[order])
        losses = errors - 100 * trial.errors(trial.estimates)
        kept, count = Counter(kept for kept, _ in variant).most_common(1)[0]
        figures = float(losses.mean()), groups.mean_range(losses), groups.gain_p_value(losses)
        reduced.append(Reduced(kept, float(errors.mean()), *figures, count / len(folds)))
    without = dict(zip(wavelengths, reduced, strict=False))
    carriers = _carriers(without, verdict)
    best_sets = {len(own.wavelengths): own for own in reduced[len(without) :]}
    return Wavelengths(carriers, _summary(carriers, without, verdict), without, best_sets)


def useful(chosen: Reduced, verdict: Verdict) -> bool:
    """Whether a set is worth naming. Among sets that know nothing, some set is still the best."""
    return verdict.verified and chosen.mard_pct <= (1 - LEAST_GAIN) * verdict.baseline_error_pct


def _carriers(without: dict[str, Reduced], verdict: Verdict) -> _Set:
    """A ratio has two ends, so losing a mere partner costs a little too. That does not count."""
    least = max(
        _LEAST_SHARE_OF_LARGEST_LOSS * max(own.loss_pct for own in without.values()),
        LEAST_GAIN * (verdict.baseline_error_pct - verdict.error_pct),
    )
    return tuple(
        name
        for name, own in without.items()
        if verdict.verified and own.loss_pct >= least and own.p_value * len(without) <= SIGNIFICANT
    )


def _summary(carriers: _Set, without: dict[str, Reduced], verdict: Verdict) -> str:
    if not verdict.verified:
        return "No wavelength is named, because the sensor was not shown to follow glucose."
    if not carriers:
        return (
            "No wavelength is named: leaving out any one costs little, or no more than chance "
            "would. Others may stand in for it, or the study may be too small to tell."
        )
    errors = listed([f"{without[name].mard_pct:.1f}% without {name}" for name in carriers])
    return (
        f"{listed(carriers)} {'carries' if len(carriers) == 1 else 'carry'} the result: MARD rises "
        f"from {verdict.error_pct:.1f}% to {errors}. That does not show where glucose acts: a "
        "ratio needs its steady end as much as the one that moves."
    )


def _refit(
    sides: tuple[list[Example], list[Example]], *, method: Method, wavelengths: _Set, seed: int
) -> list[tuple[_Set, Floats]]:
    """One fold's answers without each wavelength, then with the best set of each size."""
    train, test = sides
    sets = [tuple(other for other in wavelengths if other != name) for name in wavelengths]
    sets += _best_sets(train, wavelengths)
    answers = {}
    for kept in dict.fromkeys(sets):
        lost = set(wavelengths) - set(kept)
        model = method.fit(_without(train, lost), seed=seed)
        answers[kept] = np.asarray(model.predict(_without(test, lost)).glucose_mg_dl)
    return [(kept, answers[kept]) for kept in sets]


def _best_sets(train: Sequence[Example], wavelengths: _Set) -> list[_Set]:
    """By a straight line's error on parts of the training data, held out in turn.

    Every single and pair is tried. A larger set adds one to the best before it.
    """
    names = [name for name in shared_names(train) if name != PULSE_RATE]
    x, y = feature_table(train, names), references_of(train)
    splits = list(held_out_splits(train, _INNER_FOLDS))

    def error(kept: _Set) -> float:
        own, total = x[:, _spared(names, set(wavelengths) - set(kept))], 0.0
        for fitted, held in splits:
            inputs = np.column_stack(
                [own @ select_forward(own[fitted], y[fitted]), np.ones(len(y))]
            )
            line = np.linalg.lstsq(inputs[fitted], y[fitted], rcond=None)[0]
            total += float(np.abs(inputs[held] @ line / y[held] - 1).sum())
        return total

    best: list[_Set] = []
    for size in range(1, min(_LARGEST_SET + 1, len(wavelengths))):
        start = set(best[-1] if size > 2 else ())
        best.append(min((s for s in combinations(wavelengths, size) if start <= set(s)), key=error))
    return best


def _spared(names: Sequence[str], lost: Collection[str]) -> Mask:
    """The features that name none of these channels, as `r/660nm/940nm` names two."""
    return np.array([not any(f"/{channel}/" in f"{name}/" for channel in lost) for name in names])


def _without(examples: Sequence[Example], lost: Collection[str]) -> list[Example]:
    names = shared_names(examples)
    kept = np.array(names)[_spared(names, lost)]
    return [
        replace(example, features={"names": kept, "values": values})
        for example, values in zip(examples, feature_table(examples, kept.tolist()), strict=True)
    ]
