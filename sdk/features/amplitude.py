"""Statistics of how a signal's values, and its steps, are spread. Each is 0 for a flat signal."""

import numpy as np

from glucopulse.sdk.values.arrays import Floats


def kurtosis(x: Floats) -> float:
    """The fourth standardised moment: 3 for a normal distribution, 1.5 for a sine."""
    if np.ptp(x) == 0:
        return 0.0
    squares = (x - x.mean()) ** 2
    return float(len(x) * (squares @ squares) / squares.sum() ** 2)


def hjorth_parameters(x: Floats) -> tuple[float, float]:
    """Hjorth's mobility, in radians per sample, and complexity, which is 1 for a sine."""
    steps = np.diff(x)
    power, step_power, bend_power = x.var(), steps.var(), np.diff(steps).var()
    if step_power == 0:
        return 0.0, 0.0
    mobility = np.sqrt(step_power / power)
    return float(mobility), float(np.sqrt(bend_power / step_power) / mobility)


def shannon_entropy(x: Floats, bins: int = 64) -> float:
    """The entropy in bits of a histogram of equal bins from the least value to the greatest."""
    least, span = x.min(), np.ptp(x)
    if span == 0:
        return 0.0
    counts = np.bincount(np.minimum(((x - least) * (bins / span)).astype(np.intp), bins - 1))
    shares = counts[counts > 0] / len(x)
    return float(-shares @ np.log2(shares))
