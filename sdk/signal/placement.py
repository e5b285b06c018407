"""Advice on finger placement, from the last seconds of a live recording.

The limits on pulse depth are rules of thumb for a fingertip. They have not been tried on people.
"""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.signal.samples import bridge, pieces
from glucopulse.sdk.signal.stretch import channel_quality
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

_LOOK_BACK_S = 6.0
_NEEDED_S = 3.0
_DARK_SHARE = 0.02
_BRIGHT_SHARE = 0.98
# As shares of the light level.
_WEAK_DEPTH = 0.003
_UNSTEADY_LEVEL = 0.005

# The most urgent comes first.
_SENTENCES = {
    "waiting": "Waiting for the signal.",
    "too-bright": "Too much light reaches the sensor: cover it fully with your fingertip.",
    "no-finger": "Rest your fingertip on the sensor.",
    "hold-still": "Hold still, with your hand resting on the table.",
    "press-less": "Press less: let your finger rest lightly on the sensor.",
    "warm-hand": "Your pulse is weak: warm your hand, then try again.",
    "good": "That is a good signal: stay as you are.",
}


@dataclass(frozen=True)
class Advice:
    """What to do about the finger.

    Attributes:
        code: For programs.
        sentence: For the user.
    """

    code: str
    sentence: str


def placement_advice(recording: Recording) -> Advice:
    """What to do about the finger, judged by the worst PPG channel over the last six seconds.

    The code is `good`, `no-finger`, `hold-still`, `press-less`, `warm-hand` or `too-bright`, or
    `waiting` until three seconds have arrived.

    Args:
        recording: What has arrived so far.

    Examples:
        >>> from glucopulse.sdk.files import read_recording
        >>> from glucopulse.sdk.signal import placement_advice
        >>> placement_advice(read_recording("pulse.csv")).code
        'good'
    """
    length = len(recording.values)
    recent = recording.cut(max(length - round(_LOOK_BACK_S * recording.rate_hz), 0), length)
    codes = {_judge(recent, column) for column in recent.columns(ChannelKind.PPG)} or {"waiting"}
    code = next(code for code in _SENTENCES if code in codes)
    return Advice(code, _SENTENCES[code])


def _judge(recording: Recording, column: int) -> str:
    channel, x = recording.channels[column], recording.values[:, column]
    if np.isfinite(x).sum() < _NEEDED_S * recording.rate_hz:
        return "waiting"
    x = bridge(x)
    # Only a channel of raw light has a level that says how much gets through the finger.
    raw_light = channel.wavelength_nm is not None and x.min() >= 0
    if channel.limits:
        shares = (x - channel.limits[0]) / (channel.limits[1] - channel.limits[0])
        if raw_light and np.mean(shares > _BRIGHT_SHARE) > 0.1:
            return "too-bright"
        if raw_light and np.median(x) < _DARK_SHARE * channel.limits[1]:
            return "no-finger"
    quality = channel_quality(recording, column, _NEEDED_S)
    if "clipped" in quality.problems:
        return "too-bright" if raw_light else "hold-still"
    if not len(quality.beats.sizes):
        return "hold-still" if _is_moving(x, recording.rate_hz) else "no-finger"
    if not quality.usable or quality.good_share < 0.8:
        return "hold-still"
    depth = np.median(quality.beats.sizes) / x.mean() if raw_light else np.inf
    if depth > _WEAK_DEPTH:
        return "good"
    # Pressure and cold both weaken the pulse, but pressure also lets more light through.
    blanched = channel.limits is not None and x.mean() > 0.6 * channel.limits[1]
    return "press-less" if blanched else "warm-hand"


def _is_moving(x: Floats, rate_hz: float) -> bool:
    """Whether the level wanders by much more than the noise on it."""
    x = x / (np.abs(x).max() or 1)
    levels = pieces(x, rate_hz / 4).mean(axis=1)
    return bool(levels.std() > max(3 * np.abs(np.diff(x)).mean(), _UNSTEADY_LEVEL * abs(x.mean())))
