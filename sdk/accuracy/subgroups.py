"""Errors by person, meter, site and covariate, each beside its own baselines."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from glucopulse.sdk.accuracy.groups import FEWEST_GROUPS, independent_groups
from glucopulse.sdk.accuracy.sufficiency import FEWEST_PAIRS
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.values.arrays import Indices
from glucopulse.sdk.values.study import StudyRow

PERSON = "person"
_UNKNOWN, _RARER = "(not recorded)", "(rarer values)"
_MOST_NUMBERS = 6
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Subgroup:
    """The answers for one person, meter, site or value of a covariate.

    Errors are MARD, or the share wrong for labels. `lead_pct` is how far the model's lies below
    that of `baseline`, the best here. Its interval resamples `units`, and is NaN if `too_small`.
    """

    n: int
    people: int
    refused: int
    error_pct: float = math.nan
    bias_mg_dl: float = math.nan
    baseline: str = ""
    baseline_error_pct: dict[str, float] = field(default_factory=dict)
    lead_pct: float = math.nan
    lead_ci95: tuple[float, float] = (math.nan, math.nan)
    units: str = "people"
    too_small: bool = True


def by_group(
    trial: Trial,
    covariates: Sequence[Mapping[str, float | str]] = (),
    refused: Sequence[StudyRow] = (),
) -> dict[str, dict[str, Subgroup]]:
    """Subgroups by everything that varies. `covariates` are in step with the trial."""
    # A refused recording's own device id is not kept, so its person's meter stands in.
    meters = {example.subject: example.meter for example in trial.examples}
    columns: dict[str, Sequence[float | str | None]] = {
        PERSON: [*trial.subjects, *(row.subject for row in refused)],
        "meter": [e.meter for e in trial.examples]
        + [r.meter or meters.get(r.subject) for r in refused],
        "site": [example.site for example in trial.examples] + [row.site for row in refused],
    }
    noted = [*(covariates or [{}] * len(trial.subjects)), *(row.covariates for row in refused)]
    for name in dict.fromkeys(name for row in noted for name in row):
        columns[f"{name} (column)" if name in columns else name] = [r.get(name) for r in noted]
    found = {}
    for name, values in columns.items():
        levels = _levels(values, math.inf if name in (PERSON, "meter") else _MOST_LEVELS)
        if len(levels) > 1:
            found[name] = {
                level: _subgroup(trial, rows, of_people=name != PERSON)
                for level, rows in levels.items()
            }
    return found


def _levels(values: Sequence[float | str | None], most: float) -> dict[str, Indices]:
    """The rows of each value, or of each third of a quantity."""
    numbers = np.array([math.nan if isinstance(v, str) else v for v in values], dtype=np.float64)
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if len(distinct):
        edges = distinct
        if len(distinct) > _MOST_NUMBERS:
            edges = np.unique(np.nanquantile(numbers, [1 / 3, 2 / 3, 1], method="lower"))
        place = np.searchsorted(edges, numbers)
        parts = [np.flatnonzero(place == number) for number in range(len(edges))]
        levels = {_span(numbers[rows].min(), numbers[rows].max()): rows for rows in parts}
    else:
        texts = np.array([value or "" for value in values], dtype=object)
        counts = Counter(text for text in texts if text)
        kept = [*counts]
        if len(kept) > most:  # Free text or an identifier, most likely.
            kept = [text for text, count in counts.most_common(int(most) - 1) if count > 1]
        levels = {text: np.flatnonzero(texts == text) for text in sorted(kept, key=_counted)}
        levels[_RARER] = np.flatnonzero(~np.isin(texts, [*kept, ""]))
    levels[_UNKNOWN] = np.flatnonzero([value in (None, "") for value in values])
    return {level: rows for level, rows in levels.items() if len(rows)}


def _counted(text: str) -> str:
    """Sorts p2 before p10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), text)


def _span(lowest: float, highest: float) -> str:
    return f"{lowest:.10g}" if lowest == highest else f"{lowest:.10g} to {highest:.10g}"


def _subgroup(trial: Trial, rows: Indices, *, of_people: bool) -> Subgroup:
    """Rows past the trial's last are refused recordings."""
    refused, rows = int(np.sum(rows >= len(trial.subjects))), rows[rows < len(trial.subjects)]
    if not len(rows):
        return Subgroup(0, 0, refused)
    errors = 100 * trial.errors(trial.estimates)[rows]
    rivals = {name: 100 * trial.errors(guess)[rows] for name, guess in trial.baselines.items()}
    best = min(rivals, key=lambda name: round(rivals[name].mean(), 9))
    subjects = [trial.subjects[row] for row in rows]
    times = [trial.times[row] for row in rows] if trial.times else None
    groups = independent_groups(subjects, times, by_person=False)
    # Many days of two people say nothing of a meter or a skin tone, if the study has more people.
    needed = "people" if of_people and len(set(trial.subjects)) >= FEWEST_GROUPS else "days"
    too_small = (
        len(rows) < FEWEST_PAIRS
        or groups.count < FEWEST_GROUPS
        or groups.kind not in ("people", needed)
    )
    leads = rivals[best] - errors
    bias = math.nan if trial.classes else (trial.estimates - trial.references)[rows].mean()
    return Subgroup(
        n=len(rows),
        people=len(set(subjects)),
        refused=refused,
        error_pct=float(errors.mean()),
        bias_mg_dl=float(bias),
        baseline=best,
        baseline_error_pct={name: float(own.mean()) for name, own in rivals.items()},
        lead_pct=float(leads.mean()),
        lead_ci95=(math.nan, math.nan) if too_small else groups.mean_range(leads),
        units=needed if too_small else groups.kind,
        too_small=too_small,
    )
