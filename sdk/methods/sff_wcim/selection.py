"""The three-way choice of statistics: Li 2023, section II-B."""

import warnings

import numpy as np
from scipy import special

from glucopulse.sdk.methods.regressors import spread
from glucopulse.sdk.methods.strays import without_strays
from glucopulse.sdk.values.arrays import Floats, Indices

_SIGNIFICANCE = 0.05
_FEWEST = 5
_ELIMINATION_STEP = 0.17
_LASSO_PENALTY = 0.01


def select_statistics(x: Floats, glucose: Floats, recordings: int, seed: int) -> Indices:
    """The columns in the top half of all three rankings that also correlate with glucose.

    Windows of one recording share its reference, so the correlation test counts `recordings`, not
    rows. Where under five columns pass, the best correlated of the others make up the number.
    """
    half = x.shape[1] // 2
    x, y = _standardised(without_strays(x)), _standardised(glucose)
    correlation = np.abs(x.T @ y) / len(y)
    ranked = np.argsort(-correlation, kind="stable")
    significant = ranked[_p_values(correlation[ranked], recordings) < _SIGNIFICANCE][:half]
    agreed = set(significant) & set(_by_elimination(x, y, half, seed)) & set(_by_lasso(x, y, half))
    agreed_first = sorted(ranked, key=lambda column: column not in agreed)
    return np.sort(agreed_first[: max(len(agreed), _FEWEST)])


def _standardised(values: Floats) -> Floats:
    scaled: Floats = (values - values.mean(axis=0)) / spread(values)
    return scaled


def _p_values(correlation: Floats, count: int) -> Floats:
    """Pearson's test, two-sided."""
    p: Floats = special.betainc(max(count - 2, 1) / 2, 0.5, np.clip(1 - correlation**2, 0, 1))
    return p


def _by_elimination(x: Floats, y: Floats, count: int, seed: int) -> Indices:
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.feature_selection import RFE

    forest = RandomForestRegressor(20, max_features="sqrt", random_state=seed)
    elimination = RFE(forest, n_features_to_select=count, step=_ELIMINATION_STEP)
    return np.flatnonzero(elimination.fit(x, y).support_)


def _by_lasso(x: Floats, y: Floats, count: int) -> Indices:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import Lasso

    # Only the order of the coefficients is used, and that settles long before their last digits.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        sizes = np.abs(Lasso(_LASSO_PENALTY).fit(x, y).coef_)
    return np.argsort(-sizes, kind="stable")[: min(count, np.count_nonzero(sizes))]
