"""Sub-models that each see the pulse in their own way, and the integral over their answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glucopulse.sdk.methods.aot_vmd_fuzzy.candidates import Candidates
from glucopulse.sdk.methods.aot_vmd_fuzzy.line import Line
from glucopulse.sdk.methods.base import Cue
from glucopulse.sdk.methods.choquet import additive_measure, choquet, counts, fit_voting_measure
from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor
from glucopulse.sdk.methods.selection import select_forward
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, Mask, nest, unnest

_VIEWS = {"ratios": Cue.RATIOS, "shape": Cue.SHAPE, "rhythm": Cue.RHYTHM}
_CURVES: dict[str, dict[str, Any]] = {
    "elm": {"kind": "elm", "hidden": 16},
    "svr": {"kind": "svr", "C": 3.0, "gamma": 0.1},
}
_WILD_SHARE = 0.02
# Ratios of the same channels are nearly collinear. With next to no penalty they get huge weights
# that cancel, until one of them is held to its range and the others are not.
_DIFFUSE: dict[str, Any] = {"kind": "ridge", "least_penalty": 1.0}
_ROWS_PER_POWER = 20
_MOST_TREES = 60
_ERROR_LEFT_TO_JOIN_RATIOS = 0.8


@dataclass(frozen=True, eq=False)
class _SubModel:
    """A regressor on `x @ inputs`. Inputs and answers are held to the ranges it was fitted on."""

    inputs: Floats
    input_ends: Floats
    answer_ends: Floats
    regressor: Regressor

    @classmethod
    def fit(cls, x: Floats, y: Floats, inputs: Floats, wild: int = 0, **how: Any) -> "_SubModel":
        """The `wild` most extreme rows at each end of an input are drawn in to the next."""
        table = x @ inputs
        ends = np.sort(table, axis=0)[[wild, -1 - wild]]
        regressor = fit_regressor(x=table.clip(*ends), y=y, **how)
        return cls(inputs, ends, np.array([y.min(), y.max()]), regressor)

    def predict(self, x: Floats) -> Floats:
        answers = self.regressor.predict((x @ self.inputs).clip(*self.input_ends))
        held: Floats = answers.clip(*self.answer_ends)
        return held

    def state(self) -> Arrays:
        ends = {"input_ends": self.input_ends, "answer_ends": self.answer_ends}
        return {"inputs": self.inputs} | ends | nest("regressor", self.regressor.state())

    @classmethod
    def restore(cls, state: Arrays) -> "_SubModel":
        regressor = restore_regressor(unnest("regressor", state))
        return cls(state["inputs"], state["input_ends"], state["answer_ends"], regressor)


@dataclass(frozen=True, eq=False)
class ViewFusion:
    """The Choquet integral of the sub-models' answers, or with no sub-model the line alone."""

    line: Line
    members: dict[str, _SubModel]
    measure: Floats

    @classmethod
    def fit(
        cls,
        x: Floats,
        y: Floats,
        offered: Candidates,
        splits: Sequence[tuple[Indices, Indices]],
        *,
        fusion: str,
        **how: Any,
    ) -> "ViewFusion":
        """Fit the sub-models, then the measure on their held-out answers."""
        if fusion == "line":
            return cls(Line.fit(x, y, offered.weights), {}, np.zeros(1))
        whole = cls._evenly(x, y, offered, **how)
        if fusion == "mean" or not splits:
            return whole
        answers = np.empty((len(y), len(whole.members)))
        for train, held in splits:
            answers[held] = cls._evenly(x[train], y[train], offered, **how)._answers(x[held])
        errors = ((answers - y[:, None]) ** 2).mean(axis=0) + 1e-12
        # The paper's 1 / MSE squared. With more rows a difference in error can be believed more.
        weights = whole._admitted(errors, offered) / errors
        weights = (weights / weights.max()) ** max(2, len(y) / _ROWS_PER_POWER)
        weights /= weights.sum()
        if fusion == "weighted":
            return replace(whole, measure=additive_measure(weights))
        return replace(whole, measure=fit_voting_measure(answers, y, weights))

    @classmethod
    def _evenly(
        cls,
        x: Floats,
        y: Floats,
        offered: Candidates,
        *,
        population: bool,
        regressor: str,
        seed: int,
    ) -> "ViewFusion":
        """Every sub-model, with an equal say."""
        line, everything = Line.fit(x, y, offered.weights, population), offered.weights
        views = {name: offered.reading[cue] for name, cue in _VIEWS.items()}
        chosen = {
            name: everything[:, own] @ select_forward(x @ everything[:, own], y)
            for name, own in views.items()
            if own.any() and not own.all()
        }
        only = next((name for name, own in views.items() if own.all()), "best features")
        members = {name: _SubModel.fit(x, y, own, kind="ridge") for name, own in chosen.items()}
        members[only] = _SubModel.fit(x, y, line.selection, seed=seed, **_CURVES[regressor])
        members["ridge"] = _SubModel.fit(x, y, everything, int(_WILD_SHARE * len(y)), **_DIFFUSE)
        # From corrected features trees could work the pulse rate out again.
        members["extra trees"] = _SubModel.fit(
            x, y, offered.as_measured, kind="extra-trees", seed=seed, trees=min(len(y), _MOST_TREES)
        )
        return cls(line, members, additive_measure(np.full(len(members), 1 / len(members))))

    def _admitted(self, errors: Floats, offered: Candidates) -> Mask:
        """Where the best features are all ratios, anything else must do clearly better to join."""
        others = ~offered.weights[:, offered.reading[Cue.RATIOS]].any(axis=1)
        by_ratios = np.array([not member.inputs[others].any() for member in self.members.values()])
        if self.line.selection[others].any() or not by_ratios.any():
            return np.ones(len(errors), bool)
        better = errors.min() < _ERROR_LEFT_TO_JOIN_RATIOS * errors[by_ratios].min()
        return np.asarray(by_ratios | better)

    def _answers(self, x: Floats) -> Floats:
        along, beyond = (column[:, None] for column in self.line.predict(x))
        inside = np.column_stack([member.predict(x) for member in self.members.values()])
        # A view that knows little stays near the mean and would hide a low, so beyond the range
        # each answer goes on with the line, and twice as fast until it has caught up with it.
        behind = along - (inside + beyond)
        carried: Floats = inside + beyond + behind.clip(beyond.clip(max=0), beyond.clip(min=0))
        return carried

    def used(self) -> Mask:
        """Which features its answers depend on."""
        members = zip(self.members.values(), counts(self.measure), strict=True)
        inputs = [member.inputs for member, counted in members if counted]
        return np.asarray(np.hstack([self.line.selection, *inputs]).any(axis=1))

    def predict(self, x: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The fused answers, and each sub-model's."""
        if not self.members:
            return self.line.predict(x)[0], {}
        answers = self._answers(x)
        return choquet(answers, self.measure), dict(zip(self.members, answers.T, strict=True))

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        state = {"members": np.array(list(self.members), str), "measure": self.measure}
        for number, member in enumerate(self.members.values()):
            state |= nest(f"member{number}", member.state())
        return nest("views", state | self.line.state())

    @classmethod
    def restore(cls, state: Arrays) -> "ViewFusion":
        """Rebuild from `state`."""
        own = unnest("views", state)
        members = {
            str(name): _SubModel.restore(unnest(f"member{number}", own))
            for number, name in enumerate(own["members"])
        }
        return cls(Line.restore(own), members, own["measure"])
