"""The part of a recording that a method should work from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glucopulse.sdk.channels import ChannelKind
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.recording import Recording
from glucopulse.sdk.signal.beats import Beats
from glucopulse.sdk.signal.quality import MIN_SECONDS, Quality, check_quality
from glucopulse.sdk.signal.samples import bridge, longest_run, windows

MAX_SECONDS = 300.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """An unbroken, clean part of a recording, with no NaN and with every peak pointing up.

    An inverted channel is mirrored about its mean, so its level is kept. `beats` has an entry per
    channel, timed from the start of the stretch, which is row `first` of the whole recording.
    """

    recording: Recording
    beats: tuple[Beats, ...]
    first: int


def channel_quality(recording: Recording, column: int, min_seconds: float = MIN_SECONDS) -> Quality:
    """`check_quality` for one channel of a recording."""
    channel = recording.channels[column]
    return check_quality(
        recording.values[:, column],
        recording.rate_hz,
        channel.kind,
        limits=channel.limits,
        min_seconds=min_seconds,
    )


def usable_stretch(
    recording: Recording,
    columns: Sequence[int] | None = None,
    *,
    min_seconds: float = MIN_SECONDS,
    max_seconds: float = MAX_SECONDS,
) -> Stretch:
    """The longest stretch in which all these columns are good, or `UnusableSignalError`.

    The columns default to every PPG and ECG channel. Of a stretch longer than `max_seconds`, the
    middle is taken. A recording over twice that long is searched in parts, from its middle
    outwards, until one is usable.
    """
    if columns is None:
        columns = sorted(recording.columns(ChannelKind.PPG) + recording.columns(ChannelKind.ECG))
    if not columns:
        raise InputError(
            "The recording has no PPG or ECG channel. Name the channels like ppg, 660nm or ecg.",
            reason="wrong-channels",
        )
    if recording.rate_fault:
        raise UnusableSignalError(recording.rate_fault, reason="wrong-rate")
    length, rate_hz = len(recording.values), recording.rate_hz
    longest = min(max(max_seconds, min_seconds) * rate_hz, length)
    parts = [window for window, _ in windows(length, 2 * longest, min_seconds * rate_hz / 2)]
    refusals = []
    for part in sorted(
        parts or [slice(0, 0)], key=lambda part: abs(part.start + part.stop - length)
    ):
        try:
            found = _stretch(
                recording.cut(part.start, part.stop), columns, min_seconds, round(longest)
            )
        except UnusableSignalError as refusal:
            refusals.append(refusal.with_traceback(None))
        else:
            return replace(found, first=part.start + found.first)
    raise refusals[0]


def _stretch(
    recording: Recording, columns: Sequence[int], min_seconds: float, longest: int
) -> Stretch:
    qualities = [channel_quality(recording, column, min_seconds) for column in columns]
    for column, quality in zip(columns, qualities, strict=True):
        if not quality.usable:
            raise UnusableSignalError(
                f"{recording.channels[column].name}: {' '.join(quality.reasons)}",
                reason=quality.problems[0],
            )
    rate_hz = recording.rate_hz
    shared = longest_run(np.logical_and.reduce([quality.good for quality in qualities]))
    length = min(shared.stop - shared.start, longest)
    if length < round(min_seconds * rate_hz):
        raise UnusableSignalError(
            f"The channels are clean together for only {length / rate_hz:.1f} s, and at least "
            f"{min_seconds:g} s is needed. Hold still and record again.",
            reason="noisy",
        )
    first = (shared.start + shared.stop - length) // 2
    part = recording.cut(first, first + length)
    waves, beats = [], []
    for column, quality in zip(columns, qualities, strict=True):
        wave, found = bridge(part.values[:, column]), quality.beats
        waves.append(2 * wave.mean() - wave if found.inverted else wave)
        found = found.only((first <= found.peaks) & (found.peaks < first + length))
        beats.append(replace(found, times_s=found.times_s - first / rate_hz))
    channels = tuple(recording.channels[column] for column in columns)
    return Stretch(replace(part, channels=channels, values=np.stack(waves).T), tuple(beats), first)
