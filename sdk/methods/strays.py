"""Keeping one odd recording from setting the range of a calibration."""

import numpy as np

from glucopulse.sdk.values.arrays import Floats

_END_SHARE = 0.05
_STRAY_BEYOND = 0.5


def without_strays(x: Floats) -> Floats:
    """Each column with any value far beyond its middle nine tenths moved to their edge.

    One twitch in a calibration would otherwise hide the very features that follow glucose best,
    and stretch the range that counts as familiar. A column that is mostly one value is left alone.
    """
    ends = round(_END_SHARE * len(x))
    low, high = np.sort(x, axis=0)[[ends, -1 - ends]]
    inside: Floats = np.clip(x, low, high)
    return np.where((np.abs(x - inside) > _STRAY_BEYOND * (high - low)) & (high > low), inside, x)
