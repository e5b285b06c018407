"""When a person ate: as recorded, and as their references show where the record is silent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.accuracy.confounders import residuals
from glucopulse.sdk.accuracy.groups import members
from glucopulse.sdk.values.arrays import Floats, Indices

_PEAKS_H = (0.9, 0.7, 1.15, 1.6)
_DAY_H = 24.0
_STEP_H = 1 / 12
_APART_H = 2.0
_SAME_MEAL_H = 0.4
_LEAD_H = 3.0
_UNSURE_H = 0.2
_ON_TIME_H = 0.15
_VISIBLE = 0.2
_FEWEST_TO_SIZE = 2
_FEWEST_TO_TIME = 3
_FAINT = 0.45
# A meal is added or moved only to explain this share of the fasting level, which noise does not.
_LEAST_MISFIT = 0.16
_LEAST_BESIDE_A_RECORD = 0.3
_MOST_ROWS_A_DAY = 100


@dataclass(frozen=True, eq=False)
class Meals:
    """Starts in hours. `inferred_h` are those that the references added or moved."""

    starts_h: Floats
    peak_h: float = _PEAKS_H[0]
    inferred_h: tuple[float, ...] = ()

    def curves(self, hours: Floats, stretch: float = 1.0) -> Floats:
        """A column per meal: a rise to 1 at its peak, and a slower fall."""
        age = np.maximum(hours[:, None] - self.starts_h, 0) / (stretch * self.peak_h)
        curves: Floats = age**2 * np.exp(2 * (1 - age))
        return curves

    def leeway(self, hours: Floats, glucose: Floats, *, doubt_records: bool = False) -> Floats:
        """Columns for what is unsure of inferred meals: each start, and a faint one's size.

        With `doubt_records`, also for each recorded start that glucose did not keep to.
        """
        curves = self.curves(hours)
        rises = np.linalg.lstsq(np.c_[curves, np.ones(len(hours))], glucose, 1e-3)[0][:-1]
        inferred = np.isin(self.starts_h, self.inferred_h)
        rows = (curves > _VISIBLE).sum(axis=0)
        seen = rows >= _FEWEST_TO_SIZE
        usual = np.median(rises[seen]) if seen.any() else 0.0
        faint = ~seen | (rises < _FAINT * usual)
        timed = rows >= _FEWEST_TO_TIME
        shifts = self.curves(hours + _UNSURE_H) - self.curves(hours - _UNSURE_H)
        unsure = inferred
        if doubt_records:
            known = np.c_[curves, shifts * timed, np.ones(len(hours))]
            heights, moves = np.split(np.abs(np.linalg.lstsq(known, glucose, 1e-3)[0][:-1]), 2)
            unsure = inferred | (2 * _UNSURE_H * moves > _ON_TIME_H * heights)
        return np.hstack([shifts[:, unsure & timed], curves[:, inferred & faint]])


def meals_of(hours: Floats, recorded_h: Sequence[float], glucose: Floats | None) -> Meals:
    """The recorded meals, mended wherever one person's glucose rose without one."""
    recorded = np.unique(recorded_h)
    recorded = recorded[np.diff(recorded, prepend=-np.inf) > _SAME_MEAL_H]
    if glucose is None or len(hours) < 2:
        return Meals(recorded)
    rise, day_of = glucose / np.quantile(glucose, 0.15) - 1, (hours - hours.min()) // _DAY_H
    days = [rows[:: 1 + len(rows) // _MOST_ROWS_A_DAY] for rows in members(day_of.astype(np.intp))]
    least = (_LEAST_BESIDE_A_RECORD if len(recorded) else _LEAST_MISFIT) ** 2

    def fitted(peak_h: float, days: Sequence[Indices]) -> tuple[float, Meals]:
        starts = [*recorded]
        misfit = sum(_mend(starts, hours[rows], rise[rows], peak_h, least) for rows in days)
        inferred = tuple(np.setdiff1d(starts, recorded).tolist())
        return misfit + len(inferred) * least, Meals(np.sort(starts), peak_h, inferred)

    # The fullest days are enough to find how quickly this person's glucose peaks.
    fullest = sorted(days, key=len, reverse=True)[:2]
    best = min((fitted(peak_h, fullest) for peak_h in _PEAKS_H), key=lambda tried: tried[0])[1]
    return best if len(days) == len(fullest) else fitted(best.peak_h, days)[1]


def _mend(starts: list[float], hours: Floats, rise: Floats, peak_h: float, least: float) -> float:
    """Add and move meals in `starts` to fit one day's rise, and return the squared misfit."""
    grid = np.arange(hours.min() - _LEAD_H, hours.max(), _STEP_H)
    # One more row, long before any meal, holds the level of a sparse day near fasting.
    hours, rise = np.append(hours, -np.inf), np.append(rise, 0.0)
    candidates, movable = Meals(grid, peak_h).curves(hours), set[float]()

    def near() -> list[float]:
        return [start for start in starts if grid[0] - _LEAD_H < start < grid[-1]]

    def best_beside(others: list[float]) -> tuple[float, float, float]:
        """The misfit of these meals, and the start and gain of the best further one."""
        known = np.column_stack(
            [np.ones(len(hours)), Meals(np.array(others), peak_h).curves(hours)]
        )
        left, _ = residuals(np.column_stack([rise, candidates]), known)
        match, norms = left[:, 0] @ left[:, 1:], (left[:, 1:] ** 2).sum(axis=0)
        free = (np.abs(grid[:, None] - others) >= _APART_H).all(axis=1)
        # The floor keeps the faint end of a curve from passing for a huge meal.
        gains = free * np.maximum(match, 0) ** 2 / np.maximum(norms, 0.05)
        return float(left[:, 0] @ left[:, 0]), float(grid[gains.argmax()]), float(gains.max())

    for _ in range(int(_DAY_H / _APART_H)):
        misfit, start, gain = best_beside(near())
        if adding := gain > least:
            starts.append(start)
            movable.add(start)
            misfit -= gain
        before = misfit
        for old in near():
            without, start, gain = best_beside([other for other in near() if other != old])
            if without - gain < misfit - (1e-6 if old in movable else least):
                starts[starts.index(old)], misfit = start, without - gain
                movable.add(start)
        if not adding and misfit == before:
            break
    return misfit
