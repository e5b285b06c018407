"""Estimates under real wrist motion, added to real Hb-PPG pulses with a planted glucose effect.

Each person is calibrated on a still day, and then estimated on later days that move throughout,
with every refusal in force. The effect is artificial, so this tests the software, not accuracy in
people.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.measure import real_data
from benchmarks.planted_effect import Change, deeper, planted
from benchmarks.real_motion import moved, pulse_sds, steps, wrist_motion
from glucopulse.app.output import print_table
from glucopulse.calibration import Calibration, Estimator, Profile, Store
from glucopulse.sdk import Estimate, InputError, Recording
from glucopulse.sdk.accuracy.baselines import baseline_predictions
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.values.arrays import Floats

_FIRST_DAY, _LATER = 48, 48
_WRONG = 0.2
_DENOISERS = ("joint-vmd", "one-band", "aot-vmd", "shrinkage", "vmd", "none")
_MAIN, _STILL = "1.5 times the pulse", "still"
_SENSORS: dict[int, tuple[str | Change, list[int]]] = {
    4: (deeper(0.3), [0, 1, 2, 3]),
    2: (deeper(0.3), [0, 3]),
    1: ("pulse more peaked", [3]),
}

# The default denoiser with one part taken out, through its constants.
_PARTS: dict[str, dict[str, object]] = {
    "fixed bands": {"colour._SWEEPS": 0},
    "fixed threshold": {"colour.THRESHOLDS": np.array([0.5])},
    "no threshold": {"colour.THRESHOLDS": np.array([1e3])},
}
_NO_LIMITS: dict[str, object] = {"motion._MOST_DOUBT": np.inf, "light._MOST_DOUBT": np.inf}

Draw = Callable[[np.random.Generator, Recording], tuple[Floats, Floats]]
"""A motion for this recording, and its strength in each channel."""


def mixtures(wearers: list[int]) -> dict[str, Draw]:
    """Ways to add motion. Unless said, each channel has 0.5 to 1.5 times the stated strength."""
    restless, every = wrist_motion(wearers), wrist_motion(wearers, share=1)

    def strengths(random: np.random.Generator, still: Recording, spread: float = 0.5) -> Floats:
        return random.uniform(1 - spread, 1 + spread, len(still.channels))

    def mixed(size: float, spread: float = 0.5, rows: Floats = restless) -> Draw:
        return lambda random, still: (random.choice(rows), size * strengths(random, still, spread))

    def rhythmic(size: float, rate: float, *, locked: bool = False) -> Draw:
        return lambda random, still: (
            steps(still, rate, random, locked=locked),
            size * strengths(random, still),
        )

    def by_level(random: np.random.Generator, still: Recording) -> tuple[Floats, Floats]:
        depths = pulse_sds(still) / still.values.mean(axis=0)
        return random.choice(restless), 1.5 * depths.mean() / depths

    return {
        _MAIN: mixed(1.5),
        _STILL: mixed(0),
        "0.5 times": mixed(0.5),
        "4 times": mixed(4),
        "either sign": lambda random, still: (
            random.choice(restless),
            1.5 * strengths(random, still) * random.choice([-1, 1], len(still.channels)),
        ),
        "colour within 10% of the pulse's": mixed(1.5, 0.1),
        "the same share of each level": by_level,
        "any half minute of the wrist": mixed(1.5, rows=every),
        "another motion in each channel": lambda random, still: (
            random.choice(restless, len(still.channels)),
            1.5 * strengths(random, still),
        ),
        "steps at 1.4 heart rates": rhythmic(1.5, 1.4),
        "steps at the heart's rate": rhythmic(1.5, 1),
        "steps at the heart's rate, 0.2 times": rhythmic(0.2, 1),
        "steps locked to the beats, 0.2 times": rhythmic(0.2, 1, locked=True),
    }


@contextmanager
def altered(constants: dict[str, object]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(patch(f"glucopulse.sdk.signal.{name}", value))
        yield


@dataclass(frozen=True)
class Outcome:
    """One later measurement."""

    estimate: Estimate
    reference_mg_dl: float
    baselines: dict[str, float]


def calibrated(day: list[tuple[Recording, Example]], denoiser: str) -> Profile | None:
    """The profile from these pairs, if it is verified."""
    with tempfile.TemporaryDirectory() as folder:
        calibration = Calibration("motion", Store(Path(folder) / "store.sqlite"))
        calibration.begin(get_method(denoiser=denoiser))
        for recording, example in day:
            calibration.add_measurement(recording, example)
        try:
            profile = calibration.fit()
        except InputError:
            return None
    return profile if profile.verified else None


def days_of(source: Recording, seed: int, channels: int) -> list[tuple[Recording, Example]]:
    """The calibration day and the six after it."""
    effect, columns = _SENSORS[channels]
    kept = tuple(source.channels[column] for column in columns)
    return [
        (replace(r, start=e.time, channels=kept, values=r.values[:, columns]), e)
        for r, e, _ in islice(planted(source, effect, seed), _FIRST_DAY + _LATER)
    ]


def outcomes(
    profile: Profile, days: list[tuple[Recording, Example]], draw: Draw, seed: int, every: int
) -> Iterator[Outcome]:
    """Every nth later measurement, with the same motion for the same seed."""
    random, later = np.random.default_rng(seed), days[_FIRST_DAY::every]
    guesses = baseline_predictions(
        [example for _, example in days[:_FIRST_DAY]], [example.blinded() for _, example in later]
    )
    for number, (recording, example) in enumerate(later):
        assert example.glucose_mg_dl is not None
        shaken = moved(recording, *draw(random, recording))
        baselines = {name: float(values[number]) for name, values in guesses.items()}
        yield Outcome(Estimator(profile).estimate(shaken), example.glucose_mg_dl, baselines)


def figures(found: list[Outcome]) -> tuple[str, ...]:
    """Count, share answered and, of those: MARD, the best baseline's, wrong ones and coverage."""
    ok = [outcome for outcome in found if outcome.estimate.status == "ok"]
    answered = (str(len(found)), f"{len(ok) / len(found):.0%}")
    if not ok:
        return (*answered, "", "", "", "")
    right = np.array([outcome.reference_mg_dl for outcome in ok])
    said, low, high = np.array(
        [(o.estimate.glucose_mg_dl, o.estimate.low_mg_dl, o.estimate.high_mg_dl) for o in ok]
    ).T
    errors = np.abs(said / right - 1)
    baseline, name = min(
        (np.abs(np.array([o.baselines[name] for o in ok]) / right - 1).mean(), name)
        for name in ok[0].baselines
    )
    covered = (low <= right) & (right <= high)
    return (
        *answered,
        f"{errors.mean():.1%}",
        f"{baseline:.1%} ({name})",
        f"{(errors > _WRONG).mean():.1%}",
        f"{covered.mean():.0%}",
    )


def trials(denoiser: str, motions: list[str]) -> Iterator[tuple[str, str, dict[str, object]]]:
    """The motion, the row's name and the altered constants, for each trial of this denoiser."""
    default = denoiser == _DENOISERS[0]
    for motion in motions if default else (_MAIN, _STILL):
        yield motion, denoiser, {}
    for name, constants in _PARTS.items() if default else ():
        yield _MAIN, name, constants
    if denoiser in _DENOISERS[:2]:
        yield _MAIN, f"{denoiser}, no limit on doubt", _NO_LIMITS


def sources(people: int, development: bool) -> Iterator[tuple[int, Recording]]:
    """Long recordings, spread evenly over one half of the data set, each with its number."""
    files = sorted((real_data() / "hb-ppg").glob("[0-9]*.csv"), key=lambda file: int(file.stem))
    recordings = (
        (int(f.stem), read_recording(f, rate_hz=200)) for f in files[not development :: 2]
    )
    long = [(number, recording) for number, recording in recordings if recording.duration_s > 50]
    for place in np.unique(np.linspace(0, len(long) - 1, people).astype(int)):
        yield long[place]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=12)
    parser.add_argument("--channels", type=int, default=4, choices=list(_SENSORS))
    parser.add_argument("--denoisers", nargs="+", default=_DENOISERS, choices=_DENOISERS)
    parser.add_argument("--development", action="store_true", help="The other people and wrists.")
    chosen = parser.parse_args()
    draws = mixtures([1, 3, 5, 7] if chosen.development else [2, 4, 6, 8])
    found: dict[tuple[str, str], list[Outcome]] = defaultdict(list)
    verified = 0
    for seed, source in sources(chosen.people, chosen.development):
        days = days_of(source, seed, chosen.channels)
        for denoiser in chosen.denoisers:
            if profile := calibrated(days[:_FIRST_DAY], denoiser):
                verified += denoiser == chosen.denoisers[0]
                for motion, name, constants in trials(denoiser, list(draws)):
                    every = 1 if motion == _MAIN else 3
                    with altered(constants):
                        found[motion, name] += outcomes(profile, days, draws[motion], seed, every)
    print(f"{verified} of {chosen.people} calibrations were verified.")
    columns = ("Motion", "Denoiser", "Count", "Answered", "MARD", "Best baseline", "Over 20% off")
    rows = [(*key, *figures(found[key])) for motion in draws for key in found if key[0] == motion]
    print_table((*columns, "In interval"), rows)


if __name__ == "__main__":
    main()
