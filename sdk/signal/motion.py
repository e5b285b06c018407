"""Taking motion out of several PPG channels at once, or finding that it cannot be done."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.signal.colour import Coloured, coloured
from glucopulse.sdk.signal.faults import find_faults
from glucopulse.sdk.signal.periodic import Mixtures, Pulse
from glucopulse.sdk.signal.samples import bridge, fading_windows, longest_run, paint
from glucopulse.sdk.signal.steps import has_lasting_step
from glucopulse.sdk.signal.stretch import MAX_SECONDS
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

_RATE_HZ = 25.0
_LOWEST_RATE_HZ = 20.0
_SHORTEST_S = 12.0
_WINDOW_S, _MARGIN_S = 65.0, 4.0
# Each is a frequency at which half is passed, and the width of the slope there.
_LEVEL_HZ, _LOW_HZ, _HIGH_HZ = (0.15, 0.1), (0.5, 0.2), (9.0, 1.0)
# Sizes of a second colour beside the first. Below the least, motion cannot move the ratios much.
_LEAST_SECOND, _BEATING_SECOND, _LARGE_SECOND, _OUT_OF_STEP = 0.03, 0.06, 0.2, 0.3
_BETTER_RHYTHM, _BEATING = 0.1, 0.5
_LEAST_MOTION = 0.3
_LEAST_CLARITY = 0.8
_RIVAL_REPETITION, _RIVAL_FIT = 0.3, 0.8
_SAME_RATE, _SAME_FIT = 0.05, 0.07
_MOST_DOUBT = 0.08
_NONE = slice(0, 0)
MOTION_ADVICE = "Rest your hand, hold still and record again."


@dataclass(frozen=True, eq=False)
class Steadied:
    """A recording's channels without their motion.

    `motion` is how much was removed, in standard deviations of the pulse. `doubts` has a row per
    channel, and a column for each way in which the logs of their pulse heights may still be off.
    """

    recording: Recording
    motion: float
    doubts: Floats


class RivalError(UnusableSignalError):
    """The motion is as rhythmic as the pulse. A calibration may know which is which."""

    reason = "motion"
    readings: Sequence[Steadied] = ()


@dataclass(frozen=True, eq=False)
class _Window:
    """`spectra` are its cosine coefficients, and `mixtures` has those of the pulse's band."""

    rows: slice
    fade: Floats
    spectra: Floats
    mixtures: Mixtures

    def without(self, found: Coloured) -> Floats:
        """What must be taken from its samples, faded, to leave this pulse and the level."""
        count, seconds = self.spectra.shape[1], self.mixtures.seconds
        band = self.spectra * _passed(count, seconds, _LOW_HZ)
        pulses = found.spectra * (band * self.mixtures.spectra).sum(axis=1, keepdims=True)
        rest = self.spectra * _passed(count, seconds, _LEVEL_HZ) - pulses
        waves: Floats = self.fade * fft.idct(rest, n=len(self.fade), norm="ortho")
        return waves.T


def steadied(
    recording: Recording, columns: Sequence[int], *, modes: bool = True
) -> Steadied | None:
    """These PPG columns without their motion, or None if they have none that can be removed.

    Of a long recording, the middle five minutes are taken. `UnusableSignalError` says that motion
    was found, and that the pulse's colour cannot be measured through it.
    """
    rate_hz = recording.rate_hz
    first = max((len(recording.values) - round(MAX_SECONDS * rate_hz)) // 2, 0)
    if len(columns) < 2 or rate_hz < _LOWEST_RATE_HZ or recording.duration_s < _SHORTEST_S:
        return None
    part = recording.cut(first, len(recording.values) - first)
    channels = tuple(part.channels[column] for column in columns)
    part = replace(part, channels=channels, values=part.values[:, columns])
    windows = _windows(part)
    if not any(_may_move(window.mixtures) for window in windows):
        return None
    sound = _sound_rows(part)
    if sound.stop - sound.start < _SHORTEST_S * rate_hz:
        return None
    if sound.stop - sound.start < len(part.values):
        part = part.cut(sound.start, sound.stop)
        windows = _windows(part)

    moving = [(window, found) for window in windows if (found := _pulses(window.mixtures, modes))]
    if not moving:
        return None
    sure = [(window, found[0]) for window, found in moving if len(found) == 1]
    if len(sure) == len(moving):
        return _steadied(part, sure)
    error = RivalError(
        f"Two rhythms of different colours were found, and either may be the pulse. {MOTION_ADVICE}"
    )
    if len(windows) == 1:
        error.readings = [_steadied(part, [(windows[0], found)]) for found in moving[0][1]]
    raise error


def steadied_whole(recording: Recording) -> tuple[Recording, float]:
    """The recording without its motion, and how much that was, if all of it can be steadied."""
    columns = recording.columns(ChannelKind.PPG)
    steady = steadied(recording, columns) if recording.duration_s <= MAX_SECONDS else None
    if steady is None or len(steady.recording.values) < len(recording.values):
        return recording, 0.0
    values, channels = recording.values.copy(), list(recording.channels)
    values[:, columns] = steady.recording.values
    for column, channel in zip(columns, steady.recording.channels, strict=True):
        channels[column] = channel
    return replace(recording, values=values, channels=tuple(channels)), steady.motion


def _steadied(part: Recording, pulses: list[tuple[_Window, Coloured]]) -> Steadied:
    values = part.values.copy()
    for window, found in pulses:
        values[window.rows] -= window.without(found)
    return Steadied(
        replace(
            part, values=values, channels=tuple(replace(c, limits=None) for c in part.channels)
        ),
        float(np.mean([_motion(window.mixtures, found) for window, found in pulses])),
        np.hstack([found.doubts for _, found in pulses]) / np.sqrt(len(pulses)),
    )


def _windows(recording: Recording) -> list[_Window]:
    """Those in which no channel is flat."""
    found, rate_hz = [], recording.rate_hz
    length = len(recording.values)
    for rows, fade in fading_windows(length, _WINDOW_S * rate_hz, _MARGIN_S * rate_hz):
        waves = np.stack([bridge(x) for x in recording.values[rows].T])
        seconds = len(fade) / rate_hz
        spectra = fft.dct(waves - waves[:, :1], norm="ortho")[:, : round(_RATE_HZ * seconds)]
        band = spectra * _passed(spectra.shape[1], seconds, _LOW_HZ)
        if (peaks := np.abs(band).max(axis=1, keepdims=True)).all():
            band /= peaks
            band /= np.linalg.norm(band, axis=1, keepdims=True)
            found.append(_Window(rows, fade, spectra, Mixtures(band, seconds)))
    return found


def _passed(count: int, seconds: float, low_hz: tuple[float, float]) -> Floats:
    """The gain at each coefficient of a band from `low_hz` to the top of the pulse's."""
    hz = np.arange(count) / (2 * seconds)
    rise, fall = ((hz - middle) / width + 0.5 for middle, width in (low_hz, _HIGH_HZ))
    gains: Floats = np.clip(np.minimum(rise, 1 - fall), 0, 1)
    return gains


def _may_move(mixtures: Mixtures) -> bool:
    """A quick test, which spares most still recordings the rest."""
    second = mixtures.second_colour
    if not _LEAST_SECOND < second < _LARGE_SECOND:
        return second >= _LARGE_SECOND
    strongest, other = mixtures.repetitions[:2]
    beats_too = second > _BEATING_SECOND and other > _BEATING
    return bool(beats_too or mixtures.best_repetition > strongest + _BETTER_RHYTHM)


def _sound_rows(recording: Recording) -> slice:
    """The longest run without a fault, or none at all if the level steps.

    Removing motion would smooth these over, and nothing after it could see them.
    """
    sound = np.ones(len(recording.values), bool)
    for x, channel in zip(recording.values.T, recording.channels, strict=True):
        for spans in find_faults(x, recording.rate_hz, channel.limits).values():
            paint(sound, *spans, False)
    return longest_run(sound) if sound.any() and not has_lasting_step(recording, ~sound) else _NONE


def _pulses(mixtures: Mixtures, modes: bool) -> list[Coloured]:
    """The pulse under motion, or two that may be it. Empty if still, or if no beats are clear."""
    pulse = mixtures.pulse() if _may_move(mixtures) else None
    if pulse is None or pulse.clarity < _LEAST_CLARITY:
        return []
    found = coloured(mixtures, pulse, modes=modes)
    if _motion(mixtures, found) < _LEAST_MOTION:
        return []
    if np.linalg.norm(found.doubts, axis=1).max() > _MOST_DOUBT:
        # Some files join wavelengths that were recorded at different moments.
        if mixtures.second_colour > _OUT_OF_STEP:
            return []
        raise UnusableSignalError(
            f"Movement hides how strong the pulse is in each channel. {MOTION_ADVICE}",
            reason="motion",
        )
    if (rival := _rival(mixtures, found)) is None:
        return [found]
    return [] if _one_heart(mixtures, pulse) else [found, coloured(mixtures, rival, modes=modes)]


def _one_heart(mixtures: Mixtures, best: Pulse) -> bool:
    """Whether the channels are merely out of step: each alone beats as cleanly as the best sum."""
    return mixtures.second_colour > _OUT_OF_STEP and all(
        own
        and abs(own.heart_hz / best.heart_hz - 1) < _SAME_RATE
        and own.wave @ own.train > best.wave @ best.train - _SAME_FIT
        for own in map(mixtures.as_pulse, mixtures.spectra)
    )


def _motion(mixtures: Mixtures, found: Coloured) -> float:
    return float(np.linalg.norm(mixtures.spectra - found.spectra) / np.linalg.norm(found.spectra))


def _rival(mixtures: Mixtures, found: Coloured) -> Pulse | None:
    """What was taken for motion, if it beats like a heart too."""
    rest = mixtures.spectra - found.spectra
    if Mixtures(rest, mixtures.seconds).repetitions[0] < _RIVAL_REPETITION:
        return None
    rival = mixtures.pulse(np.linalg.eigh(rest @ rest.T)[1][:, -1] @ rest)
    if rival is None or rival.clarity < _LEAST_CLARITY or rival.wave @ rival.train < _RIVAL_FIT:
        return None
    same = np.linalg.norm(found.spectra @ rival.wave) > 0.9 * np.linalg.norm(found.spectra)
    return None if same else rival
