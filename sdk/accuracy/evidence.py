"""Whether estimates still follow glucose once the confounders are taken out of both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.accuracy.confounders import CONFOUNDERS, residuals
from glucopulse.sdk.accuracy.groups import FEWEST_GROUPS, members, numbered
from glucopulse.sdk.accuracy.meals import meals_of
from glucopulse.sdk.accuracy.sufficiency import FEWEST_PAIRS
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.folds import in_time_order
from glucopulse.sdk.values.arrays import Floats, Indices, Mask

CLOCK, MEALS, SIZES = "the clock", "meal times", "the size of each meal"
TWO_GROUPS = "a split of the people into two groups"
_WEEK_H = 168.0
_STRETCHES = (0.8, 1.3)
_ROUTINE_COLUMNS = len(_STRETCHES) + 2
_LEAST_SD_WITHIN = 0.07
_MOSTLY = 0.7
# The correlations that a useful sensor is supposed to have left, each with its prior weight.
_USEFUL = ((0.25, 0.15), (0.6, 0.7), (0.85, 0.15))


@dataclass(frozen=True)
class Evidence:
    """`r` is the correlation of what `taken_out` leaves. `p_value` allows for any number of looks.

    `within_person_r` is the plain correlation about each person's own mean. It is None where their
    glucose varied too little, and then people were compared with each other instead.
    """

    r: float
    p_value: float
    taken_out: tuple[str, ...]
    inferred_meals: int
    within_person_r: float | None


@dataclass(frozen=True, eq=False)
class _Spell:
    """One person's week at most. `routine` has slopes that people can share; `own` has none."""

    routine: Floats
    own: Floats
    taken_out: tuple[str, ...] = ()
    inferred_meals: int = 0


def beyond_confounders(trial: Trial) -> Evidence:
    """Within each person where their glucose varied enough to tell, else between people."""
    order = in_time_order(trial.examples)
    examples = [trial.examples[position] for position in order]
    people = members(numbered(example.subject for example in examples))
    sides = _sides(trial)[order]
    count, right = sides.shape[1], np.hsplit(sides, 2)[1]
    within = len(people) < FEWEST_GROUPS or _varies_within(right, people)
    glucose = right[:, 0] if within and count == 2 else None
    by_ratios = np.zeros(len(order), bool) if trial.by_ratios is None else trial.by_ratios[order]
    columns = {name: make(examples) for name, make in CONFOUNDERS.items()}
    table = np.hstack([sides, *columns.values(), np.zeros((len(order), _ROUTINE_COLUMNS))])

    spells, freedom = [], 0
    for rows in _spells(examples, people):
        own = [examples[row] for row in rows]
        spells.append(
            spell := _spell(own, None if glucose is None else glucose[rows], by_ratios[rows])
        )
        table[rows, -_ROUTINE_COLUMNS:] = spell.routine
        if within:
            own_slopes = [table[rows, count:]] if len(rows) >= FEWEST_PAIRS else []
            table[rows], rank = residuals(table[rows], np.hstack([spell.own, *own_slopes]))
            freedom += len(rows) - rank
    if within:
        plain = np.vstack([sides[rows] - sides[rows].mean(axis=0) for rows in people])
    else:
        table = np.array([table[rows].mean(axis=0) for rows in people])
        table, freedom = table - table.mean(axis=0), len(people) - 1
        plain = table[:, :count]
    names = [name for spell in spells for name in spell.taken_out if within or name != SIZES]
    if not (within or trial.classes or columns["meter"].size or columns["site"].size):
        table = np.column_stack([table, _two_groups(plain[:, 0], plain)])
        names.append(TWO_GROUPS)
    left, rank = residuals(table[:, :count], table[:, count:])

    x, y = np.hsplit(left, 2)
    r = _correlation(x, y, steepest=_slope(*np.hsplit(plain, 2)))
    independent = (freedom - rank) / (_redundancy(x, y) if within else 1)
    names += [name for name, column in columns.items() if column.size]
    said, right = np.hsplit(plain, 2)
    return Evidence(
        r,
        anytime_p_value(r, independent),
        tuple(dict.fromkeys(names)),
        sum(spell.inferred_meals for spell in spells),
        _correlation(said, right) if within else None,
    )


def anytime_p_value(r: float, freedom: float) -> float:
    """How much likelier `r` is for a sensor that knows nothing than for a useful one, at most 1.

    With no true correlation its inverse is a supermartingale, so the odds that it ever falls to p
    as pairs are added are at most p (Ville's inequality). The likelihood is the leading term of
    the sample correlation's density.
    """
    logs = [
        math.log(weight)
        + freedom / 2 * math.log1p(-(rho**2))
        - (freedom - 0.5) * math.log1p(-rho * r)
        for rho, weight in _USEFUL
    ]
    return math.exp(-max(np.logaddexp.reduce(logs), 0.0)) if freedom >= 2 else 1.0


def _sides(trial: Trial) -> Floats:
    """Estimates beside references: a column each, or one for each of a study's own classes."""
    if trial.classes and (trial.levels is None or any(e.label for e in trial.examples)):
        labels = trial.estimates, trial.references
        return np.hstack([np.equal.outer(side, trial.classes) for side in labels], dtype=float)
    said = trial.estimates if trial.levels is None else trial.levels
    return np.column_stack([said, np.array([e.glucose_mg_dl for e in trial.examples], float)])


def _varies_within(right: Floats, people: Sequence[Indices]) -> bool:
    values = np.log(right) if right.shape[1] == 1 else right
    squares = sum(len(rows) * values[rows].var(axis=0).sum() for rows in people)
    repeats = len(right) - len(people)
    return bool(repeats >= FEWEST_PAIRS and squares / repeats >= _LEAST_SD_WITHIN**2)


def _two_groups(said: Floats, sides: Floats) -> Floats:
    """A stand-in for a second meter or site: the step in each side that best fits the answers."""
    orders, below = np.argsort(sides, axis=0), np.arange(1, len(said))[:, None]
    gains = np.cumsum(said[orders], axis=0)[:-1] ** 2 / (below * (len(said) - below))
    steps = np.argsort(orders, axis=0) > gains.argmax(axis=0)
    return np.asarray(steps - steps.mean(axis=0), np.float64)


def _hours(examples: Sequence[Example]) -> Floats:
    return np.array([e.time.timestamp() / 3600 if e.time else np.nan for e in examples])


def _spells(examples: Sequence[Example], people: Sequence[Indices]) -> list[Indices]:
    """Each person's rows by week, which bounds the work. Those without a time stand apart."""
    hours, spells = _hours(examples), []
    for rows in people:
        weeks = np.nan_to_num((hours[rows] - np.fmin.reduce(hours[rows])) // _WEEK_H, nan=-1)
        spells += [rows[week] for week in members(weeks.astype(np.intp))]
    return spells


def _spell(examples: Sequence[Example], glucose: Floats | None, by_ratios: Mask) -> _Spell:
    hours, own = _hours(examples), [np.ones((len(examples), 1))]
    if np.isnan(hours[0]):
        return _Spell(np.zeros((len(hours), _ROUTINE_COLUMNS)), own[0])
    meals = meals_of(
        hours, [e.meal_time.timestamp() / 3600 for e in examples if e.meal_time], glucose
    )
    names = [CLOCK, MEALS] if glucose is not None or len(meals.starts_h) else [CLOCK]
    # The pulse's shape tells how large a meal was and when it truly began. Only ratios may take
    # credit for knowing those.
    by_shape = bool(by_ratios.mean() < _MOSTLY)
    if glucose is not None:
        own.append(meals.leeway(hours, glucose, doubt_records=by_shape))
    if by_shape and MEALS in names:
        own.append(meals.curves(hours))
        names.append(SIZES)
    # Within one full day, the hour and the drift are left to the shifted control.
    days, full = bool(np.ptp(hours) > 24), len(hours) >= FEWEST_PAIRS
    if days and full:
        own.append((hours[:, None] - hours.mean()) / np.ptp(hours))
    turn = np.array([e.time.hour + e.time.minute / 60 for e in examples if e.time]) * np.pi / 12
    clock = [(days or not full) * wave(turn) for wave in (np.sin, np.cos)]
    responses = [meals.curves(hours, stretch).sum(axis=1) for stretch in _STRETCHES]
    routine = np.column_stack([*responses, *clock])
    return _Spell(routine, np.hstack(own), tuple(names), len(meals.inferred_h))


def _slope(x: Floats, y: Floats) -> float:
    return float(np.sum(x * y) / max(np.sum(x * x), 1e-9))


def _correlation(x: Floats, y: Floats, steepest: float = math.inf) -> float:
    """From the share of y that x explains, at a slope no steeper than the sensor's overall one.

    Without that limit the faintest trace of a meal, magnified, could match by luck.
    """
    slope, total = min(_slope(x, y), max(steepest, 0.0)), float(np.sum(y * y))
    explained = (total - float(np.sum((y - slope * x) ** 2))) / max(total, 1e-9)
    return math.copysign(math.sqrt(min(max(explained, 0.0), 1.0)), slope)


def _redundancy(x: Floats, y: Floats) -> float:
    """How many neighbouring rows are worth one, by Bartlett's formula for the slope of y on x."""
    errors = y - _slope(x, y) * x
    scale, total = max(float(np.sum(x * x) * np.sum(errors * errors)), 1e-18), 1.0
    for lag in range(1, len(x) // 3):
        own, theirs = (float(np.sum(side[lag:] * side[:-lag])) for side in (x, errors))
        if min(own, theirs) <= 0:
            break
        total += 2 * own * theirs / scale
    return total
