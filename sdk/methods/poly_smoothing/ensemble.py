"""From a table of features to glucose: selection, a regressor for each norm, and their fusion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.arrays import Arrays, Floats, Indices, Mask, nest, unnest
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.poly_smoothing.regions import Regions
from glucopulse.sdk.methods.poly_smoothing.smoothing import smooth_rows
from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor, spread

REGRESSORS: dict[str, dict[str, Any]] = {
    "forest": {"n_estimators": 30, "max_features": 0.33},
    "svr": {"C": 3.0, "gamma": 0.03},
    "gp": {},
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
    seed: int

    def fit(self, x: Floats, glucose: Floats) -> tuple[Indices, dict[str, Regressor]]:
        """The chosen columns, and a regressor on them for each norm."""
        selected = most_important(x, glucose, self.top, self.floor, self.seed)
        regressors, parameters = {}, REGRESSORS[self.regressor]
        for norm in self.norms:
            rows = smooth_rows(x[:, selected], glucose, norm, self.target)
            regressors[norm] = fit_regressor(self.regressor, *rows, self.seed, **parameters)
        return selected, regressors


def most_important(x: Floats, glucose: Floats, top: int, floor: float, seed: int) -> Indices:
    """Up to `top` columns by a forest's importance, without those under `floor` times the best.

    Smoothing turns even noise into a clean function of the references, which a regressor then
    trusts as much as any other. So columns are ranked unsmoothed, and the weak ones stay out.
    """
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(40, max_features=0.33, min_samples_leaf=2, random_state=seed)
    # The trees compare in single precision and take a range under 1e-7 for a constant.
    scaled = (x - x.mean(axis=0)) / spread(x)
    importance = forest.fit(scaled, glucose).feature_importances_
    ranked = np.argsort(-importance, kind="stable")[:top]
    return np.sort(ranked[importance[ranked] >= floor * importance.max()])


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A fitted `Recipe`. `error` is its held-out RMSE."""

    selected: Indices
    regressors: dict[str, Regressor]
    regions: Regions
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
        error = float(np.sqrt(np.mean((regions.fuse(estimates) - references) ** 2)))
        selected, regressors = recipe.fit(x, glucose)
        novelty = Novelty.fit(x[:, selected], margin=0.3, share=0.2)
        return cls(selected, regressors, regions, novelty, error)

    def predict(self, x: Floats) -> tuple[Floats, Floats, Mask]:
        """The fused estimates, those of each norm, and which rows are unfamiliar."""
        estimates = _estimates(x, self.selected, self.regressors)
        return self.regions.fuse(estimates), estimates, self.novelty.unfamiliar(x[:, self.selected])

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        state: Arrays = {"selected": self.selected, "error": np.array(self.error)}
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
            Novelty.restore(unnest("novelty", state)),
            float(state["error"]),
        )


def _estimates(x: Floats, selected: Indices, regressors: dict[str, Regressor]) -> Floats:
    return np.column_stack([regressor.predict(x[:, selected]) for regressor in regressors.values()])
