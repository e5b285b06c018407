"""One clean, filtered channel, to be read at a network's own sample rate."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.signal import Stretch, usable_stretch
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.recording import Recording

_MAX_SECONDS = 60.0
_SEARCHED_S = 300.0
_SEARCHED_AT = (0.5, 0.25, 0.75, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Wave:
    """Band-passed samples with their peaks up, and the times of the beats."""

    samples: Floats
    rate_hz: float
    beats_s: Floats

    @property
    def duration_s(self) -> float:
        """The length in seconds."""
        return len(self.samples) / self.rate_hz

    def at(self, times_s: Floats) -> Floats:
        """The wave at these times, by cubic spline. The band-pass has removed what would alias."""
        values: Floats = ndimage.map_coordinates(
            self.samples, [times_s * self.rate_hz], mode="nearest"
        )
        return values

    def around_beats(self, offsets_s: Floats) -> Floats:
        """A row for each beat whose offsets all lie inside the wave."""
        times_s = self.beats_s[:, None] + offsets_s
        times_s = times_s[(times_s[:, 0] >= 0) & (times_s[:, -1] <= self.duration_s)]
        if not len(times_s):
            raise UnusableSignalError(
                "The recording holds no whole beat. Record for longer.", reason="too-short"
            )
        return self.at(times_s)


def clean_wave(
    recording: Recording, column: int, band_hz: tuple[float, float], min_seconds: float
) -> Wave:
    """Up to a minute of the best stretch of one channel."""
    stretch = _find_stretch(recording, column, min_seconds)
    samples = band_pass(stretch.recording.values[:, 0], recording.rate_hz, *band_hz)
    return Wave(samples / np.abs(samples).max(), recording.rate_hz, stretch.beats[0].times_s)


def _find_stretch(recording: Recording, column: int, min_seconds: float) -> Stretch:
    """A long recording is searched in a few places only, the middle first."""
    length = round(_SEARCHED_S * recording.rate_hz)
    spare = max(len(recording.values) - length, 0)
    refusals = []
    for first in dict.fromkeys(round(place * spare) for place in _SEARCHED_AT):
        part = recording.cut(first, first + length)
        try:
            return usable_stretch(part, [column], min_seconds=min_seconds, max_seconds=_MAX_SECONDS)
        except UnusableSignalError as refusal:
            refusals.append(refusal)
    raise refusals[0]
