"""How estimates agreed with later references, beside guesses that use no sensor.

An estimate is scored as it was made, when a finger stick could correct it only if that was over
five minutes old. Only a stick within five minutes is its reference, so none is both. A CGM counts
as it read, with no allowance for a bias.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from glucopulse.calibration.fitting import pair_up
from glucopulse.calibration.pairing import BLOOD_WITHIN, Pairing
from glucopulse.calibration.review import Check, at_its_edge, checks_of
from glucopulse.calibration.stored import Measurement
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.accuracy.baselines import baseline_predictions
from glucopulse.sdk.accuracy.sufficiency import FEWEST_PAIRS
from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.values.estimate import EstimateStatus
from glucopulse.sdk.values.events import ReferenceKind
from glucopulse.sdk.values.units import LOW_MG_DL

# A value that a reference held back still counts, or the worst misses would drop out.
_SCORED = (EstimateStatus.OK, EstimateStatus.NEEDS_CHECK, EstimateStatus.UNVERIFIED)
_FEWEST_DAYS = 3


@dataclass(frozen=True)
class Agreement:
    """With one kind of reference. Errors are MARD or, for a classifier, wrong classes.

    `earlier` says that these estimates came from fits before the present one. `lows` counts
    references below the target range, also beside a measurement that gave no value.
    """

    earlier: bool
    reference: ReferenceKind
    n: int
    days: int
    error_pct: float
    baselines_pct: dict[str, float]
    in_interval_pct: float
    dangerous: int
    lows: int
    lows_warned: int

    @property
    def beats_guesses(self) -> bool | None:
        """None if there is too little to tell. One lucky day is not enough for a yes."""
        is_better = self.error_pct < min(self.baselines_pct.values())
        if self.n < FEWEST_PAIRS or (is_better and self.days < _FEWEST_DAYS):
            return None
        return is_better


@dataclass(frozen=True)
class _Scored:
    check: Check
    error: float
    guess_errors: dict[str, float]


def agreements(calibration: Calibration, start: datetime, end: datetime) -> list[Agreement]:
    """For the present fit since it was made, and for earlier fits from `start` on."""
    store = calibration.store
    runs = store.runs(calibration.name)
    if (in_use := next((run for run in reversed(runs) if run.fits), None)) is None:
        return []
    stored = [each for run in runs for each in store.references(run)]
    exact = Pairing.of(stored)
    pairing = Pairing.of([replace(each, reading=at_its_edge(each.reading)) for each in stored])
    scored: defaultdict[tuple[bool, bool], list[_Scored]] = defaultdict(list)
    warned: defaultdict[tuple[bool, bool], list[bool]] = defaultdict(list)
    for run in runs:
        is_alike = run.fits and run.method.classifies == in_use.method.classifies
        if not is_alike or (run != in_use and (store.last_measured(run) or start) <= start):
            continue
        measurements = store.measurements(run)
        for fit in range(1, run.fits + 1):
            earlier = (run, fit) != (in_use, in_use.fits)
            timed = (m for m in measurements if m.fit == fit and m.time and m.time <= end)
            made = [m for m in timed if not earlier or (m.time or start) >= start]
            checks = checks_of([_as_made(m) for m in made], pairing)
            known = pair_up([m for m in measurements if m.fit < fit], exact) if checks else []
            examples = [
                Example({}, glucose_mg_dl=pair.glucose_mg_dl, time=pair.measurement.time)
                for pair in known
                if pair.glucose_mg_dl and pair.measurement.about.label is None
            ]
            for each in _scored(run.method, checks, examples, pairing):
                scored[earlier, _by_cgm(each.check)].append(each)
            told = [replace(m, unscreened=m.shown, problem=None) for m in made]
            for check in checks_of(told, pairing):
                if round(check.reference_mg_dl) < LOW_MG_DL:
                    warned[earlier, _by_cgm(check)].append(check.estimate.may_be_low)
    return [_summed(*key, scored[key], warned[key]) for key in sorted(scored)]


def _as_made(measurement: Measurement) -> Measurement:
    """With the estimate to score in the place that `checks_of` reads."""
    shown, said = measurement.shown, measurement.unscreened
    if not (shown and said) or shown.status not in _SCORED or said.status not in _SCORED:
        return replace(measurement, unscreened=None)
    return replace(measurement, unscreened=shown if shown.has_result else said)


def _scored(
    method: Method, checks: Sequence[Check], known: Sequence[Example], pairing: Pairing
) -> Iterator[_Scored]:
    """The guesses know what the fit knew, and the finger sticks that could have corrected it."""
    if not (checks and known):
        return
    asked = [Example({}, time=check.time) for check in checks]
    guesses = baseline_predictions(known, asked)
    guesses.pop("last-reference", None)

    def error(value: float, check: Check, label: str | None = None) -> float:
        if not method.classifies:
            return abs(value / check.reference_mg_dl - 1)
        said, right = (Example({}, glucose_mg_dl=v) for v in (value, check.reference_mg_dl))
        return float((label or method.label_of(said)) != method.label_of(right))

    for index, check in enumerate(checks):
        values = {name: float(guess[index]) for name, guess in guesses.items()}
        before = min(check.time, check.estimate.time or check.time) - BLOOD_WITHIN
        if place := bisect_left(pairing.sticks, before, key=lambda stick: stick.time):
            values["last-stick"] = pairing.sticks[place - 1].glucose_mg_dl or values["median"]
        elif pairing.sticks:
            values["last-stick"] = values["median"]
        own = error(check.claimed_mg_dl, check, check.estimate.label)
        yield _Scored(check, own, {name: error(value, check) for name, value in values.items()})


def _by_cgm(check: Check) -> bool:
    return check.kind is ReferenceKind.SENSOR


def _summed(earlier: bool, by_cgm: bool, scored: list[_Scored], warned: list[bool]) -> Agreement:
    def percent(shares: Sequence[float]) -> float:
        return 100 * float(np.mean(shares))

    checks = [each.check for each in scored]
    names = [n for n in scored[0].guess_errors if all(n in each.guess_errors for each in scored)]
    inside = [
        (c.estimate.low_mg_dl or 0) <= c.reference_mg_dl <= (c.estimate.high_mg_dl or np.inf)
        for c in checks
    ]
    return Agreement(
        earlier,
        ReferenceKind.SENSOR if by_cgm else ReferenceKind.BLOOD,
        len(checks),
        len({check.time.astimezone().date() for check in checks}),
        percent([each.error for each in scored]),
        {name: percent([each.guess_errors[name] for each in scored]) for name in names},
        percent(inside),
        sum(check.dangerous for check in checks),
        len(warned),
        sum(warned),
    )
