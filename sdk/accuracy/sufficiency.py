"""Whether calibration data could prove anything at all, whatever the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.folds import in_time_order, is_population

FEWEST_PAIRS = 12
FEWEST_PEOPLE = 5
NARROWEST_RANGE_MG_DL = 30.0
_SWING_MG_DL = 15.0
_FEWEST_SWINGS = 3


@dataclass(frozen=True)
class Shortfall:
    """One reason why a profile is unverified, and what to do about it."""

    code: str
    problem: str
    advice: str

    def __str__(self) -> str:
        return f"{self.problem} {self.advice}"


def shortfalls_in_data(examples: Sequence[Example]) -> list[Shortfall]:
    """What the data lack."""
    found = []
    if len(examples) < FEWEST_PAIRS:
        problem = f"There are only {len(examples)} pairs, and {FEWEST_PAIRS} are the fewest."
        found.append(Shortfall("few-pairs", problem, "Collect more pairs, spread over the day."))
    glucose = [g for i in in_time_order(examples) if (g := examples[i].glucose_mg_dl) is not None]
    if glucose and np.ptp(glucose) < NARROWEST_RANGE_MG_DL:
        problem = "The references cover too narrow a range to tell a sensor from a constant."
        advice = "Collect a wider range: measure before a normal meal and an hour after it."
        found.append(Shortfall("narrow-range", problem, advice))
    if is_population(examples):
        people = len({example.subject for example in examples})
        if people < FEWEST_PEOPLE:
            problem = f"A population profile needs {FEWEST_PEOPLE} people, and there are {people}."
            found.append(Shortfall("few-people", problem, "Add people, or calibrate each alone."))
    elif any(example.time is None for example in examples):
        problem = "Without times, drift cannot be told from glucose."
        found.append(Shortfall("no-times", problem, "Give the time of every measurement."))
    elif glucose and _swings(glucose) < _FEWEST_SWINGS:
        problem = "Glucose rose and fell once at most, which slow drift can imitate."
        advice = "Measure before and after another normal meal."
        found.append(Shortfall("one-excursion", problem, advice))
    return found


def _swings(glucose: Sequence[float]) -> int:
    """How many rises and falls follow each other, leaving out wiggles."""
    least = max(_SWING_MG_DL, 0.25 * float(np.ptp(glucose)))
    swings = direction = 0
    lowest = highest = glucose[0]
    for value in glucose:
        lowest, highest = min(lowest, value), max(highest, value)
        if direction <= 0 and value - lowest >= least:
            swings, direction, highest = swings + 1, 1, value
        elif direction >= 0 and highest - value >= least:
            swings, direction, lowest = swings + 1, -1, value
    return swings
