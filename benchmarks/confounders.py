"""How often a calibration is verified when meals move the pulse, with and without glucose in it.

The effects are artificial, so this tests the software, not accuracy in people.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import special

from benchmarks.confounded_days import WITH_CGM, WITH_STICKS, Day, emulated, real_pulses
from glucopulse.calibration import Calibration, Store
from glucopulse.sdk.accuracy import evidence
from glucopulse.sdk.accuracy.confounders import CONFOUNDERS
from glucopulse.sdk.accuracy.meals import Meals, meals_of
from glucopulse.sdk.accuracy.sufficiency import shortfalls_in_data
from glucopulse.sdk.accuracy.verification import fit_checked, judge_fit
from glucopulse.sdk.methods import Example, get_method

_MOVES = ("rate", "shape", "rate,shape")
_PEOPLE = ("ideal", "healthy", "ideal", "prediabetic", "ideal", "type2", "type1")


def _single_look(r: float, freedom: float) -> float:
    return float(special.stdtr(freedom, -r * np.sqrt(max(freedom, 0) / (1.0001 - r * r))))


_REMOVALS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "as it is": nullcontext,
    "no confounder test": lambda: patch.object(evidence, "anytime_p_value", lambda *_: 0.0),
    "no pulse rate": lambda: patch.dict(CONFOUNDERS, {"pulse rate": CONFOUNDERS["site"]}),
    "no meals": lambda: patch.object(evidence, "meals_of", lambda *_: Meals(np.empty(0))),
    "no inferred meals": lambda: patch.object(
        evidence, "meals_of", lambda hours, recorded, _: meals_of(hours, recorded, None)
    ),
    "no meal sizes": lambda: patch.object(evidence, "_MOSTLY", 0.0),
    "no allowance for looks": lambda: patch.object(evidence, "anytime_p_value", _single_look),
}


def _examples(day: Day, meals_known: bool) -> list[Example]:
    return [e if meals_known else replace(e, meal_time=None) for _, e in day.measurements]


def ever_verified(examples: Sequence[Example], removals: Sequence[str]) -> set[str]:
    """The variants of the verdict under which any refit, after each pair in turn, passes."""
    passed = set[str]()
    for count in range(1, len(examples) + 1):
        if shortfalls_in_data(examples[:count]):
            continue
        checked = fit_checked(get_method(), examples[:count])
        if any(shortfall.code != "confounded" for shortfall in checked.verdict.shortfalls):
            continue
        for name in set(removals) - passed:
            with _REMOVALS[name]():
                if judge_fit(checked.held_out, checked.model).verified:
                    passed.add(name)
        if passed == set(removals):
            break
    return passed


def meal_only(
    title: str, seeds: range, make: Callable[[int], Day], removals: Sequence[str]
) -> None:
    """Every other sensor has no meal times."""
    passes = {known: Counter[str]() for known in (True, False)}
    for seed in seeds:
        passes[seed % 2 == 0].update(ever_verified(_examples(make(seed), seed % 2 == 0), removals))
    print(f"{title}: ever verified, of {len(seeds)} (meal times known + unknown)", flush=True)
    for name in removals:
        print(f"  {name}: {passes[True][name]} + {passes[False][name]}", flush=True)


def with_effect(title: str, days: Iterator[Day]) -> None:
    """With meal times through `Calibration.fit`, which then meets the low; and without them."""
    counts = Counter[str]()
    for day in days:
        with tempfile.TemporaryDirectory() as folder:
            calibration = Calibration("virtual", Store(Path(folder) / "store.sqlite"))
            for recording, example in day.measurements:
                calibration.add_measurement(recording, example)
            profile, low = calibration.fit(), calibration.estimate(day.low())
        counts["days"] += 1
        counts["verified"] += profile.verified
        unknown = fit_checked(get_method(), _examples(day, meals_known=False))
        counts["verified without meal times"] += unknown.verdict.verified
        counts["lows warned of"] += profile.verified and low.may_be_low
        counts["lows shown unwarned"] += low.has_result and not low.may_be_low
    print(f"{title}: {dict(counts)}", flush=True)


def _meal_only_person(seed: int) -> Day:
    person, moves = _PEOPLE[seed % len(_PEOPLE)], _MOVES[seed % 3]
    return emulated(seed, 0, WITH_CGM, person=person, confounders=moves)


def main() -> None:
    """Print the counts of each part that is asked for."""
    parts = ("real", "emulated", "ratios", "real-effect", "emulated-effect")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--sensors", type=int, default=102, help="How many know only meals.")
    chosen = parser.parse_args()
    without_glucose, forty, twenty = (
        range(chosen.first_seed, chosen.first_seed + n) for n in (chosen.sensors, 40, 20)
    )
    every, plain = list(_REMOVALS), ["as it is"]
    if "real" in chosen.parts:
        meal_only(
            "Real pulses",
            without_glucose,
            lambda s: real_pulses(s, _MOVES[s % 3], 0, WITH_CGM),
            every,
        )
    if "emulated" in chosen.parts:
        meal_only("Emulated", without_glucose, _meal_only_person, every)
    for minutes in (WITH_CGM, WITH_STICKS):
        pairs = f"{3 * len(minutes)} pairs"
        if "real-effect" in chosen.parts:
            days = (real_pulses(seed, "rate,shape", 0.3, minutes) for seed in forty)
            with_effect(f"Real pulses, effect 0.3, {pairs}", days)
        for person in ("ideal", "type2") if "emulated-effect" in chosen.parts else ():
            days = (
                emulated(seed, 1.5, minutes, person=person, confounders="all") for seed in twenty
            )
            with_effect(f"Emulated {person}, effect=1.5, {pairs}", days)
    if "ratios" in chosen.parts:
        meal_only("Depth, by size", twenty, lambda s: real_pulses(s, "depth", 0, WITH_CGM), plain)
        meal_only(
            "Depth, evenly", twenty, lambda s: real_pulses(s, "depth evenly", 0, WITH_CGM), plain
        )


if __name__ == "__main__":
    main()
