"""The paper's fusion: three regressors, each integrated with the nearest references."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.methods.aot_vmd_fuzzy.line import Line
from glucopulse.sdk.methods.choquet import choquet, error_weights, fit_leader_measure
from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, Mask, nest, unnest

_NEIGHBOURS_BY_RANK = (5, 4, 3)
_REGRESSORS: dict[str, dict[str, Any]] = {
    "forest": {"kind": "small-forest", "trees": 30},
    "boosting": {"kind": "small-boosting", "trees": 30, "rate": 0.12},
    "elm": {"kind": "elm"},
    "svr": {"kind": "svr", "C": 3.0, "gamma": 0.1},
}


@dataclass(frozen=True, eq=False)
class _Panel:
    """The three regressors on the line's inputs."""

    line: Line
    regressors: dict[str, Regressor]
    elm_may_bend: bool = False
    """As in models of release 0.1.0, where it could turn back beyond the fitted range."""

    @classmethod
    def fit(cls, x: Floats, y: Floats, offered: Floats, regressor: str, seed: int) -> "_Panel":
        line, kinds = Line.fit(x, y, offered), ("forest", regressor, "boosting")
        # Trees split on one feature at a time, so they are given the combination ready-made.
        inputs = np.column_stack([line.predict(x)[0], x @ line.selection])
        return cls(
            line, {k: fit_regressor(x=inputs, y=y, seed=seed, **_REGRESSORS[k]) for k in kinds}
        )

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """A column per regressor, and how far each row lies beyond the fitted range."""
        along, beyond = self.line.predict(x)
        inputs = np.column_stack([along, x @ self.line.selection])
        columns = []
        for kind, regressor in self.regressors.items():
            column = regressor.predict(inputs) + (0 if kind == "elm" else beyond)
            if kind == "elm" and not self.elm_may_bend:
                column = np.where((column - along) * beyond < 0, along, column)
            columns.append(column)
        return np.stack(columns, axis=1), beyond

    def state(self) -> Arrays:
        state = self.line.state()
        for kind, regressor in self.regressors.items():
            state |= nest(kind, regressor.state())
        kinds = np.array(list(self.regressors))
        return state | {"kinds": kinds, "elm_may_bend": np.array(self.elm_may_bend)}

    @classmethod
    def restore(cls, state: Arrays) -> "_Panel":
        regressors = {str(kind): restore_regressor(unnest(kind, state)) for kind in state["kinds"]}
        return cls(Line.restore(state), regressors, bool(state.get("elm_may_bend", True)))


@dataclass(frozen=True, eq=False)
class PaperFusion:
    """Integrates each answer with the nearest calibration references, then weighs by error."""

    panel: _Panel
    references: Floats
    weights: Floats
    measures: list[Floats]

    @classmethod
    def fit(
        cls,
        x: Floats,
        y: Floats,
        offered: Floats,
        splits: Sequence[tuple[Indices, Indices]],
        *,
        regressor: str,
        seed: int,
    ) -> "PaperFusion":
        """Fit the regressors, then measures and weights on their held-out answers."""
        answers, fold_of = np.full((len(y), 3), y.mean()), np.arange(len(y))
        for fold, (train, held) in enumerate(splits):
            panel = _Panel.fit(x[train], y[train], offered, regressor, seed)
            answers[held], fold_of[held] = panel.predict(x[held])[0], fold
        ranks = np.argsort(np.argsort(((answers - y[:, None]) ** 2).mean(axis=0)))
        measures, errors = [], []
        for column, rank in zip(answers.T, ranks, strict=True):
            count = min(_NEIGHBOURS_BY_RANK[rank], len(y) - np.bincount(fold_of).max())
            sources = np.empty((len(y), count + 1))
            for own in np.equal.outer(np.unique(fold_of), fold_of):
                sources[own] = _with_neighbours(column[own], y[~own], count)
            measures.append(fit_leader_measure(sources, y))
            errors.append(((choquet(sources, measures[-1]) - y) ** 2).mean())
        panel = _Panel.fit(x, y, offered, regressor, seed)
        return cls(panel, y, error_weights(np.array(errors)), measures)

    @property
    def line(self) -> Line:
        """The line through the selected features."""
        return self.panel.line

    def used(self) -> Mask:
        """Which features its answers depend on."""
        return np.asarray(self.line.selection.any(axis=1))

    def predict(self, x: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The fused answers, and each regressor's."""
        answers, beyond = self.panel.predict(x)
        # The part beyond the calibrated range stays out, or the neighbours would hide a low.
        integrals = [
            choquet(_with_neighbours(column - beyond, self.references, _count(measure)), measure)
            for column, measure in zip(answers.T, self.measures, strict=True)
        ]
        parts = dict(zip(self.panel.regressors, answers.T, strict=True))
        return self.weights @ np.array(integrals) + beyond, parts

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        fusion = {f"measure{number}": measure for number, measure in enumerate(self.measures)}
        fusion |= {"references": self.references, "weights": self.weights}
        return nest("panel", self.panel.state()) | nest("fusion", fusion)

    @classmethod
    def restore(cls, state: Arrays) -> "PaperFusion":
        """Rebuild from `state`."""
        panel, own = _Panel.restore(unnest("panel", state)), unnest("fusion", state)
        measures = [own[f"measure{number}"] for number in range(len(own["weights"]))]
        return cls(panel, own["references"], own["weights"], measures)


def _count(measure: Floats) -> int:
    return len(measure).bit_length() - 2


def _with_neighbours(values: Floats, references: Floats, count: int) -> Floats:
    nearest = np.argsort(np.abs(values[:, None] - references), axis=1, kind="stable")[:, :count]
    return np.column_stack([values, references[nearest]])
