"""The one verdict: whether held-out answers beat every rival beyond luck, in plain words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glucopulse.sdk.accuracy.confounders import design_warnings
from glucopulse.sdk.accuracy.control import CONTROLS
from glucopulse.sdk.accuracy.evidence import SIZES, Evidence, beyond_confounders
from glucopulse.sdk.accuracy.groups import FEWEST_GROUPS, Groups
from glucopulse.sdk.accuracy.notes import limits, listed
from glucopulse.sdk.accuracy.scores import class_weights
from glucopulse.sdk.accuracy.sufficiency import Shortfall
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.values.arrays import Floats

SIGNIFICANT = 0.05
SIGNIFICANT_BY_RATIOS = 0.1
"""Beyond the confounders, for a model of ratios alone, which they are not known to move."""
LEAST_GAIN = 0.1
"""The share of a rival's error that the model must take away."""
RULES = 2
"""Raised whenever the verdict gets harder to pass, so that stored profiles are judged anew."""


@dataclass(frozen=True)
class Comparison:
    """The model against one rival, whose MARD or balanced error is `error_pct`."""

    error_pct: float
    ahead_in: int
    p_value: float
    beaten: bool

    chance = property(lambda self: self.p_value)  # Its name in release 0.1.0.


@dataclass(frozen=True)
class Verdict:
    """Held-out errors in percent (MARD, or balanced error), and what stands against the model.

    `notes` say what it rests on and what was missing. `reasons` tell the whole of it.
    """

    error_pct: float
    baseline: str
    baseline_error_pct: float
    shortfalls: tuple[Shortfall, ...]
    comparisons: dict[str, Comparison] = field(default_factory=dict)
    headline: str = ""
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rules: int = 1
    evidence: Evidence | None = None

    @property
    def verified(self) -> bool:
        """Whether nothing stands against it."""
        return not self.shortfalls

    beats_baselines = verified

    @property
    def outdated(self) -> bool:
        """Whether it was reached under easier rules than today's."""
        return self.rules < RULES

    @classmethod
    def from_card(cls, card: Mapping[str, Any]) -> "Verdict":
        """The reverse of `dataclasses.asdict`, for a card of any release."""
        typed: dict[str, Any] = {name: tuple(card.get(name, ())) for name in ("reasons", "notes")}
        typed["shortfalls"] = tuple(Shortfall(**each) for each in card["shortfalls"])
        typed["comparisons"] = {n: Comparison(**c) for n, c in card.get("comparisons", {}).items()}
        if found := card.get("evidence"):
            typed["evidence"] = Evidence(**found | {"taken_out": tuple(found["taken_out"])})
        return cls(**{**card, **typed})


def judge(
    trial: Trial, groups: Groups, *, across_people: bool, lacking: Sequence[Shortfall] = ()
) -> Verdict:
    """Judge a trial. `across_people` says that people were held out; `lacking` faults the data."""
    weights = class_weights(trial.references) if trial.classes else 1.0
    errors = weights * trial.errors(trial.estimates)
    rivals = {name: trial.errors(guess) for name, guess in trial.baselines.items()}
    for name, control in CONTROLS.items():
        if (own := control.errors(trial, groups, across_people)) is not None:
            rivals[name] = own
    comparisons = {name: _compare(errors, weights * own, groups) for name, own in rivals.items()}

    best = min(trial.baselines, key=lambda name: round(comparisons[name].error_pct, 9))
    error_pct, best_pct = 100 * float(errors.mean()), comparisons[best].error_pct
    figures = f"MARD is {error_pct:.1f}%, against {best_pct:.1f}%"
    if trial.classes:
        figures = f"Balanced accuracy is {100 - error_pct:.1f}%, against {100 - best_pct:.1f}%"
    reasons = [f"{figures} for the best guess without the sensor ({best})."]
    more = "Add more people." if across_people else "Add another day of measurements around meals."
    shortfalls, evidence = [*lacking], beyond_confounders(trial)
    confounded = _confounded(trial, evidence)
    if error_pct >= best_pct - 1e-9:
        headline = "No better than guessing without the sensor."
        problem = f"On held-out data it did no better than a guess. {reasons[0]}"
        advice = f"{more} If that does not help, this sensor does not show glucose here."
        shortfalls.append(Shortfall("no-gain", problem, advice))
    elif doubt := _doubt(trial, groups, comparisons) or confounded:
        headline = "Not shown to beat guessing without the sensor."
        if doubt[0] == "confounded":
            headline = "Ahead of guessing, but not shown to follow glucose itself."
        shortfalls.append(Shortfall(*doubt, more))
        reasons.append(str(shortfalls[-1]))
    elif lacking:
        headline = "Ahead of guessing, but these data cannot prove it."
        reasons += map(str, lacking)
    else:
        headline = "Better than every guess without the sensor."
        tested = f"{groups.kind} ({groups.count} tested)"
        reasons.append(
            f"Its lead over every baseline and control is beyond chance across {tested}."
        )
        if evidence.taken_out:
            reasons.append(f"It knows something beyond {_beyond(evidence)}.")
    notes = (
        *design_warnings(trial.examples),
        *limits(trial, evidence, holds=not confounded),
        *filter(None, [groups.note]),
    )
    said = headline, (*reasons, *notes), notes
    return Verdict(
        error_pct, best, best_pct, tuple(shortfalls), comparisons, *said, RULES, evidence
    )


def _confounded(trial: Trial, evidence: Evidence) -> tuple[str, str] | None:
    by_ratios = trial.by_ratios is not None and trial.by_ratios.mean() > 0.5
    lenient = by_ratios and SIZES not in evidence.taken_out
    if evidence.p_value <= (SIGNIFICANT_BY_RATIOS if lenient else SIGNIFICANT):
        return None
    return "confounded", f"It has not shown that it knows anything beyond {_beyond(evidence)}."


def _beyond(evidence: Evidence) -> str:
    p = "< 0.01" if evidence.p_value < 0.01 else f"= {evidence.p_value:.2f}"
    return f"{listed(evidence.taken_out) or 'whose pulse it is'} (r = {evidence.r:.2f}, p {p})"


def _compare(errors: Floats, rival: Floats, groups: Groups) -> Comparison:
    """Beaten takes a clear gain beyond chance, and one in each day or person if they are few."""

    def wins(within: Groups) -> int:
        return int(np.sum(np.bincount(within.numbers, rival - errors) > 1e-9))

    p_value = groups.gain_p_value(rival - errors)
    steady = groups.coarser is None or wins(groups.coarser) == groups.coarser.count
    clear = bool(errors.mean() <= (1 - LEAST_GAIN) * rival.mean())
    beaten = p_value <= SIGNIFICANT and steady and clear
    return Comparison(100 * float(rival.mean()), wins(groups), p_value, beaten)


def _doubt(
    trial: Trial, groups: Groups, comparisons: Mapping[str, Comparison]
) -> tuple[str, str] | None:
    """The first thing that stands against a model that is ahead, as a code and a sentence."""
    if groups.count < FEWEST_GROUPS:
        return "chance", (
            f"It takes {FEWEST_GROUPS} people, days or blocks of time to tell a gain from luck, "
            f"and the {groups.kind} tested number {groups.count}."
        )
    for name, rival in comparisons.items():
        if rival.beaten:
            continue
        if name in CONTROLS:
            return CONTROLS[name].code, CONTROLS[name].problem
        lead = f"Its lead over the {name} baseline"
        if rival.p_value > SIGNIFICANT:
            won = f"{groups.kind} won: {rival.ahead_in} of {groups.count}"
            return "chance", f"{lead} could be chance (p = {rival.p_value:.2f}; {won})."
        or_patchy = (
            f", or holds in only some of the {groups.coarser.kind}" if groups.coarser else ""
        )
        return "chance", f"{lead} is under {LEAST_GAIN:.0%} of its error{or_patchy}."
    # A model must not win on the tested figure by giving up the other one that people read.
    right = trial.references
    for name, guess in trial.baselines.items():
        if trial.classes:
            if np.sum(guess == right) >= np.sum(trial.estimates == right):
                return "chance", f"The {name} baseline is right at least as often overall."
        elif np.linalg.norm(guess - right) <= np.linalg.norm(trial.estimates - right):
            return "chance", f"The {name} baseline has a lower RMSE: it makes fewer large errors."
    return None
