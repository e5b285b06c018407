"""Everything that can be said about one recording without a model."""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.features.pulse import pulse_features
from glucopulse.sdk.signal.beats import Beats, pair_beats
from glucopulse.sdk.signal.quality import Quality
from glucopulse.sdk.signal.stretch import channel_quality
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording


@dataclass(frozen=True, eq=False)
class ChannelAnalysis:
    """One channel's verdict. `quality` is None unless it is a PPG or an ECG."""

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


@dataclass(frozen=True, eq=False)
class Analysis:
    """`features` come from the usable PPG channels; if there are none, `no_features` says why.

    `arrival_s` is the usual delay from R peak to pulse peak, where both signals are usable.
    """

    channels: tuple[ChannelAnalysis, ...]
    features: dict[str, float]
    no_features: str | None
    arrival_s: float | None


def analyze_recording(recording: Recording, *, progress: Progress = no_progress) -> Analysis:
    """Quality and beats of each channel, and the pulse features. A poor signal is no error."""
    channels = []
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
    if pulses:
        try:
            features = pulse_features(recording, columns=pulses)
        except UnusableSignalError as refusal:
            no_features = str(refusal)
    beats = {n: result.quality.beats for n, result in enumerate(channels) if result.quality}
    arrival_s = _arrival_s(beats[ecgs[0]], beats[pulses[0]]) if ecgs and pulses else None
    return Analysis(tuple(channels), features, no_features, arrival_s)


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
