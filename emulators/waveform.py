"""The samples that an emulated sensor sends, by index."""

from collections.abc import Callable

import numpy as np

from glucopulse.sdk.values.arrays import Floats

_BLOCK_S = 10
_MINUTE_S = 60


class Waveform:
    """One stream of a signal of time. It is computed in blocks, which is far cheaper per sample."""

    def __init__(self, signal: Callable[[Floats], Floats], rate_hz: float, start_s: float) -> None:
        self._signal = signal
        self._rate_hz = rate_hz
        # On a whole minute, so that a seed gives the same samples however long connecting took.
        self._start_s = start_s // _MINUTE_S * _MINUTE_S
        self._first = 0
        self._block: Floats = np.empty((0, 0))

    @classmethod
    def replaying(cls, values: Floats) -> "Waveform":
        """These rows unchanged, over and over, since a sensor never runs out."""
        return cls(lambda rows: values[rows.astype(np.intp) % len(values)], 1, 0)

    def forget(self) -> None:
        """Drop what was computed ahead, because the signal has changed."""
        self._block = self._block[:0]

    def rows(self, first: int, stop: int) -> Floats:
        """The samples from `first` up to but not including `stop`, a column per channel."""
        if first < self._first or stop > self._first + len(self._block):
            count = max(stop - first, round(_BLOCK_S * self._rate_hz))
            self._first = first
            self._block = self._signal(self._start_s + (first + np.arange(count)) / self._rate_hz)
        return self._block[first - self._first : stop - self._first]
