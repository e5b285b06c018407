"""Whether a gain over a baseline could be luck."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.values.arrays import Floats

SIGNIFICANT = 0.05
_EXACT_UP_TO = 13
_DRAWS = 2**_EXACT_UP_TO


def gain_p_value(
    model_errors: Floats, baseline_errors: Floats, groups: Sequence[Any] | NDArray[Any]
) -> float:
    """How often luck alone would give the model at least this gain: a one-sided sign-flip test.

    Each group (a day, a person, a block of time) counts once, however many measurements it has,
    so four groups or fewer can never reach `SIGNIFICANT`.
    """
    _, group_of = np.unique(np.asarray(groups), return_inverse=True)
    gains = np.bincount(group_of, np.abs(baseline_errors) - np.abs(model_errors))
    if len(gains) <= _EXACT_UP_TO:
        flips = (np.arange(2 ** len(gains))[:, None] >> np.arange(len(gains))) & 1
    else:
        flips = np.random.default_rng(0).integers(0, 2, (_DRAWS, len(gains)), dtype=np.int8)
        flips[0] = 0
    # Flipping a set of groups gives at least the observed gain when their own gain is not positive.
    return float(np.mean([row @ gains <= 1e-9 for row in flips]))


def alignment_p_value(estimates: Floats, references: Floats) -> float:
    """The share of circular shifts of the references that match the estimates at least as well.

    A shift keeps the references' slow swings and breaks only their link to the signal.
    """
    spectra = [np.fft.rfft(series - series.mean()) for series in (estimates, references)]
    match = np.fft.irfft(spectra[0] * np.conj(spectra[1]), len(references))
    return float(np.mean(match >= match[0] - 1e-9))
