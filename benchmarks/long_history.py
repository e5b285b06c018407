"""What daily use costs after 90 days at one measurement in five minutes, as ratios to day 2."""

import json
import sqlite3
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from statistics import median

from glucopulse.calibration import Calibration, Store
from glucopulse.emulators.study import FIRST_MORNING, StudyPlan
from glucopulse.sdk import Recording, Reference, ReferenceKind

_STEP = timedelta(minutes=5)
_A_DAY = 288
_REPEATS = 15
_COPY = """
    INSERT INTO measurements (round, fit, digest, facts, shown, unscreened, samples)
    SELECT round, fit, randomblob(32), json_set(facts, '$.about.time', json(:at)),
        json_set(shown, '$.time', json(:at)), json_set(unscreened, '$.time', json(:at)), x'00'
    FROM measurements WHERE id = :id
"""


def used_for(days: int, path: Path) -> tuple[Calibration, Recording, list[Reference]]:
    """A profile whose history is one estimate again and again, beside a CGM that agrees.

    The copies have no samples, which would take gigabytes and which no query here reads.
    """
    me = Calibration("me", Store(path))
    me.begin(valid_days=365)
    for recording, example in StudyPlan(days=1, per_day=29, seconds=20).measurements():
        me.add_measurement(recording, replace(example, time=None))
    me.fit()
    value = me.estimate(replace(recording, start=FIRST_MORNING + timedelta(hours=15))).glucose_mg_dl
    times = [FIRST_MORNING + timedelta(days=1) + n * _STEP for n in range((days - 1) * _A_DAY)]
    first = me.history()[0].id
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executemany(
            _COPY, [{"at": json.dumps(t.isoformat()), "id": first} for t in times]
        )
    trace = [Reference(at, value, ReferenceKind.SENSOR, source="cgm") for at in times]
    me.add_references(trace)
    me.review()
    return me, recording, trace


def costs(days: int, path: Path) -> dict[str, float]:
    """The median processor time of each step of daily use."""
    me, recording, trace = used_for(days, path)
    taken: dict[str, list[float]] = {}

    def reopened() -> None:
        Calibration("me", Store(path)).review()

    for _ in range(_REPEATS):
        now: datetime = trace[-1].time + _STEP
        trace.append(replace(trace[-1], time=now))
        steps: dict[str, Callable[[], object]] = {
            "estimate": partial(me.estimate, replace(recording, start=now)),
            "fetch 12 hours again": partial(me.add_references, trace[-_A_DAY // 2 :]),
            "review": me.review,
            "what to show": partial(me.showing, now),
            "a day's history": partial(me.history, now - timedelta(days=1)),
            "open and review": reopened,
        }
        for name, step in steps.items():
            start = time.process_time()
            step()
            taken.setdefault(name, []).append(time.process_time() - start)
    assert me.history(now)[-1].unscreened is not None
    assert me.review().withdrawn is None
    return {name: median(seconds) for name, seconds in taken.items()}


def main() -> None:
    """Print each step's cost on both days."""
    with tempfile.TemporaryDirectory() as folder:
        early, late = (costs(days, Path(folder) / f"{days}.sqlite") for days in (2, 90))
    for name, seconds in early.items():
        print(
            f"{name}: {1000 * seconds:.0f} ms on day 2; times {late[name] / seconds:.2f} on day 90"
        )


if __name__ == "__main__":
    main()
