"""The main job on the emulated meter: calibrate on day 1, then estimate on days 2 to 8."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from glucopulse.calibration import Calibration, Profile, Schedule, collect
from glucopulse.calibration.live import fetch_references
from glucopulse.calibration.pairing import WAIT_FOR_REFERENCE
from glucopulse.emulators.person import DAY_S
from glucopulse.emulators.study import FIRST_MORNING, WAKING_S
from glucopulse.firmware_bridge.companion import measure
from glucopulse.sdk import Clock, Estimate, GlucoseUnit, UnusableSignalError, open_device
from glucopulse.sdk.accuracy.evaluation import Evaluation, evaluate_estimates
from glucopulse.sdk.methods import Example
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
    calibration: Calibration, unit: GlucoseUnit, seed: int, effect: float, progress: Progress
) -> Week:
    """Every sample and every display message crosses the emulated BLE link."""
    clock, person = Clock(FIRST_MORNING, speed=0), f"seed={seed}&effect={effect}"
    async with (
        open_device(f"emu://meter?{person}", clock=clock) as meter,
        open_device(f"emu://dexcom?{person}", clock=clock) as cgm,
    ):
        await collect(calibration, meter, cgm, _DAY_ONE, progress=progress)
        profile = calibration.fit(progress=progress)
        train = [
            replace(pair.measurement.about, glucose_mg_dl=pair.glucose_mg_dl)
            for pair in calibration.pairs()
        ]
        # Doubtful values are scored too, as `evaluate` scores them; the display flags them.
        estimator = partial(calibration.estimate, allow_unverified=True)
        estimates, displayed = list[Estimate](), 0
        for day in range(1, _LATER_DAYS + 1):
            for second in np.linspace(0, WAKING_S, _PER_LATER_DAY, endpoint=False):
                await clock.sleep_until(day * DAY_S + second)
                reading = await measure(meter, estimator, unit, _DAY_ONE.seconds)
                estimates.append(reading.estimate)
                displayed += reading.displayed
                progress("Days 2 to 8", len(estimates), _LATER_DAYS * _PER_LATER_DAY)
            last_shown = getattr(meter.emulator, "display").text  # noqa: B009
            await clock.sleep(WAIT_FOR_REFERENCE.total_seconds())
            await fetch_references(calibration, cgm, lambda note: None)
    evaluation = _scored(calibration, profile, train, estimates)
    return Week(profile, evaluation, displayed, last_shown)


def _scored(
    calibration: Calibration, profile: Profile, train: list[Example], estimates: list[Estimate]
) -> Evaluation:
    pairing = calibration.pairing()
    given = [(e, pairing.at(e.time)) for e in estimates if e.time and e.has_result]
    if not given:
        raise UnusableSignalError("No measurement on days 2 to 8 gave a value.")
    values, low, high = np.array([[e.glucose_mg_dl, e.low_mg_dl, e.high_mg_dl] for e, _ in given]).T
    return evaluate_estimates(
        train,
        [Example({}, time=e.time, glucose_mg_dl=reference) for e, reference in given],
        values,
        low=low,
        high=high,
        method=profile.method,
        refused=len(estimates) - len(given),
        emulated=True,
    )
