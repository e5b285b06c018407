"""Light levels, pulse heights and the pattern of pulse depths, measured without finding beats."""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.signal.filters import band_pass_forwards, decimate
from glucopulse.sdk.signal.samples import bridge, pieces
from glucopulse.sdk.values.arrays import Floats, Mask

_RATE_HZ = 25.0
_PULSE_BAND_HZ = (0.8, 6.0)
_PIECE_S = 2.0
_LONGEST_S = 600.0


def has_level(rows: Floats) -> Mask:
    """Whether each row lies to one side of zero, as light does until it is filtered."""
    lit: Mask = np.abs(rows.mean(axis=1)) > rows.std(axis=1)
    return lit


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
    """Each channel's level, 0 if it has none, and the standard deviation of its pulse.

    `drifts` has two rows: how the logs of the levels, and of the pulses, differ between the moments
    at which the levels' pattern is furthest apart.
    """

    levels: Floats
    pulses: Floats
    drifts: Floats

    @classmethod
    def of(cls, values: Floats, rate_hz: float) -> "Light":
        """That of these samples, or of their middle ten minutes."""
        first = max((len(values) - round(_LONGEST_S * rate_hz)) // 2, 0)
        waves, rate_hz = slowed(values[first : len(values) - first], rate_hz)
        size = _PIECE_S * rate_hz
        raw = np.stack([pieces(wave, size).mean(axis=1) for wave in waves])
        filtered = band_pass_forwards(waves, rate_hz, *_PULSE_BAND_HZ)
        pulses = np.stack([pieces(wave, size) for wave in filtered])
        logs = np.log(np.maximum(pulses.std(axis=2), np.finfo(float).tiny)).T
        # The channels swell and fade together, so their ratios are steadier than their heights.
        heights = np.exp(np.median(pattern(logs), axis=0) + np.median(logs.mean(axis=1)))
        lit = has_level(waves)
        track = np.log(np.maximum(np.abs(raw.T), np.finfo(float).tiny)) * lit
        apart = pattern(track - track.mean(axis=0))
        order = np.argsort(apart @ apart[np.abs(apart).sum(axis=1).argmax()])
        few = max(len(order) // 7, 1)
        both = np.stack([track, logs])
        drifts = both[:, order[-few:]].mean(axis=1) - both[:, order[:few]].mean(axis=1)
        return cls(raw.mean(axis=1) * lit, heights, drifts)
