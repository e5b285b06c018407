"""Real wrist motion from Stress-Predict, to be added to recordings whose truth is known."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import signal

from benchmarks.measure import real_data
from glucopulse.sdk import Recording
from glucopulse.sdk.values.arrays import Floats

_RATE_HZ = 64
_SECONDS = 30


def wrist_motion(people: Iterable[int], share: float = 0.25) -> Floats:
    """Rows of 30 s at unit SD: the `share` of each person's half minutes that swing the most.

    The wearer's own pulse is in them too, and is most of what the calmer ones hold.
    """
    rows = []
    for person in people:
        wave = np.loadtxt(real_data() / "stress-predict" / f"S{person:02}.csv.gz", skiprows=1)
        size = _RATE_HZ * _SECONDS
        parts = wave[: len(wave) // size * size].reshape(-1, size)
        rows.append(parts[np.argsort(-parts.std(axis=1))[: round(share * len(parts))]])
    stacked = np.vstack(rows)
    motion: Floats = (stacked - stacked.mean(axis=1)[:, None]) / stacked.std(axis=1)[:, None]
    return motion


def moved(recording: Recording, motion: Floats, strengths: Floats) -> Recording:
    """Half a minute with one row of motion, or a row a channel, at `strengths` times its pulse."""
    band = signal.butter(2, [0.5, 8], "bandpass", fs=recording.rate_hz, output="sos")
    pulses = signal.sosfiltfilt(band, recording.values, axis=0).std(axis=0)
    waves = signal.resample_poly(np.atleast_2d(motion), round(recording.rate_hz), _RATE_HZ, axis=1)
    return replace(recording, values=recording.values + waves.T * strengths * pulses)
