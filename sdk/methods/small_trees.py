"""Regression trees for a few columns, where scikit-learn spends 100 times longer on checks.

A verdict grows some 2,000 of them, and the wizard may ask for one after every measurement.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from glucopulse.sdk.values.arrays import Floats, Indices

_LEAF_ROWS = 3
_RANDOM_LEAF_ROWS = 2


def fit_forest(x: Floats, y: Floats, seed: int, trees: int) -> dict[str, Any]:
    """The mean of full trees, each on its own resample of the rows."""
    draws = np.random.default_rng(seed).integers(0, len(y), (trees, len(y)))
    return _table(x, y, draws, len(y), 1 / trees, boost=False)


def fit_extra_trees(x: Floats, y: Floats, seed: int, trees: int) -> dict[str, Any]:
    """Extremely randomised trees (Geurts 2006): each column is tried at one random threshold."""
    draws = np.tile(np.arange(len(y)), (trees, 1))
    return _table(x, y, draws, len(y), 1 / trees, boost=False, seed=seed % 2**32)


def fit_boosting(x: Floats, y: Floats, seed: int, trees: int, rate: float) -> dict[str, Any]:
    """Trees two splits deep, each fitted to what those before it left."""
    return _table(x, y, np.tile(np.arange(len(y)), (trees, 1)), 2, rate, boost=True)


def _table(
    x: Floats, y: Floats, draws: Indices, depth: int, weight: float, *, boost: bool, seed: int = -1
) -> dict[str, Any]:
    # Trees are asked in single precision, so they are grown in it too.
    rounded = np.ascontiguousarray(x, dtype=np.float32).astype(np.float64)
    grown = _compiled()(rounded, y.astype(np.float64), draws, depth, weight, boost, seed)
    names = "roots", "depth", "children", "feature", "threshold", "value"
    return {"form": "trees", **dict(zip(names, grown, strict=True))}


@cache
def _compiled() -> Callable[..., Any]:
    import numba

    try:
        grow: Callable[..., Any] = numba.njit(cache=True)(_grow)
    except RuntimeError:  # There is no folder in which to keep the compiled code.
        grow = numba.njit(_grow)
    return grow


def _grow(
    x: Floats, y: Floats, draws: Indices, deepest: int, weight: float, boost: bool, seed: int
) -> Any:
    """All trees in one table. A node owns a span of its tree's draws; a leaf is its own child.

    With a `seed` from 0, thresholds are drawn at random instead of searched.
    """
    trees, count = draws.shape
    size = trees * (2 * (count // _RANDOM_LEAF_ROWS) + 1)
    roots, feature = np.zeros(trees, np.int64), np.zeros(size, np.int32)
    children, spans = np.zeros((size, 2), np.int32), np.zeros((size, 3), np.int64)
    threshold, value = np.zeros(size), np.zeros(size)
    node = nodes = reached = 0
    for tree in range(trees):
        roots[tree], spans[nodes, 1] = nodes, count
        nodes += 1
        while node < nodes:
            start, stop, depth = spans[node, 0], spans[node, 1], spans[node, 2]
            rows, reached = draws[tree, start:stop], max(reached, depth)
            mean, best, cut, chosen = y[rows].sum() / len(rows), 1e-12, 0, rows
            may_split = depth < deepest and len(rows) >= 2 * _RANDOM_LEAF_ROWS
            for column in range(x.shape[1] if may_split else 0):
                values = x[:, column]
                if seed >= 0:
                    lowest, highest, left, total = np.inf, -np.inf, 0, 0.0
                    for row in rows:
                        lowest, highest = min(lowest, values[row]), max(highest, values[row])
                    seed = (seed * 1664525 + 1013904223) % 2**32
                    level = lowest + (highest - lowest) * seed / 2**32
                    for row in rows:
                        goes_left = values[row] <= level
                        left, total = left + goes_left, total + goes_left * (y[row] - mean)
                    gain = total**2 / max(left * (len(rows) - left), 1)
                    if min(left, len(rows) - left) >= _RANDOM_LEAF_ROWS and gain > best:
                        best, cut, feature[node], threshold[node] = gain, left, column, level
                    continue
                order, total = rows[np.argsort(values[rows])], 0.0
                for left in range(1, len(rows) - _LEAF_ROWS + 1):
                    total += y[order[left - 1]] - mean
                    gain = total**2 / (left * (len(rows) - left))
                    below, above = values[order[left - 1]], values[order[left]]
                    if left >= _LEAF_ROWS and below < above and gain > best * (1 + 1e-9):
                        best, cut, chosen = gain, left, order
                        feature[node], threshold[node] = column, (below + above) / 2
            if seed >= 0 and cut:
                chosen = rows[np.argsort(x[:, feature[node]][rows])]
            value[node] = weight * mean
            for place in range(len(rows)):
                rows[place] = chosen[place]
                if boost and not cut:
                    y[rows[place]] -= value[node]
            for side in range(2):
                children[node, side] = nodes if cut else node
                if cut:
                    spans[nodes, 0] = start + cut * side
                    spans[nodes, 1], spans[nodes, 2] = stop if side else start + cut, depth + 1
                    nodes += 1
            node += 1
    return roots, reached, children[:nodes], feature[:nodes], threshold[:nodes], value[:nodes]
