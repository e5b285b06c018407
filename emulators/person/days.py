"""When the person eats and moves, and what their glucose does."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from glucopulse.emulators.noise import Noise
from glucopulse.emulators.person.script import Script
from glucopulse.sdk.values.arrays import Floats

DAY_S = 86400.0
HOUR_S = 3600.0
NIGHT_BEFORE_S = 4 * HOUR_S

# Second 0 is the start of the first morning; these are hours after it.
_MEAL_HOURS = np.array([0.75, 5.5, 11.0])
_ACTIVITY_HOURS = np.array([3.5, 9.0])
_LOW_SLOT_S = 6 * HOUR_S


@dataclass(frozen=True)
class Metabolism:
    """A group's median person, fitted to the group's CGM traces. SDs are in natural logs."""

    fasting_mg_dl: float
    between_people_sd: float
    wander_sd: float
    meal_rise_mg_dl: float
    meal_peak_h: float
    lows_per_day: float
    nadirs_mg_dl: tuple[float, float]


METABOLISMS = {
    "healthy": Metabolism(94, 0.08, 0.09, 33, 0.8, 0.3, (58, 68)),
    "prediabetic": Metabolism(102, 0.08, 0.09, 48, 0.95, 0.15, (58, 68)),
    "type2": Metabolism(120, 0.2, 0.16, 66, 1.35, 0.2, (50, 66)),
    "type1": Metabolism(130, 0.14, 0.27, 72, 1.4, 1.1, (42, 62)),
}


def day_of(seconds: Floats) -> Floats:
    """The number of each moment's day. Days turn in the night, four hours before the morning."""
    return np.floor((seconds + NIGHT_BEFORE_S) / DAY_S)


class Days:
    """One person's days. Without a `metabolism` they are mild and much alike, with no lows."""

    def __init__(
        self,
        noise: Noise,
        metabolism: Metabolism | None,
        script: Script,
        ideal_mg_dl: tuple[float, float],
    ) -> None:
        self._noise = noise
        self._metabolism = metabolism
        self._script = script
        self._fasting_mg_dl, self._meal_rise_mg_dl = ideal_mg_dl
        if metabolism:
            self._fasting_mg_dl = metabolism.fasting_mg_dl * np.exp(
                metabolism.between_people_sd * noise.trait("fasting")
            )
            self._meal_rise_mg_dl = metabolism.meal_rise_mg_dl * np.exp(0.2 * noise.trait("rise"))

    def meals(self, seconds: Floats) -> tuple[Floats, Floats]:
        """The times and numbers of the meals that bear on each moment, a column per meal."""
        if (given := self._script.meals) is not None:
            numbers = _recent(given, given, seconds)
            return np.tile(given[numbers], (len(seconds), 1)), numbers[None].astype(float)
        return self._routine("meal time", _MEAL_HOURS, 1.5, seconds)

    def meal_sizes(self, numbers: Floats) -> Floats:
        """1 for an average meal. Both glucose and the pulse answer to it."""
        return np.exp(0.3 * self._noise.bounded("meal size", numbers))

    def activity(self, seconds: Floats) -> tuple[Floats, Floats]:
        """The starts and ends of the bouts that bear on each moment, a column per bout."""
        if (given := self._script.activity) is not None:
            starts, ends = given[_recent(given[:, 0], given[:, 1], seconds)].T
            return starts[None], ends[None]
        starts, numbers = self._routine("activity time", _ACTIVITY_HOURS, 4, seconds)
        return starts, starts + 300 + 1500 * self._noise.uniform("activity length", numbers)

    def glucose(self, seconds: Floats) -> Floats:
        """True blood glucose in mg/dL."""
        if self._script.glucose is not None:
            return np.interp(seconds, self._script.glucose[:, 0], self._script.glucose[:, 1])
        noise, metabolism = self._noise, self._metabolism
        times, numbers = self.meals(seconds)
        speed = noise.uniform("meal speed", numbers)
        wander = noise.smooth("glucose", seconds, 2 * HOUR_S)
        if metabolism is None:
            level = self._fasting_mg_dl + 4 * wander
            size = 0.7 + 0.6 * noise.uniform("meal size", numbers)
            peak_h = 0.7 + 0.4 * speed
        else:
            wander = 0.7 * (wander + noise.smooth("glucose, slow", seconds, 9 * HOUR_S))
            level = self._fasting_mg_dl * np.exp(metabolism.wander_sd * wander)
            size = self.meal_sizes(numbers) * np.exp(0.3 * noise.bounded("carbohydrate", numbers))
            peak_h = metabolism.meal_peak_h * (0.7 + 0.6 * speed)
        age = np.maximum(seconds[:, None] - times, 0) / (HOUR_S * peak_h)
        rises = self._meal_rise_mg_dl * size * age**2 * np.exp(2 * (1 - age))
        glucose: Floats = level + rises.sum(axis=1)
        return self._with_lows(glucose, seconds, metabolism) if metabolism else glucose

    def _with_lows(self, glucose: Floats, seconds: Floats, metabolism: Metabolism) -> Floats:
        """Each quarter of a day may hold one low, which draws glucose down to its nadir."""
        noise, (deepest, mildest) = self._noise, metabolism.nadirs_mg_dl
        slots = np.floor(seconds / _LOW_SLOT_S)[:, None] + np.arange(-1, 2)
        happens = noise.uniform("low", slots) < metabolism.lows_per_day * _LOW_SLOT_S / DAY_S
        at = (slots + noise.uniform("low time", slots)) * _LOW_SLOT_S
        nadirs = deepest + (mildest - deepest) * noise.uniform("nadir", slots)
        pulls = happens * np.exp(-0.5 * ((seconds[:, None] - at) / (0.7 * HOUR_S)) ** 2)
        for nadir, pull in zip(nadirs.T, pulls.T, strict=True):
            glucose = glucose * (nadir / glucose) ** pull
        return np.minimum(glucose, 600)

    def _routine(
        self, name: str, hours: Floats, spread_h: float, seconds: Floats
    ) -> tuple[Floats, Floats]:
        """The times and numbers of a daily habit, on each moment's day and the day before."""
        numbers = len(hours) * day_of(seconds)[:, None] + np.arange(-len(hours), len(hours))
        day, turn = np.divmod(numbers, len(hours))
        shift = spread_h * (self._noise.uniform(name, numbers) - 0.5)
        return day * DAY_S + (hours[turn.astype(int)] + shift) * HOUR_S, numbers


def _recent(starts: Floats, ends: Floats, seconds: Floats) -> NDArray[np.intp]:
    earliest, latest = seconds.min(initial=np.inf), seconds.max(initial=-np.inf)
    return np.flatnonzero((ends > earliest - 2 * DAY_S) & (starts <= latest))
