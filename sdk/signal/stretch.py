"""The part of a recording that a method should work from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.signal.beats import MIN_SECONDS, Beats
from glucopulse.sdk.signal.quality import Quality, check_quality
from glucopulse.sdk.signal.samples import bridge, longest_run, paint, runs, windows
from glucopulse.sdk.values.arrays import Mask
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

MAX_SECONDS = 300.0
_LEAST_PART_S = 4.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """A clean part of a recording, with no NaN and with every peak pointing up.

    An inverted channel is mirrored about its mean, so its level is kept. `beats` has an entry per
    channel, timed from the start of the stretch, which is row `first` of the whole recording.
    `good` is False only in the gaps that `across_gaps` allows.
    """

    recording: Recording
    beats: tuple[Beats, ...]
    first: int
    good: Mask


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
    across_gaps: bool = False,
) -> Stretch:
    """The longest stretch in which all these columns are good, or `UnusableSignalError`.

    The columns default to every PPG and ECG channel. Of a stretch longer than `max_seconds`, the
    middle is taken. A recording over twice that long is searched in parts, from its middle
    outwards, until one is usable. `across_gaps` adds the other good parts within reach, with
    straight lines and no beats between them.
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
    longest = round(min(max(max_seconds, min_seconds) * rate_hz, length))
    parts = [part for part, _ in windows(length, 2 * longest, min_seconds * rate_hz / 2)]
    parts.sort(key=lambda part: abs(part.start + part.stop - length))
    refusals = []
    for part in parts or [slice(0, 0)]:
        searched = recording.cut(part.start, part.stop)
        try:
            good, beats = _good_together(searched, columns, min_seconds)
        except UnusableSignalError as refusal:
            refusals.append(refusal.with_traceback(None))
            continue
        taken = _select(good, longest, _LEAST_PART_S * rate_hz if across_gaps else np.inf)
        stretch = _extract(searched, columns, beats, taken)
        return replace(stretch, first=part.start + stretch.first)
    raise refusals[0]


def _good_together(
    recording: Recording, columns: Sequence[int], min_seconds: float
) -> tuple[Mask, list[Beats]]:
    good, beats = np.ones(len(recording.values), bool), []
    for column in columns:
        quality = channel_quality(recording, column, min_seconds)
        if not quality.usable:
            raise UnusableSignalError(
                f"{recording.channels[column].name}: {' '.join(quality.reasons)}",
                reason=quality.problems[0],
            )
        good &= quality.good
        beats.append(quality.beats)
    shared = longest_run(good)
    if (length := shared.stop - shared.start) < round(min_seconds * recording.rate_hz):
        raise UnusableSignalError(
            f"The channels are clean together for only {length / recording.rate_hz:.1f} s, and at "
            f"least {min_seconds:g} s is needed. Hold still and record again.",
            reason="noisy",
        )
    return good, beats


def _select(good: Mask, longest: int, least_other: float) -> Mask:
    """The longest good run and others of `least_other` samples, within `longest` around it."""
    best = longest_run(good)
    starts, stops = runs(good)
    wanted = (starts == best.start) | (stops - starts >= least_other)
    taken = np.zeros(len(good), bool)
    paint(taken, starts[wanted], stops[wanted], True)
    first = max(min((best.start + best.stop - longest) // 2, len(good) - longest), 0)
    taken[:first] = taken[first + longest :] = False
    return taken


def _extract(
    recording: Recording, columns: Sequence[int], beats: Sequence[Beats], taken: Mask
) -> Stretch:
    starts, stops = runs(taken)
    first, stop = int(starts[0]), int(stops[-1])
    part, good = recording.cut(first, stop), taken[first:stop]
    waves, kept = [], []
    for column, found in zip(columns, beats, strict=True):
        wave = bridge(np.where(good, part.values[:, column], np.nan))
        waves.append(2 * wave[good].mean() - wave if found.inverted else wave)
        inside = found.only(taken[found.peaks])
        kept.append(replace(inside, times_s=inside.times_s - first / recording.rate_hz))
    channels = tuple(recording.channels[column] for column in columns)
    return Stretch(
        replace(part, channels=channels, values=np.stack(waves).T), tuple(kept), first, good
    )
