"""Statistics of how often a signal returns close to an earlier state (Grassberger and Procaccia).

A state is a few consecutive samples. Distances are Euclidean, in units of the signal's SD. The
work grows with the square of the length, so thin a long signal first.
"""

import numpy as np
from numba import njit

from glucopulse.sdk.values.arrays import Floats, Indices

_RADII = 0.1 * 1.03 ** np.arange(55)
_TOLERANCE = 0.2
# Fine enough that no cell of squared distance holds more than one of the radii.
_CELLS = 1024


def correlation_dimension(x: Floats) -> float:
    """The slope of log pairs against log radius, from 0.1 to 0.5 SD, for states of two samples.

    It is 0 for a signal that is flat, or too short to have close pairs at two radii.
    """
    pairs = _close_pairs(x, 2, _RADII)
    found = pairs > 0
    if found.sum() < 2:
        return 0.0
    log_radii = np.log(_RADII[found])
    log_radii -= log_radii.mean()
    return float(log_radii @ np.log(pairs[found]) / (log_radii @ log_radii))


def kolmogorov_entropy(x: Floats) -> float:
    """K2 in nats per sample: how fast states within 0.2 SD part when a fourth sample joins three.

    Where no pair stays close, one is counted, which gives the most that the length can show.
    """
    three, four = (int(_close_pairs(x, size, np.array([_TOLERANCE]))[0]) for size in (3, 4))
    if three == 0:
        return 0.0
    # The shorter states are one more in number, and so make more pairs.
    return float(np.log(three / max(four, 1) * (len(x) - 4) / (len(x) - 2)))


def _close_pairs(x: Floats, size: int, radii: Floats) -> Indices:
    """For each of the rising radii, how many pairs of states lie closer than it."""
    if len(x) < 5 or np.ptp(x) == 0:
        return np.zeros(len(radii), np.intp)
    states = np.lib.stride_tricks.sliding_window_view(x / x.std(ddof=1), size)
    coordinates = np.ascontiguousarray(states[np.argsort(states[:, 0])].T)
    stops = np.searchsorted(coordinates[0], coordinates[0] + radii[-1], side="right")
    counts: Indices = _count_pairs(coordinates, stops, radii**2)
    return np.cumsum(counts)


@njit(cache=True)  # type: ignore[untyped-decorator]
def _count_pairs(coordinates: Floats, stops: Indices, edges: Floats) -> Indices:
    """A histogram of squared distances. State i is compared with the later ones before stops[i]."""
    cells_per_unit = _CELLS / edges[-1]
    bin_of_cell = np.searchsorted(edges, np.arange(_CELLS + 1) / cells_per_unit)
    bin_of_cell = np.minimum(bin_of_cell, len(edges) - 1)
    counts = np.zeros(len(edges), np.intp)
    buffer = np.empty(len(stops))
    for i in range(len(stops)):
        squares = buffer[: stops[i] - i - 1]
        squares[:] = 0
        for axis in coordinates:
            here, others = axis[i], axis[i + 1 : stops[i]]
            for j in range(len(squares)):
                squares[j] += (others[j] - here) ** 2
        if len(edges) == 1:
            close = 0
            for j in range(len(squares)):
                close += int(squares[j] < edges[0])
            counts[0] += close
            continue
        for square in squares:
            if square < edges[-1]:
                below = bin_of_cell[int(square * cells_per_unit)]
                counts[below + int(square >= edges[below])] += 1
    return counts
