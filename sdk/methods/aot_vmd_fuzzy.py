"""The main method: AOT-VMD features, three regressors and Choquet fusion."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glucopulse.sdk.methods.base import Cue, Example, Method, Model, Predictions
from glucopulse.sdk.methods.choquet import choquet, error_weights, fit_leader_measure
from glucopulse.sdk.methods.feature_table import feature_table, named_arrays, shared_names
from glucopulse.sdk.methods.folds import held_out_splits, in_time_order, references_of
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.pulse_rate import FEATURE as PULSE_RATE
from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor
from glucopulse.sdk.methods.selection import select_forward, slopes_beside, unexplained
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, nest, unnest
from glucopulse.sdk.values.recording import Recording

_INNER_FOLDS = 4
_NEIGHBOURS_BY_RANK = (5, 4, 3)
_REGRESSORS: dict[str, dict[str, Any]] = {
    "forest": {"kind": "small-forest", "trees": 30},
    "boosting": {"kind": "small-boosting", "trees": 30, "rate": 0.12},
    "elm": {"kind": "elm"},
    "svr": {"kind": "svr", "C": 3.0, "gamma": 0.1},
}
_DENOISERS = ("joint-vmd", "one-band", "aot-vmd", "vmd", "shrinkage", "none")
_MARGIN = 1.5
_LEAST_RATIO_SWING = 0.04
_MOST_LEFT_BY_RATIOS = 0.5
_MOST_BEHIND_SHAPE = 4.0


@dataclass(frozen=True)
class AotVmdFuzzy(Method):
    """Liu et al., Analytical Methods, doi:10.1039/D4AY01697A.

    Departures: features are selected inside each fit, ratios before shape; the extreme learning
    machine has direct links; a linear trend carries every regressor beyond the calibrated range;
    and the fuzzy measure, which the paper does not give, has two fitted parameters.
    `regressor="svr"` replaces the extreme learning machine, as one paragraph of the paper has it.
    """

    name: ClassVar[str] = "aot-vmd-fuzzy"

    denoiser: str = "joint-vmd"
    regressor: str = "elm"

    def __post_init__(self) -> None:
        self.check_choices(denoiser=_DENOISERS, regressor=("elm", "svr"))

    def ablations(self) -> Mapping[str, Method]:
        """The same method after plain VMD."""
        return {"plain VMD": dataclasses.replace(self, denoiser="vmd")}

    def extract(self, recording: Recording) -> Arrays:
        """The paper's features, by name."""
        from glucopulse.sdk.features.pulse import measured_pulse
        from glucopulse.sdk.signal.light import motion_arrays

        self.check_channels(recording.channels)
        features, steady = measured_pulse(recording, self.denoiser)
        return named_arrays(features) | motion_arrays(steady)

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
        seen = Novelty.fit(x, margin=_MARGIN, share=0.3)
        offered = _offered(x, y, _cues(names, seen, start_from))
        kinds = ("forest", self.regressor, "boosting")
        answers, fold_of = np.tile(y.mean(), (len(y), len(kinds))), np.arange(len(y))
        if len(y) > 2:
            for fold, (train, held) in enumerate(held_out_splits(examples, _INNER_FOLDS)):
                panel = _Panel.fit(x[train], y[train], offered, kinds, seed)
                answers[held] = panel.predict(x[held])[0]
                fold_of[held] = fold
        panel = _Panel.fit(x, y, offered, kinds, seed)
        return FusionModel(
            names,
            panel,
            _Fusion.fit(answers, y, fold_of),
            seen,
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
    elm_may_bend: bool = False
    """As in models of release 0.1.0, where it could turn back beyond the fitted range."""

    @classmethod
    def fit(
        cls, x: Floats, y: Floats, offered: Floats, kinds: Sequence[str], seed: int
    ) -> "_Panel":
        selection = offered @ select_forward(x @ offered, y)
        trend = fit_regressor("elm", x @ selection, y, hidden=0)
        # Trees split on one feature at a time, so they are given the combination ready-made.
        along = trend.predict(x @ selection)[:, None]
        inputs = np.hstack([along, x @ selection])
        regressors = {k: fit_regressor(x=inputs, y=y, seed=seed, **_REGRESSORS[k]) for k in kinds}
        return cls(selection, trend, np.array([along.min(), along.max()]), regressors)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """A column per regressor, and how far each row's trend lies beyond the fitted range."""
        along = self.trend.predict(x @ self.selection)
        beyond = along - np.clip(along, *self.trend_range)
        inputs = np.column_stack([along, x @ self.selection])
        columns = []
        for kind, regressor in self.regressors.items():
            column = regressor.predict(inputs) + (0 if kind == "elm" else beyond)
            if kind == "elm" and not self.elm_may_bend:
                column = np.where((column - along) * beyond < 0, along, column)
            columns.append(column)
        return np.stack(columns, axis=1), beyond

    def state(self) -> Arrays:
        state = nest("trend", self.trend.state())
        for kind, regressor in self.regressors.items():
            state |= nest(kind, regressor.state())
        kinds = np.array(list(self.regressors))
        state["elm_may_bend"] = np.array(self.elm_may_bend)
        return state | {"selection": self.selection, "range": self.trend_range, "kinds": kinds}

    @classmethod
    def restore(cls, state: Arrays) -> "_Panel":
        regressors = {str(kind): restore_regressor(unnest(kind, state)) for kind in state["kinds"]}
        trend = restore_regressor(unnest("trend", state))
        may_bend = bool(state.get("elm_may_bend", True))
        return cls(state["selection"], trend, state["range"], regressors, may_bend)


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
            index=self.panel.trend.predict(x @ self.panel.selection),
        )

    def relies_on(self) -> frozenset[Cue]:
        """The kinds of the selected features."""
        cues = zip(
            _cues(self.names, self.all_features, self.population), self.panel.selection, strict=True
        )
        return frozenset(cue for own, weights in cues if weights.any() for cue in own)

    def resting_rate_bpm(self) -> float | None:
        """A quarter of the way up the range of rates."""
        if PULSE_RATE not in self.names:
            return None
        seen, column = self.all_features, self.names.index(PULSE_RATE)
        share = (_MARGIN + 0.25) / (1 + 2 * _MARGIN)
        return float((1 - share) * seen.lowest[column] + share * seen.highest[column])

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


def _cues(names: Sequence[str], seen: Novelty, population: Model | None) -> list[frozenset[Cue]]:
    """What each column of `_table` reads. A ratio that hardly moves may only echo the shape."""
    swings = (seen.highest - seen.lowest) / (1 + 2 * _MARGIN)
    moves = swings >= _LEAST_RATIO_SWING * np.abs(seen.highest + seen.lowest) / 2
    cues = [
        Cue.RATE if name == PULSE_RATE else Cue.RATIOS if name[:2] == "r/" and far else Cue.SHAPE
        for name, far in zip(names, moves, strict=False)
    ]
    return [frozenset([cue]) for cue in cues] + ([population.relies_on()] if population else [])


def _offered(x: Floats, y: Floats, cues: Sequence[frozenset[Cue]]) -> Floats:
    """Weights that make the candidates: the ratios if they will do, else all but the pulse rate.

    A meal and a low both quicken and reshape the pulse, so a model of those reads a low as a high.
    The rate serves only to take its own effect out of the shape.
    """
    ratios, rate = (np.array([own == {cue} for own in cues]) for cue in (Cue.RATIOS, Cue.RATE))
    by_ratios, by_all = np.diag(ratios * 1.0), np.diag(~rate * 1.0)
    if rate.any():
        shape = np.array([own == {Cue.SHAPE} for own in cues])
        by_all[rate] -= shape * slopes_beside(x, x[:, rate][:, 0], y)
    bar = min(_MOST_LEFT_BY_RATIOS, _MOST_BEHIND_SHAPE * unexplained(x @ by_all, y))
    return by_ratios if unexplained(x @ by_ratios, y) <= bar else by_all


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
