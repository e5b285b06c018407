"""Studies of any size made from a pilot, and judged by the real method and verdict.

A simulated day has a pilot day's times, meals and references, with the pilot's noise dealt anew.
A large study must use both more than once. All copies of a person, or of a person's day, then stay
in one fold, so that no model or baseline is tested on what it was fitted on.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import cycle, islice

import numpy as np

from glucopulse.sdk.accuracy.evaluation import evaluate_trial
from glucopulse.sdk.accuracy.planning.effects import are_ratios
from glucopulse.sdk.accuracy.planning.pilot import Day, Design, Person, Pilot
from glucopulse.sdk.accuracy.splits import Fold, Split, make_folds
from glucopulse.sdk.accuracy.trial import run_trial
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method
from glucopulse.sdk.methods.folds import references_of
from glucopulse.sdk.methods.pulse_rate import pulse_rate_of
from glucopulse.sdk.values.arrays import Floats

DISTINCT_DAYS = 3
"""With fewer, a day's neighbours would be copies of it, and the shifted control unbeatable."""
_FIRST_DATE = date(2026, 1, 5)


@dataclass(frozen=True, eq=False)
class Simulator:
    """`response` is how the features move with the amount planted."""

    pilot: Pilot
    method: Method
    response: Floats
    reference_error: float = 0.05
    seed: int = 0

    def outcome(self, number: int, *, design: Design, effect: float) -> tuple[bool, float]:
        """Whether that study is verified, and the share of the best baseline's error it removes."""
        examples, folds = self.study(number, design, effect)
        try:
            trial, _ = run_trial(self.method, examples, folds, intervals=False, seed=self.seed)
        except InputError:
            return False, 0.0
        verdict = evaluate_trial(trial, self.pilot.split).finding
        return verdict.verified, 1 - verdict.error_pct / max(verdict.baseline_error_pct, 1e-9)

    def study(self, number: int, design: Design, effect: float) -> tuple[list[Example], list[Fold]]:
        """One study and its folds. The same number gives the same luck at every effect."""
        pilot, rng = self.pilot, np.random.default_rng([self.seed, number])
        pairings = zip(*(rng.permutation(len(pilot.people)) for _ in range(2)), strict=True)
        examples, origins, tables = [], [], []
        for person, (source, donor) in enumerate(islice(cycle(pairings), design.people)):
            made = self._days(pilot.people[source], pilot.people[donor], design, rng)
            for day, (origin, rows, table) in enumerate(made):
                examples += [_on_day(row, day, f"s{person:05d}") for row in rows]
                name = f"s{source if pilot.split is Split.SUBJECT else person:05d}"
                origins += [_on_day(row, origin, name) for row in rows]
                tables.append(table)
        glucose = _truth_behind(references_of(examples), self.reference_error, rng)
        x = np.vstack(tables) + np.outer(effect * (glucose - glucose.mean()) / 100, self.response)
        ratios, names = are_ratios(pilot.names), np.array(pilot.names)
        x[:, ratios] = np.exp(x[:, ratios])
        examples = [
            replace(example, features={"names": names, "values": values})
            for example, values in zip(examples, x, strict=True)
        ]
        return examples, make_folds(origins, pilot.split, seed=number)

    def _days(
        self, source: Person, donor: Person, design: Design, rng: np.random.Generator
    ) -> Iterator[tuple[int, list[Example], Floats]]:
        """For each day of one person: which distinct day it copies, its rows and their features."""
        pilot, own = self.pilot, self.pilot.design
        count = len(source.days) if design.days == own.days else design.days
        days, by_person = list(source.days[:count]), pilot.split is Split.SUBJECT
        if not by_person and len(days) < min(count, DISTINCT_DAYS):
            days += _borrowed(pilot, source, count - len(days), rng)
        origins = [0, *islice(cycle(range(1, len(days)) or [0]), count - 1)]
        resized = [_resized(day, design.per_day / own.per_day) for day in days]

        # Each distinct day draws on a share of the noise that no other day of this person has.
        pool = donor.days if by_person else [day for p in pilot.people for day in p.days]
        pool = [pool[i] for i in rng.permutation(len(pool))]
        shares = 1 if by_person else len(days)
        shifts = [cycle(pool[share::shares]) for share in range(shares)]
        scatter = np.vstack([d.scatter for d in pool if len(d.scatter) > 1] or [pool[0].scatter])
        scatter = np.roll(scatter, rng.integers(len(scatter)), axis=0)
        ends = np.cumsum([len(day.examples) for day in days[:shares]])
        parts = np.split(scatter, ends[:-1] * len(scatter) // ends[-1])
        scatters = [cycle(part if len(part) else [0 * scatter[0]]) for part in parts]

        offset = rng.choice([-1, 1]) * donor.offset
        for origin in origins:
            rows, explained = resized[origin]
            shift = rng.choice([-1, 1]) * next(shifts[origin % shares]).shift
            noise = np.array([*islice(scatters[origin % shares], len(rows))])
            noise = rng.choice([-1, 1]) * (noise - noise.mean(axis=0))
            level = pilot.shift_scale(len(rows)) * (by_person * offset + shift)
            yield origin, rows, explained + level + noise


def _borrowed(pilot: Pilot, taker: Person, count: int, rng: np.random.Generator) -> list[Day]:
    """Other people's later days, brought to this person's level of glucose."""

    def level(person: Person) -> float:
        return float(references_of([e for day in person.days for e in day.examples]).mean())

    days = [(p, day) for p in pilot.people if p is not taker for day in p.days[1:]]
    usual, borrowed = taker.days[-1].examples[-1], []
    for giver, day in (days[i] for i in rng.permutation(len(days))[:count]):
        values = references_of(day.examples) * level(taker) / level(giver)
        rows = [
            replace(row, glucose_mg_dl=value, meter=usual.meter, site=usual.site)
            for row, value in zip(day.examples, values.tolist(), strict=True)
        ]
        borrowed.append(replace(day, examples=rows))
    return borrowed


def _resized(day: Day, factor: float) -> tuple[list[Example], Floats]:
    """The day with that many times its rows: some of its own, or more on the lines between."""
    rows, had = day.examples, len(day.examples)
    places = np.linspace(0, had - 1, max(round(factor * had), 1))
    if len(places) <= had or had == 1:
        chosen = np.unique(places.round().astype(np.intp))
        return [rows[i] for i in chosen], day.explained[chosen]
    before = np.minimum(places.astype(np.intp), had - 2)
    shares = places - before
    made = [_between(rows[i : i + 2], float(s)) for i, s in zip(before, shares, strict=True)]
    return made, day.explained[before] + shares[:, None] * np.diff(day.explained, axis=0)[before]


def _between(ends: Sequence[Example], share: float) -> Example:
    first, last = ends
    assert first.time
    assert last.time
    time, rates = first.time + share * (last.time - first.time), [pulse_rate_of(e) for e in ends]
    return replace(
        ends[round(share)],
        time=time,
        glucose_mg_dl=float(references_of(ends) @ [1 - share, share]),
        meal_time=last.meal_time if last.meal_time and last.meal_time <= time else first.meal_time,
        pulse_rate_bpm=rates[0] and rates[1] and (1 - share) * rates[0] + share * rates[1],
    )


def _on_day(row: Example, day: int, subject: str) -> Example:
    if row.time is None:
        return replace(row, subject=subject)
    move = _FIRST_DATE + timedelta(days=day) - row.time.date()
    meal_time = row.meal_time and row.meal_time + move
    return replace(row, subject=subject, time=row.time + move, meal_time=meal_time)


def _truth_behind(references: Floats, error: float, rng: np.random.Generator) -> Floats:
    """True values that could have given these references, which err by that share."""
    logs = np.log(references)
    trust = max(1 - error**2 / max(float(logs.var()), 1e-12), 0.0)
    doubt = np.sqrt(trust) * error * rng.standard_normal(len(logs))
    truth: Floats = np.exp(logs.mean() + trust * (logs - logs.mean()) + doubt)
    return truth
