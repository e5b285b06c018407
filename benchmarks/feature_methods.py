"""Whether sff-wcim and poly-smoothing find a planted effect, and none where there is none.

Each virtual person's first day trains and the next seven test. Meal times are withheld, so that
only the sensor can earn a gain. These figures test the software, not accuracy in people.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from glucopulse.emulators.study import FIRST_MORNING, emulated_examples
from glucopulse.sdk.accuracy import Evaluation, evaluate_estimates
from glucopulse.sdk.methods import get_method

CASES = (
    ("poly-smoothing", "nir-meter"),
    ("sff-wcim", "ecg-ppg"),
    ("sff-wcim", "ecg"),
    ("sff-wcim", "pulse"),
)


def trial(name: str, sensor: str, effect: float, seed: int) -> tuple[Evaluation, float]:
    """One person's evaluation, and the processor seconds that the fit took."""
    method = get_method(name)
    measured = emulated_examples(
        method,
        sensor=sensor,
        days=8,
        per_day=48,
        later_per_day=6,
        seconds=24,
        effect=effect,
        seed=seed,
    )
    examples = [replace(example, meal_time=None) for example in measured]
    train = [e for e in examples if e.time and e.time.date() == FIRST_MORNING.date()]
    test = examples[len(train) :]
    start = time.process_time()
    model = method.fit(train)
    seconds = time.process_time() - start
    values = np.asarray(model.predict([example.blinded() for example in test]).glucose_mg_dl)
    return evaluate_estimates(train, test, values, method=method, emulated=True), seconds


def _mard(evaluation: Evaluation, baseline: str | None = None) -> float:
    held_out = evaluation.trial
    answers = held_out.baselines[baseline] if baseline else held_out.estimates
    return float(100 * np.abs(answers / held_out.references - 1).mean())


def main() -> None:
    """Print a row for each method, sensor and effect."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=3)
    seeds = range(10, 10 + parser.parse_args().people)
    print("Emulated people. Method, sensor, effect, MARD, best baseline's, beats baselines, fit")
    for name, sensor in CASES:
        for effect in (1, 0):
            results, seconds = zip(*(trial(name, sensor, effect, s) for s in seeds), strict=True)
            print(
                f"{name:15}{sensor:10}{effect}"
                f"{np.mean([_mard(result) for result in results]):7.1f}%"
                f"{np.mean([_mard(result, result.best_baseline) for result in results]):7.1f}%"
                f"{sum(result.beats_baselines for result in results):4} of {len(results)}"
                f"{np.median(seconds):6.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
