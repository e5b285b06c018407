"""Setting a sensor's gain so that the signal is strong but never clips."""

from functools import partial

import numpy as np

from glucopulse.sdk.devices.abilities import Gain
from glucopulse.sdk.devices.device import Device

_LOOK_S = 2.5
_WEAKEST, _STRONGEST = 0.3, 0.9
_MOST_LOOKS = 8


async def set_gain_automatically(device: Device) -> bool:
    """Search each channel's levels with the finger in place. False if one could not be set well."""
    gain = device.ability(Gain)
    if gain is None or device.finite:
        return True
    levels = gain.gain_levels()
    limits = {n: channel.limits for n, channel in enumerate(device.info.channels) if channel.limits}
    untried = dict.fromkeys(limits, levels)
    current: dict[int, int] = {}
    for _ in range(_MOST_LOOKS):
        values = (await device.record(_LOOK_S)).values
        settled = True
        for column, (bottom, top) in limits.items():
            seen = values[np.isfinite(values[:, column]), column]
            if not len(seen):
                return False
            share = (seen.max() - bottom) / (top - bottom)
            too_strong = share > _STRONGEST or (share > _WEAKEST and seen.min() <= bottom)
            if not too_strong and share >= _WEAKEST:
                continue
            left = untried[column]
            if column in current:
                place = left.index(current[column])
                left = untried[column] = left[:place] if too_strong else left[place + 1 :]
            if not left:
                return False
            settled, current[column] = False, left[len(left) // 2]
            await device.call(partial(gain.set_gain, column, current[column]))
        if settled:
            return True
    return False
