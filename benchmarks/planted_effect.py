"""Whether the main method finds a glucose effect that was planted in real Hb-PPG pulses.

The peers are straight lines through the one feature that the effect was planted in: as measured
from the recording by this file's own code, and exactly as planted, which no method can better.
The effect is artificial, so this tests the software, not accuracy in people.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import interpolate, signal, stats

from benchmarks.measure import real_data
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.study import FIRST_MORNING, StudyPlan
from glucopulse.sdk import Recording, UnusableSignalError
from glucopulse.sdk.accuracy.baselines import baseline_predictions
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.values.arrays import Floats

_RATE_HZ = 200
_SECONDS = 30
_LINES = ("measured line", "exact line")
_PLAN = StudyPlan(days=8, per_day=48, later_per_day=8)

Change = Callable[[Floats, float], Floats]


def _pulse(values: Floats) -> Floats:
    band = signal.butter(2, [0.5, 8], "bandpass", fs=_RATE_HZ, output="sos")
    pulse: Floats = signal.sosfiltfilt(band, values, axis=0)
    return pulse


def _ratio(values: Floats) -> float:
    depths = _pulse(values).std(axis=0) / values.mean(axis=0)
    return float(depths[3] / depths[2])


def deeper(share: float) -> Change:
    """The pulse at 940 nm deepens by this share for each 100 mg/dL."""
    return lambda wave, rise: wave * [1, 1, 1, 1 + share * rise]


def _more_peaked(wave: Floats, rise: float) -> Floats:
    pulse = _pulse(wave)
    peaked: Floats = wave + 0.15 * rise * (pulse**2 / pulse.std(axis=0) - pulse.std(axis=0))
    return peaked


# Each effect: how it changes the varying part per 100 mg/dL, and the feature that shows it.
EFFECTS: dict[str, tuple[Change, Callable[[Floats], float]]] = {
    "940 nm pulse 20% deeper": (deeper(0.2), _ratio),
    "940 nm pulse 5% deeper": (deeper(0.05), _ratio),
    "pulse more peaked": (_more_peaked, lambda values: float(stats.skew(_pulse(values)).mean())),
}


def planted(
    source: Recording, effect: str | Change, seed: int
) -> Iterator[tuple[Recording, Example, float]]:
    """Eight days of measurements cut from one real recording, each with its planted amount."""
    random, person = np.random.default_rng(seed), VirtualPerson(seed)
    change = EFFECTS[effect][0] if isinstance(effect, str) else effect
    level = source.values.mean(axis=0)
    wave = interpolate.CubicSpline(np.arange(len(source.values)), source.values / level - 1)
    daily_gain = random.normal(0, 0.1, (_PLAN.days, len(level)))
    for start_s in _PLAN.starts_s():
        glucose = person.glucose(np.array([float(start_s)])).item()
        rows = np.arange(_SECONDS * _RATE_HZ) * random.uniform(0.85, 1.15)
        varying = wave(rows + random.uniform(0, len(source.values) - 1 - rows[-1]))
        varying = change(varying, (glucose - 110) / 100) * random.lognormal(0, 0.2)
        gain = np.exp(daily_gain[int(start_s // 86400)] + random.normal(0, 0.03, len(level)))
        time = FIRST_MORNING + np.timedelta64(int(start_s), "s").item()
        reference = glucose * (1 + random.normal(0, 0.04))
        recording = replace(source, values=gain * level * (1 + varying))
        yield recording, Example({}, time=time, glucose_mg_dl=reference), glucose


def errors(source: Recording, effect: str, seed: int) -> dict[str, float]:
    """MARD on days 2 to 8 of the method, the told lines and the baselines."""
    method, examples, told = get_method(), [], []
    for recording, example, amount in planted(source, effect, seed):
        try:
            examples.append(replace(example, features=method.extract(recording)))
        except UnusableSignalError:
            continue
        told.append((EFFECTS[effect][1](recording.values), amount))
    first = sum(1 for e in examples if e.time and e.time.date() == FIRST_MORNING.date())
    train, test = examples[:first], [example.blinded() for example in examples[first:]]
    truth = np.array([example.glucose_mg_dl for example in examples])
    answers = {"method": np.asarray(method.fit(train).predict(test).glucose_mg_dl)}
    for name, x in zip(_LINES, np.array(told).T, strict=True):
        answers[name] = np.polyval(np.polyfit(x[:first], truth[:first], 1), x[first:])
    answers |= baseline_predictions(train, test)
    return {name: 100 * np.abs(a / truth[first:] - 1).mean() for name, a in answers.items()}


def main() -> None:
    """Print mean MARDs, and the method's as ratios to the told lines'."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=12)
    parser.add_argument("--skip", type=int, default=20, help="Pass over the development records.")
    chosen = parser.parse_args()
    files = sorted((real_data() / "hb-ppg").glob("[0-9]*.csv"))[chosen.skip :]
    recordings = (read_recording(file, rate_hz=_RATE_HZ) for file in files)
    sources = [r for r in recordings if r.duration_s > 50][: chosen.people]
    for effect in EFFECTS:
        rows = [errors(source, effect, seed) for seed, source in enumerate(sources)]
        means = ", ".join(f"{name} {np.mean([row[name] for row in rows]):.1f}%" for name in rows[0])
        print(f"{effect}: {means}")
        for line in _LINES:
            ratios = np.array([row["method"] / row[line] for row in rows])
            print(
                f"  ratio to the {line}: median {np.median(ratios):.2f}, worst {ratios.max():.2f}, "
                f"{(ratios <= 1.5).sum()} of {len(ratios)} within 1.5"
            )


if __name__ == "__main__":
    main()
