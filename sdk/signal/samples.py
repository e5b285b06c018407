"""Plain operations on one channel's samples: checking, bridging losses, runs and windows."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats, Indices, Mask


def as_samples(x: ArrayLike, rate_hz: float = 1.0) -> Floats:
    """One channel as floats, or an `InputError`."""
    if not 0 < rate_hz < math.inf:
        raise InputError(f"The sample rate must be above 0 Hz, not {rate_hz:g}.")
    try:
        samples = np.asarray(x).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError("A signal must be a sequence of real numbers.") from None
    if samples.ndim != 1:
        raise InputError(
            f"A signal has one dimension, but this has shape {samples.shape}. "
            "Pass one channel at a time."
        )
    return samples


def bridge(x: Floats) -> Floats:
    """A copy with straight lines across lost samples; zeros if every sample is lost."""
    bridged = np.array(x)
    lost = ~np.isfinite(bridged)
    if lost.all():
        bridged[:] = 0
    elif lost.any():
        bridged[lost] = np.interp(np.flatnonzero(lost), np.flatnonzero(~lost), bridged[~lost])
    return bridged


def runs(mask: Mask) -> tuple[Indices, Indices]:
    """Where each run of True starts, and where it stops."""
    padded = np.concatenate(([False], mask, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[0::2], edges[1::2]


def longest_run(mask: Mask) -> slice:
    """The first of the longest runs of True; empty if there is none."""
    starts, stops = runs(mask)
    if not len(starts):
        return slice(0, 0)
    longest = np.argmax(stops - starts)
    return slice(int(starts[longest]), int(stops[longest]))


def paint(mask: Mask, starts: Indices, stops: Indices, value: bool) -> None:
    """Set these spans of a mask. They may reach past its ends."""
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        mask[max(start, 0) : max(stop, 0)] = value


def windows(length: int, size: float, margin: float) -> Iterator[tuple[slice, slice]]:
    """Equal parts of at most `size` samples, each as (the part with its margins, the part)."""
    count = math.ceil(length / max(size, 1))
    reach = round(margin)
    for number in range(count):
        first, stop = number * length // count, (number + 1) * length // count
        yield slice(max(first - reach, 0), min(stop + reach, length)), slice(first, stop)


def fading_windows(length: int, size: float, margin: float) -> Iterator[tuple[slice, Floats]]:
    """`windows` with their margins, each with weights that fade it into its neighbours."""
    for window, part in windows(length, size, margin):
        places, fade = np.arange(window.start, window.stop), round(margin / 4)
        weights = np.ones(len(places))
        if part.start > 0:
            weights *= np.clip(0.5 + (places - part.start) / fade, 0, 1)
        if part.stop < length:
            weights *= np.clip(0.5 - (places - part.stop) / fade, 0, 1)
        yield window, weights


def pieces(x: Floats, length: float) -> Floats:
    """Whole back-to-back pieces as rows; one row if the samples are fewer than `length`."""
    width = max(min(round(length), len(x)), 1)
    return x[: len(x) // width * width].reshape(-1, width)


def median(values: Floats) -> float:
    """As `np.median`, at a fifth of its cost on the few dozen values that beats give."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def usual_swing(x: Floats, rate_hz: float) -> float:
    """How far the signal typically ranges within a heartbeat or two."""
    return median(np.ptp(pieces(x, 1.5 * rate_hz), axis=1))


def converter_step(x: Floats) -> float:
    """The least change from one sample to the next; infinite if there is none."""
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.diff(x))
    return float(changes[changes > 0].min(initial=np.inf))


def span(rate_hz: float, before_s: float, after_s: float) -> Indices:
    """The offsets of the samples around a moment."""
    return np.arange(-round(before_s * rate_hz), round(after_s * rate_hz) + 1)


def excerpts(x: Floats, centres: Indices, offsets: Indices) -> Floats:
    """A row of samples around each centre. Past either end the last sample is repeated."""
    return x.take(centres[:, None] + offsets, mode="clip")


def unit_rows(rows: Floats) -> Floats:
    """Rows with mean 0 and length 1, so that the product of two is their correlation."""
    centred = rows - rows.sum(axis=-1, keepdims=True) / rows.shape[-1]
    lengths = np.sqrt(np.einsum("...i,...i", centred, centred))[..., None]
    units: Floats = centred / np.where(lengths > 0, lengths, 1)
    return units
