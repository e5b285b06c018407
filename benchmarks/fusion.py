"""What the fusion gains over its sub-models, its ablations and scikit-learn's regressors.

The effects are artificial, so they test the software, not accuracy in people.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from itertools import islice

import numpy as np
from scipy import interpolate, signal
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.measure import real_data
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.study import FIRST_MORNING, StudyPlan
from glucopulse.sdk import Recording, UnusableSignalError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.feature_table import feature_table, shared_names
from glucopulse.sdk.methods.folds import references_of
from glucopulse.sdk.methods.pulse_rate import FEATURE as PULSE_RATE
from glucopulse.sdk.values.arrays import Floats

_RATE_HZ = 100
_SECONDS = 20
_PLAN = StudyPlan(days=8, per_day=40, later_per_day=6)
_SCATTER = np.array([0.02, 0.02, 0.02, 0.02, 0.06, 0.03])
_FUSIONS = ("views", "weighted", "mean", "paper")
_SUB_MODELS = ("ratios", "shape", "rhythm", "best features", "ridge", "extra trees")

Sides = tuple[Sequence[Example], Sequence[Example]]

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


def within_people(sources: Sequence[Recording], effect: str, first_seed: int) -> Iterator[Sides]:
    """Each person's first day, and their later ones."""
    for seed, source in enumerate(sources, first_seed):
        days = list(planted_days(source, effect, seed))
        first = sum(1 for e in days if e.time and e.time.date() == FIRST_MORNING.date())
        yield days[:first], days[first:]


def across_people(people: Sequence[Example], effect: str, seeds: range) -> Iterator[Sides]:
    """Glucose from real features, with an SD of 20 mg/dL and noise of 12; a third to test."""
    x = feature_table(people, [name for name in shared_names(people) if name != PULSE_RATE])
    z = np.clip((x - x.mean(axis=0)) / x.std(axis=0), -3, 3)
    for seed in seeds:
        random = np.random.default_rng(seed)
        a, b = random.permutation(z.T)[:2]
        bent = (np.abs(a), np.tanh(a) * np.tanh(b), np.maximum(a, b))[seed % 3]
        cause = {"single": a, "diffuse": z @ random.normal(size=z.shape[1]), "non-linear": bent}[
            effect
        ]
        glucose = 130 + 20 * (cause - cause.mean()) / cause.std() + random.normal(0, 12, len(z))
        own = [replace(people[i], glucose_mg_dl=glucose[i]) for i in random.permutation(len(z))]
        yield own[len(own) // 3 :], own[: len(own) // 3]


def errors(train: Sequence[Example], test: Sequence[Example]) -> dict[str, float]:
    """The RMSE of each fusion, each single model and the training mean."""
    y, blind = references_of(train), [example.blinded() for example in test]
    said = {own: get_method(fusion=own).fit(train).predict(blind) for own in (*_FUSIONS, "line")}
    answers = {name: np.asarray(own.glucose_mg_dl) for name, own in said.items()}
    # Where good ratios shut the other views out, those say nothing and ratios are the best.
    parts = {"best features": said["views"].parts["ratios"], **said["views"].parts}
    answers |= {name: parts.get(name, np.array(y.mean())) for name in _SUB_MODELS}
    every = shared_names(train)
    seen = {"": every, ", ratios only": [name for name in every if name.startswith("r/")]}
    for name, peer in {
        "scikit-learn ridge": make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 4, 15))),
        "scikit-learn extra trees": ExtraTreesRegressor(random_state=0),
    }.items():
        for view, names in seen.items():
            x, later = (feature_table(side, names) for side in (train, test))
            answers[name + view] = peer.fit(x, y).predict(later)
    answers["no sensor"] = np.array(y.mean())
    return {n: float(np.sqrt(np.mean((a - references_of(test)) ** 2))) for n, a in answers.items()}


def report(title: str, effects: dict[str, Iterator[Sides]]) -> None:
    """Print a row per model, with a column per effect and their mean."""
    runs = [[errors(*sides) for sides in studies] for studies in effects.values()]
    table = {n: np.array([np.mean([row[n] for row in run]) for run in runs]) for n in runs[0][0]}
    print(f"\n| {title}, RMSE in mg/dL | {' | '.join(effects)} | mean |")
    for name, row in table.items():
        print(f"| {name} | {' | '.join(f'{error:.2f}' for error in (*row, row.mean()))} |")
    best = np.min([row for name, row in table.items() if name not in _FUSIONS], axis=0)
    print("Views over the best single model:", np.round(table["views"] / best, 3), flush=True)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=12, help="For the effects within people.")
    parser.add_argument("--draws", type=int, default=30, help="For the effects across people.")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--skip", type=int, default=60, help="Pass over the development records.")
    chosen = parser.parse_args()
    usable = []
    for file in sorted((real_data() / "hb-ppg").glob("[0-9]*.csv")):
        with suppress(UnusableSignalError):
            recording = read_recording(file, rate_hz=2 * _RATE_HZ)
            usable.append((recording, Example(get_method().extract(recording), file.stem)))
    people, seeds = (
        [e for _, e in usable],
        range(chosen.first_seed, chosen.first_seed + chosen.draws),
    )
    report(f"{len(people)} people", {e: across_people(people, e, seeds) for e in IN_PULSES})
    long = (recording for recording, _ in usable[chosen.skip :] if recording.duration_s > 50)
    sources = list(islice(long, chosen.people))
    report("Days 2-8", {e: within_people(sources, e, chosen.first_seed) for e in IN_PULSES})


if __name__ == "__main__":
    main()
