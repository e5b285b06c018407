"""The part of a pulse that repeats: beats lined up to a fraction of a sample, and averaged."""

import numpy as np
from scipy import ndimage

from glucopulse.sdk.signal.detection import between_samples
from glucopulse.sdk.signal.samples import excerpts, median
from glucopulse.sdk.values.arrays import Floats

# In beats, around the systolic peak. Neighbours overlap, and fade into each other.
_SPAN = (-0.65, 0.95)


def sample_at(wave: Floats, places: Floats) -> Floats:
    """The wave, or each row of waves, between its samples: a cubic through the nearest four."""
    whole = np.floor(places)
    t, index = places - whole, whole.astype(np.intp)
    a, b, c, d = (wave.take(index + shift, axis=-1, mode="clip") for shift in (-1, 0, 1, 2))
    bend = (2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)
    values: Floats = b + t * (c - b) + t * (t - 1) / 6 * bend
    return values


def line_up(wave: Floats, places: Floats) -> Floats:
    """Move each beat to where its slope best matches the average, which noise shifts less."""
    beat = median(np.diff(places))
    nearest = np.rint(places).astype(np.intp)
    slope = ndimage.gaussian_filter1d(wave, 0.03 * beat, order=1)
    reach, slack = max(round(0.4 * beat), 1), max(round(0.1 * beat), 1)
    average = excerpts(slope, nearest, np.arange(-reach, reach + 1)).mean(axis=0)
    match = ndimage.correlate1d(slope, average, mode="constant")
    best = np.argmax(excerpts(match, nearest, np.arange(-slack, slack + 1)), axis=1)
    return between_samples(match, nearest + best - slack)


def beat_train(wave: Floats, places: Floats) -> Floats:
    """The average beat, repeated at each of these places. It fades to 0 where there are none."""
    places = places[:, None]
    beat = median(np.diff(places[:, 0]))
    offsets = np.arange(round(_SPAN[0] * beat), round(_SPAN[1] * beat) + 1)
    nearest = np.rint(places).astype(np.intp) + offsets
    inside = (nearest >= 0) & (nearest < len(wave))
    beats = sample_at(wave, places + offsets) * inside
    average = beats.sum(axis=0) / np.maximum(inside.sum(axis=0), 1)

    fade = inside * np.hanning(len(offsets) + 2)[1:-1] ** 2
    copies = fade * sample_at(average, nearest - places - offsets[0])
    total = np.bincount(nearest[inside], copies[inside], len(wave))
    weight = np.bincount(nearest[inside], fade[inside], len(wave))
    train: Floats = total / np.maximum(weight, 0.05)
    return train
