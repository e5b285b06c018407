"""How often a renewal by finger sticks passes, with a sound sensor and with one gone blind."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from glucopulse.app.demo_person import DemoPerson
from glucopulse.calibration import Calibration, Store
from glucopulse.calibration.planner import Moment, next_checks, plan_for
from glucopulse.calibration.renewal import renew, renewal_of
from glucopulse.emulators.person import DAY_S, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Recording, Reference, ReferenceKind

SEEDS = range(200, 230)
MOST_CHECKS = 9
OUTCOMES = ("renewed", "later", "unverified", "stopped")
ZONE = datetime.now().astimezone().tzinfo
MORNING = FIRST_MORNING.replace(tzinfo=ZONE)  # The planner goes by local meal times.


def follow(
    calibration: Calibration,
    person: VirtualPerson,
    now: datetime,
    upcoming: Callable[[datetime], Sequence[Moment]],
    keep: Callable[[Recording], object],
    most: int,
) -> tuple[datetime, int]:
    """Measure beside a finger stick at each planned moment. Gives the end and the count."""
    taken = 0
    while taken < most and (moments := upcoming(now)):
        second = (max(moments[0].time, now) - MORNING).total_seconds()
        for meal in person.meal_times(second - DAY_S / 2, second):
            calibration.add_meal(MORNING + timedelta(seconds=meal))
        keep(SENSORS["meter"].recording(person, second, 30, MORNING))
        now, stick = (
            MORNING + timedelta(seconds=second + 30),
            person.finger_stick(np.array([second])),
        )
        calibration.add_references([Reference(now, stick.item(), ReferenceKind.BLOOD)])
        taken += 1
    return now, taken


def calibrated(path: Path, seed: int) -> bool:
    """Whether the demo's kind of person is verified after a day of 18 finger sticks."""
    me = Calibration("me", Store(path))

    def upcoming(now: datetime) -> Sequence[Moment]:
        return plan_for(me, now, finger_sticks=True).upcoming

    follow(me, DemoPerson(seed).create(), MORNING, upcoming, me.add_measurement, 24)
    return me.fit().verified


def renewed(path: Path, person: VirtualPerson) -> tuple[str, int]:
    """The outcome on the seventh day, and the finger sticks that it took."""
    me = Calibration("me", Store(path))

    def upcoming(now: datetime) -> Sequence[Moment]:
        renewal = renewal_of(me, now)
        return renewal.upcoming if renewal else ()

    now, sticks = follow(
        me, person, MORNING + timedelta(days=6), upcoming, me.estimate, MOST_CHECKS
    )
    if not ((renewal := renewal_of(me, now)) and renewal.until):
        return "stopped", sticks
    if renew(me, now).verified:
        return "renewed", sticks
    follow(me, person, now, lambda last: next_checks(me, [last], last), me.estimate, 4)
    return "later" if me.fit().verified else "unverified", sticks + 4


def main() -> None:
    """The blind sensor felt glucose on the first day, and only meals since."""
    outcomes: dict[str, list[tuple[str, int]]] = {"Sound": [], "Gone blind": []}
    with tempfile.TemporaryDirectory() as folder:
        for seed in SEEDS:
            if calibrated(first := Path(folder, f"{seed}.sqlite"), seed):
                for effect, found in zip((1, 0), outcomes.values(), strict=True):
                    copy = shutil.copy(first, Path(folder, f"{seed}-{effect}.sqlite"))
                    found.append(renewed(Path(copy), DemoPerson(seed, effect).create()))
    print("| Sensor | Day 1 verified | Renewed | After 4 more | Unverified | Stopped | Sticks |")
    for name, found in outcomes.items():
        counts = Counter(outcome for outcome, _ in found)
        shares = (f"{counts[outcome]} |" for outcome in OUTCOMES)
        sticks = np.mean([count for _, count in found])
        print(f"| {name} | {len(found)} of {len(SEEDS)} |", *shares, f"{sticks:.1f} |")


if __name__ == "__main__":
    main()
