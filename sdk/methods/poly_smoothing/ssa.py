"""Denoising by singular spectrum analysis (SSA) and bit planes: Wei 2023, section 2.3.3."""

import numpy as np

from glucopulse.sdk.values.arrays import Floats

COMPONENTS = 32
WORD_BITS = 13
# The median of |x[i-1] - 2 x[i] + x[i+1]| for white noise of unit SD.
_MEDIAN_BEND = 0.6745 * np.sqrt(6)


def ssa_components(x: Floats, keep: int = COMPONENTS) -> Floats:
    """A row per component, strongest first. All 32 add up to `x`."""
    lagged = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(x, COMPONENTS))
    directions = np.linalg.eigh(lagged.T @ lagged)[1].T[::-1][:keep]
    # Averaging a rank-one matrix along its antidiagonals is a convolution of its two vectors.
    sums = [np.convolve(*pair) for pair in zip(directions @ lagged.T, directions, strict=True)]
    components: Floats = np.array(sums) / np.convolve(np.ones(len(lagged)), np.ones(COMPONENTS))
    return components


def drop_noise_bits(components: Floats) -> Floats:
    """Write each value as a sign and 12 bits, and clear those below its component's noise level."""
    step = np.abs(components).max() / (2 ** (WORD_BITS - 1) - 1)
    noise = np.median(np.abs(np.diff(components, 2)), axis=1, keepdims=True) / _MEDIAN_BEND
    lowest_kept = 2 ** np.ceil(np.log2(np.maximum(noise / step, 1)))
    cleared: Floats = np.trunc(np.round(components / step) / lowest_kept) * lowest_kept * step
    return cleared


def ssa_denoise(x: Floats) -> Floats:
    """Clear each component's noise bits, add them up, and keep the first component of the sum."""
    if np.ptp(x) == 0:
        return x.copy()
    # With the mean left in, it would take most of the 13 bits.
    level = x.mean()
    cleared = drop_noise_bits(ssa_components(x - level)).sum(axis=0)
    denoised: Floats = level + ssa_components(cleared, keep=1)[0]
    return denoised
