"""What else moves a pulse, as columns of numbers, and whether it goes with glucose."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import special

from glucopulse.sdk.accuracy.conditions import KINDS
from glucopulse.sdk.accuracy.groups import members, numbered
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.pulse_rate import pulse_rate_of
from glucopulse.sdk.values.arrays import Floats

_LEAST_SHARE_TO_WARN = 0.1
_WARN_AT_P = 0.05
_MOST_KINDS = 50


def _measured(values: Sequence[float | None]) -> Floats:
    """A quantity at unit spread, and a flag where it is missing."""
    numbers = np.array(values, dtype=np.float64)
    if (missing := np.isnan(numbers)).all():
        return np.empty((len(numbers), 0))
    scaled = np.nan_to_num(numbers - np.nanmean(numbers)) / max(float(np.nanstd(numbers)), 1e-6)
    return np.column_stack([scaled, missing])


def _named(examples: Sequence[Example], field: str) -> Floats:
    """A column per meter or site, bar one that is simply one person's own."""
    levels = numbered(getattr(example, field) for example in examples)
    level_of, person_of = np.unique([levels, numbered(e.subject for e in examples)], axis=1)
    one_of_several = np.bincount(person_of)[person_of] > 1
    kept = np.flatnonzero(np.bincount(level_of, 1 + one_of_several) > 1)
    return np.equal.outer(levels, kept if levels.max() else kept[:0]).astype(np.float64)


def _conditions(examples: Sequence[Example], kind: str) -> Floats:
    """Each reading of that kind that varies. A pulse need not answer warmth or pressure evenly."""
    columns = [np.empty((len(examples), 0))]
    for name in sorted({n for e in examples for n in e.conditions if n.startswith(f"{kind}/")}):
        values = np.array([example.conditions.get(name, np.nan) for example in examples])
        if (spread := np.nanstd(values)) > 1e-9 * np.nanmax(np.abs(values)):
            scaled = (values - np.nanmean(values)) / spread
            powers = [scaled] if kind == "motion" else [scaled, scaled**2]
            columns += [_measured(power.tolist()) for power in powers]
    return np.hstack(columns)


CONFOUNDERS: dict[str, Callable[[Sequence[Example]], Floats]] = {
    "pulse rate": lambda examples: _measured([pulse_rate_of(example) for example in examples]),
    "meter": lambda examples: _named(examples, "meter"),
    "site": lambda examples: _named(examples, "site"),
    **{kind: partial(_conditions, kind=kind) for kind in KINDS},
}
"""Each one beside the clock and meals. It gives no column where it is unknown or constant."""


def design_warnings(
    examples: Sequence[Example], covariates: Sequence[Mapping[str, float | str]] = ()
) -> list[str]:
    """A warning for meter and site wherever glucose, class or a covariate differs between them.

    `covariates` are in step with the examples.
    """
    warnings = []
    facts: dict[str, list[float | str | None]] = {"class": [e.label for e in examples]}
    if all(example.glucose_mg_dl is not None for example in examples):
        facts["glucose"] = np.log(np.array([e.glucose_mg_dl for e in examples], float)).tolist()
    for field in ("meter", "site"):
        for what, values in facts.items():
            if share := _share(examples, field, values, _WARN_AT_P):
                warnings.append(
                    f"The {field} goes with {what}: it explains {share:.0%} of the variation, so a "
                    f"model can look good by recognising the {field}. Use each {field} alike at "
                    "every level of glucose."
                )
        names = sorted({name for each in covariates for name in each})
        for name in names:
            values = [each.get(name) for each in covariates]
            if share := _share(examples, field, values, _WARN_AT_P / len(names)):
                warnings.append(
                    f"The {field} goes with {name}: it explains {share:.0%} of the variation, so a "
                    f"difference by {name} may be one by {field}. Use each {field} alike in every "
                    "group."
                )
    return warnings


def _share(
    examples: Sequence[Example], field: str, given: Sequence[float | str | None], at_p: float
) -> float:
    """How much of a fact the meter or site explains, or 0 if that is little or could be luck."""
    examples = [e for e, value in zip(examples, given, strict=True) if value is not None]
    given = [value for value in given if value is not None]
    if not (given and (columns := _named(examples, field)).size):
        return 0
    if any(isinstance(value, str) for value in given):
        kinds = numbered(given)
        right = np.equal.outer(kinds, np.argsort(-np.bincount(kinds))[:_MOST_KINDS]).astype(float)
    else:
        right = np.array(given, float)[:, None]
    # One person's measurements count once on each meter.
    keys: list[Hashable] = [(e.subject, getattr(e, field)) for e in examples]
    several = len({example.subject for example in examples}) > 1
    units = members(numbered(keys) if several else np.arange(len(examples)))
    values = np.array([right[rows].mean(axis=0) for rows in units])
    share, p_value = _explained(values, columns[[rows[0] for rows in units]])
    return share if share >= _LEAST_SHARE_TO_WARN and p_value <= at_p else 0


def _explained(values: Floats, columns: Floats) -> tuple[float, float]:
    """The share of variance that the columns explain, and the F test's p-value."""
    centred = values - values.mean(axis=0)
    left, rank = residuals(centred, columns - columns.mean(axis=0))
    total, freedom = float(np.sum(centred**2)), len(values) - 1 - rank
    if min(rank, freedom) < 1 or total < 1e-12:
        return 0.0, 1.0
    unexplained = min(float(np.sum(left**2)) / total, 1.0)
    return 1 - unexplained, float(special.betainc(freedom / 2, rank / 2, unexplained))


def residuals(table: Floats, known: Floats) -> tuple[Floats, int]:
    """What the columns of `known`, each about 1 in size, leave of a table's; and their rank."""
    directions, sizes, _ = np.linalg.svd(known, full_matrices=False)
    basis = directions[:, sizes > 1e-2]
    return table - basis @ (basis.T @ table), basis.shape[1]
