"""Real Hb-PPG pulses, stretched in time and deepened, to play a sensor whose truth is known."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
from scipy import interpolate, signal

from benchmarks.measure import real_data
from glucopulse.sdk import Recording, UnusableSignalError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import get_method
from glucopulse.sdk.values.arrays import Floats

_RATE_HZ = 100.0
_SECONDS = 30
_SHORTEST_S = 50


class RealPulse:
    """One person's recording at 660, 730, 850 and 940 nm."""

    def __init__(self, source: Recording) -> None:
        self._source, self._level = source, source.values.mean(axis=0)
        wave = signal.decimate(source.values / self._level - 1, 2, axis=0)
        self._last = len(wave) - 1
        self._wave = interpolate.CubicSpline(np.arange(len(wave)), wave)

    def recording(self, start: datetime, quicker: float, depths: Floats, place: float) -> Recording:
        """Half a minute from `place` (0 to 1) in it, with its rate and its depths multiplied."""
        rows = np.arange(_SECONDS * _RATE_HZ) * quicker
        values = self._level * (1 + depths * self._wave(rows + place * (self._last - rows[-1])))
        return replace(self._source, values=values, rate_hz=_RATE_HZ, start=start)


def real_pulses(skip: int = 0) -> Iterator[RealPulse]:
    """Each long and usable recording, after passing over `skip` files."""
    for file in sorted((real_data() / "hb-ppg").glob("[0-9]*.csv"))[skip:]:
        source = read_recording(file, rate_hz=2 * _RATE_HZ)
        if source.duration_s > _SHORTEST_S:
            with suppress(UnusableSignalError):
                get_method().extract(source)
                yield RealPulse(source)
