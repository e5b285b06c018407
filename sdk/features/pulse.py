"""The pulse features of Liu et al. 2024 (doi:10.1039/D4AY01697A)."""

from itertools import combinations

import numpy as np

from glucopulse.sdk.channels import ChannelKind
from glucopulse.sdk.features import complexity
from glucopulse.sdk.recording import Recording
from glucopulse.sdk.signal import aot_vmd, usable_stretch

_MEASURES = (
    complexity.skewness,
    complexity.fractal_dimension,
    complexity.c0_complexity,
    complexity.spectral_entropy,
)


def pulse_features(recording: Recording, denoiser: str = "aot-vmd") -> dict[str, float]:
    """Features of the PPG channels by name, or `UnusableSignalError`."""
    columns = sorted(recording.columns(ChannelKind.PPG), key=lambda c: recording.channels[c].name)
    stretch = usable_stretch(recording, columns)
    features, depths = {"heart_rate_bpm": stretch.beats[0].heart_rate_bpm or 0.0}, {}
    for channel, raw in zip(stretch.recording.channels, stretch.recording.values.T, strict=True):
        pulse = aot_vmd(raw, recording.rate_hz)
        depths[channel.name] = float(np.std(pulse) / abs(raw.mean()))
        features |= {f"{m.__name__}/{channel.name}": m(pulse) for m in _MEASURES}
    return features | {f"r/{a}/{b}": depths[a] / depths[b] for a, b in combinations(depths, 2)}
