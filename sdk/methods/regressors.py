"""Regressors that scikit-learn fits and plain arrays then carry, so that none is ever pickled."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.small_trees import fit_boosting, fit_extra_trees, fit_forest
from glucopulse.sdk.values.arrays import Arrays, Floats

_RIDGE_PENALTIES = np.logspace(-3, 4, 15)


@dataclass(frozen=True, eq=False)
class Regressor:
    """A fitted regressor. Inputs and target are standardised inside it."""

    _arrays: Arrays

    def predict(self, x: Floats) -> Floats:
        """A value for each row."""
        arrays = self._arrays
        raw = _PREDICTORS[str(arrays["form"])](arrays, (x - arrays["x_mean"]) / arrays["x_scale"])
        values: Floats = arrays["y_mean"] + arrays["y_scale"] * raw
        return values

    def state(self) -> Arrays:
        """Everything that `restore_regressor` needs."""
        return dict(self._arrays)


def restore_regressor(state: Arrays) -> Regressor:
    """Rebuild a regressor from its state."""
    return Regressor(state)


def fit_regressor(kind: str, x: Floats, y: Floats, seed: int = 0, **parameters: Any) -> Regressor:
    """Fit one kind of regressor. `parameters` go to scikit-learn and act on standardised data."""
    if kind not in _FITTERS:
        raise InputError(f"There is no regressor {kind!r}. Choose from: {', '.join(_FITTERS)}.")
    x_mean, y_mean, x_scale, y_scale = x.sum(0) / len(y), y.sum() / len(y), spread(x), spread(y)
    fitted = _FITTERS[kind]((x - x_mean) / x_scale, (y - y_mean) / y_scale, seed, **parameters)
    scaling = {"x_mean": x_mean, "x_scale": x_scale, "y_mean": y_mean, "y_scale": y_scale}
    return Regressor({name: np.asarray(value) for name, value in (fitted | scaling).items()})


def spread(values: Floats) -> Floats:
    """The SD of each column, with 1 for a constant column so that it can be divided by."""
    centred = values - values.sum(axis=0) / len(values)  # On a few rows `std` takes twice as long.
    deviation = np.sqrt((centred * centred).sum(axis=0) / len(values))
    return np.where(deviation > 1e-12 * np.abs(values).max(axis=0), deviation, 1.0)


def _fit_forest(x: Floats, y: Floats, seed: int, **parameters: Any) -> dict[str, Any]:
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(random_state=seed, **parameters).fit(x, y)
    return _flatten(forest.estimators_, weight=1 / len(forest.estimators_))


def _fit_bagging(x: Floats, y: Floats, seed: int, **parameters: Any) -> dict[str, Any]:
    from sklearn.ensemble import BaggingRegressor

    bag = BaggingRegressor(random_state=seed, **parameters).fit(x, y)
    return _flatten(bag.estimators_, 1 / len(bag.estimators_), columns=bag.estimators_features_)


def _fit_boosting(x: Floats, y: Floats, seed: int, **parameters: Any) -> dict[str, Any]:
    from sklearn.ensemble import GradientBoostingRegressor

    boosting = GradientBoostingRegressor(random_state=seed, init="zero", **parameters).fit(x, y)
    return _flatten(boosting.estimators_[:, 0], weight=boosting.learning_rate)


def _flatten(estimators: Sequence[Any], weight: float, columns: Any = None) -> dict[str, Any]:
    """All trees in one node table. A leaf points to itself."""
    trees = [estimator.tree_ for estimator in estimators]
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children, features = [], []
    for number, (tree, root) in enumerate(zip(trees, roots, strict=True)):
        pair = np.stack([tree.children_left, tree.children_right], axis=1)
        children.append(root + np.where(pair < 0, np.arange(tree.node_count)[:, None], pair))
        feature = np.maximum(tree.feature, 0)
        features.append(feature if columns is None else columns[number][feature])
    return {
        "form": "trees",
        "roots": roots,
        "depth": max(tree.max_depth for tree in trees),
        "children": np.concatenate(children).astype(np.int32),
        "feature": np.concatenate(features).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": weight * np.concatenate([tree.value[:, 0, 0] for tree in trees]),
    }


def _predict_trees(arrays: Arrays, x: Floats) -> Any:
    rounded = x.astype(np.float32)  # As scikit-learn does before it compares.
    rows = np.arange(len(x))[:, None]
    nodes = arrays["roots"] + 0 * rows
    for _ in range(min(int(arrays["depth"]), len(arrays["value"]))):
        goes_right = rounded[rows, arrays["feature"][nodes]] > arrays["threshold"][nodes]
        nodes = arrays["children"][nodes, goes_right.astype(np.intp)]
    return arrays["value"][nodes].sum(axis=1)


def _fit_svr(x: Floats, y: Floats, seed: int, **parameters: Any) -> dict[str, Any]:
    from sklearn.svm import SVR

    svr = SVR(**{"gamma": 1 / x.shape[1]} | parameters).fit(x, y)
    return _kernel_sum(svr.support_vectors_, svr.dual_coef_[0], svr.gamma, svr.intercept_[0])


def _fit_gp(x: Floats, y: Floats, seed: int, **parameters: Any) -> dict[str, Any]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.RBF(np.sqrt(x.shape[1])) + kernels.WhiteKernel(0.3)
    with warnings.catch_warnings():
        # A length scale at its bound only means that the features say nothing.
        warnings.simplefilter("ignore", ConvergenceWarning)
        process = GaussianProcessRegressor(kernel, random_state=seed, **parameters).fit(x, y)
    height, rbf = process.kernel_.k1.k1.constant_value, process.kernel_.k1.k2
    return _kernel_sum(x, height * process.alpha_, 0.5 / rbf.length_scale**2, 0.0)


def _kernel_sum(centres: Floats, weights: Floats, gamma: float, bias: float) -> dict[str, Any]:
    return {"form": "kernel", "centres": centres, "weights": weights, "gamma": gamma, "bias": bias}


def _predict_kernel(arrays: Arrays, x: Floats) -> Any:
    centres = arrays["centres"]
    squared = (x**2).sum(axis=1)[:, None] - 2 * x @ centres.T + (centres**2).sum(axis=1)
    return np.exp(-arrays["gamma"] * squared) @ arrays["weights"] + arrays["bias"]


def _fit_elm(x: Floats, y: Floats, seed: int, hidden: int = 40) -> dict[str, Any]:
    """An extreme learning machine with direct links, which let it follow a trend out of range."""
    random = np.random.default_rng(seed)
    layer: dict[str, Any] = {
        "form": "elm",
        "projection": random.normal(0, 0.7 / np.sqrt(x.shape[1]), (x.shape[1], hidden)),
        "offsets": random.normal(0, 0.7, hidden),
    }
    return layer | _ridge(_hidden_layer(layer, x), y)


def _fit_ridge(x: Floats, y: Floats, seed: int, least_penalty: float = 0.0) -> dict[str, Any]:
    return {"form": "linear"} | _ridge(x, y, _RIDGE_PENALTIES[least_penalty <= _RIDGE_PENALTIES])


def _predict_linear(arrays: Arrays, x: Floats) -> Any:
    return x @ arrays["weights"] + arrays["bias"]


def _ridge(x: Floats, y: Floats, penalties: Floats = _RIDGE_PENALTIES) -> dict[str, Any]:
    """Ridge regression, with the penalty that has the least leave-one-out error."""
    x_mean, y_mean = x.sum(axis=0) / len(y), y.sum() / len(y)
    left, sizes, right = _svd(x - x_mean)
    along, kept = left.T @ y, sizes**2 / (sizes**2 + penalties[:, None])
    leverage = 1 / len(y) + kept @ left.T**2
    errors = (y - y_mean - (kept * along) @ left.T) / np.maximum(1 - leverage, 1e-12)
    penalty = penalties[(errors**2).sum(axis=1).argmin()]
    weights = (sizes / (sizes**2 + penalty) * along) @ right
    return {"weights": weights, "bias": y_mean - x_mean @ weights}


def _svd(x: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin SVD. Most tables here are one column, where LAPACK's overhead is all the cost."""
    if x.shape[1] > 1:
        return np.linalg.svd(x, full_matrices=False)
    size = np.sqrt(x.T @ x)[0]
    return x / (size[0] or 1.0), size, np.ones((1, 1))


def _hidden_layer(arrays: Arrays, x: Floats) -> Floats:
    hidden = np.tanh(x @ arrays["projection"] + arrays["offsets"])
    return np.hstack([x, hidden / np.sqrt(max(hidden.shape[1], 1))])


def _predict_elm(arrays: Arrays, x: Floats) -> Any:
    return _hidden_layer(arrays, x) @ arrays["weights"] + arrays["bias"]


_FITTERS: dict[str, Callable[..., dict[str, Any]]] = {
    "forest": _fit_forest,
    "bagging": _fit_bagging,
    "boosting": _fit_boosting,
    "small-forest": fit_forest,
    "small-boosting": fit_boosting,
    "extra-trees": fit_extra_trees,
    "ridge": _fit_ridge,
    "elm": _fit_elm,
    "svr": _fit_svr,
    "gp": _fit_gp,
}
_PREDICTORS = {
    "trees": _predict_trees,
    "kernel": _predict_kernel,
    "linear": _predict_linear,
    "elm": _predict_elm,
}
