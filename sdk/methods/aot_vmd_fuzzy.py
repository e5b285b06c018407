"""The main method: AOT-VMD features, three regressors and Choquet fusion."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glucopulse.sdk.methods.base import Example, Method, Model, Predictions
from glucopulse.sdk.methods.choquet import choquet, error_weights, fit_leader_measure
from glucopulse.sdk.methods.feature_table import feature_table, named_arrays, shared_names
from glucopulse.sdk.methods.folds import held_out_splits, in_time_order, references_of
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor
from glucopulse.sdk.methods.selection import select_forward
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, nest, unnest
from glucopulse.sdk.values.recording import Recording

_INNER_FOLDS = 4
_NEIGHBOURS_BY_RANK = (5, 4, 3)
_PARAMETERS: dict[str, dict[str, Any]] = {
    "forest": {"n_estimators": 30, "min_samples_leaf": 3},
    "boosting": {"n_estimators": 30, "learning_rate": 0.12, "max_depth": 2, "min_samples_leaf": 3},
    "elm": {},
    "svr": {"C": 3.0, "gamma": 0.1},
}


@dataclass(frozen=True)
class AotVmdFuzzy(Method):
    """Liu et al., Analytical Methods, doi:10.1039/D4AY01697A.

    Departures: features are selected inside each fit; the extreme learning machine has direct
    links; a linear trend carries every regressor beyond the calibrated range; and the fuzzy
    measure, which the paper does not give, has two fitted parameters. `regressor="svr"` replaces
    the extreme learning machine, as one paragraph of the paper has it.
    """

    name: ClassVar[str] = "aot-vmd-fuzzy"

    denoiser: str = "aot-vmd"
    regressor: str = "elm"

    def __post_init__(self) -> None:
        self.check_choices(denoiser=("aot-vmd", "vmd"), regressor=("elm", "svr"))

    def ablations(self) -> Mapping[str, Method]:
        """The same method after plain VMD."""
        return {"plain VMD": dataclasses.replace(self, denoiser="vmd")}

    def extract(self, recording: Recording) -> Arrays:
        """The paper's features, by name."""
        from glucopulse.sdk.features.pulse import pulse_features

        self.check_channels(recording.channels)
        denoiser: Any = self.denoiser
        return named_arrays(pulse_features(recording, denoiser=denoiser))

    def fit(
        self,
        examples: Sequence[Example],
        *,
        seed: int = 0,
        start_from: Model | None = None,
        progress: Progress = no_progress,
    ) -> Model:
        """Fit the regressors, then the fusion on their out-of-fold answers.

        A population model's estimate is offered as one more feature.
        """
        assert start_from is None or isinstance(start_from, FusionModel)
        examples = [examples[position] for position in in_time_order(examples)]
        names, y = shared_names(examples), references_of(examples)
        x = _table(examples, names, start_from)
        kinds = ("forest", self.regressor, "boosting")
        answers, fold_of = np.tile(y.mean(), (len(y), len(kinds))), np.arange(len(y))
        if len(y) > 2:
            for fold, (train, held) in enumerate(held_out_splits(examples, _INNER_FOLDS)):
                answers[held] = _Panel.fit(x[train], y[train], kinds, seed).predict(x[held])[0]
                fold_of[held] = fold
        panel = _Panel.fit(x, y, kinds, seed)
        return FusionModel(
            names,
            panel,
            _Fusion.fit(answers, y, fold_of),
            Novelty.fit(x, margin=1.5, share=0.3),
            Novelty.fit(x @ panel.selection, margin=0.3, share=0),
            start_from,
        )

    def restore(self, state: Arrays) -> "FusionModel":
        """Rebuild a model from its state."""
        population = unnest("population", state)
        return FusionModel(
            [str(name) for name in state["names"]],
            _Panel.restore(unnest("panel", state)),
            _Fusion.restore(unnest("fusion", state)),
            Novelty.restore(unnest("all", state)),
            Novelty.restore(unnest("used", state)),
            self.restore(population) if population else None,
        )


@dataclass(frozen=True, eq=False)
class _Panel:
    """The three regressors on the selected features."""

    selection: Floats
    trend: Regressor
    trend_range: Floats
    regressors: dict[str, Regressor]

    @classmethod
    def fit(cls, x: Floats, y: Floats, kinds: Sequence[str], seed: int) -> "_Panel":
        selection = select_forward(x, y)
        trend = fit_regressor("elm", x @ selection, y, hidden=0)
        # Trees split on one feature at a time, so they are given the combination ready-made.
        along = trend.predict(x @ selection)[:, None]
        inputs = np.hstack([along, x @ selection])
        regressors = {k: fit_regressor(k, inputs, y, seed, **_PARAMETERS[k]) for k in kinds}
        return cls(selection, trend, np.array([along.min(), along.max()]), regressors)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """A column per regressor, and how far each row's trend lies beyond the fitted range."""
        along = self.trend.predict(x @ self.selection)
        beyond = along - np.clip(along, *self.trend_range)
        inputs = np.column_stack([along, x @ self.selection])
        columns = [
            regressor.predict(inputs) + (0 if kind == "elm" else beyond)
            for kind, regressor in self.regressors.items()
        ]
        return np.stack(columns, axis=1), beyond

    def state(self) -> Arrays:
        state = nest("trend", self.trend.state())
        for kind, regressor in self.regressors.items():
            state |= nest(kind, regressor.state())
        kinds = np.array(list(self.regressors))
        return state | {"selection": self.selection, "range": self.trend_range, "kinds": kinds}

    @classmethod
    def restore(cls, state: Arrays) -> "_Panel":
        regressors = {str(kind): restore_regressor(unnest(kind, state)) for kind in state["kinds"]}
        trend = restore_regressor(unnest("trend", state))
        return cls(state["selection"], trend, state["range"], regressors)


@dataclass(frozen=True, eq=False)
class _Fusion:
    """Integrates each answer with the nearest calibration references, then weighs by error."""

    references: Floats
    weights: Floats
    measures: list[Floats]

    @classmethod
    def fit(cls, answers: Floats, y: Floats, fold_of: Indices) -> "_Fusion":
        ranks = np.argsort(np.argsort(((answers - y[:, None]) ** 2).mean(axis=0)))
        measures, errors = [], []
        for column, rank in zip(answers.T, ranks, strict=True):
            count = min(_NEIGHBOURS_BY_RANK[rank], len(y) - np.bincount(fold_of).max())
            sources = np.empty((len(y), count + 1))
            for fold in np.unique(fold_of):
                held = fold_of == fold
                sources[held] = _with_neighbours(column[held], y[~held], count)
            measures.append(fit_leader_measure(sources, y))
            errors.append(((choquet(sources, measures[-1]) - y) ** 2).mean())
        return cls(y, error_weights(np.array(errors)), measures)

    def predict(self, answers: Floats, beyond: Floats) -> Floats:
        # The part beyond the calibrated range stays out, or the neighbours would hide a low.
        integrals = [
            choquet(_with_neighbours(column - beyond, self.references, _count(measure)), measure)
            for column, measure in zip(answers.T, self.measures, strict=True)
        ]
        fused: Floats = self.weights @ np.array(integrals) + beyond
        return fused

    def state(self) -> Arrays:
        measures = {f"measure{number}": measure for number, measure in enumerate(self.measures)}
        return measures | {"references": self.references, "weights": self.weights}

    @classmethod
    def restore(cls, state: Arrays) -> "_Fusion":
        measures = [state[f"measure{number}"] for number in range(len(state["weights"]))]
        return cls(state["references"], state["weights"], measures)


@dataclass(frozen=True, eq=False)
class FusionModel(Model):
    """A fitted `AotVmdFuzzy`."""

    names: list[str]
    panel: _Panel
    fusion: _Fusion
    all_features: Novelty
    used_features: Novelty
    population: "FusionModel | None"

    def predict(self, examples: Sequence[Example]) -> Predictions:
        """Each example on its own."""
        x = _table(examples, self.names, self.population)
        answers, beyond = self.panel.predict(x)
        return Predictions(
            self.all_features.unfamiliar(x)
            | self.used_features.unfamiliar(x @ self.panel.selection),
            self.fusion.predict(answers, beyond),
            parts=dict(zip(self.panel.regressors, answers.T, strict=True)),
        )

    def state(self) -> Arrays:
        """Everything that `AotVmdFuzzy.restore` needs."""
        return (
            {"names": np.array(self.names)}
            | nest("panel", self.panel.state())
            | nest("fusion", self.fusion.state())
            | nest("all", self.all_features.state())
            | nest("used", self.used_features.state())
            | nest("population", self.population.state() if self.population else {})
        )


def _count(measure: Floats) -> int:
    return len(measure).bit_length() - 2


def _with_neighbours(values: Floats, references: Floats, count: int) -> Floats:
    nearest = np.argsort(np.abs(values[:, None] - references), axis=1, kind="stable")[:, :count]
    return np.column_stack([values, references[nearest]])


def _table(examples: Sequence[Example], names: list[str], population: Model | None) -> Floats:
    x = feature_table(examples, names)
    if population is None:
        return x
    return np.column_stack([x, np.asarray(population.predict(examples).glucose_mg_dl)])
