"""The automatic thresholds of AOT-VMD, worked out on cosine coefficients.

The paper's equations were not available to us. This reading of its text is unconfirmed:

    T_i = K sqrt(2 ln N x E x beta^-i)        f = (|r22| + |hr21|) / r11

beta is searched for each mode to minimise f. Being free, it absorbs K, N, E and the mode's rank i,
so the search runs over T_i itself. r11 and r22 are the autocorrelations of the mode's clean and
removed parts, here at a lag of one beat, and hr21 is the correlation between those parts.

Two departures. The search stays near the noise level, because f alone chooses thresholds that
remove pulse. And the least correlation C that keeps a mode is not a constant: it is a little more
than noise alone would give that mode, once the average beat is set aside.
"""

import numpy as np
from scipy import ndimage

from glucopulse.sdk.signal.decomposition import decompose_spectrum
from glucopulse.sdk.values.arrays import Floats

MODES = 8
ALPHA = 500.0

_TOLERANCE = 1e-5
_MAX_ITERATIONS = 30
_SMOOTHING_HZ = 0.42
# Both are multiples of the noise's variance.
_SQUARED_THRESHOLDS = np.geomspace(0.85, 1.1, 5)
_LEAST_MODE_POWER = 1.25
_TINY = 1e-150


def threshold_modes(
    spectrum: Floats, repeating: Floats, noise: float, seconds: float, heart_hz: float
) -> Floats:
    """The sum of the modes, each shrunk towards its share of the `repeating` part.

    `noise` is the variance of the noise in one coefficient.
    """
    hz = np.arange(len(spectrum)) / (2 * seconds)
    spacing = min(heart_hz / float(hz[-1]), 1 / MODES) / 2
    harmonics = spacing * np.arange(1.0, MODES + 1)
    modes, _, _ = decompose_spectrum(spectrum, harmonics, ALPHA, _TOLERANCE, _MAX_ITERATIONS)
    # VMD leaves a residual between its modes. Sharing that out keeps the pulse's full height.
    shares = np.abs(modes) / (np.abs(modes).sum(axis=0) + _TINY)
    varying = spectrum - repeating
    shares = shares[shares**2 @ (varying**2 - _LEAST_MODE_POWER * noise) > 0]

    kept = _shrunk(varying, noise * _SQUARED_THRESHOLDS[:, None], seconds)
    one_beat = np.cos(2 * np.pi * hz / heart_hz)
    best = np.argmin(_evaluate(repeating + kept, varying - kept, shares, one_beat), axis=0)
    clean: Floats = repeating + (shares * kept[best]).sum(axis=0)
    return clean


def shrink_spectrum(
    spectrum: Floats, repeating: Floats, noise: float, seconds: float, _: float
) -> Floats:
    """`threshold_modes` without the modes or the search."""
    return repeating + _shrunk(spectrum - repeating, noise, seconds)


def _shrunk(varying: Floats, squared_threshold: Floats | float, seconds: float) -> Floats:
    width = max(round(_SMOOTHING_HZ / (1 / (2 * seconds))), 5) | 1
    power = ndimage.uniform_filter1d(ndimage.uniform_filter1d(varying**2, width), width)
    kept: Floats = varying * np.maximum(1 - squared_threshold / np.maximum(power, _TINY), 0)
    return kept


def _evaluate(clean: Floats, removed: Floats, shares: Floats, one_beat: Floats) -> Floats:
    """The paper's f, with a row per threshold and a column per mode."""
    weights = (shares**2).T
    lagged, clean_power, removed_power = weights * one_beat[:, None], clean**2, removed**2
    clean_energy, removed_energy = clean_power @ weights + _TINY, removed_power @ weights + _TINY
    r11, r22 = clean_power @ lagged / clean_energy, removed_power @ lagged / removed_energy
    hr21 = (clean * removed) @ weights / np.sqrt(clean_energy * removed_energy)
    f: Floats = (np.abs(r22) + np.abs(hr21)) / np.maximum(r11, 1e-3)
    return f
