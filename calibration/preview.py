"""The last seconds of a live stream, for showing the pulse and judging the finger's place."""

from dataclasses import replace

import numpy as np

from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.signal import Advice, placement_advice
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.signal.samples import bridge
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.events import Event, Samples
from glucopulse.sdk.values.recording import Recording

TRACE_RATE_HZ = 40

_KEPT_S = 8.0
_SHORTEST_S = 2.0
_PULSE_BAND_HZ = (0.5, 8.0)
# Without a floor, the noise of an empty sensor would be blown up to look like a signal.
_LEAST_DEPTH = 0.001


class Preview:
    """Give it each event of a stream. `seconds` counts all the signal that it has been given."""

    def __init__(self, info: DeviceInfo) -> None:
        assert info.rate_hz is not None
        self.seconds = 0.0
        self._recent = Recording(info.channels, np.empty((0, len(info.channels))), info.rate_hz)

    def accept(self, event: Event) -> None:
        """Keep an event's samples, if it has any."""
        if isinstance(event, Samples):
            values = np.concatenate([self._recent.values, event.values])
            kept = values[-round(_KEPT_S * event.rate_hz) :]
            self._recent = replace(self._recent, values=kept, rate_hz=event.rate_hz)
            self.seconds += len(event.values) / event.rate_hz

    def advice(self) -> Advice:
        """What to do about the finger."""
        return placement_advice(self._recent)

    def traces(self) -> dict[str, Floats]:
        """Each pulse channel at `TRACE_RATE_HZ`, upright and scaled to lie within -1 and 1."""
        recent = self._recent
        return {
            recent.channels[column].name: _trace(recent, column)
            for column in recent.columns(ChannelKind.PPG)
        }


def _trace(recording: Recording, column: int) -> Floats:
    x, rate_hz = recording.values[:, column], recording.rate_hz
    if np.isfinite(x).sum() < _SHORTEST_S * rate_hz:
        return np.empty(0)
    x = bridge(x)
    pulse = band_pass(x, rate_hz, *_PULSE_BAND_HZ)
    if recording.channels[column].wavelength_nm is not None and x.min() >= 0:
        pulse = -pulse  # Raw light dips at each beat.
    pulse /= max(np.abs(pulse).max(), _LEAST_DEPTH * abs(x.mean())) or 1.0
    rows = np.arange(len(x) - 1, 0, -rate_hz / TRACE_RATE_HZ)[::-1]
    trace: Floats = np.interp(rows, np.arange(len(x)), pulse)
    return trace
