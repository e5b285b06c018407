"""How often `beats_baselines` is true on simulated studies, with and without a glucose effect.

Features are simulated directly, so that each trap is as sharp as it can be: the "sensor" reads the
date, the meal routine or the person, and nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

import numpy as np

from glucopulse.sdk.accuracy import Evaluation, Split
from glucopulse.sdk.accuracy.studies import evaluate_examples
from glucopulse.sdk.methods import Example, Method, Model, Predictions
from glucopulse.sdk.methods.folds import references_of
from glucopulse.sdk.values.arrays import Arrays, Floats
from glucopulse.sdk.values.recording import Recording

STUDIES = 100
_MIDNIGHT = datetime(2026, 3, 2, tzinfo=UTC)
_MEAL_HOURS = np.array([8.0, 13.0, 19.0])


@dataclass(frozen=True)
class Line(Model):
    """A weight per feature, then an offset."""

    weights: Floats

    def predict(self, examples: Sequence[Example]) -> Predictions:
        return Predictions(np.zeros(len(examples), dtype=bool), _table(examples) @ self.weights)

    def state(self) -> Arrays:
        return {"weights": self.weights}


@dataclass(frozen=True)
class LeastSquares(Method):
    """A straight line through each channel's mean."""

    name: ClassVar[str] = "least-squares"

    def extract(self, recording: Recording) -> Arrays:
        return {"x": recording.values.mean(axis=0)}

    def fit(self, examples: Sequence[Example], **unused: Any) -> Line:
        weights = np.linalg.lstsq(_table(examples), references_of(examples), rcond=None)[0]
        return Line(weights.astype(np.float64))

    def restore(self, state: Arrays) -> Line:
        return Line(state["weights"])


def _table(examples: Sequence[Example]) -> Floats:
    return np.array([[*example.features["x"], 1.0] for example in examples])


@dataclass(frozen=True)
class Scenario:
    """Glucose is a level per person, meals, a drift and noise. `reads` is what the sensor sees."""

    reads: str
    split: Split = Split.FIRST_DAY
    people: int = 1
    days: int = 8
    per_day: int = 16
    pool: bool = False

    def examples(self, seed: int) -> list[Example]:
        rng = np.random.default_rng(seed)
        return [e for person in range(self.people) for e in self._person(f"p{person}", rng)]

    def evaluate(self, seed: int) -> Evaluation:
        return evaluate_examples(
            self.examples(seed), LeastSquares(), self.split, pool=self.pool, intervals=False
        )

    def _person(self, name: str, rng: np.random.Generator) -> list[Example]:
        count = self.days * self.per_day
        day = np.repeat(np.arange(self.days), self.per_day)
        hour = np.tile(np.linspace(7, 22, self.per_day), self.days) + rng.uniform(0, 0.2, count)
        level = np.full(count, rng.uniform(85, 140))
        meal_hours = _MEAL_HOURS + rng.normal(0, 0.5, (self.days, 3))
        meals = _rise(hour, meal_hours[day], rng.uniform(30, 90, (self.days, 3))[day])
        elapsed_days = day + hour / 24
        glucose = level + meals + rng.normal(0, 4, count)
        if self.reads in ("drift", "drift and routine"):
            glucose += 10 * elapsed_days
        elif self.reads == "a random walk":
            glucose *= np.exp(np.cumsum(rng.normal(0, 0.03, count)))
        routine = _rise(hour, _MEAL_HOURS, 60.0)
        columns = {
            "glucose": [glucose + rng.normal(0, 8, count)],
            "noise": [rng.normal(0, 1, count)],
            "drift": [elapsed_days],
            "a random walk": [np.cumsum(rng.normal(0, 1, count))],
            "the routine": [routine],
            "drift and routine": [elapsed_days, routine],
            "the person": [level, routine],
            "a trait": [rng.normal(0, 1) + rng.normal(0, 0.1, count)],
        }[self.reads]
        eaten = np.append(-1, (np.arange(self.days)[:, None] + meal_hours / 24).ravel())
        last = eaten[np.searchsorted(eaten, elapsed_days) - 1]
        rows = zip(np.transpose(columns), elapsed_days, glucose.tolist(), last, strict=True)
        return [
            Example({"x": x}, name, _at(when), value, meal_time=_at(meal))
            for x, when, value, meal in rows
        ]


def _at(days: float) -> datetime:
    return _MIDNIGHT + timedelta(days=days)


def _rise(hour: Floats, meal_hours: Floats, heights: Floats | float) -> Floats:
    age = np.maximum(hour[:, None] - meal_hours, 0)
    rise: Floats = (heights * age**2 * np.exp(2 * (1 - age))).sum(axis=1)
    return rise


NO_EFFECT = (
    Scenario("noise"),
    Scenario("drift"),
    Scenario("a random walk"),
    Scenario("the routine"),
    Scenario("drift and routine"),
    Scenario("drift and routine", Split.DAY),
    Scenario("drift and routine", days=3),
    Scenario("drift and routine", days=2),
    Scenario("the person", Split.DAY, people=4, days=3, pool=True),
    Scenario("a trait", Split.SUBJECT, people=4, days=3),
    Scenario("a trait", Split.SUBJECT, people=12, days=1),
)
EFFECT = (
    Scenario("glucose"),
    Scenario("glucose", days=4),
    Scenario("glucose", days=3),
    Scenario("glucose", days=2),
    Scenario("glucose", Split.DAY, days=3),
    Scenario("glucose", Split.SUBJECT, people=4, days=3),
    Scenario("glucose", Split.SUBJECT, people=12, days=1),
)


def main() -> None:
    print(f"Share of {STUDIES} simulated studies\n")
    print("| The sensor reads | Split | People | Days | Lower MARD than all baselines | Verdict |")
    print("|---|---|---|---|---|---|")
    for scenario in (*NO_EFFECT, *EFFECT):
        ahead = beats = 0
        for seed in range(STUDIES):
            evaluation = scenario.evaluate(seed)
            trial = evaluation.trial
            best = trial.baselines[evaluation.best_baseline]
            ahead += trial.errors(trial.estimates).mean() < trial.errors(best).mean()
            beats += evaluation.beats_baselines
        split = f"{scenario.split}{', pooled' if scenario.pool else ''}"
        print(
            f"| {scenario.reads} | {split} | {scenario.people} | {scenario.days} | "
            f"{ahead / STUDIES:.1%} | {beats / STUDIES:.1%} |"
        )


if __name__ == "__main__":
    main()
