"""Calibration days on which meals move the pulse, whether or not the sensor sees glucose."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from typing import Any

import numpy as np
from scipy import interpolate, signal

from benchmarks.measure import real_data
from glucopulse.emulators.person import CGM_LAG_S, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Recording, UnusableSignalError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.pulse_rate import pulse_rate
from glucopulse.sdk.values.arrays import Floats

# Minutes from the start of each of three meals.
WITH_CGM = (-30, -10, 20, 40, 60, 85, 115, 150, 195)
WITH_STICKS = (-10, 30, 60, 90, 130, 180)
_RATE_HZ = 100
_SECONDS = 20
_FIRST_SOURCE = 60  # Those before it served in development.


@dataclass(frozen=True)
class Day:
    """Measurements with their references, and a true 55 mg/dL with the pulse 11% quicker."""

    measurements: list[tuple[Recording, Example]]
    low: Callable[[], Recording]


@cache
def _sources() -> list[tuple[Recording, float]]:
    """Real Hb-PPG recordings that are long enough to cut from, each with its beats a second."""
    sources = []
    for file in sorted((real_data() / "hb-ppg").glob("[0-9]*.csv"))[_FIRST_SOURCE:]:
        recording = read_recording(file, rate_hz=2 * _RATE_HZ)
        try:
            if recording.duration_s >= 45:
                rate = pulse_rate(None, get_method().extract(recording))
                sources.append((recording, (rate or 60) / 60))
        except UnusableSignalError:
            continue
    return sources


def real_pulses(seed: int, moves: str, effect: float, minutes: Sequence[int]) -> Day:
    """A real pulse, stretched, damped and deepened. `effect` is in log depth per 100 mg/dL.

    Meals move its `rate`, its `shape` or its 940 nm `depth`, by each meal's true size unless
    `moves` says `evenly`. References have 4% noise.
    """
    random, person = np.random.default_rng(seed), VirtualPerson(seed)
    source, beat_hz = _sources()[seed % len(_sources())]
    level = source.values.mean(axis=0)
    wave = signal.decimate(source.values / level - 1, 2, axis=0)
    overtones = signal.butter(2, 1.5 * beat_hz, "high", fs=_RATE_HZ, output="sos")
    both = np.stack([wave, signal.sosfiltfilt(overtones, wave, axis=0)])
    spline = interpolate.CubicSpline(np.arange(len(wave)), both, axis=1)
    restless, damping = random.uniform(0.01, 0.04), random.uniform(0.15, 0.5) * ("shape" in moves)
    peak_s = random.choice([3000, random.uniform(1800, 4700)])
    anywhere = random.random() < 0.5  # Else every cut starts alike, which leaves hardly any noise.

    def recording(second: float, meal: float, glucose: float, quicker: float) -> Recording:
        rows = np.arange(_SECONDS * _RATE_HZ) * (1 + quicker) * random.lognormal(0, restless)
        whole, upper = spline(rows + anywhere * random.uniform(0, len(wave) - 1 - rows[-1]))
        depth = np.exp(effect * (glucose - 100) / 100 + 0.2 * meal * ("depth" in moves))
        values = level * (1 + (whole - damping * meal * upper) * [1, 1, 1, depth])
        return replace(source, values=values, rate_hz=_RATE_HZ, start=_at(second - _SECONDS / 2))

    meals, seconds = _moments(person, minutes)
    rises = np.array([np.ptp(person.glucose(meal + np.arange(0, 7200.0, 300))) for meal in meals])
    age = np.maximum(seconds[:, None] - meals, 0) / peak_s
    sizes = np.ones(len(meals)) if "evenly" in moves else rises / rises.mean()
    responses, glucose = age**2 * np.exp(2 * (1 - age)) @ sizes, person.glucose(seconds)
    recordings = [
        recording(second, response, value, 0.12 * response * ("rate" in moves))
        for second, response, value in zip(seconds, responses, glucose, strict=True)
    ]
    references = glucose * random.normal(1, 0.04, len(seconds))
    measurements = list(_measured(person, seconds, recordings, references))
    return Day(measurements, lambda: recording(seconds[-1] + 3600, 0, 55, 0.11))


def emulated(seed: int, effect: float, minutes: Sequence[int], **options: Any) -> Day:
    """The virtual person on the emulated meter, against their CGM or finger sticks."""
    person = VirtualPerson(seed, effect, **options)

    def recording(who: VirtualPerson, second: float) -> Recording:
        return SENSORS["meter"].recording(who, second - _SECONDS / 2, _SECONDS, FIRST_MORNING)

    _, seconds = _moments(person, minutes)
    sticks = minutes == WITH_STICKS
    references = person.finger_stick(seconds) if sticks else person.cgm(seconds + CGM_LAG_S)
    recordings = [recording(person, second) for second in seconds]
    low = VirtualPerson(seed, effect, glucose=55, **options)
    measurements = list(_measured(person, seconds, recordings, references))
    return Day(measurements, lambda: recording(low, seconds[-1] + 3600))


def _moments(person: VirtualPerson, minutes: Sequence[int]) -> tuple[Floats, Floats]:
    meals = np.array(person.meal_times(-3600, 16 * 3600))
    return meals, np.sort((meals[:, None] + 60 * np.array(minutes)).ravel())


def _measured(
    person: VirtualPerson, seconds: Floats, recordings: Sequence[Recording], references: Floats
) -> Iterator[tuple[Recording, Example]]:
    for second, recording, reference in zip(seconds, recordings, references.tolist(), strict=True):
        try:
            features = get_method().extract(recording)
        except UnusableSignalError:
            continue
        meal = person.last_meal(second)
        eaten = None if meal is None else _at(meal)
        yield recording, Example(features, "", _at(second), reference, meal_time=eaten)


def _at(second: float) -> datetime:
    return FIRST_MORNING + timedelta(seconds=second)
