"""The pulse rate, which the verdict needs whatever the method."""

from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

FEATURE = "heart_rate_bpm"


def pulse_rate_of(example: Example) -> float | None:
    """The example's own pulse rate, or that among its features."""
    return example.pulse_rate_bpm or pulse_rate(None, example.features)


def pulse_rate(recording: Recording | None, features: Arrays) -> float | None:
    """Beats a minute, from named features that hold it or else from the recording."""
    if "names" in features and (found := features["names"] == FEATURE).any():
        return float(features["values"][found][0])
    if recording is None:
        return None
    from glucopulse.sdk.signal.beats import find_beats

    for kind in (ChannelKind.ECG, ChannelKind.PPG):
        for column in recording.columns(kind):
            beats = find_beats(recording.values[:, column], recording.rate_hz, kind)
            if rate := beats.heart_rate_bpm:
                return rate
    return None
