"""A pilot taken apart into what goes with its circumstances, what with glucose, and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from glucopulse.sdk.accuracy.confounders import CONFOUNDERS
from glucopulse.sdk.accuracy.groups import members, numbered
from glucopulse.sdk.accuracy.meals import meals_of
from glucopulse.sdk.accuracy.planning.effects import additive_table, are_ratios
from glucopulse.sdk.accuracy.splits import Split
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.feature_table import shared_names
from glucopulse.sdk.methods.folds import in_time_order, references_of, times_of
from glucopulse.sdk.methods.pulse_rate import FEATURE as PULSE_RATE
from glucopulse.sdk.methods.regressors import spread
from glucopulse.sdk.values.arrays import Floats, Indices

_CLEAR_P = 0.01
_MEAL_STRETCHES = (0.8, 1.3)


@dataclass(frozen=True)
class Design:
    """A study's size. `per_day` counts the pairs of a person's fullest day; others keep in step.

    Attributes:
        people: How many take part.
        days: How many days each is measured on; 1 in a study without times.
        per_day: The pairs of measurement and reference on the fullest of those days.
    """

    people: int
    days: int
    per_day: int


@dataclass(frozen=True, eq=False)
class Day:
    """One person's day. `explained` is the part of each row's features that stays with that row.

    The noise is `shift`, which the whole day shares, and `scatter`, a row each.
    """

    examples: Sequence[Example]
    explained: Floats
    shift: Floats
    scatter: Floats


@dataclass(frozen=True, eq=False)
class Person:
    """A person's days in order, and how their features lie beside other people's."""

    days: Sequence[Day]
    offset: Floats


@dataclass(frozen=True, eq=False)
class Pilot:
    """All that simulated studies are made from. No link to glucose itself is left in it."""

    names: Sequence[str]
    people: Sequence[Person]
    split: Split

    @classmethod
    def of(cls, examples: Sequence[Example], split: Split, *, within: bool) -> "Pilot":
        """`within` says that glucose varies enough within people to be told from whose it is."""
        examples = [examples[position] for position in in_time_order(examples)]
        names, times = shared_names(examples), times_of(examples)
        rows_of = members(numbered(example.subject for example in examples))
        explained, noise = _taken_apart(examples, names, rows_of, within)
        bare = [replace(e, features={}, time=e.time if times else None) for e in examples]
        people = []
        for rows in rows_of:
            dates = np.array([times[row].toordinal() if times else 0 for row in rows])
            days = [rows[day] for day in members(dates)]
            means, widening = np.array([noise[day].mean(axis=0) for day in days]), 1.0
            if split is not Split.SUBJECT:
                if len(days) == 1:
                    continue
                # A few days lie closer to their own mean than to the person's true one.
                widening = np.sqrt(len(days) / (len(days) - 1))
            offset, parts = means.mean(axis=0), []
            for day, mean in zip(days, means, strict=True):
                scatter = (noise[day] - mean) * np.sqrt(len(day) / max(len(day) - 1, 1))
                shift = widening * (mean - offset)
                parts.append(Day([bare[row] for row in day], explained[day], shift, scatter))
            people.append(Person(parts, offset))
        return cls(names, people, split)

    @property
    def design(self) -> Design:
        """Its own size, for the middle person."""
        sizes = [(len(p.days), max(len(day.examples) for day in p.days)) for p in self.people]
        days, per_day = np.ceil(np.median(sizes, axis=0)).astype(int).tolist()
        return Design(len(self.people), days, per_day)

    @property
    def day_changes(self) -> int:
        """How many changes from one day to another it has seen."""
        return sum(len(person.days) - 1 for person in self.people)

    @property
    def glucose_sd_mg_dl(self) -> float:
        """The spread of the references that one model sees."""
        each = [references_of([e for day in p.days for e in day.examples]) for p in self.people]
        if self.split is not Split.SUBJECT:
            each = [values - values.mean() for values in each]
        return float(np.concatenate(each).std())

    def shift_scale(self, pairs: int) -> Floats:
        """What a shift is multiplied by for a day of that many pairs.

        A day's shift includes the mean of its scatter, which is the smaller the more pairs it has.
        """
        seen, scatter, share = self._variances
        lasting = np.maximum(seen - share * scatter, 0)
        scale: Floats = np.sqrt((lasting + scatter / pairs) / np.maximum(seen, 1e-30))
        return scale

    @cached_property
    def _variances(self) -> tuple[Floats, Floats, float]:
        """Of the days' means and of the scatter, and how much of the second is in the first."""
        by_person, days = self.split is Split.SUBJECT, [d for p in self.people for d in p.days]
        means = np.array([d.shift + by_person * p.offset for p in self.people for d in p.days])
        rows = np.vstack([d.scatter for d in days if len(d.scatter) > 1] or [days[0].scatter])
        both, ratios = (
            np.array([np.mean(t**2, axis=0) for t in (means, rows)]),
            are_ratios(self.names),
        )
        # Ratios share their depths, and scaled apart they would seem to be separate witnesses.
        both[:, ratios] = both[:, ratios].sum(axis=1, keepdims=True)
        return both[0], both[1], float(np.mean([1 / len(day.scatter) for day in days]))

    def doubt(self, response: Floats) -> float:
        """The standard error, as a share, of glucose's spread over the noise that hides it.

        Other people would have given effects larger or smaller by about so much.
        """
        by_person, squares = self.split is Split.SUBJECT, []
        each = [references_of([e for day in p.days for e in day.examples]) for p in self.people]
        for person, glucose in zip(self.people, each, strict=True):
            noise = np.vstack([day.scatter + day.shift for day in person.days])
            middle = np.concatenate(each).mean() if by_person else glucose.mean()
            along = (noise + by_person * person.offset) @ response
            squares.append([np.mean((glucose - middle) ** 2), np.mean(along**2)])
        signal, noise = (np.array(squares) / np.maximum(np.mean(squares, axis=0), 1e-18)).T
        return float((signal - noise).std() / 2 / np.sqrt(max(len(each) - 1, 1)))

    def pairs(self, design: Design) -> int:
        """About how many pairs a study of that size has."""
        counts = [[len(day.examples) for day in person.days] for person in self.people]
        own, later = self.design, [count for days in counts for count in days[1:]]
        each = np.mean([sum(days) for days in counts])
        each += (design.days - own.days) * np.mean(later or [0])
        return round(float(design.people * each * design.per_day / own.per_day))


def _taken_apart(
    examples: Sequence[Example], names: Sequence[str], people: Sequence[Indices], within: bool
) -> tuple[Floats, Floats]:
    """What the verdict's confounders explain of each feature, and what glucose then leaves."""
    x, glucose = additive_table(examples, names), references_of(examples)[:, None]
    glucose = (glucose - glucose.mean()) / spread(glucose)
    known = np.hstack([_meals(examples, people), *(f(examples) for f in CONFOUNDERS.values())])
    groups = people if within else [np.arange(len(x))]
    own, causes = (
        np.vstack([table[rows] - table[rows].mean(axis=0) for rows in groups])
        for table in (x, np.hstack([glucose, known]))
    )
    slopes, _, rank, _ = np.linalg.lstsq(causes, own, rcond=1e-3)
    plain = np.zeros_like(slopes)
    plain[:1] = np.linalg.lstsq(causes[:, :1], own, rcond=None)[0]
    left, total = (np.sum((own - causes @ fit) ** 2, axis=0) for fit in (slopes, plain))
    freedom, clear = len(x) - len(groups) - int(rank), np.zeros(len(names), dtype=bool)
    if min(freedom, int(rank) - 1) > 0:
        share = np.minimum(left / np.maximum(total, 1e-18), 1)
        clear = special.betainc(freedom / 2, (rank - 1) / 2, share) < _CLEAR_P
    slopes = np.where(clear, slopes, plain)
    explained = x.mean(axis=0) + causes[:, 1:] @ slopes[1:]
    is_rate = np.equal(names, PULSE_RATE)
    noise = x - explained - glucose @ slopes[:1]
    return np.where(is_rate, x, explained), np.where(is_rate, 0.0, noise)


def _meals(examples: Sequence[Example], people: Sequence[Indices]) -> Floats:
    columns = np.zeros((len(examples), len(_MEAL_STRETCHES)))
    if times := times_of(examples):
        for rows in people:
            hours = np.array([times[row].timestamp() / 3600 for row in rows])
            starts = [meal.timestamp() / 3600 for row in rows if (meal := examples[row].meal_time)]
            meals = meals_of(hours, starts, None)
            columns[rows] = np.array(
                [meals.curves(hours, s).sum(axis=1) for s in _MEAL_STRETCHES]
            ).T
    return columns
