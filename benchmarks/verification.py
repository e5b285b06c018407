"""How often emulated people are verified, with and without a glucose effect, and interval coverage.

These figures test the software, not accuracy in people.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from glucopulse.calibration import Calibration, Estimator, Profile, Store
from glucopulse.emulators.study import StudyPlan
from glucopulse.sdk.accuracy.baselines import baseline_predictions

_DAY_ONE = 48


def calibrated(plan: StudyPlan, folder: str) -> Profile:
    """A profile from the first day of a plan, made as a user's is."""
    calibration = Calibration("virtual", Store(Path(folder) / f"{time.monotonic_ns()}.sqlite"))
    for recording, example in replace(plan, days=1).measurements():
        calibration.add_measurement(recording, replace(example, time=None))
    return calibration.fit()


def later_days(plan: StudyPlan, profile: Profile) -> dict[str, list[float]]:
    """Per measurement on days 2 to 8: whether it got a value, and how that and baselines fared."""
    measurements = list(plan.measurements())
    known, later = [example for _, example in measurements[:_DAY_ONE]], measurements[_DAY_ONE:]
    baselines = baseline_predictions(known, [example.blinded() for _, example in later])
    estimator, scores = Estimator(profile), dict[str, list[float]]()
    for number, (recording, example) in enumerate(later):
        estimate, truth = estimator.estimate(recording), example.glucose_mg_dl or 0.0
        row = {"given a value": float(estimate.has_result)}
        if estimate.glucose_mg_dl and estimate.low_mg_dl and estimate.high_mg_dl:
            row["interval coverage"] = float(estimate.low_mg_dl <= truth <= estimate.high_mg_dl)
            row["MARD, model"] = abs(estimate.glucose_mg_dl / truth - 1)
            row |= {f"MARD, {name}": abs(b[number] / truth - 1) for name, b in baselines.items()}
        for name, value in row.items():
            scores.setdefault(name, []).append(value)
    return scores


def main() -> None:
    """Print the shares, and the time that one calibration takes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--sensor", default="meter")
    chosen = parser.parse_args()
    usual = StudyPlan(chosen.sensor, days=8, per_day=_DAY_ONE, later_per_day=8)
    with tempfile.TemporaryDirectory() as folder:
        for effect in (0.0, 1.0):
            verified, scores = 0, dict[str, list[float]]()
            for seed in range(chosen.first_seed, chosen.first_seed + chosen.people):
                plan = replace(usual, seed=seed, effect=effect)
                profile = calibrated(plan, folder)
                verified += profile.verified
                for name, values in later_days(plan, profile).items() if profile.verified else ():
                    scores.setdefault(name, []).extend(values)
            print(f"EMULATED, effect {effect:g}: {verified} of {chosen.people} verified")
            for name, values in scores.items():
                print(f"  days 2-8, {name}: {100 * np.mean(values):.1f}%")
        start = time.process_time()
        calibrated(replace(usual, per_day=50, seconds=60), folder)
        print(f"Calibrating on 50 one-minute measurements: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main()
