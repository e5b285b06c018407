"""Lamp flicker: mains light that the sample rate folds down to a tone among the heart's rates.

A heart's rate and strength waver, and its pulse rises faster than it falls. A lamp's tone is
steadier, and either ignores the beats or looks the same played backwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from glucopulse.sdk.signal.beats import Beats
from glucopulse.sdk.signal.levels import slowed
from glucopulse.sdk.signal.ppg_beats import pulse_band
from glucopulse.sdk.signal.samples import bridge, median, runs, windows
from glucopulse.sdk.values.arrays import Floats, Indices, Mask

FLICKER_ADVICE = (
    "The light swings more steadily than any heart beats, as a lamp's flicker does. Shield the "
    "sensor from lamps and screens, cover it with your finger, and record again."
)

_BAND_HZ = (0.55, 8.0)
# A ventilator is as steady as a lamp, but moves every channel as the pulse does.
_FASTEST_BREATH_HZ = 0.75
_WINDOW_S = 40.0
_SHORTEST_S, _SHORT_S = 7.5, 18.0
_PADDING = 8
_CANDIDATES = 3
_NEAR_HZ = 0.2
_NEAR_BINS = 4
_LOPSIDED = 0.3
# Shares of power.
_PURE, _PURE_AS_BEAT, _PURE_AS_BEAT_SHORT = 0.85, 0.9, 0.985
_LEAST_ALONE = 0.02
_LEAST_SHARED = 1e-4
_LEFT, _LEFT_SHORT = 0.1, 0.04

Spectrum = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class _Grid:
    """What windows of one length and rate share. `weights` turn slopes back into heights."""

    taper: Floats
    size: int
    hz: Floats
    band: slice
    near: Indices
    tone: Spectrum
    weights: Floats

    @staticmethod
    @lru_cache(maxsize=16)
    def of(length: int, rate_hz: float) -> "_Grid":
        taper = signal.windows.tukey(length, 0.4)
        size = _PADDING * fft.next_fast_len(length, real=True)
        hz = fft.rfftfreq(size, 1 / rate_hz)
        reach = max(round(_NEAR_HZ / hz[_PADDING]), _NEAR_BINS)
        near = np.arange(-reach, reach + 1) * _PADDING
        tone = fft.fft(taper, size)[near]
        band = slice(*np.searchsorted(hz, _BAND_HZ))
        weights = 1 / np.sin(np.pi * np.maximum(hz, hz[1]) / rate_hz)
        return _Grid(taper, size, hz, band, near, tone / np.linalg.norm(tone), weights)


class _Spectra:
    """Finely spaced spectra of a window of samples, a row per channel."""

    def __init__(self, values: Floats, rate_hz: float) -> None:
        self.short = len(values) < _SHORT_S * rate_hz
        waves, rate_hz = slowed(values, rate_hz)
        # Slopes, so that drift does not spill into the band.
        slopes = np.diff(waves)
        slopes -= slopes.mean(axis=1, keepdims=True)
        slopes /= np.abs(slopes).max(axis=1, keepdims=True) + np.finfo(float).tiny
        self._grid = grid = _Grid.of(slopes.shape[1], rate_hz)
        self.hz, self.band_hz = grid.hz, grid.hz[grid.band]
        self._slopes: Spectrum = fft.rfft(slopes * grid.taper, grid.size)
        self.band = self._slopes[:, grid.band] * grid.weights[grid.band]

    def lines(self, power: Floats) -> Indices:
        """The bins of the highest peaks of a power that is given over the band."""
        peaks = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        bins: Indices = self._grid.band.start + peaks[np.argsort(-power[peaks])[:_CANDIDATES]]
        return bins

    def around(self, lines: Indices) -> tuple[Spectrum, Spectrum]:
        """The spectra near each line, as [line, channel, bin], and the same without its tone."""
        grid = self._grid
        near = self._slopes.take(lines[:, None] + grid.near, axis=1, mode="clip").swapaxes(0, 1)
        near = near * grid.weights.take(lines, mode="clip")[:, None, None]
        return near, near - (near @ grid.tone.conj())[..., None] * grid.tone

    def looks_alive(self, row: int, line: int) -> bool:
        """Whether the wave with this fundamental has strong overtones, or a lopsided shape."""
        orders = np.array([order for order in (2, 3) if order * line < len(self.hz) - _PADDING])
        if not len(orders):
            return False
        # Slopes lead by a quarter of a cycle. Without it, a symmetric wave's shares are real.
        wave = self._slopes[row] * self._grid.weights / 1j
        first, overtones = wave[line], wave[orders * line]
        shares = overtones / abs(first) / (first / abs(first)) ** orders
        noise = median(np.abs(wave[line : 3 * line : _PADDING])) / abs(first)
        # Light that also swings slowly is more likely to have come through a finger.
        breathes = np.abs(wave[_PADDING : self._grid.band.start]).max() > 2 * abs(first)
        lopsided = np.linalg.norm(shares.imag) > 0.025 + (0.5 if breathes else 2.5) * noise
        return bool(lopsided or np.linalg.norm(shares) > 0.4)


def find_flicker(
    values: Floats, rate_hz: float, beats: Sequence[Beats], within: Mask
) -> tuple[Indices, Indices]:
    """The starts and stops of the windows that hold a lamp's tone, from a column per channel."""
    found = []
    for first, last in zip(*runs(within), strict=True):
        if last - first < _SHORTEST_S * rate_hz:
            continue
        for part, _ in windows(last - first, _WINDOW_S * rate_hz, 0):
            edges = first + np.array([part.start, part.stop])
            spectra = _Spectra(values[slice(*edges)], rate_hz)
            beats_s = [b.times_s[slice(*b.times_s.searchsorted(edges / rate_hz))] for b in beats]
            rows = zip(values[slice(*edges)].T, beats, strict=True)
            if (
                _has_tone(spectra, beats_s)
                or (len(beats) > 1 and _differ_by_tone(spectra, beats_s))
                or any(_is_overtone(x, rate_hz, own) for x, own in rows)
            ):
                found.append(edges)
    starts, stops = np.array(found, np.intp).reshape(-1, 2).T
    return starts, stops


def _is_overtone(x: Floats, rate_hz: float, beats: Beats) -> bool:
    """Whether the beats are a small, symmetric ripple on a much faster swing.

    A lamp too fast to pass for a heart has overtones that can, and they waver with the mains.
    """
    if not len(beats.sizes) or not np.abs(np.diff(x[:500])).mean() > 1.5 * median(beats.sizes):
        return False
    edge = round(rate_hz)  # The filter rings there.
    slope = np.diff(pulse_band(bridge(x), rate_hz))[edge:-edge]
    return bool(abs((slope**3).mean()) < _LOPSIDED * slope.std() ** 3)


def _has_tone(spectra: _Spectra, beats_s: Sequence[Floats]) -> bool:
    """Whether any channel has a pure tone that is not its heart's."""
    powers = _power(spectra.band)
    lines = np.unique(np.concatenate([spectra.lines(row) for row in powers]))
    near, left = (_power(part).sum(axis=2) for part in spectra.around(lines))
    shares = near / (powers[:, ::_PADDING].sum(axis=1) + np.finfo(float).tiny)
    pure_as_beat = _PURE_AS_BEAT_SHORT if spectra.short else _PURE_AS_BEAT
    for n, row in np.argwhere((shares > _LEAST_ALONE) & (left < (1 - _PURE) * near)):
        hz = spectra.hz[lines[n]]
        cycles = _cycles_per_beat(hz, beats_s[row])
        if not cycles and hz > _FASTEST_BREATH_HZ:
            return True
        metronomic = shares[n, row] > 0.5 and left[n, row] < (1 - pure_as_beat) * near[n, row]
        if cycles == 1 and metronomic and not spectra.looks_alive(row, lines[n]):
            return True
    return False


def _differ_by_tone(spectra: _Spectra, beats_s: Sequence[Floats]) -> bool:
    """Whether channels that should rise and fall as one differ by a tone.

    This finds one that is too weak, or too near the heart's rate, to show in any channel alone.
    """
    coarse = spectra.band[:, ::_PADDING]
    powers, directions = np.linalg.eigh((coarse @ coarse.conj().T).real)
    peaks = spectra.lines(_power(directions[:, :-1].T @ spectra.band).sum(axis=0))
    before, after = np.split(_misfit(np.concatenate(spectra.around(peaks))), 2)
    for n in np.flatnonzero((before > _LEAST_SHARED * powers.sum()) & (after < 0.6 * before)):
        # Beside the heart's own line, the peak is a little off the tone.
        tried = peaks[n] + np.arange(-3, 4)
        rests = spectra.around(tried)[1]
        left = _misfit(rests) / before[n]
        if left.min() > (_LEFT_SHORT if spectra.short else _LEFT):
            continue
        line, rest = int(tried[left.argmin()]), rests[left.argmin()]
        # Without a lamp's tone, the pulse is left. Without a steady heart's own line, it is not.
        pulse = coarse[:, np.abs(spectra.band_hz[::_PADDING] - spectra.hz[line]) > 2 * _NEAR_HZ]
        if abs(np.vdot(_direction(rest), _direction(pulse))) < 0.95:
            continue
        cycles = [_cycles_per_beat(spectra.hz[line], times_s) for times_s in beats_s]
        # Some files join wavelengths that were recorded at different moments.
        one_channels_heart = not all(cycles) and any(
            spectra.looks_alive(row, round(line / count))
            for row, count in enumerate(cycles)
            if count >= 1
        )
        if not one_channels_heart:
            return True
    return False


def _cycles_per_beat(hz: float, beats_s: Floats) -> float:
    """How many cycles of a tone fit in a beat; 0 if it ignores the beats.

    It is a half or a third where every second or third beat is different.
    """
    if len(beats_s) < 4:
        return 0
    turns = np.exp(2j * np.pi * hz * beats_s)
    if max(abs(turns.mean()), abs((turns**2).mean()), abs((turns**3).mean()) - 0.2) < 0.5:
        return 0
    return round(6 * hz * median(np.diff(beats_s))) / 6


def _direction(rows: Spectrum) -> Spectrum:
    """How the strongest wave in these rows is shared among them."""
    direction: Spectrum = np.linalg.eigh(rows @ rows.conj().T)[1][:, -1]
    return direction


def _misfit(stack: Spectrum) -> Floats:
    """The power of each set of rows that is not one wave at several scales and delays."""
    misfit: Floats = np.linalg.eigvalsh(stack @ stack.conj().swapaxes(1, 2))[:, :-1].sum(axis=1)
    return misfit


def _power(spectrum: Spectrum) -> Floats:
    return spectrum.real**2 + spectrum.imag**2
