"""Removing drift and noise from a PPG: AOT-VMD, and the plain VMD that it is compared with.

AOT-VMD follows Liu et al. 2024 (doi:10.1039/D4AY01697A); `thresholds` states our reading of it.
Departures:

- The baseline is taken out first. Otherwise strong drift would be the best correlated mode.
- A threshold acts on a mode's spectrum, not on its samples, where it would flatten the troughs.
- A mode is shrunk towards the average beat, not towards zero. So noise does not cost the pulse its
  height, and a noisy wavelength is scaled no more than a clean one.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.signal import ppg_beats
from glucopulse.sdk.signal.average_beat import beat_train, line_up
from glucopulse.sdk.signal.baseline import BASELINE_RATE_HZ, baseline
from glucopulse.sdk.signal.decomposition import decompose_spectrum
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.signal.motion import steadied_whole
from glucopulse.sdk.signal.samples import as_samples, bridge, fading_windows, median, windows
from glucopulse.sdk.signal.thresholds import ALPHA, MODES, shrink_spectrum, threshold_modes
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

_SHORTEST_S = 1.0
_LOWEST_RATE_HZ = 10.0
_LEAST_BEATS = 4
_WINDOW_S = 60.0
_MARGIN_S = 8.0
_WORKING_RATE_HZ = 50.0
_VMD_RATE_HZ = 25.0
_PULSE_BAND_HZ = (0.5, 8.0)
_ECG_BAND_HZ = (0.5, 40.0)

_Shrink = Callable[[Floats, Floats, float, float, float], Floats]


def aot_vmd(x: ArrayLike, rate_hz: float, *, beats_s: Floats | None = None) -> Floats:
    """Take drift and noise out of a PPG.

    Args:
        x: One channel's samples, NaN where lost.
        rate_hz: Samples a second.
        beats_s: The times of the beats, if another channel has given them. It saves finding them.

    Returns:
        The pulse alone, around 0, in the input's units and polarity. Lost samples stay NaN.

    Raises:
        InputError: `x` is not one row of numbers, or is too short.

    Examples:
        >>> from glucopulse.sdk.files import read_recording
        >>> from glucopulse.sdk.signal import aot_vmd
        >>> light = read_recording("pulse.csv").values[:, 0]
        >>> aot_vmd(light, 100).shape == light.shape
        True
    """
    return _around_beats(threshold_modes, x, rate_hz, beats_s)


def shrinkage(x: ArrayLike, rate_hz: float, *, beats_s: Floats | None = None) -> Floats:
    """As `aot_vmd` without its modes: the whole spectrum is shrunk by one fixed threshold."""
    return _around_beats(shrink_spectrum, x, rate_hz, beats_s)


def plain_vmd(x: ArrayLike, rate_hz: float) -> Floats:
    """As `aot_vmd`, but simply the sum of the modes centred between 0.5 and 8 Hz.

    Args:
        x: One channel's samples, NaN where lost.
        rate_hz: Samples a second.

    Raises:
        InputError: `x` is not one row of numbers, or is too short.

    Examples:
        >>> from glucopulse.sdk.files import read_recording
        >>> from glucopulse.sdk.signal import plain_vmd
        >>> pulse = plain_vmd(read_recording("pulse.csv").values[:, 0], 100)
    """
    return _in_windows(lambda spectrum, _, seconds: _plain_vmd(spectrum, seconds), x, rate_hz)


def denoise_recording(recording: Recording, *, progress: Progress = no_progress) -> Recording:
    """Each PPG after `aot_vmd`, each ECG filtered to 0.5-40 Hz, and other channels as they are.

    Motion is first taken out of the PPG channels together, where that can be done.
    The light level is gone from the result, so a profile made from raw light refuses it.

    Args:
        recording: With any channels.
        progress: Called with a task's name, the steps done and the steps in all.

    Raises:
        InputError: It is too short.

    Examples:
        >>> from glucopulse.sdk.files import read_recording, write_recording
        >>> from glucopulse.sdk.signal import denoise_recording
        >>> notes = write_recording(denoise_recording(read_recording("pulse.csv")), "clean.csv")
    """
    with suppress(UnusableSignalError):
        recording = steadied_whole(recording)[0]
    values, channels = recording.values.copy(), list(recording.channels)
    for column, channel in enumerate(recording.channels):
        if clean := {ChannelKind.PPG: aot_vmd, ChannelKind.ECG: _filter_ecg}.get(channel.kind):
            values[:, column] = clean(values[:, column], recording.rate_hz)
            channels[column] = replace(channel, limits=None, native_rate_hz=None)
        progress("Denoising", column + 1, len(channels))
    return replace(recording, channels=tuple(channels), values=values)


def _filter_ecg(x: ArrayLike, rate_hz: float) -> Floats:
    samples = _long_enough(x, rate_hz)
    result = np.empty(len(samples))
    for window, part in windows(len(samples), _WINDOW_S * rate_hz, _MARGIN_S * rate_hz):
        filtered = band_pass(bridge(samples[window]), rate_hz, *_ECG_BAND_HZ)
        result[part] = filtered[part.start - window.start : part.stop - window.start]
    result[~np.isfinite(samples)] = np.nan
    return result


def _long_enough(x: ArrayLike, rate_hz: float) -> Floats:
    samples = as_samples(x, rate_hz)
    if len(samples) < _SHORTEST_S * rate_hz or rate_hz < _LOWEST_RATE_HZ:
        raise InputError(
            f"Denoising needs at least {_SHORTEST_S:g} s at {_LOWEST_RATE_HZ:g} Hz or more, but "
            f"this is {len(samples) / rate_hz:.1f} s at {rate_hz:g} Hz.",
            reason="too-short",
        )
    return samples


def _around_beats(shrink: _Shrink, x: ArrayLike, rate_hz: float, beats_s: Floats | None) -> Floats:
    def clean(spectrum: Floats, start_s: float, seconds: float) -> Floats:
        if beats_s is None:
            return _towards_beat(shrink, spectrum, seconds, _beat_times(spectrum, seconds))
        inside = beats_s[(start_s <= beats_s) & (beats_s < start_s + seconds)]
        return _towards_beat(shrink, spectrum, seconds, inside - start_s)

    return _in_windows(clean, x, rate_hz)


def _in_windows(
    clean: Callable[[Floats, float, float], Floats], x: ArrayLike, rate_hz: float
) -> Floats:
    """Give `clean` each window's cosine coefficients, start and length, and fade between them."""
    samples = _long_enough(x, rate_hz)
    result = np.zeros(len(samples))
    for window, fade in fading_windows(len(samples), _WINDOW_S * rate_hz, _MARGIN_S * rate_hz):
        wave = bridge(samples[window])
        if not (scale := np.ptp(wave)):
            continue
        seconds = len(wave) / rate_hz
        spectrum = fft.dct((wave - wave[0]) / scale, norm="ortho")
        spectrum[0] = 0
        spectrum = clean(
            spectrum[: round(_WORKING_RATE_HZ * seconds)], window.start / rate_hz, seconds
        )
        result[window] += scale * fade * fft.idct(spectrum, n=len(wave), norm="ortho")
    result[~np.isfinite(samples)] = np.nan
    return result


def _plain_vmd(spectrum: Floats, seconds: float) -> Floats:
    spectrum = spectrum[: round(_VMD_RATE_HZ * seconds)]
    modes, centres, _ = decompose_spectrum(
        spectrum, 0.5 * np.arange(MODES) / MODES, ALPHA, 1e-7, 498
    )
    hz = centres * len(spectrum) / seconds
    pulse: Floats = modes[(_PULSE_BAND_HZ[0] < hz) & (hz < _PULSE_BAND_HZ[1])].sum(axis=0)
    return pulse


def _beat_times(spectrum: Floats, seconds: float) -> Floats:
    rate_hz = len(spectrum) / seconds
    wave = fft.idct(spectrum, norm="ortho")
    upright = -wave if ppg_beats.uprightness(wave, rate_hz) < 0 else wave
    beats_s = ppg_beats.detect(upright, rate_hz).times_s
    return line_up(upright, beats_s * rate_hz) / rate_hz if len(beats_s) > 1 else beats_s


def _towards_beat(shrink: _Shrink, spectrum: Floats, seconds: float, beats_s: Floats) -> Floats:
    heart_hz = 1 / median(np.diff(beats_s)) if len(beats_s) > 1 else 1.0
    slow = spectrum[: round(BASELINE_RATE_HZ * seconds)]
    drift = baseline(fft.idct(slow, norm="ortho"), len(slow) / seconds, heart_hz)
    pulse = np.concatenate([slow - fft.dct(drift, norm="ortho"), spectrum[len(slow) :]])
    clean = np.zeros(len(pulse))
    if len(beats_s) >= _LEAST_BEATS:
        train = beat_train(fft.idct(pulse, norm="ortho"), beats_s * len(pulse) / seconds)
        clean = fft.dct(train, norm="ortho")

    band = slice(round(_VMD_RATE_HZ * seconds))
    varying = (pulse - clean)[band]
    noise = median(ndimage.uniform_filter1d(varying[-len(varying) // 4 :] ** 2, 25))
    # Averaging leaves a little noise in the beat, which is all there is above its last harmonic.
    left_over = noise / max(len(beats_s), 1) + np.finfo(float).eps ** 2
    level = ndimage.uniform_filter1d(clean**2, round(4 * seconds))
    clean *= np.clip(level / (2 * left_over) - 1, 0, 1)
    clean[band] = shrink(pulse[band], clean[band], noise, seconds, heart_hz)
    return clean
