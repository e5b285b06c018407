"""Choosing a few features when there are hardly more measurements than features."""

import math

import numpy as np

from glucopulse.sdk.arrays import Floats, Indices
from glucopulse.sdk.methods.regressors import spread

_ROWS_PER_FEATURE = 8


def select_forward(x: Floats, y: Floats) -> Indices:
    """Add the feature that most lowers the linear error, while it does so by more than chance.

    The bar is the extended BIC, which allows for the number of candidates. The best single feature
    is always kept.
    """
    rows, candidates = x.shape
    columns, residual = (x - x.mean(axis=0)) / spread(x), y - y.mean()
    least_fall = math.exp(-(math.log(rows) + 2 * math.log(candidates)) / rows)
    chosen: list[int] = []
    while len(chosen) < min(max(rows // _ROWS_PER_FEATURE, 1), candidates):
        norms = (columns**2).sum(axis=0)
        gains = np.where(norms > 1e-9, (residual @ columns) ** 2 / np.maximum(norms, 1e-9), 0)
        best, error = int(gains.argmax()), residual @ residual
        if chosen and error - gains[best] >= least_fall * error:
            break
        chosen.append(best)
        direction = columns[:, best] / math.sqrt(max(norms[best], 1e-9))
        residual = residual - direction * (direction @ residual)
        columns = columns - np.outer(direction, direction @ columns)
    return np.array(chosen, dtype=np.intp)
