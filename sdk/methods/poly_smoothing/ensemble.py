"""From a table of features to glucose: selection, a regressor for each norm, and their fusion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.poly_smoothing.regions import Regions
from glucopulse.sdk.methods.poly_smoothing.smoothing import smooth_rows
from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor, spread
from glucopulse.sdk.methods.strays import without_strays
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices, Mask, nest, unnest

# Smoothed rows hold no noise, so kernels left to themselves would fit them too closely.
REGRESSORS: dict[str, dict[str, Any]] = {
    "forest": {"n_estimators": 20, "max_features": 0.33},
    "svr": {"C": 3.0, "gamma": 0.03},
    "gp": {"alpha": 0.1},
}


@dataclass(frozen=True)
class Recipe:
    """What to smooth, under which norms, for which regressor, and how many features to keep."""

    target: str
    norms: tuple[str, ...]
    regressor: str
    top: int
    floor: float
    threshold: float
    shrink: bool
    seed: int

    def fit(self, x: Floats, glucose: Floats) -> tuple[Indices, dict[str, Regressor]]:
        """The chosen columns, and a regressor on them for each norm."""
        selected = self.select(x, glucose)
        regressors, parameters = {}, REGRESSORS[self.regressor]
        for norm in self.norms:
            rows = smooth_rows(x[:, selected], glucose, norm, self.target)
            regressors[norm] = fit_regressor(self.regressor, *rows, self.seed, **parameters)
        return selected, regressors

    def select(self, x: Floats, glucose: Floats) -> Indices:
        """Up to `top` columns by a forest's importance, without those under `floor` times the best.

        Smoothing turns even noise into a clean function of the references, which a regressor then
        trusts as much as any other. So columns are ranked unsmoothed, and the weak ones stay out.
        """
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(20, min_samples_leaf=3, random_state=self.seed)
        # The trees compare in single precision and take a range under 1e-7 for a constant.
        scaled = (x - x.mean(axis=0)) / spread(x)
        importance = forest.fit(scaled, glucose).feature_importances_
        ranked = np.argsort(-importance, kind="stable")[: self.top]
        return np.sort(ranked[importance[ranked] >= self.floor * importance.max()])


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A fitted `Recipe`. `line` is applied to the fused estimate; `error` is held-out RMSE."""

    selected: Indices
    regressors: dict[str, Regressor]
    regions: Regions
    line: Floats
    novelty: Novelty
    error: float

    @classmethod
    def fit(
        cls, x: Floats, glucose: Floats, splits: Sequence[tuple[Indices, Indices]], recipe: Recipe
    ) -> "Ensemble":
        """Find the regions on rows held out in turn, which are never smoothed; then fit on all."""
        estimates = np.concatenate(
            [_estimates(x[held], *recipe.fit(x[train], glucose[train])) for train, held in splits]
        )
        references = np.concatenate([glucose[held] for _, held in splits])
        regions = Regions.fit(estimates, references, recipe.threshold)
        fused = regions.fuse(estimates)
        line = _shrinking_line(fused, references) if recipe.shrink else np.array([1.0, 0.0])
        error = float(np.sqrt(np.mean((np.polyval(line, fused) - references) ** 2)))
        selected, regressors = recipe.fit(x, glucose)
        novelty = Novelty.fit(without_strays(x[:, selected]), margin=0.3, share=0.2)
        return cls(selected, regressors, regions, line, novelty, error)

    def predict(self, x: Floats) -> tuple[Floats, Floats, Mask]:
        """The fused estimates, those of each norm, and which rows are unfamiliar."""
        estimates = _estimates(x, self.selected, self.regressors)
        slope, intercept = self.line
        fused = slope * self.regions.fuse(estimates) + intercept
        return fused, estimates, self.novelty.unfamiliar(x[:, self.selected])

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        state: Arrays = {
            "selected": self.selected,
            "line": self.line,
            "error": np.array(self.error),
        }
        state["norms"] = np.array(list(self.regressors))
        for norm, regressor in self.regressors.items():
            state |= nest(norm, regressor.state())
        return state | vars(self.regions) | nest("novelty", self.novelty.state())

    @classmethod
    def restore(cls, state: Arrays) -> "Ensemble":
        """Rebuild from `state`."""
        return cls(
            state["selected"],
            {norm: restore_regressor(unnest(norm, state)) for norm in state["norms"].tolist()},
            Regions(state["edges"], state["models"]),
            state["line"],
            Novelty.restore(unnest("novelty", state)),
            float(state["error"]),
        )


def _shrinking_line(estimates: Floats, references: Floats) -> Floats:
    """The least-squares slope, held between 0 and 1, and its intercept.

    Real features scatter far more than smoothed ones, so where they say little, a regressor fitted
    on smoothed rows swings between its extremes. This line then draws it back to the mean.
    """
    slope = np.clip(np.cov(estimates, references, ddof=0)[0, 1] / spread(estimates) ** 2, 0, 1)
    return np.array([slope, references.mean() - slope * estimates.mean()])


def _estimates(x: Floats, selected: Indices, regressors: dict[str, Regressor]) -> Floats:
    return np.column_stack([regressor.predict(x[:, selected]) for regressor in regressors.values()])
