"""Everything that can be said about one recording without a model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.features.pulse import pulse_stretch, stretch_features
from glucopulse.sdk.signal.beats import Beats, pair_beats
from glucopulse.sdk.signal.motion import steadied_whole
from glucopulse.sdk.signal.quality import Quality
from glucopulse.sdk.signal.stretch import channel_quality
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording


@dataclass(frozen=True, eq=False)
class ChannelAnalysis:
    """One channel's verdict.

    Attributes:
        channel: Which one.
        problems: Codes such as `no-pulse`. Empty if it is usable.
        reasons: The same in sentences.
        quality: The details, with its beats. None unless it is a PPG or an ECG.
    """

    channel: Channel
    problems: tuple[str, ...]
    reasons: tuple[str, ...]
    quality: Quality | None = None

    @property
    def usable(self) -> bool:
        """Whether a method can work from this channel."""
        return not self.problems

    @property
    def heart_rate_bpm(self) -> float | None:
        """From the good part of a usable channel."""
        if self.quality is None or not self.usable:
            return None
        beats = self.quality.beats
        return beats.only(self.quality.good[beats.peaks]).heart_rate_bpm

    @property
    def irregular(self) -> bool | None:
        """Whether the rhythm is irregular; None unless the channel is usable and not faint."""
        if self.quality is None or not self.usable or self.quality.beats.faint:
            return None
        return self.quality.irregular


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that the `analyze` command reports of a recording.

    Attributes:
        channels: A verdict on each.
        features: Those of the usable PPG channels, by name.
        no_features: Why there are none, if so.
        arrival_s: The usual delay from R peak to pulse peak, where both signals are usable.
        warnings: What was left out of a usable channel, and what weakens the features.
    """

    channels: tuple[ChannelAnalysis, ...]
    features: dict[str, float]
    no_features: str | None
    arrival_s: float | None
    warnings: tuple[str, ...] = ()


def analyze_recording(recording: Recording, *, progress: Progress = no_progress) -> Analysis:
    """Quality and beats of each channel, and the pulse features. A poor signal is no error.

    Args:
        recording: With any channels.
        progress: Called with a task's name, the steps done and the steps in all.

    Examples:
        >>> from glucopulse.sdk.features import analyze_recording
        >>> from glucopulse.sdk.files import read_recording
        >>> [channel.usable for channel in analyze_recording(read_recording("pulse.csv")).channels]
        [True, True, True, True]
    """
    channels, motion, moving = [], 0.0, None
    try:
        recording, motion = steadied_whole(recording)
    except UnusableSignalError as refusal:
        moving = str(refusal)
    for column in range(len(recording.channels)):
        progress("Finding beats", column, len(recording.channels))
        channels.append(_analyze_channel(recording, column))
    progress("Finding beats", len(channels), len(channels))
    pulses, ecgs = (
        [column for column in recording.columns(kind) if channels[column].usable]
        for kind in (ChannelKind.PPG, ChannelKind.ECG)
    )
    features: dict[str, float] = {}
    no_features = None if pulses else "There is no usable PPG channel."
    beats = {n: result.quality.beats for n, result in enumerate(channels) if result.quality}
    warnings: list[str] = []
    if pulses:
        try:
            clear = [column for column in pulses if not beats[column].faint]
            stretch = pulse_stretch(recording, clear or pulses[:1])
            features, warnings = stretch_features(stretch), list(stretch.notes)
        except UnusableSignalError as refusal:
            no_features = str(refusal)
            if refusal.reason == "flicker":
                # The beats that were found may be the lamp's.
                for n in pulses:
                    channels[n] = replace(
                        channels[n], problems=("flicker",), reasons=(no_features,)
                    )
                pulses = []
    if moving and features:
        features, no_features = {}, moving
    if motion:
        warnings.append(f"Motion of {motion:.1f} times the pulse's size was taken out first.")
    warnings += _warnings(channels, features, recording.rate_hz)
    arrival_s = _arrival_s(beats[ecgs[0]], beats[pulses[0]]) if ecgs and pulses else None
    return Analysis(tuple(channels), features, no_features, arrival_s, tuple(warnings))


def _warnings(
    channels: list[ChannelAnalysis], features: dict[str, float], rate_hz: float
) -> Iterator[str]:
    for result in channels:
        if not (result.usable and result.quality):
            continue
        for fault, (starts, stops) in result.quality.faults.items():
            seconds = (stops - starts).sum() / rate_hz
            yield f"{result.channel.name}: {seconds:.1f} s are left out ({fault})."
        if result.quality.beats.faint:
            yield (
                f"{result.channel.name}: The pulse is faint. Its rate comes from its repetition "
                "and may be wrong, and its shape is uncertain."
            )
    if any(name.startswith("ac/") for name in features):
        yield (
            "A channel has no light level, so it has no R coefficient. The ratio of pulse heights "
            "is given as ac, which follows LED output and gain."
        )
    votes = [result.irregular for result in channels if result.irregular is not None]
    if 2 * sum(votes) > len(votes):
        yield (
            "The rhythm is irregular. The features come from the beats of ordinary length, and "
            "those of shape are less steady than in a regular rhythm. This is no diagnosis."
        )


def _analyze_channel(recording: Recording, column: int) -> ChannelAnalysis:
    channel = recording.channels[column]
    if channel.kind is ChannelKind.OTHER:
        reason = "Not recognised as PPG or ECG. If it is one, say so with --channel NAME=KIND."
        return ChannelAnalysis(channel, ("other-kind",), (reason,))
    quality = channel_quality(recording, column)
    if recording.rate_fault:
        return ChannelAnalysis(channel, ("wrong-rate",), (recording.rate_fault,), quality)
    return ChannelAnalysis(channel, quality.problems, quality.reasons, quality)


def _arrival_s(ecg: Beats, ppg: Beats) -> float | None:
    r_peaks, pulses = pair_beats(ecg, ppg)
    delays_s = ppg.times_s[pulses] - ecg.times_s[r_peaks]
    return float(np.median(delays_s)) if len(delays_s) else None
