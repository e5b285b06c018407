"""Beats of a PPG or an ECG of any length and either polarity, and pairing the two."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.signal import ecg_beats, faint_beats, ppg_beats
from glucopulse.sdk.signal.detection import INTERVAL_S, Detections
from glucopulse.sdk.signal.filters import decimate, running_median
from glucopulse.sdk.signal.samples import (
    as_samples,
    bridge,
    converter_step,
    excerpts,
    median,
    usual_swing,
    windows,
)
from glucopulse.sdk.values.arrays import Floats, Indices, Mask
from glucopulse.sdk.values.channels import ChannelKind

MIN_SECONDS = 8.0
"""How long a pulse must be seen without a break."""

_WINDOW_S = 300.0
_MARGIN_S = 15.0
_POLARITY_WINDOWS = 8
_SHORTEST_S = 1.0
_PEAK_S = 0.05
_LONGEST_PAUSE_S = 3.0
_JOLT = 3.0
_SUDDEN_CHANGE = 0.17
_ARRIVAL_S = (0.1, 0.8)

Detect = Callable[[Floats, float, Floats], Detections]
"""From an upright wave, its rate, and the same wave in the detector's band."""


@dataclass(frozen=True)
class Detector:
    """How one kind of signal is searched, and the clarity needed to report and to use a beat."""

    detect: Detect
    uprightness: Callable[[Floats, float, Floats], float]
    band: Callable[[Floats, float], Floats]
    working_rate_hz: float
    lowest_rate_hz: float
    least_clarity: float
    good_clarity: float
    detect_faint: Detect | None = None


_DETECTORS = {
    ChannelKind.PPG: Detector(
        ppg_beats.detect,
        ppg_beats.uprightness,
        ppg_beats.pulse_band,
        50,
        10,
        0.72,
        0.8,
        faint_beats.detect,
    ),
    ChannelKind.ECG: Detector(
        ecg_beats.detect, ecg_beats.uprightness, ecg_beats.qrs_band, 180, 50, 0.62, 0.72
    ),
}


@dataclass(frozen=True, eq=False)
class Beats:
    """The heartbeats of one channel: a PPG's systolic peaks, or an ECG's R peaks.

    Attributes:
        times_s: The time of each, from the first sample.
        rate_hz: The channel's sample rate.
        inverted: Whether the signal's peaks point down.
        sizes: The size of each, in the signal's units.
        clarity: How clear each is, from 0 to 1 (clean).
        faint: Single beats were not clear, and were found by their steady repetition.
    """

    times_s: Floats
    rate_hz: float
    inverted: bool
    sizes: Floats
    clarity: Floats
    faint: bool = False

    @property
    def peaks(self) -> Indices:
        """The sample nearest to each beat."""
        return np.rint(self.times_s * self.rate_hz).astype(np.intp)

    @property
    def heart_rate_bpm(self) -> float | None:
        """The mean rate, without pauses, and in a steady rhythm without odd intervals either."""
        intervals = np.diff(self.times_s)
        if not len(intervals):
            return None
        counted = np.abs(intervals / median(intervals) - 1) < 0.25
        if counted.mean() < 0.75:
            counted = intervals < 1.8 * np.quantile(intervals, 0.7)
        return float(60 / intervals[counted].mean())

    def only(self, kept: Mask) -> "Beats":
        """Some of the beats.

        Args:
            kept: True for each beat to keep, such as `quality.good[beats.peaks]`.
        """
        return replace(
            self, times_s=self.times_s[kept], sizes=self.sizes[kept], clarity=self.clarity[kept]
        )


def is_irregular(beats: Beats, trusted: Mask) -> bool:
    """Whether the interval between trusted beats changes suddenly twice, and one time in ten."""
    changes = np.abs(np.diff(np.log(np.diff(beats.times_s))))
    sudden = changes[trusted[2:] & trusted[1:-1] & trusted[:-2]] > _SUDDEN_CHANGE
    return not beats.faint and bool(sudden.sum() >= max(2, 0.1 * len(sudden)))


def clear_spans(beats: Beats, good_clarity: float) -> tuple[Indices, Indices]:
    """The starts and stops of the time around beats that are clear, as their neighbours are."""
    times_s = beats.times_s
    if len(times_s) < 2:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    clear = running_median(beats.clarity, 5) > good_clarity
    oversized = beats.sizes > _JOLT * running_median(beats.sizes, 21)
    clear = beats.faint | (clear & (~oversized | (beats.clarity > good_clarity)))
    reach_s = _LONGEST_PAUSE_S / 2
    middles_s: Floats = (times_s[1:] + times_s[:-1]) / 2
    starts_s = np.maximum(np.append(0, middles_s), times_s - reach_s)
    stops_s = np.minimum(np.append(middles_s, np.inf), times_s + reach_s)
    starts, stops = (np.ceil(s[clear] * beats.rate_hz).astype(np.intp) for s in (starts_s, stops_s))
    if not len(starts):
        return starts, stops
    apart = starts[1:] > stops[:-1]
    return starts[np.append(True, apart)], stops[np.append(apart, True)]


def detector_for(kind: ChannelKind | str) -> Detector:
    """The detector for `ppg` or `ecg`."""
    for known, detector in _DETECTORS.items():
        if kind == known:
            return detector
    raise InputError(f"Beats are found in ppg and ecg channels, not in {kind}.")


def find_beats(x: ArrayLike, rate_hz: float, kind: ChannelKind | str) -> Beats:
    """Every beat of a PPG or ECG, whichever way up it is. Noise and lost samples have none.

    Args:
        x: One channel's samples, NaN where lost.
        rate_hz: Samples a second.
        kind: `ppg` or `ecg`.

    Raises:
        InputError: `x` is not one row of numbers, the rate is not above 0, or the kind is another.

    Examples:
        >>> from glucopulse.sdk.files import read_recording
        >>> from glucopulse.sdk.signal import find_beats
        >>> recording = read_recording("pulse.csv")
        >>> beats = find_beats(recording.values[:, 0], recording.rate_hz, "ppg")
        >>> 55 < beats.heart_rate_bpm < 90, beats.inverted  # Raw light dips at each beat.
        (True, True)
    """
    samples, detector = as_samples(x, rate_hz), detector_for(kind)
    if rate_hz < detector.lowest_rate_hz or len(samples) < _SHORTEST_S * rate_hz:
        return Beats(np.empty(0), rate_hz, False, np.empty(0), np.empty(0))

    parts = list(windows(len(samples), _WINDOW_S * rate_hz, _MARGIN_S * rate_hz))
    voters = {
        number: _Window.of(samples[parts[number][0]], rate_hz, detector)
        for number in range(0, len(parts), math.ceil(len(parts) / _POLARITY_WINDOWS))
    }
    inverted = sum(detector.uprightness(v.wave, v.working_hz, v.band) for v in voters.values()) < 0

    def search(detect: Detect, least_clarity: float) -> Beats:
        found, near = [], np.array([-1, 0, 1]) * round(_PEAK_S * rate_hz)
        for number, (outer, part) in enumerate(parts):
            window = voters.get(number) or _Window.of(samples[outer], rate_hz, detector)
            sign = -1 if inverted else 1
            seen = detect(sign * window.wave, window.working_hz, sign * window.band)
            beats = _credible(seen, window, least_clarity)
            beats[0] += outer.start / rate_hz
            peaks = np.rint(beats[0] * rate_hz).astype(np.intp)
            recorded = np.isfinite(excerpts(samples, peaks, near)).any(axis=1)
            found.append(beats[:, recorded & (part.start <= peaks) & (peaks < part.stop)])
        times_s, sizes, clarity = np.concatenate(found, axis=1)
        return Beats(times_s, rate_hz, inverted, sizes, clarity)

    def lasts(beats: Beats) -> bool:
        starts, stops = clear_spans(beats, detector.good_clarity)
        return bool((np.minimum(stops, len(samples)) - starts >= needed).any())

    needed = round(MIN_SECONDS * rate_hz)
    beats = search(detector.detect, detector.least_clarity)
    if not detector.detect_faint or len(samples) < needed or lasts(beats):
        return beats
    faint = replace(search(detector.detect_faint, 0), faint=True)
    return faint if lasts(faint) else beats


@dataclass(frozen=True, eq=False)
class _Window:
    """Part of a signal at the detector's rate, divided by `scale`."""

    wave: Floats
    band: Floats
    working_hz: float
    scale: float
    least_size: float

    @classmethod
    def of(cls, x: Floats, rate_hz: float, detector: Detector) -> "_Window":
        bridged = bridge(x)
        scale = float(np.ptp(bridged)) or 1.0
        wave, step = decimate((bridged - bridged[0]) / scale, rate_hz, detector.working_rate_hz)
        # What is left of hum, drift or a flickering last bit after filtering can be very regular.
        least_size = max(2 * converter_step(x), 0.01 * usual_swing(bridged, rate_hz))
        return cls(wave, detector.band(wave, rate_hz / step), rate_hz / step, scale, least_size)


def _credible(found: Detections, window: _Window, least_clarity: float) -> Floats:
    """Rows of times, sizes and clarity."""
    beats = np.stack([found.times_s, found.sizes * window.scale, found.clarity])
    beats = beats[:, beats[1] > window.least_size]
    if beats.shape[1] < 2:
        return beats[:, :0]
    # Beats are followed through a burst of noise, but not far into noise alone.
    best_nearby = ndimage.maximum_filter1d(running_median(beats[2], 15), 61)
    usual_s = running_median(np.gradient(beats[0]), 31)
    possible = (INTERVAL_S[0] < usual_s) & (usual_s < INTERVAL_S[1])
    return beats[:, possible & (best_nearby > least_clarity)]


def pair_beats(ecg: Beats, ppg: Beats) -> tuple[Indices, Indices]:
    """Match R peaks with the pulses that they cause, as positions in each one's `peaks`.

    Beats without a partner are left out. The delay is the usual one between 0.1 and 0.8 s.

    Args:
        ecg: The ECG's beats.
        ppg: Those of a PPG that starts at the same moment.

    Examples:
        >>> import numpy as np
        >>> from glucopulse.emulators.person import VirtualPerson
        >>> from glucopulse.sdk.signal import find_beats, pair_beats
        >>> person, seconds = VirtualPerson(), np.arange(2500) / 250
        >>> ecg = find_beats(person.ecg(seconds), 250, "ecg")
        >>> ppg = find_beats(person.pulse_wave(seconds, 940), 250, "ppg")
        >>> r_peaks, pulses = pair_beats(ecg, ppg)
        >>> delays_s = ppg.times_s[pulses] - ecg.times_s[r_peaks]
        >>> bool(0.3 < np.median(delays_s) < 0.4)
        True
    """
    following = np.searchsorted(ppg.times_s, ecg.times_s + _ARRIVAL_S[0])
    delays_s = np.append(ppg.times_s, np.inf)[following] - ecg.times_s
    plausible = np.flatnonzero(delays_s < _ARRIVAL_S[1])
    usual_s = running_median(delays_s[plausible], 31)
    paired = plausible[np.abs(delays_s[plausible] - usual_s) < 0.1]
    pulses, first = np.unique(following[paired], return_index=True)
    return paired[first], pulses
