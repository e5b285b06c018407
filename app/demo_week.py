"""The main job on the emulated meter: calibrate on day 1, then estimate on days 2 to 8."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from urllib.parse import urlencode

import numpy as np

from glucopulse.app.demo_person import DemoPerson
from glucopulse.calibration import Calibration, Profile, Schedule, collect
from glucopulse.calibration.fetching import say_nothing
from glucopulse.calibration.fitting import with_meal
from glucopulse.calibration.live import fetch_if_reachable
from glucopulse.calibration.pairing import WAIT_FOR_REFERENCE
from glucopulse.emulators.person import DAY_S, VirtualPerson
from glucopulse.emulators.study import FIRST_MORNING, WAKING_S
from glucopulse.firmware_bridge.companion import measure
from glucopulse.sdk import Clock, Estimate, GlucoseUnit, UnusableSignalError, open_device
from glucopulse.sdk.accuracy.evaluation import Evaluation, evaluate_estimates
from glucopulse.sdk.support.progress import Progress

_DAY_ONE = Schedule(measurements=40, every_s=WAKING_S / 39, seconds=30)
_LATER_DAYS = 7
_PER_LATER_DAY = 10


@dataclass(frozen=True)
class Week:
    """How it went. `displayed` counts the messages that the meter acknowledged."""

    profile: Profile
    evaluation: Evaluation
    displayed: int
    last_shown: str


async def run_week(
    calibration: Calibration, unit: GlucoseUnit, person: DemoPerson, progress: Progress
) -> Week:
    """Every sample and every display message crosses the emulated BLE link."""
    clock, body, options = Clock(FIRST_MORNING, speed=0), person.create(), urlencode(person.options)
    async with (
        open_device(f"emu://meter?{options}", clock=clock) as meter,
        open_device(f"emu://dexcom?{options}", clock=clock) as cgm,
    ):
        await collect(calibration, meter, cgm, _DAY_ONE, progress=progress)
        _record_meals(calibration, body, clock)
        profile = calibration.fit(progress=progress)
        # Doubtful values are scored too, as `evaluate` scores them; the display flags them.
        estimator = partial(calibration.estimate, allow_unverified=True)
        estimates, displayed = list[Estimate](), 0
        for day in range(1, _LATER_DAYS + 1):
            for second in np.linspace(0, WAKING_S, _PER_LATER_DAY, endpoint=False):
                await clock.sleep_until(day * DAY_S + second)
                _record_meals(calibration, body, clock)
                reading = await measure(meter, estimator, unit, _DAY_ONE.seconds)
                estimates.append(reading.estimate)
                displayed += reading.displayed
                progress("Days 2 to 8", len(estimates), _LATER_DAYS * _PER_LATER_DAY)
            last_shown = ". ".join(getattr(meter.emulator, "display").lines)  # noqa: B009
            await clock.sleep(WAIT_FOR_REFERENCE.total_seconds())
            await fetch_if_reachable(calibration, cgm, say_nothing)
    evaluation = _scored(calibration, profile, estimates)
    return Week(profile, evaluation, displayed, last_shown)


def _record_meals(calibration: Calibration, person: VirtualPerson, clock: Clock) -> None:
    for second in person.meal_times(0, clock.elapsed())[len(calibration.meals()) :]:
        calibration.add_meal(clock.started + timedelta(seconds=second))


def _scored(calibration: Calibration, profile: Profile, estimates: list[Estimate]) -> Evaluation:
    pairing, meals = calibration.pairing(), calibration.meals()
    examples = {
        m.time: replace(
            with_meal(m.about, meals),
            glucose_mg_dl=pairing.at(m.time),
            features=calibration.store.features(m, profile.method) or {},
        )
        for m in calibration.measurements()
        if m.time
    }
    day_one = (pair.measurement for pair in calibration.pairs() if pair.measurement.for_calibration)
    train = [examples[m.time] for m in day_one if m.time]
    given = [(e, examples[e.time]) for e in estimates if e.time and e.has_result]
    if not given:
        raise UnusableSignalError("No measurement on days 2 to 8 gave a value.")
    values, low, high = np.array([[e.glucose_mg_dl, e.low_mg_dl, e.high_mg_dl] for e, _ in given]).T
    return evaluate_estimates(
        train,
        [example for _, example in given],
        values,
        low=low,
        high=high,
        method=profile.method,
        refused=len(estimates) - len(given),
        emulated=True,
        model=profile.model,
    )
