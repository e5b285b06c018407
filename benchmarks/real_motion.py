"""Real wrist motion from Stress-Predict, and made-up steps, to add to still recordings."""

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


def steps(still: Recording, rate: float, random: np.random.Generator, *, locked: bool) -> Floats:
    """A row of made-up walking at `rate` times the heart's. Unless `locked`, its phase wanders."""
    wave = signal.resample(signal.detrend(still.values[:, -1]), _RATE_HZ * _SECONDS)
    hz, power = signal.periodogram(wave, _RATE_HZ, "hann", nfft=10 * len(wave))
    heart_hz = hz[np.argmax(power * (hz > 0.75) * (hz < 2))]
    band = signal.butter(2, heart_hz * np.array([0.7, 1.3]), "bandpass", fs=_RATE_HZ, output="sos")
    slow = signal.resample(random.normal(size=(2, 12)), len(wave), axis=1)
    if locked:
        phase = rate * np.unwrap(np.angle(signal.hilbert(signal.sosfiltfilt(band, wave))))
    else:
        phase = 2 * np.pi * rate * heart_hz * np.arange(len(wave)) / _RATE_HZ + 0.5 * slow[0]
    first, second = random.uniform(0, 2 * np.pi, 2)
    gait: Floats = (np.sin(phase + first) + 0.3 * np.sin(2 * phase + second)) * (1 + 0.15 * slow[1])
    return gait / float(gait.std())


def pulse_sds(recording: Recording) -> Floats:
    band = signal.butter(2, [0.5, 8], "bandpass", fs=recording.rate_hz, output="sos")
    sds: Floats = signal.sosfiltfilt(band, recording.values, axis=0).std(axis=0)
    return sds


def moved(recording: Recording, motion: Floats, strengths: Floats) -> Recording:
    """Half a minute with one row of motion, or a row a channel, at `strengths` times its pulse."""
    waves = signal.resample_poly(np.atleast_2d(motion), round(recording.rate_hz), _RATE_HZ, axis=1)
    return replace(recording, values=recording.values + waves.T * strengths * pulse_sds(recording))
