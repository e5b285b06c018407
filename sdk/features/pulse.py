"""The pulse features of Liu et al. 2024 (doi:10.1039/D4AY01697A).

The paper names five: the R coefficient, skewness, fractal dimension, C0 complexity and spectral
entropy. Departures:

- The last four are measured on the average beat, stretched to a fixed length, so that
  they do not follow heart rate, noise, sample rate or the length of the recording.
- The AC of an R coefficient is fitted against the beat that all channels share, after one linear
  filter. Noise then averages out, where it would add to a peak-to-peak height.
- Added: heart rate and its steadiness, harmonics, the rise and the height of the reflected wave.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import fft

from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.features import complexity
from glucopulse.sdk.signal.average_beat import line_up, sample_at
from glucopulse.sdk.signal.denoising import aot_vmd, plain_vmd, shrinkage
from glucopulse.sdk.signal.filters import band_pass, decimate
from glucopulse.sdk.signal.levels import has_level
from glucopulse.sdk.signal.motion import Steadied, steadied
from glucopulse.sdk.signal.samples import median, pieces, unit_rows
from glucopulse.sdk.signal.stretch import Stretch, usable_stretch
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

DENOISERS = ("joint-vmd", "one-band", "aot-vmd", "vmd", "shrinkage", "none")
_MEASURES = (
    complexity.skewness,
    complexity.fractal_dimension,
    complexity.c0_complexity,
    complexity.spectral_entropy,
)
_WORKING_RATE_HZ = 50.0
_PHASES = 32
_BEAT_POINTS = 64
_HARMONICS = 6


def pulse_features(
    recording: Recording, denoiser: str = "joint-vmd", *, columns: Sequence[int] | None = None
) -> dict[str, float]:
    """Features of a recording's pulse, from the good parts of at most five minutes.

    Args:
        recording: Raw light, of one or more PPG channels.
        denoiser: `joint-vmd` first takes motion out of all the channels together, and `one-band`
            does so without VMD. `aot-vmd`, `vmd` and `shrinkage` clean each channel alone, for the
            features of shape only. With `none`, the beats are only averaged.
        columns: The channels to use. By default, every PPG.

    Returns:
        The features by name. The names are the same for the same channels in any order.

    Raises:
        UnusableSignalError: The pulse cannot be measured. The message says why, and what to do.
        InputError: There is no such denoiser, or no PPG channels with distinct names.

    Examples:
        >>> from glucopulse.sdk.features import pulse_features
        >>> from glucopulse.sdk.files import read_recording
        >>> round(pulse_features(read_recording("pulse.csv"))["r/660nm/940nm"], 1)
        0.6
    """
    return measured_pulse(recording, denoiser, columns)[0]


def measured_pulse(
    recording: Recording, denoiser: str, columns: Sequence[int] | None = None
) -> tuple[dict[str, float], Steadied | None]:
    """`pulse_features`, and the recording that they came from if motion was taken out of it."""
    if denoiser not in DENOISERS:
        raise InputError(f"There is no denoiser {denoiser!r}. Choose {', '.join(DENOISERS)}.")
    columns, steady = _ppg_columns(recording, columns), None
    if denoiser in ("joint-vmd", "one-band") and not recording.rate_fault:
        try:
            steady = steadied(recording, sorted(columns), modes=denoiser == "joint-vmd")
        except UnusableSignalError:
            _refuse_a_lamp(recording, columns)
            raise
    if steady:
        recording, columns = steady.recording, range(len(columns))
    return stretch_features(pulse_stretch(recording, columns), denoiser), steady


def pulse_stretch(recording: Recording, columns: Sequence[int] | None) -> Stretch:
    """The part of a recording that its pulse features come from."""
    return usable_stretch(recording, _ppg_columns(recording, columns), across_gaps=True)


def stretch_features(stretch: Stretch, denoiser: str = "none") -> dict[str, float]:
    """The features of what `pulse_stretch` gave."""
    recording = stretch.recording
    names = [channel.name for channel in stretch.recording.channels]
    scales = np.ptp(stretch.recording.values, axis=0)
    raws = (stretch.recording.values / scales).T
    by_clarity = np.argsort([-median(beats.clarity) for beats in stretch.beats]).tolist()
    heart_hz = median(np.array([beats.heart_rate_bpm for beats in stretch.beats])) / 60

    reduced = [decimate(raw - raw.mean(), recording.rate_hz, _WORKING_RATE_HZ) for raw in raws]
    waves, step = np.stack([wave for wave, _ in reduced]), reduced[0][1]
    rate_hz = recording.rate_hz / step
    filtered = np.stack([band_pass(w, rate_hz, 0.6 * heart_hz, 8 * heart_hz, 3) for w in waves])
    heights, shapes = np.empty(len(names)), np.empty((len(names), _BEAT_POINTS))
    rhythm: dict[str, float] = {}
    for group, signs in _in_step(filtered[:, stretch.good[::step]], by_clarity, rate_hz):
        pulses = signs * filtered[group]
        peaks = line_up(unit_rows(pulses).sum(axis=0), stretch.beats[group[0]].times_s * rate_hz)
        places, rhythm = _beat_places(peaks), rhythm or _rhythm(peaks)
        heights[group], weights = _pulse_heights(sample_at(pulses, places))
        denoised = _denoised(signs * waves[group], rate_hz, peaks / rate_hz, denoiser)
        shapes[group] = unit_rows(_smooth(weights @ sample_at(denoised, places)))

    features = _r_coefficients(names, heights, raws.compress(stretch.good, axis=1), scales)
    for measure in _MEASURES:
        for name, shape in zip(names, shapes, strict=True):
            features[f"{measure.__name__}/{name}"] = measure(shape)
    return features | _beat_shape(shapes) | rhythm | {"heart_rate_bpm": 60 * heart_hz}


def _refuse_a_lamp(recording: Recording, columns: Sequence[int]) -> None:
    """Flicker is a second rhythm too, but has another remedy than motion."""
    try:
        pulse_stretch(recording, columns)
    except UnusableSignalError as refusal:
        if refusal.reason == "flicker":
            raise refusal from None


def _denoised(waves: Floats, rate_hz: float, beats_s: Floats, denoiser: str) -> Floats:
    """Each row on its own, where the denoiser works that way."""
    if denoiser == "vmd":
        return np.stack([plain_vmd(wave, rate_hz) for wave in waves])
    if denoise := {"aot-vmd": aot_vmd, "shrinkage": shrinkage}.get(denoiser):
        return np.stack([denoise(wave, rate_hz, beats_s=beats_s) for wave in waves])
    return waves


def _ppg_columns(recording: Recording, columns: Sequence[int] | None) -> list[int]:
    """By wavelength, then name."""
    channels = recording.channels
    columns = recording.columns(ChannelKind.PPG) if columns is None else columns
    if not columns or len({channels[column].name for column in columns}) < len(columns):
        found = ", ".join(f"{channel.name} ({channel.kind})" for channel in channels)
        raise InputError(
            f"Pulse features need PPG channels with distinct names, but the channels are: {found}. "
            "Name them like ppg or 660nm.",
            reason="wrong-channels",
        )
    return sorted(columns, key=lambda c: (channels[c].wavelength_nm or 0, channels[c].name))


def _in_step(
    pulses: Floats, by_clarity: list[int], rate_hz: float
) -> Iterator[tuple[list[int], Floats]]:
    """Groups of channels that beat together, the clearest first, and a column of signs for each.

    Usually there is one, but some files join wavelengths that were recorded at different moments.
    The signs mend a nearly symmetric pulse that was judged upside down in one channel alone.
    """
    units = unit_rows(np.stack([pieces(pulse, 2 * rate_hz) for pulse in pulses]))
    left = by_clarity
    while left:
        match = (units * units[left[0]]).sum(axis=2)
        signs = np.where(match.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
        together = (signs * match > 0.7).mean(axis=1) > 0.85
        group = [left[0], *(channel for channel in left[1:] if together[channel])]
        yield group, signs[group]
        left = [channel for channel in left if channel not in group]


def _beat_places(peaks: Floats) -> Floats:
    """Evenly spaced places from each peak to the next, a row per beat of ordinary length."""
    lengths = np.diff(peaks)
    oddness = np.abs(np.log(np.maximum(lengths, 1) / median(lengths)))
    ordinary = oddness <= max(0.2, median(oddness))
    phases = np.arange(_PHASES + 1) / _PHASES
    places: Floats = peaks[:-1][ordinary, None] + lengths[ordinary, None] * phases
    return places


def _rhythm(peaks: Floats) -> dict[str, float]:
    """How the beats' lengths vary, as shares of the usual one. Medians, so that gaps do no harm."""
    lengths = np.diff(peaks) / median(np.diff(peaks))
    ordered, quarter = np.sort(lengths), len(lengths) // 4
    return {
        "rhythm/step": median(np.abs(np.diff(lengths))) if len(lengths) > 1 else 0.0,
        "rhythm/spread": float(ordered[-1 - quarter] - ordered[quarter]),
    }


def _pulse_heights(beats: Floats) -> tuple[Floats, Floats]:
    """Each channel's pulse height, from beats[channel, beat, phase], and each beat's weight.

    A beat that fits the common shape badly counts for less, in every channel alike.
    """
    ramp = unit_rows(np.arange(beats.shape[2], dtype=float))
    beats = beats - beats.mean(axis=2, keepdims=True) - (beats @ ramp)[..., None] * ramp
    weights = np.full(beats.shape[1], 1 / beats.shape[1])
    for _ in range(2):
        common = unit_rows(unit_rows(weights @ beats).sum(axis=0))
        heights = beats @ common
        misfits = ((beats - heights[..., None] * common) ** 2).sum(axis=2)
        usual = np.median(misfits, axis=1, keepdims=True) + np.finfo(float).tiny
        weights = 1 / np.maximum((misfits / usual).max(axis=0), 2.5) ** 2
        weights /= weights.sum()
    return np.abs(heights @ weights), weights


def _r_coefficients(
    names: Sequence[str], heights: Floats, raws: Floats, scales: Floats
) -> dict[str, float]:
    """(AC/DC) over (AC/DC) as `r`. A channel that swings around zero has no DC, and gives `ac`."""
    levels, lit = np.abs(raws.mean(axis=1)), has_level(raws)
    ratios = {}
    for a, b in combinations(range(len(names)), 2):
        kind, level_ratio = (
            ("r", levels[a] / levels[b]) if lit[a] and lit[b] else ("ac", scales[b] / scales[a])
        )
        ratios[f"{kind}/{names[a]}/{names[b]}"] = float(heights[a] / heights[b] / level_ratio)
    return ratios


def _smooth(beats: Floats) -> Floats:
    """Each row closed on itself, with only the harmonics that any sample rate holds."""
    closed = beats[:, :-1] - (beats[:, -1:] - beats[:, :1]) * np.arange(_PHASES) / _PHASES
    smooth: Floats = fft.irfft(fft.rfft(closed)[:, : _HARMONICS + 1], _BEAT_POINTS)
    return smooth


def _beat_shape(shapes: Floats) -> dict[str, float]:
    """Measures of the average beat, each a mean over the channels."""
    spectra = fft.rfft(shapes)
    fine = fft.irfft(spectra, 1000)
    peaks, heights = fine.argmax(axis=1), np.ptp(fine, axis=1)
    after_peak = (peaks[:, None] + np.arange(200, 450)) % 1000
    reflections = np.take_along_axis(fine, after_peak, axis=1).mean(axis=1) - fine.min(axis=1)
    measures = {
        f"{name}_harmonic": np.abs(spectra[:, order] / spectra[:, 1])
        for order, name in enumerate(("second", "third", "fourth", "fifth"), 2)
    } | {
        "reflection_height": reflections / heights,
        "rise_share": (peaks - fine.argmin(axis=1)) % 1000 / 1000,
        "steepest_rise": np.diff(fine).max(axis=1) / (2 * np.pi / 1000) / heights,
    }
    return {name: float(values.mean()) for name, values in measures.items()}
