"""The part of a recording that a method should work from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.signal.beats import MIN_SECONDS, Beats
from glucopulse.sdk.signal.filters import running_median
from glucopulse.sdk.signal.flicker import FLICKER_ADVICE, find_flicker
from glucopulse.sdk.signal.quality import Quality, quality_of
from glucopulse.sdk.signal.samples import bridge, longest_run, paint, runs, windows
from glucopulse.sdk.signal.steps import one_level
from glucopulse.sdk.values.arrays import Indices, Mask
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

MAX_SECONDS = 300.0
_LEAST_PART_S = 4.0
_MOSTLY_LAMP = 0.25
_JOLT, _JOLT_S = 8.0, 1.0
_VAGUE = ("noisy", "no-pulse")


@dataclass(frozen=True, eq=False)
class Stretch:
    """A clean part of a recording, with no NaN and with every peak pointing up.

    Attributes:
        recording: That part. An inverted channel is mirrored about its mean, so its level is kept.
        beats: Those of each channel, timed from the start of the stretch.
        first: The row of the whole recording at which it starts.
        good: For each row; False only in the gaps that `across_gaps` allows.
        notes: Tell of steps in the level.
    """

    recording: Recording
    beats: tuple[Beats, ...]
    first: int
    good: Mask
    notes: tuple[str, ...] = ()


def channel_quality(
    recording: Recording, column: int, min_seconds: float = MIN_SECONDS, *, lamps: bool = True
) -> Quality:
    """`quality_of` one channel of a recording."""
    channel, samples = recording.channels[column], recording.values[:, column]
    return quality_of(
        samples, recording.rate_hz, channel.kind, channel.limits, min_seconds, lamps=lamps
    )


def usable_stretch(
    recording: Recording,
    columns: Sequence[int] | None = None,
    *,
    min_seconds: float = MIN_SECONDS,
    max_seconds: float = MAX_SECONDS,
    across_gaps: bool = False,
) -> Stretch:
    """The longest stretch in which several channels are all good, with no step in a PPG's level.

    Args:
        recording: One over twice `max_seconds` long is searched in parts, from its middle outwards,
            until one is usable.
        columns: The channels. None is every PPG and ECG.
        min_seconds: The shortest that will do.
        max_seconds: Of a longer stretch, the middle is taken.
        across_gaps: Add the other good parts within reach, with straight lines and no beats between
            them.

    Raises:
        InputError: There is no PPG or ECG channel.
        UnusableSignalError: There is no such stretch, or the rate is wrong. `reason` has the code.

    Examples:
        >>> from glucopulse.sdk.files import read_recording
        >>> from glucopulse.sdk.signal import usable_stretch
        >>> usable_stretch(read_recording("pulse.csv"), max_seconds=10).recording.duration_s
        10.0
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
        qualities = {c: channel_quality(searched, c, min_seconds, lamps=False) for c in columns}
        try:
            good, note = _good_together(searched, qualities, min_seconds)
        except UnusableSignalError as refusal:
            refusals.append(refusal.with_traceback(None))
            continue
        taken = _select(good, longest, _LEAST_PART_S * rate_hz if across_gaps else np.inf)
        stretch = _extract(searched, columns, [qualities[c].beats for c in columns], taken)
        return replace(stretch, first=part.start + stretch.first, notes=(note,) if note else ())
    raise refusals[0]


def _good_together(
    recording: Recording, qualities: Mapping[int, Quality], min_seconds: float
) -> tuple[Mask, str | None]:
    """The samples that are good in all these columns, and a note on any step in their level."""
    rate_hz = recording.rate_hz
    ppgs = [column for column in qualities if recording.channels[column].kind is ChannelKind.PPG]
    channels = tuple(recording.channels[column] for column in ppgs)
    light = replace(recording, channels=channels, values=recording.values[:, ppgs])
    beats = [qualities[column].beats for column in ppgs]
    good = np.logical_and.reduce([quality.good for quality in qualities.values()])
    faulty, lamp = np.zeros((2, len(good)), bool)
    for column in ppgs:
        for spans in qualities[column].faults.values():
            paint(faulty, *spans, True)
    for found in beats:
        paint(good, *_jolts(found), False)

    if refusal := _refusal(recording, qualities, good, min_seconds):
        vague = ppgs and refusal.reason in _VAGUE
        if vague and find_flicker(light.values, rate_hz, beats, ~faulty)[0].size:
            raise UnusableSignalError(FLICKER_ADVICE, reason="flicker")
        raise refusal
    if not ppgs:
        return good, None
    good, note = one_level(light, good, faulty, min_seconds)
    paint(lamp, *find_flicker(light.values, rate_hz, beats, good), True)
    good = good & ~lamp
    left = longest_run(good)
    # A lamp that shows in much of a recording may well light the rest of it too.
    if lamp.mean() > _MOSTLY_LAMP or left.stop - left.start < round(min_seconds * rate_hz):
        raise UnusableSignalError(FLICKER_ADVICE, reason="flicker")
    faint = [channel.name for channel, found in zip(channels, beats, strict=True) if found.faint]
    if faint and len(channels) > 1:
        raise UnusableSignalError(
            f"{faint[0]}: The pulse is too faint to compare with the other channels. Warm your "
            "hand, hold still and record again.",
            reason="noisy",
        )
    return good, note


def _jolts(beats: Beats) -> tuple[Indices, Indices]:
    """The time around a faint pulse's outsize beats. Its rate survives them, but not its shape."""
    outsize = beats.faint & (beats.sizes > _JOLT * running_median(beats.sizes, 21))
    reach = round(_JOLT_S * beats.rate_hz / 2)
    return beats.peaks[outsize] - reach, beats.peaks[outsize] + reach


def _refusal(
    recording: Recording, qualities: Mapping[int, Quality], good: Mask, min_seconds: float
) -> UnusableSignalError | None:
    if unusable := [column for column, quality in qualities.items() if not quality.usable]:
        # A fault with a name in one channel is often what makes another noisy.
        column = min(unusable, key=lambda c: qualities[c].problems[0] in _VAGUE)
        return UnusableSignalError(
            f"{recording.channels[column].name}: {' '.join(qualities[column].reasons)}",
            reason=qualities[column].problems[0],
        )
    shared = longest_run(good)
    if (length := shared.stop - shared.start) < round(min_seconds * recording.rate_hz):
        return UnusableSignalError(
            f"The channels are clean together for only {length / recording.rate_hz:.1f} s, and at "
            f"least {min_seconds:g} s is needed. Hold still and record again.",
            reason="noisy",
        )
    return None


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
