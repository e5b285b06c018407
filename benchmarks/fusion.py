"""What the fusion gains over its sub-models, its ablations and scikit-learn's regressors.

Age is real. The other effects are artificial, so they test the software, not accuracy in people.
"""

import argparse
import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np
from scipy import interpolate, signal

from benchmarks.measure import real_data
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.study import FIRST_MORNING, StudyPlan
from glucopulse.sdk import Recording, UnusableSignalError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.values.arrays import Floats

_RATE_HZ = 100
_SECONDS = 20
_PLAN = StudyPlan(days=8, per_day=40, later_per_day=6)
_SCATTER = np.array([0.02, 0.02, 0.02, 0.02, 0.06, 0.03])

# How far each of six things moves with glucose, in its own scatter: the depth at each wavelength,
# the overtones and the peakedness. The argument is glucose in steps of 25 mg/dL from 115.
IN_PULSES: dict[str, Callable[[float], Floats]] = {
    "single": lambda z: np.array([0, 0, 0, 3 * z, 0, 0]),
    "diffuse": lambda z: 0.7 * z * np.array([-1, 1, -1, 1, -1, 1]),
    "non-linear": lambda z: np.array([0, 0, 0, -5 * np.exp(-z), 0, 0]),
}


def planted_days(source: Recording, effect: str, seed: int) -> Iterator[Example]:
    """Eight days of measurements cut from one real recording. References have 4% noise."""
    random, person, level = np.random.default_rng(seed), VirtualPerson(seed), source.values.mean(0)
    wave = signal.decimate(source.values / level - 1, 2, axis=0)
    pulse, overtones = (
        signal.sosfiltfilt(signal.butter(2, hz, "high", fs=_RATE_HZ, output="sos"), wave, axis=0)
        for hz in (0.5, 2.0)
    )
    peaks = pulse**2 / pulse.std(axis=0) - pulse.std(axis=0)
    spline = interpolate.CubicSpline(np.arange(len(wave)), [wave, overtones, peaks], axis=1)
    for second in _PLAN.starts_s():
        glucose = person.glucose(np.array([float(second)])).item()
        moves = _SCATTER * (IN_PULSES[effect]((glucose - 115) / 25) + random.normal(size=6))
        rows = np.arange(_SECONDS * _RATE_HZ) * random.uniform(0.9, 1.1)
        cut = spline(rows + random.uniform(0, len(wave) - 1 - rows[-1]))
        varying = np.tensordot([1, *moves[4:]], cut, 1) * np.exp(moves[:4])
        recording = replace(source, values=level * (1 + varying), rate_hz=_RATE_HZ)
        time, reference = FIRST_MORNING + timedelta(seconds=int(second)), random.normal(1, 0.04)
        with suppress(UnusableSignalError):
            yield Example(get_method().extract(recording), "", time, glucose * reference)


def sources(skip: int) -> Iterator[Recording]:
    """Long and usable Hb-PPG recordings, after passing over `skip` files."""
    for file in sorted((real_data() / "hb-ppg").glob("[0-9]*.csv"))[skip:]:
        if (source := read_recording(file, rate_hz=2 * _RATE_HZ)).duration_s > 50:
            with suppress(UnusableSignalError):
                get_method().extract(source)
                yield source
