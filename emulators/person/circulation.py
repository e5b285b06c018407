"""What meals, activity and lows do to the pulse, whether or not the sensor sees glucose."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from glucopulse.emulators.noise import Noise
from glucopulse.emulators.person.days import DAY_S, NIGHT_BEFORE_S, Days, day_of
from glucopulse.sdk.values.arrays import Floats

CONFOUNDERS = ("rate", "shape", "perfusion")

# Change in the natural log of heart rate, reflected wave and pulse depth. docs/qa.md has sources.
_AFTER_A_MEAL = np.array([0.113, -0.33, 0.15])
_IN_ACTIVITY = np.array([0.3, -0.35, 0.25])
_AT_55_MG_DL = np.array([0.105, -0.2, -0.2])
_MEAL_PEAKS_S = np.array([50, 60, 60]) * 60.0
_QUICKENING_S = 45.0
_RECOVERY_S = 300.0
_STEP_S = 20.0
_DAYS_KEPT = 16


class State(NamedTuple):
    """Beats gained on the resting rate, and three factors that are 1 at rest."""

    extra_beats: Floats
    rate: Floats
    reflection: Floats
    perfusion: Floats


class Circulation:
    """A table for each day, since the beat's phase is an integral and must not depend on cuts."""

    def __init__(
        self, noise: Noise, days: Days, heart_hz: float, acting: Collection[str], scatter: float
    ) -> None:
        self._noise = noise
        self._days = days
        self._heart_hz = heart_hz
        self._acting = np.array([name in acting for name in CONFOUNDERS])
        self._scatter = scatter
        self._tables: dict[float, tuple[Floats, ...]] = {}

    def at(self, seconds: Floats) -> State:
        """The state at each moment."""
        state = np.ones((4, len(seconds)))
        state[0] = 0
        if self._scatter or self._acting.any():
            days = day_of(seconds)
            for day in np.unique(days):
                moments, *columns = self._table(day)
                today = days == day
                for row, column in zip(state, columns, strict=True):
                    row[today] = np.interp(seconds[today], moments, column)
        return State(*state)

    def _table(self, day: float) -> tuple[Floats, ...]:
        if day not in self._tables:
            if len(self._tables) >= _DAYS_KEPT:
                self._tables.clear()
            self._tables[day] = self._work_out(day)
        return self._tables[day]

    def _work_out(self, day: float) -> tuple[Floats, ...]:
        seconds = day * DAY_S - NIGHT_BEFORE_S + np.arange(0, DAY_S + 1, _STEP_S)
        logs = self._acting * (self._meals(seconds) + self._activity(seconds) + self._lows(seconds))
        logs[:, 0] += self._scatter * (
            0.05 * self._noise.bounded("resting rate", np.array([day]))
            + 0.044 * self._noise.smooth("restless", seconds, 2 * _STEP_S)
        )
        rate, reflection, perfusion = np.exp(logs).T
        gains = self._heart_hz * _STEP_S * ((rate[1:] + rate[:-1]) / 2 - 1)
        # A whole number of beats a day, so that the next day's table joins on.
        gains += (gains.sum().round() - gains.sum()) / len(gains)
        return seconds, np.append(0, gains.cumsum()), rate, reflection, perfusion

    def _meals(self, seconds: Floats) -> Floats:
        # The day's last moment but one knows all of its meals.
        times, numbers = self._days.meals(seconds[-2:-1])
        peaks_s = _MEAL_PEAKS_S * np.exp(0.15 * self._noise.trait("digestion"))
        age = np.maximum(seconds[:, None] - times, 0)[..., None] / peaks_s
        curves = self._days.meal_sizes(numbers)[..., None] * age * np.exp(1 - age)
        strength = np.exp(0.2 * self._noise.trait("meal response"))
        change: Floats = strength * _AFTER_A_MEAL * np.minimum(curves.sum(axis=1), 2.5)
        return change

    def _activity(self, seconds: Floats) -> Floats:
        starts, ends = self._days.activity(seconds[-2:-1])
        moving_s = np.maximum(np.minimum(seconds[:, None], ends) - starts, 0)
        resting_s = np.maximum(seconds[:, None] - ends, 0)
        effort = 0.6 + 0.8 * self._noise.uniform("effort", starts)
        bouts = effort * -np.expm1(-moving_s / _QUICKENING_S) * np.exp(-resting_s / _RECOVERY_S)
        return np.outer(bouts.max(axis=1, initial=0), _IN_ACTIVITY)

    def _lows(self, seconds: Floats) -> Floats:
        minutes = seconds[::3]
        depth = np.clip((70 - self._days.glucose(minutes)) / 15, 0, 1.5)
        return np.outer(np.interp(seconds, minutes, depth), _AT_55_MG_DL)
