"""The mixture of several channels that beats most regularly: the pulse, told by its rhythm.

Motion has other strengths in the channels than the pulse has, so some weighted sum cancels it.
Periodic component analysis (Saul and Allen 2000) finds that sum without knowing either colour.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from glucopulse.sdk.signal import ppg_beats
from glucopulse.sdk.signal.average_beat import beat_train, line_up
from glucopulse.sdk.signal.samples import median
from glucopulse.sdk.values.arrays import Floats

_LAGS_S = np.arange(0.3, 1.6, 0.02)
# Shares of a channel's power. Below them, a mixture holds only how the channels' pulses differ.
_NOISE_FLOOR, _FIT_FLOOR = 3e-4, 1e-4
_TILT = 0.25
_LEAST_BEATS = 8


@dataclass(frozen=True, eq=False)
class Pulse:
    """Cosine coefficients, of unit length, of a pulse and of its average beat repeated."""

    wave: Floats
    train: Floats
    heart_hz: float
    clarity: float


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The weighted sums of some channels, given as rows of cosine coefficients of unit length."""

    spectra: Floats
    seconds: float

    @cached_property
    def hz(self) -> Floats:
        """The frequency of each coefficient."""
        return np.arange(self.spectra.shape[1]) / (2 * self.seconds)

    @cached_property
    def second_colour(self) -> float:
        """The size of the second strongest wave that the channels hold, over the strongest's."""
        powers = self._axes[0]
        return float(np.sqrt(max(powers[-2], 0) / powers[-1]))

    @cached_property
    def repetitions(self) -> Floats:
        """How well each of those waves, the strongest first, matches itself a beat later."""
        repetitions: Floats = self._lagged.diagonal(axis1=1, axis2=2).max(axis=0)[::-1]
        return repetitions

    @cached_property
    def best_repetition(self) -> float:
        """The same for the sum that repeats best."""
        return self._best[0]

    def pulse(self, start: Floats | None = None) -> Pulse | None:
        """The sum that is most like its own average beat, or None if it has too few beats.

        The search begins at the wave `start`, or else at the sum that repeats best.
        """
        powers, axes = self._axes
        spectrum = self._best[1] @ self.spectra if start is None else start
        found = None
        for _ in range(2):
            if (found := self.as_pulse(spectrum)) is None:
                return None
            match = axes.T @ self._tilted @ (found.train * self.hz**_TILT)
            spectrum = axes @ (match / (powers + _FIT_FLOOR)) @ self.spectra
        return replace(found, wave=spectrum / np.linalg.norm(spectrum)) if found else None

    def as_pulse(self, spectrum: Floats) -> Pulse | None:
        """This wave, upright, with its beats. None if it has too few."""
        rate_hz, wave = len(self.hz) / self.seconds, fft.idct(spectrum, norm="ortho")
        sign = -1 if ppg_beats.uprightness(wave, rate_hz) < 0 else 1
        beats = ppg_beats.detect(sign * wave, rate_hz)
        if len(beats.times_s) < _LEAST_BEATS:
            return None
        peaks = line_up(sign * wave, beats.times_s * rate_hz)
        train = fft.dct(beat_train(sign * wave, peaks), norm="ortho")
        upright, train = (x / np.linalg.norm(x) for x in (sign * spectrum, train))
        return Pulse(upright, train, rate_hz / median(np.diff(peaks)), median(beats.clarity))

    @cached_property
    def _tilted(self) -> Floats:
        """Overtones count for more, since motion has less of them."""
        tilted = self.spectra * self.hz**_TILT
        scaled: Floats = tilted * np.sqrt(len(tilted)) / np.linalg.norm(tilted)
        return scaled

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self._tilted @ self._tilted.T)

    @cached_property
    def _whitener(self) -> Floats:
        powers, axes = self._axes
        whitener: Floats = axes / np.sqrt(powers + _NOISE_FLOOR)
        return whitener

    @cached_property
    def _lagged(self) -> Floats:
        """The correlations of the whitened waves with each other, at each lag."""
        white = self._whitener.T @ self._tilted
        products = (white[:, None] * white).reshape(-1, len(self.hz))
        lagged: Floats = _delays(len(self.hz), self.seconds) @ products.T
        return lagged.reshape(-1, len(white), len(white))

    @cached_property
    def _best(self) -> tuple[float, Floats]:
        repetitions, sums = np.linalg.eigh(self._lagged)
        lag = repetitions[:, -1].argmax()
        return float(repetitions[lag, -1]), self._whitener @ sums[lag, :, -1]


@lru_cache(maxsize=4)
def _delays(count: int, seconds: float) -> Floats:
    delays: Floats = np.cos(np.pi * _LAGS_S[:, None] * np.arange(count) / seconds)
    return delays
