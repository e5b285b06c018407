"""The features that come from the sensor: Wei 2023, section 2.3.4, categories 3 to 5."""

from itertools import combinations

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.features.excerpt import middle_stretch, resampled
from glucopulse.sdk.features.rhythm import heart_rate_features, variability_features
from glucopulse.sdk.methods.poly_smoothing.ssa import ssa_denoise
from glucopulse.sdk.signal import find_beats
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording

# SSA's window is 32 samples, so the rate sets what its first component keeps: here, about 4 Hz.
_RATE_HZ = 400.0
_LONGEST_S = 120.0
_FEWEST_BEATS = 5
_ABSORBING_FROM_NM = 1000.0
_PULSE_BAND_HZ = (0.6, 4.0)


def sensor_features(recording: Recording, ratios: bool) -> dict[str, float]:
    """Features by name. Long wavelengths give absorption and the others rhythm.

    A sensor with only one of the two sorts gives both from every channel.
    """
    columns = sorted(recording.columns(ChannelKind.PPG), key=lambda c: recording.channels[c].name)
    part = middle_stretch(recording, columns, _LONGEST_S).recording
    absorbing = [c for c in part.channels if (c.wavelength_nm or 0) >= _ABSORBING_FROM_NM]
    pulsing = [c for c in part.channels if c not in absorbing]
    features: dict[str, float] = {}
    depths = {}
    for channel, raw in zip(part.channels, part.values.T, strict=True):
        wave, rate_hz = resampled(raw, part.rate_hz, _RATE_HZ)
        wave = ssa_denoise(wave)
        own: dict[str, float] = {}
        if channel in absorbing or not absorbing:
            own |= {"mean": float(wave.mean()), "variance": float(wave.var())}
        if channel in pulsing or not pulsing:
            own |= _rhythm(wave, rate_hz, channel)
        features |= {f"{name}/{channel.name}": value for name, value in own.items()}
        # A channel whose level has been filtered out has no DC to divide by.
        if ratios and raw.min() * raw.max() > 0:
            depths[channel.name] = band_pass(wave, rate_hz, *_PULSE_BAND_HZ).std() / abs(raw.mean())
    return features | {f"r/{a}/{b}": depths[a] / depths[b] for a, b in combinations(depths, 2)}


def _rhythm(wave: Floats, rate_hz: float, channel: Channel) -> dict[str, float]:
    beats_s = find_beats(wave, rate_hz, ChannelKind.PPG).times_s
    if len(beats_s) < _FEWEST_BEATS:
        raise UnusableSignalError(
            f"{channel.name}: {len(beats_s)} clear beats are too few to measure the heart's "
            f"rhythm, which takes {_FEWEST_BEATS}. Record for a minute, holding still.",
            reason="too-short",
        )
    return variability_features(beats_s) | heart_rate_features(beats_s)
