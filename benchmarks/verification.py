"""A week with a profile: who is verified, how later days fare, and whether lows are warned of.

Every glucose effect here is planted or emulated. These figures test the software, not accuracy in
people.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.person import table
from benchmarks.real_pulses import real_pulses
from glucopulse.calibration import Calibration, Store
from glucopulse.emulators.person import DAY_S, HOUR_S, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Estimate, Recording, Reference, ReferenceKind
from glucopulse.sdk.accuracy.baselines import baseline_predictions
from glucopulse.sdk.methods import Example

_AROUND_MEALS_MIN = (-30, -10, 20, 40, 60, 85, 115, 150, 195)
_LATER_H = (1.5, 4, 6.5, 9, 11.5, 14)
_LOW_AT_H = 10.0
_LOW_MG_DL, _LOW_QUICKENS, _MEAL_QUICKENS = 55.0, 1.11, 0.12
_DAYS = 7
_KINDS = ("healthy", "prediabetic", "type2", "type1")


@dataclass(frozen=True)
class Wearer:
    """A person, and what their sensor records at a second: as they are, or in a low."""

    person: VirtualPerson
    record: Callable[[float], Recording]
    record_low: Callable[[float], Recording]


def cgmacros_days(first: int) -> Iterator[dict[str, Any]]:
    """Each person's week of Dexcom values and meals from their first whole day, as a script."""
    traces, meals = (
        table("cgmacros/cgm.csv.gz").dropna(subset="dexcom_mg_dl"),
        table("cgmacros/meals.csv"),
    )
    for subject, rows in islice(traces.groupby("subject"), first, None):
        times = pd.to_datetime(rows.time)
        morning = times.min().normalize() + timedelta(days=1, hours=FIRST_MORNING.hour)
        seconds = (times - morning).dt.total_seconds()
        eaten = (pd.to_datetime(meals.time[meals.subject == subject]) - morning).dt.total_seconds()
        glucose = rows.dexcom_mg_dl[seconds >= 0]
        yield {
            "glucose": list(zip(seconds[seconds >= 0], glucose, strict=True)),
            "meals": sorted(eaten[eaten >= 0]),
        }


def emulated(seed: int, effect: float, **options: Any) -> Wearer:
    """The emulated meter on a virtual person."""
    person = VirtualPerson(seed, effect, **options)
    low = VirtualPerson(seed, effect, **options | {"glucose": _LOW_MG_DL, "meals": []})
    record = partial(SENSORS["meter"].recording, seconds=30, origin=FIRST_MORNING)
    return Wearer(person, partial(record, person), partial(record, low))


def on_real_pulses(first: int, effect: float, anywhere: bool = False) -> Iterator[Wearer]:
    """940 nm deepens by `effect` per 100 mg/dL. Each depth shifts 3% a day and 1% a placement.

    Taken from `anywhere` in the recording, measurements also have its own scatter.
    """
    for seed, pulse, days in zip(count(100 * first), real_pulses(6 * first), cgmacros_days(first)):
        person, random = VirtualPerson(seed, stick_error=0.05, **days), np.random.default_rng(seed)
        shifts = random.normal(0, 0.03, (_DAYS + 1, 4))

        def record(
            second: float, low: bool, rig: Any = (person, pulse, random, shifts)
        ) -> Recording:
            person, pulse, random, shifts = rig
            ages = (
                np.maximum(second - np.array(person.meal_times(second - DAY_S, second)), 0) / 3000
            )
            quicker = 1 + _MEAL_QUICKENS * min(np.sum(ages**2 * np.exp(2 * (1 - ages))), 2)
            glucose = _LOW_MG_DL if low else _truth(person, second)
            logs = shifts[int((second + 4 * HOUR_S) // DAY_S)] + random.normal(0, 0.01, 4)
            logs[-1] += effect * (glucose - 100) / 100
            quicker = (_LOW_QUICKENS if low else quicker) * random.lognormal(0, 0.02)
            made: Recording = pulse.recording(
                _time(second), quicker, np.exp(logs), anywhere * random.random()
            )
            return made

        yield Wearer(person, partial(record, low=False), partial(record, low=True))


def on_the_emulator(first: int, effect: float) -> Iterator[Wearer]:
    """The same days, shift and scatter on the emulated meter. Its effect of 1 is a depth of 0.2."""
    options = {"confounders": "all", "daily_shift": 0.03, "scatter": 0.13, "stick_error": 0.05}
    for seed, days in zip(count(100 * first), cgmacros_days(first)):
        yield emulated(seed, effect / 0.2, **options | days)


def realistic(first: int, effect: float) -> Iterator[Wearer]:
    """The realistic virtual person, each kind in turn, with the scatter measured in Hb-PPG."""
    for seed in count(500 * first):
        yield emulated(seed, effect / 0.2, person=_KINDS[seed % len(_KINDS)])


# Each rig's people, and how many of them to take at each effect.
RIGS: dict[str, tuple[Callable[[int, float], Iterator[Wearer]], dict[float, int]]] = {
    "real pulses": (on_real_pulses, {0.2: 14, 0.3: 6, 0.0: 4}),
    "emulator": (on_the_emulator, {0.2: 7}),
    "realistic person": (realistic, {0.6: 6, 0.0: 4}),
    "real pulses with their own scatter": (partial(on_real_pulses, anywhere=True), {0.2: 4}),
}


def week(wearer: Wearer, me: Calibration, scores: dict[str, list[float]]) -> None:
    """Calibrate on 27 finger sticks. Then one stick each morning, six estimates and one low."""
    person, known = wearer.person, []
    for meal in person.meal_times(0, _DAYS * DAY_S):
        me.add_meal(_time(meal))
    meals = person.meal_times(0, 15 * HOUR_S)
    planned = [meals[0], meals[len(meals) // 2], meals[-1]] if len(meals) >= 3 else [3e3, 2e4, 4e4]
    for second in sorted({max(m + 60 * after, 0) for m in planned for after in _AROUND_MEALS_MIN}):
        me.add_measurement(wearer.record(second))
        known.append(_stick(me, person, second))
    scores["verified"].append(me.fit().verified)
    for morning in DAY_S * np.arange(1, _DAYS) if scores["verified"][-1] else ():
        me.estimate(wearer.record(morning))
        stick = _stick(me, person, morning)
        for second in morning + HOUR_S * np.array(sorted([*_LATER_H, _LOW_AT_H])):
            if second == morning + _LOW_AT_H * HOUR_S:
                low = me.estimate(wearer.record_low(second))
                scores["lows warned of"].append(low.may_be_low)
                scores["lows shown without it"].append(low.has_result and not low.may_be_low)
                continue
            estimate, truth = me.estimate(wearer.record(second)), _truth(person, second)
            scores["answered"].append(estimate.has_result)
            if truth >= 100:
                scores["warned of a low at 100 or more"].append(estimate.may_be_low)
            if estimate.has_result:
                said = me.history(after=estimate.time)[-1].unscreened
                assert said is not None
                _score(scores, truth, {"": estimate, " without the stick": said})
                _score_baselines(scores, truth, known, stick, _time(second))
    if scores["verified"][-1]:
        scores["withdrawn"].append(bool(me.review().withdrawn))


def _score(scores: dict[str, list[float]], truth: float, estimates: dict[str, Estimate]) -> None:
    for name, e in estimates.items():
        scores[f"MARD{name}"].append(abs((e.glucose_mg_dl or 0) / truth - 1))
        scores[f"coverage{name}"].append((e.low_mg_dl or 0) <= truth <= (e.high_mg_dl or 0))


def _score_baselines(
    scores: dict[str, list[float]], truth: float, known: list[Example], stick: Example, at: datetime
) -> None:
    """Each baseline has the morning's stick among its references, and also as an offset."""
    asked = [Example({}, time=at), stick.blinded()]
    guesses = {n: own[0] for n, own in baseline_predictions([*known, stick], asked).items()}
    now, then = baseline_predictions(known, asked)["time-of-day"]
    guesses["time-of-day with offset"] = now - then + stick.glucose_mg_dl
    for name, guess in guesses.items():
        scores[f"MARD of {name}"].append(abs(guess / truth - 1))


def _stick(me: Calibration, person: VirtualPerson, second: float) -> Example:
    value = person.finger_stick(np.array([float(second)])).item()
    me.add_references([Reference(_time(second + 15), value, ReferenceKind.BLOOD)])
    return Example({}, time=_time(second + 15), glucose_mg_dl=value)


def _truth(person: VirtualPerson, second: float) -> float:
    return person.glucose(np.array([second + 15.0])).item()


def _time(second: float) -> datetime:
    return FIRST_MORNING + timedelta(seconds=float(second))


def main() -> None:
    """Print each rig's shares, with the number of cases behind them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, help="In every row, in place of its own number.")
    parser.add_argument("--first", type=int, default=15, help="Earlier ones served development.")
    parser.add_argument("--rig", choices=RIGS, action="append")
    chosen = parser.parse_args()
    for name in chosen.rig or RIGS:
        wearers, effects = RIGS[name]
        for effect, people in effects.items():
            scores: dict[str, list[float]] = defaultdict(list)
            with tempfile.TemporaryDirectory() as folder:
                store = Store(Path(folder) / "store.sqlite")
                for n, wearer in enumerate(
                    islice(wearers(chosen.first, effect), chosen.people or people)
                ):
                    week(wearer, Calibration(str(n), store), scores)
            print(f"EMULATED: {name}, effect {effect:g}")
            for what, values in scores.items():
                print(f"  {what}: {np.mean(values):.1%} of {len(values)}", flush=True)


if __name__ == "__main__":
    main()
