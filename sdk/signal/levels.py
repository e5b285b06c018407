"""Light levels, pulse heights and the pattern of pulse depths, measured without finding beats."""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.signal.filters import band_pass, decimate
from glucopulse.sdk.signal.samples import bridge, pieces
from glucopulse.sdk.values.arrays import Floats, Mask

_RATE_HZ = 25.0
_PULSE_BAND_HZ = (0.7, 6.0)
_PIECE_S = 2.0


def has_level(levels: Floats, spreads: Floats) -> Mask:
    """Whether each channel lies to one side of zero, as light does until it is filtered."""
    return np.abs(levels) > spreads


def pattern(logs: Floats) -> Floats:
    """What is left of each row of logarithms without the factor that all channels share."""
    centred: Floats = logs - logs.mean(axis=-1, keepdims=True)
    return centred


def slowed(values: Floats, rate_hz: float) -> tuple[Floats, float]:
    """A row per channel at 25 to 50 Hz, with losses bridged, and that rate."""
    reduced = [decimate(bridge(x), rate_hz, _RATE_HZ) for x in values.T]
    return np.stack([wave for wave, _ in reduced]), rate_hz / reduced[0][1]


@dataclass(frozen=True, eq=False)
class Light:
    """Each channel's level, 0 if it has none, and the standard deviation of its pulse."""

    levels: Floats
    pulses: Floats

    @classmethod
    def of(cls, values: Floats, rate_hz: float) -> "Light":
        """What holds for most of these samples, a column per channel."""
        waves, rate_hz = slowed(values, rate_hz)
        size = _PIECE_S * rate_hz
        raw = np.stack([pieces(wave, size) for wave in waves])
        pulses = np.stack([pieces(band_pass(w, rate_hz, *_PULSE_BAND_HZ), size) for w in waves])
        logs = np.log(np.maximum(pulses.std(axis=2), np.finfo(float).tiny)).T
        # The channels swell and fade together, so their ratios are steadier than their heights.
        heights = np.exp(np.median(pattern(logs), axis=0) + np.median(logs.mean(axis=1)))
        levels = np.median(raw.mean(axis=2), axis=1)
        return cls(levels * has_level(levels, np.median(raw.std(axis=2), axis=1)), heights)
