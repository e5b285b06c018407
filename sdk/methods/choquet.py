"""The Choquet integral, fuzzy measures for it, and error weights.

A measure over k sources is an array of 2**k values. Bit i of an index says whether source i is in
the subset. Every measure made here is normalised and monotone.
"""

from functools import cache
from itertools import combinations, product

import numpy as np

from glucopulse.sdk.values.arrays import Floats, Indices, Mask

_WEIGHTS_TRIED = (1.0, 0.9, 0.8, 0.65, 0.5)
_EXPONENTS_TRIED = (1.0, 0.7, 1.4)
_ROWS_OF_PRIOR = 10.0
_LEAST_SAY = 0.02


def choquet(values: Floats, measure: Floats) -> Floats:
    """Integrate each row of `values`, a column per source."""
    subsets, steps = _layers(values)
    integrals: Floats = (measure[subsets] * steps).sum(axis=1)
    return integrals


def _layers(values: Floats) -> tuple[Indices, Floats]:
    """Per row, the subsets of the largest 1, 2, ... values, and the drop to the next value."""
    order = np.argsort(-values, axis=1, kind="stable")
    falling = np.take_along_axis(values, order, axis=1)
    return np.cumsum(1 << order, axis=1), -np.diff(falling, axis=1, append=0.0)


def _members(sources: int) -> Floats:
    return ((np.arange(2**sources)[:, None] >> np.arange(sources)) & 1).astype(np.float64)


def additive_measure(weights: Floats) -> Floats:
    """The measure whose integral is the mean with these weights, which add up to 1."""
    return _members(len(weights)) @ weights


def counts(measure: Floats) -> Mask:
    """Which sources can change the integral."""
    subsets, bits = np.arange(len(measure)), 1 << np.arange(len(measure).bit_length() - 1)
    return np.array([(measure[subsets | bit] - measure).max() > 1e-9 for bit in bits], bool)


def fit_voting_measure(values: Floats, target: Floats, weights: Floats) -> Floats:
    """The best blend of single sources, the lesser or greater of two, and the median of three.

    Any blend of measures is one, so this is least squares on a simplex. A ridge penalty draws it
    towards the mean with these `weights`, and a source whose weight is 0 gets no say.
    """
    from scipy.optimize import nnls

    sources = np.flatnonzero(weights)
    votes, (subsets, steps) = _votes(len(weights), tuple(sources.tolist())), _layers(values)
    errors = (votes[:, subsets] * steps).sum(axis=2) - target
    errors /= np.sqrt((errors[: len(sources)] ** 2).mean(axis=1).min()) + 1e-9
    prior, pull = np.zeros(len(votes)), np.sqrt(_ROWS_OF_PRIOR)
    prior[: len(sources)] = weights[sources]
    # While shares add up to 1 every term is linear in them, so any multiple can be scaled back.
    terms = np.vstack([errors.T, pull * (np.eye(len(votes)) - prior[:, None]), np.ones(len(votes))])
    shares = nnls(terms, np.eye(1, len(terms), len(terms) - 1)[0], maxiter=100 * len(votes))[0]
    shares[shares < min(_LEAST_SAY * shares.sum(), shares.max())] = 0
    blend: Floats = shares @ votes / shares.sum()
    return blend


@cache
def _votes(count: int, sources: tuple[int, ...]) -> Floats:
    """Measures that are 1 once a subset holds enough of a group, the single sources first."""
    return np.array(
        [
            _members(count)[:, group].sum(axis=1) >= enough
            for size, enough in ((1, 1), (2, 1), (2, 2), (3, 2))
            for group in combinations(sources, size)
        ],
        np.float64,
    )


def leader_measure(sources: int, weight: float, exponent: float) -> Floats:
    """Source 0 counts for `weight`. The rest share what is left by their number to a power.

    An exponent below 1 leans towards their larger values, one above 1 towards their smaller.
    """
    members = _members(sources)
    if sources == 1:
        return members[:, 0]
    measure: Floats = weight * members[:, 0] + (1 - weight) * members[:, 1:].mean(1) ** exponent
    return measure


def fit_leader_measure(values: Floats, target: Floats) -> Floats:
    """The best `leader_measure`. With two parameters, a few dozen rows are enough."""
    candidates, (subsets, steps) = _leader_measures(values.shape[1]), _layers(values)
    errors = (candidates[:, subsets] * steps).sum(axis=2) - target
    best: Floats = candidates[(errors**2).sum(axis=1).argmin()].copy()
    return best


@cache
def _leader_measures(sources: int) -> Floats:
    tried = product(_WEIGHTS_TRIED, _EXPONENTS_TRIED)
    return np.array([leader_measure(sources, weight, exponent) for weight, exponent in tried])


def fit_lattice_measure(
    values: Floats, target: Floats, *, start: Floats | None = None, steps: int = 200
) -> Floats:
    """Fit every subset's value by projected gradient descent, from `start` or the plain mean."""
    sources = values.shape[1]
    measure = _members(sources).mean(axis=1) if start is None else start.copy()
    subsets, drops = _layers(values)
    design = np.zeros((len(values), len(measure)))
    np.put_along_axis(design, subsets, drops, axis=1)
    free = design[:, 1:-1]
    curvature = np.linalg.norm(free, 2) ** 2 if free.size else 0.0
    for _ in range(steps if curvature > 0 else 0):
        measure[1:-1] -= free.T @ (design @ measure - target) / curvature
        measure = _made_monotone(np.clip(measure, 0, 1), sources)
    return measure


def _made_monotone(measure: Floats, sources: int) -> Floats:
    """Midway between the least monotone measure above and the greatest one below."""
    above = below = measure.reshape((2,) * sources)
    for axis in range(sources):
        above = np.maximum.accumulate(above, axis=axis)
        below = np.flip(np.minimum.accumulate(np.flip(below, axis), axis=axis), axis)
    return ((above + below) / 2).reshape(-1)


def error_weights(mse: Floats) -> Floats:
    """Weights in proportion to 1 / MSE squared (Li 2023, equations 13-15)."""
    floored = np.maximum(mse, 1e-12)
    weights = (floored.min() / floored) ** 2
    normalised: Floats = weights / weights.sum()
    return normalised
