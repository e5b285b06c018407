"""Removing drift and noise from a PPG by VMD."""

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.arrays import Floats
from glucopulse.sdk.signal.decomposition import vmd
from glucopulse.sdk.signal.filters import decimate
from glucopulse.sdk.signal.samples import as_samples, bridge


def aot_vmd(x: ArrayLike, rate_hz: float) -> Floats:
    """The pulse alone, around 0, with the input's rate, length, units and polarity."""
    samples = bridge(as_samples(x, rate_hz))
    wave, step = decimate(samples - samples.mean(), rate_hz, 25)
    parts = vmd(wave, 8, 500, 1e-6)
    centres_hz = parts.centres * rate_hz / step
    pulse = parts.modes[(centres_hz > 0.5) & (centres_hz < 8)].sum(axis=0)
    return np.interp(np.arange(len(samples)) / step, np.arange(len(pulse)), pulse)
