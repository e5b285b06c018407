"""Whether a channel can be used, which parts of it, and if not, why and what to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.signal.beats import (
    MIN_SECONDS,
    Beats,
    clear_spans,
    detector_for,
    find_beats,
    is_irregular,
)
from glucopulse.sdk.signal.faults import Spans, find_faults
from glucopulse.sdk.signal.flicker import FLICKER_ADVICE, find_flicker
from glucopulse.sdk.signal.samples import as_samples, longest_run, paint
from glucopulse.sdk.values.arrays import Floats, Mask
from glucopulse.sdk.values.channels import ChannelKind

_FAULT_EDGE_S = 0.5

_ADVICE = {
    "lost": "{share:.0%} of the samples were lost. Check the link or cable and record again.",
    "flat": "The signal is flat for {share:.0%} of the time. Check that the sensor is on and "
    "touches the skin.",
    "clipped": "The signal is clipped at the end of the sensor's range. Lower the gain or the "
    "LED current.",
    "wrapped": "The samples wrap round from the top of their range to the bottom. Store them "
    "with more bits, or lower the gain or the LED current.",
    "looping": "The same samples repeat for {share:.0%} of the time, so the sensor has stalled. "
    "Restart it and record again.",
    "flicker": FLICKER_ADVICE,
    "no-pulse": "No heartbeat was found, only noise, drift or hum. Check that the sensor touches "
    "the skin and that the sample rate is right.",
    "noisy": "Movement or noise hides the beats: the longest clean stretch is {clean:.1f} s, and "
    "at least {needed:g} s is needed. Hold still and record again.",
    "too-short": "The recording lasts {seconds:.1f} s, and at least {needed:g} s is needed. "
    "Record for longer.",
    "low-rate": "The sample rate of {rate:g} Hz is too low; at least {lowest:g} Hz is needed. "
    "Check the rate, or record at a higher one.",
}


@dataclass(frozen=True, eq=False)
class Quality:
    """Whether one channel can be used, which parts of it, and why not.

    Attributes:
        problems: Codes such as `no-pulse`. Empty if it is usable.
        reasons: The same in sentences.
        good: True for each sample that can be used.
        beats: Those of the whole channel.
        faults: The starts and stops of the samples with each fault, even if the rest is usable.
    """

    problems: tuple[str, ...]
    reasons: tuple[str, ...]
    good: Mask
    beats: Beats
    faults: Mapping[str, Spans] = field(default_factory=dict)

    @property
    def usable(self) -> bool:
        """Whether there is an unbroken good stretch of the length asked for."""
        return not self.problems

    @property
    def good_share(self) -> float:
        """The share of the samples that can be used."""
        return float(self.good.mean()) if len(self.good) else 0.0

    @property
    def irregular(self) -> bool:
        """Whether the rhythm of the good part is irregular. It is no diagnosis."""
        return is_irregular(self.beats, self.good[self.beats.peaks])


def check_quality(
    x: ArrayLike,
    rate_hz: float,
    kind: ChannelKind | str,
    *,
    limits: tuple[float, float] | None = None,
    min_seconds: float = MIN_SECONDS,
) -> Quality:
    """Judge a PPG or ECG by its beats and its faults. An irregular rhythm is not held against it.

    Args:
        x: One channel's samples, NaN where lost.
        rate_hz: Samples a second.
        kind: `ppg` or `ecg`.
        limits: The values at which the converter clips, where known.
        min_seconds: The unbroken good stretch that it needs to be usable.

    Raises:
        InputError: `x` is not one row of numbers, the rate is not above 0, or the kind is another.
            A poor signal is no error.

    Examples:
        >>> from glucopulse.sdk.signal import check_quality
        >>> quality = check_quality([512] * 2000, 100, "ppg")
        >>> quality.usable, quality.problems
        (False, ('flat',))
    """
    return quality_of(as_samples(x, rate_hz), rate_hz, kind, limits, min_seconds, lamps=True)


def quality_of(
    samples: Floats,
    rate_hz: float,
    kind: ChannelKind | str,
    limits: tuple[float, float] | None,
    min_seconds: float,
    *,
    lamps: bool,
) -> Quality:
    """`check_quality`. Without `lamps`, the caller looks for flicker in all channels at once."""
    detector = detector_for(kind)
    beats = find_beats(samples, rate_hz, kind)
    good, faults = np.zeros(len(samples), bool), dict[str, Spans]()
    facts = {
        "seconds": np.floor(10 * len(samples) / rate_hz) / 10,
        "needed": min_seconds,
        "rate": rate_hz,
        "lowest": detector.lowest_rate_hz,
    }

    def verdict(problems: dict[str, float]) -> Quality:
        reasons = (_ADVICE[code].format(share=share, **facts) for code, share in problems.items())
        return Quality(tuple(problems), tuple(reasons), good, beats, faults)

    needed = max(round(min_seconds * rate_hz), 2)
    if len(samples) < needed:
        return verdict({"too-short": 1})
    if rate_hz < detector.lowest_rate_hz:
        return verdict({"low-rate": 1})

    paint(good, *clear_spans(beats, detector.good_clarity), True)
    found = find_faults(samples, rate_hz, limits)
    if lamps and kind == ChannelKind.PPG and len(beats.times_s):
        fresh = np.ones(len(samples), bool)
        for fault in ("looping", "wrapped"):
            paint(fresh, *found[fault], False)
        found["flicker"] = find_flicker(samples[:, None], rate_hz, [beats], fresh)
    faults |= {fault: spans for fault, spans in found.items() if len(spans[0])}
    shares = {}
    for fault, (starts, stops) in faults.items():
        # The jump into a long fault and out of it can pass for a beat.
        edge = np.minimum((stops - starts) // 3, round(_FAULT_EDGE_S * rate_hz))
        paint(good, starts - edge, stops + edge, False)
        shares[fault] = min((stops - starts).sum() / len(samples), 1)
    shares["lost"] = 1 - np.isfinite(samples).mean()
    clean = longest_run(good)
    facts["clean"] = np.floor(10 * (clean.stop - clean.start) / rate_hz) / 10
    if clean.stop - clean.start >= needed:
        return verdict({})
    grave = {fault: share for fault, share in shares.items() if share > 0.05 or fault == "wrapped"}
    return verdict(grave or {"noisy" if len(beats.times_s) else "no-pulse": 1})
