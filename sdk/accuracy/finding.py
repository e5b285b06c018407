"""Whether a model beats every sensor-free guess by more than chance, and that in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from glucopulse.sdk.accuracy.control import shifted_errors
from glucopulse.sdk.accuracy.groups import FEWEST_GROUPS, Groups
from glucopulse.sdk.accuracy.scores import class_weights
from glucopulse.sdk.accuracy.significance import SIGNIFICANT, gain_p_value
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.values.arrays import Floats

SHIFTED = "shifted-control"
# Stand-ins are never from exactly the same hour, which alone leaves the control a little behind.
_LEAST_GAIN_ON_CONTROL = 0.05
_NOT_SHOWN = "Not shown to beat guessing without the sensor."


@dataclass(frozen=True)
class Comparison:
    """The model against one rival. `error_pct` is the rival's MARD or balanced error.

    `chance` is how often luck alone gives such a gain; `ahead_in` counts the groups that it won.
    """

    error_pct: float
    ahead_in: int
    chance: float
    beaten: bool


@dataclass(frozen=True)
class Finding:
    """The verdict, its reasons, and the comparisons that it rests on."""

    beats_baselines: bool
    headline: str
    reasons: tuple[str, ...]
    comparisons: dict[str, Comparison]


def find(trial: Trial, groups: Groups, *, by_person: bool) -> Finding:
    """Judge held-out answers. `by_person` says that whole people were held out."""
    weights = class_weights(trial.references) if trial.classes else 1.0
    errors = weights * trial.errors(trial.estimates)
    rivals = {name: weights * trial.errors(guess) for name, guess in trial.baselines.items()}
    across_people = by_person and groups.kind == "people"
    rivals[SHIFTED] = weights * shifted_errors(trial, groups, across_people=across_people)
    comparisons = {name: compare(errors, rival, groups) for name, rival in rivals.items()}
    if errors.mean() > (1 - _LEAST_GAIN_ON_CONTROL) * rivals[SHIFTED].mean():
        comparisons[SHIFTED] = replace(comparisons[SHIFTED], beaten=False)

    best = best_baseline(comparisons)
    error_pct, best_pct = 100 * float(errors.mean()), comparisons[best].error_pct
    if trial.classes:
        figures = f"Balanced accuracy is {100 - error_pct:.1f}%, against {100 - best_pct:.1f}%"
    else:
        figures = f"MARD is {error_pct:.1f}%, against {best_pct:.1f}%"
    reasons = [f"{figures} for the best guess without the sensor ({best})."]

    if error_pct >= best_pct - 1e-9:
        headline = "No better than guessing without the sensor."
        return Finding(False, headline, tuple(reasons), comparisons)
    doubt = _doubt(trial, groups, comparisons, across_people)
    reasons.append(
        doubt
        or f"Its lead over every baseline and the shifted control is beyond chance across "
        f"{groups.kind} ({groups.count} tested)."
    )
    if groups.note:
        reasons.append(groups.note)
    headline = _NOT_SHOWN if doubt else "Better than every guess without the sensor."
    return Finding(not doubt, headline, tuple(reasons), comparisons)


def best_baseline(comparisons: Mapping[str, Comparison]) -> str:
    """The name of the baseline with the least error; of equals, the first."""
    names = (name for name in comparisons if name != SHIFTED)
    return min(names, key=lambda name: round(comparisons[name].error_pct, 9))


def compare(errors: Floats, rival: Floats, groups: Groups) -> Comparison:
    """Beaten takes a gain beyond chance, and one in each of the days or people if they are few."""

    def wins(within: Groups) -> int:
        return int(np.sum(np.bincount(within.numbers, rival - errors) > 1e-9))

    chance = gain_p_value(errors, rival, groups.bundles)
    steady = groups.coarser is None or wins(groups.coarser) == groups.coarser.count
    return Comparison(
        100 * float(rival.mean()), wins(groups), chance, chance <= SIGNIFICANT and steady
    )


def _doubt(
    trial: Trial, groups: Groups, comparisons: Mapping[str, Comparison], across_people: bool
) -> str | None:
    if groups.count < FEWEST_GROUPS:
        return (
            f"It takes {FEWEST_GROUPS} people, days or blocks of time to tell a gain from luck, "
            f"and the {groups.kind} tested number {groups.count}. Add more."
        )
    for name, comparison in comparisons.items():
        if comparison.beaten:
            continue
        if name == SHIFTED:
            source = "another person" if across_people else "another day or hour"
            return (
                f"Its own answers from {source} do about as well, so drift or routine could "
                "explain the lead."
            )
        if groups.coarser and comparison.chance <= SIGNIFICANT:
            return f"It leads the {name} baseline in only some of the {groups.coarser.kind}."
        return (
            f"Its lead over the {name} baseline could be chance (p = {comparison.chance:.2f}; "
            f"{groups.kind} won: {comparison.ahead_in} of {groups.count})."
        )
    return _second_measure_doubt(trial)


def _second_measure_doubt(trial: Trial) -> str | None:
    """A model must not win on the tested figure by giving up the other one that people read."""
    for name, guess in trial.baselines.items():
        if trial.classes:
            if trial.errors(guess).sum() <= trial.errors(trial.estimates).sum():
                return f"The {name} baseline is right at least as often overall."
        elif np.linalg.norm(guess - trial.references) <= np.linalg.norm(
            trial.estimates - trial.references
        ):
            return f"The {name} baseline has a lower RMSE: it makes fewer large errors."
    return None
