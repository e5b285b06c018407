"""The nine models: three regressors on statistics, on morphology, and on both."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.folds import references_of
from glucopulse.sdk.methods.networks import Network, Schedule, train_network
from glucopulse.sdk.methods.networks.network import Build
from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor
from glucopulse.sdk.methods.sff_wcim.selection import select_statistics
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, nest, unnest

_REGRESSORS: dict[str, dict[str, Any]] = {
    "forest": {"n_estimators": 25, "max_features": 0.33, "min_samples_leaf": 2},
    "boosting": {"n_estimators": 30, "learning_rate": 0.15, "max_features": 0.33},
    "bagging": {"n_estimators": 10},
}
_MODELS = list(product(("statistics", "morphology", "both"), _REGRESSORS))
MODEL_NAMES = [f"{kind} on {features}" for features, kind in _MODELS]


@dataclass(frozen=True, eq=False)
class Shapes:
    """The network, and the mean cycle and spread by which its input is standardised."""

    network: Network
    template: Floats
    spread: Floats

    @classmethod
    def fit(
        cls,
        build: Build,
        examples: Sequence[Example],
        schedule: Schedule,
        seed: int,
        start: "Shapes | None",
    ) -> "Shapes":
        """Train from nothing, or go on from `start` with its standardisation."""
        cycles = [example.features["cycles"] for example in examples]
        if start:
            template, spread = start.template, start.spread
        else:
            template = np.concatenate(cycles).mean(axis=(0, 2), keepdims=True)
            deviations = np.concatenate(cycles) - template
            spread = np.maximum(deviations.std(axis=(0, 2, 3), keepdims=True), 1e-3)
        network = train_network(
            build,
            examples,
            [(windows - template) / spread for windows in cycles],
            references_of(examples),
            schedule=schedule,
            seed=seed,
            start_from=start.network if start else None,
        )
        return cls(network, template, spread)

    def features(self, examples: Sequence[Example]) -> Floats:
        """The 40 features of every window."""
        cycles = _all_windows(examples, "cycles")
        return self.network.run((cycles - self.template) / self.spread)[:, 1:]


@dataclass(frozen=True, eq=False)
class Panel:
    """Everything between a window and its nine estimates."""

    shapes: Shapes
    selected: Indices
    regressors: list[Regressor]

    @classmethod
    def fit(cls, examples: Sequence[Example], shapes: Shapes, seed: int) -> "Panel":
        """Select statistics and fit the regressors, with each window as a row."""
        statistics = _all_windows(examples, "statistics")
        glucose = np.repeat(references_of(examples), _window_counts(examples))
        selected = select_statistics(statistics, glucose, len(examples), seed)
        sets = _feature_sets(statistics[:, selected], shapes.features(examples))
        regressors = [
            fit_regressor(kind, sets[features], glucose, seed, **_REGRESSORS[kind])
            for features, kind in _MODELS
        ]
        return cls(shapes, selected, regressors)

    def predict(self, examples: Sequence[Example]) -> list[Floats]:
        """For each example, a row per window and a column per model."""
        statistics = _all_windows(examples, "statistics")[:, self.selected]
        sets = _feature_sets(statistics, self.shapes.features(examples))
        columns = [
            regressor.predict(sets[features])
            for regressor, (features, _) in zip(self.regressors, _MODELS, strict=True)
        ]
        return np.split(np.column_stack(columns), np.cumsum(_window_counts(examples))[:-1])

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        shapes = self.shapes
        state = {"selected": self.selected, "template": shapes.template, "spread": shapes.spread}
        for number, regressor in enumerate(self.regressors):
            state |= nest(f"regressor{number}", regressor.state())
        return state | nest("network", shapes.network.state())

    @classmethod
    def restore(cls, state: Arrays, build: Build) -> "Panel":
        """Rebuild from `state`, without importing torch."""
        network = Network.restore(unnest("network", state), build)
        return cls(
            Shapes(network, state["template"], state["spread"]),
            state["selected"],
            [restore_regressor(unnest(f"regressor{n}", state)) for n in range(len(_MODELS))],
        )


def _feature_sets(statistics: Floats, morphology: Floats) -> dict[str, Floats]:
    both = np.hstack([statistics, morphology])
    return {"statistics": statistics, "morphology": morphology, "both": both}


def _all_windows(examples: Sequence[Example], name: str) -> Floats:
    return np.concatenate([example.features[name] for example in examples])


def _window_counts(examples: Sequence[Example]) -> list[int]:
    return [len(example.features["statistics"]) for example in examples]
