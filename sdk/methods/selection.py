"""Choosing a few features when there are hardly more measurements than features."""

import math

import numpy as np

from glucopulse.sdk.methods.regressors import spread
from glucopulse.sdk.values.arrays import Floats

_ROWS_PER_FEATURE = 8
_PEER_GAIN = 0.9
_PEER_ERROR = 1.6
_CLEAR_T = 2.0
_TINY = 1e-9


def select_forward(x: Floats, y: Floats) -> Floats:
    """Weights that turn the columns of `x`, whose rows are in time order, into a few inputs.

    The first input averages the best single feature with those that do about as well: one day
    cannot tell which of them will hold on later days. Then features are added one by one while they
    lower the linear error by more than chance.
    """
    rows, candidates = x.shape
    scale, identity = spread(x), np.eye(candidates)
    columns, residual = (x - x.sum(axis=0) / rows) / scale, y - y.sum() / rows
    gains = _gains(columns, residual)
    left = residual @ residual - gains
    peers = (gains >= _PEER_GAIN * gains.max()) & (left <= _PEER_ERROR * left.min() + _TINY)
    chosen = [peers * np.sign(residual @ columns) / max(peers.sum(), 1)]
    while len(chosen) < min(rows // _ROWS_PER_FEATURE, candidates):
        direction = columns @ chosen[-1]
        direction /= max(float(np.linalg.norm(direction)), _TINY)
        residual = residual - direction * (direction @ residual)
        columns = columns - np.outer(direction, direction @ columns)
        best = int(_gains(columns, residual).argmax())
        if not _beyond_chance(columns[:, best], residual, candidates):
            break
        chosen.append(identity[best])
    weights: Floats = np.stack(chosen, axis=1) / scale[:, None]
    return weights


def unexplained(x: Floats, y: Floats) -> float:
    """The share of the variance that the best single column leaves."""
    gains = _gains((x - x.mean(axis=0)) / spread(x), y - y.mean())
    return 1 - float(gains.max()) / max(len(y) * float(y.var()), _TINY)


def slopes_beside(x: Floats, cause: Floats, y: Floats) -> Floats:
    """How each column moves with `cause` at a given `y`; 0 where that could be chance."""
    known, table = np.column_stack([np.ones(len(y)), y]), np.column_stack([cause, x])
    left = table - known @ np.linalg.lstsq(known, table, None)[0]
    slopes = left[:, 0] @ left[:, 1:] / max(left[:, 0] @ left[:, 0], _TINY)
    explained = slopes**2 * (left[:, 0] @ left[:, 0])
    clear = (len(y) - 3) * explained > _CLEAR_T**2 * ((left[:, 1:] ** 2).sum(axis=0) - explained)
    return np.where(clear, slopes, 0.0)


def _gains(columns: Floats, residual: Floats) -> Floats:
    """How much squared error each column alone would take away."""
    norms = (columns**2).sum(axis=0)
    return np.where(norms > _TINY, (residual @ columns) ** 2 / np.maximum(norms, _TINY), 0.0)


def _beyond_chance(column: Floats, residual: Floats, candidates: int) -> bool:
    """The extended BIC, which allows for the number of candidates.

    Two slow series match by luck far more often than two white ones, so the rows are counted down
    by Bartlett's formula.
    """
    explained = _gains(column[:, None], residual)[0] / max(residual @ residual, _TINY)
    shared = max(_persistence(column) * _persistence(residual), 0.0)
    rows = max(len(residual) * (1 - shared) / (1 + shared), 1.0)
    bar = math.log(len(residual)) + 2 * math.log(candidates)
    return -rows * math.log(max(1 - explained, _TINY)) > bar


def _persistence(series: Floats) -> float:
    return float(series[1:] @ series[:-1]) / max(float(series @ series), _TINY)
