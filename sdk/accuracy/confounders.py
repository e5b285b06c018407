"""What else moves a pulse, as columns of numbers, and whether it goes with glucose."""

from collections.abc import Callable, Hashable, Sequence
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


def design_warnings(examples: Sequence[Example]) -> list[str]:
    """A warning each for meter and site, if glucose or class differs between them."""
    warnings = []
    if any(example.glucose_mg_dl is None for example in examples):
        labels = numbered(example.label for example in examples)
        right, what = np.eye(labels.max() + 1)[labels], "class"
    else:
        right, what = np.log(np.array([[e.glucose_mg_dl] for e in examples], float)), "glucose"
    several = len({example.subject for example in examples}) > 1
    for field in ("meter", "site"):
        if (columns := _named(examples, field)).size:
            # One person's measurements count once on each meter.
            keys: list[Hashable] = [(e.subject, getattr(e, field)) for e in examples]
            units = members(numbered(keys) if several else np.arange(len(examples)))
            values = np.array([right[rows].mean(axis=0) for rows in units])
            share, p_value = _explained(values, columns[[rows[0] for rows in units]])
            if share >= _LEAST_SHARE_TO_WARN and p_value <= _WARN_AT_P:
                warnings.append(
                    f"The {field} goes with {what}: it explains {share:.0%} of the variation, so a "
                    f"model can look good by recognising the {field}. Use each {field} alike at "
                    "every level of glucose."
                )
    return warnings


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
