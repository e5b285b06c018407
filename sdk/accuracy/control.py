"""Controls: rivals made from the model's own answers, with the glucose taken out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.accuracy.groups import Groups, members, numbered
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.values.arrays import Floats, Indices

_DAY_H = 24.0
_SHIFTS_IN_A_DAY = 6


@dataclass(frozen=True)
class Control:
    """Its errors on a trial, or None where it cannot be made, and what it means if it wins."""

    errors: Callable[[Trial, Groups, bool], Floats | None]
    code: str
    problem: str


def _shifted_errors(trial: Trial, groups: Groups, across_people: bool) -> Floats | None:
    """Answers from a neighbouring day, hour or person keep what a model reads of those."""
    stand_ins = _stand_ins(trial, across_people)
    if (stand_ins == np.arange(len(trial.estimates))).all():
        return None
    before, after = trial.estimates[stand_ins]
    if trial.classes:
        return (trial.errors(before) + trial.errors(after)) / 2
    # The mean of the days on either side follows a steady drift exactly.
    shifted = (before + after) / 2
    few = groups.coarser
    if few and few.count == 2:
        # One of two has no other side, and that it lies higher or lower is a coin's toss.
        offsets = np.bincount(few.numbers, trial.estimates - shifted) / np.bincount(few.numbers)
        shifted += offsets[few.numbers]
    return trial.errors(shifted)


def _stand_ins(trial: Trial, across_people: bool) -> Indices:
    count, times = len(trial.subjects), trial.times
    hours = np.array([t.hour + t.minute / 60 for t in times]) if times else np.zeros(count)
    stand_ins = np.tile(np.arange(count), (2, 1))

    def from_neighbours(runs: Sequence[Indices]) -> None:
        for run, *neighbours in zip(runs, *_either_side(len(runs), 1), strict=True):
            for side, neighbour in enumerate(neighbours):
                stand_ins[side, run] = _nearest_in_hour(runs[neighbour], hours, hours[run])

    people = members(numbered(trial.subjects))
    # Shuffled, because people are often numbered by clinic or diagnosis.
    from_neighbours([people[i] for i in np.random.default_rng(0).permutation(len(people))])
    if across_people or times is None:
        return stand_ins
    for own in people:
        days = [own[day] for day in members(np.array([times[i].toordinal() for i in own]))]
        if len(days) > 1:
            from_neighbours(days)
        elif len(own) > 1:
            run = own[np.argsort(hours[own], kind="stable")]
            stand_ins[:, run] = run[_either_side(len(run), max(len(run) // _SHIFTS_IN_A_DAY, 1))]
    return stand_ins


def _either_side(count: int, step: int) -> Indices:
    """The places `step` before and after each. At an end, the one that exists serves twice."""
    before, after = np.arange(count) - step, np.arange(count) + step
    sides = [np.where(before < 0, after, before), np.where(after >= count, before, after)]
    return np.clip(sides, 0, count - 1)


def _nearest_in_hour(candidates: Indices, hours: Floats, wanted: Floats) -> Indices:
    distinct, first = np.unique(hours[candidates], return_index=True)
    after = np.searchsorted(distinct, wanted)
    sides = np.stack([after - 1, after]) % len(distinct)
    apart = np.abs((distinct[sides] - wanted + _DAY_H / 2) % _DAY_H - _DAY_H / 2)
    nearest: Indices = candidates[first[np.where(apart[0] < apart[1], *sides)]]
    return nearest


CONTROLS = {
    "shifted-control": Control(
        _shifted_errors,
        "drift",
        "Its own answers from another day, hour or person do about as well, so drift or routine "
        "could explain the lead.",
    )
}
