"""A stretch of one person's days: what they were shown, their references and their meals."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import accumulate, groupby, pairwise

from glucopulse.calibration.pairing import BLOOD_WITHIN, REACH, Pairing
from glucopulse.calibration.review import at_its_edge
from glucopulse.calibration.standing import still_stands
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.events import Reference, ReferenceKind
from glucopulse.sdk.values.sensor_traces import FUTURE_TOLERANCE
from glucopulse.sdk.values.units import LOW_MG_DL

MOST_DAYS = 90
USUAL_STEP = timedelta(minutes=5)
_LONGEST_STEP = timedelta(minutes=16)
_STEP_SLACK = 1.5


@dataclass(frozen=True)
class Low:
    """References below the target range, one after another."""

    start: datetime
    end: datetime
    lowest: Reference


@dataclass(frozen=True)
class Timeline:
    """Everything is oldest first, and nothing excluded is in it.

    An estimate has a result only if that still stands. Each of `traces` is one CGM sensor's
    readings with none missing, fit to be joined.
    """

    start: datetime
    end: datetime
    estimates: list[Estimate]
    traces: list[list[Reference]]
    sticks: list[Reference]
    meals: list[datetime]

    @property
    def latest_reference(self) -> Reference | None:
        """The newest reading of either kind."""
        newest = [each[-1] for each in (self.sticks, *self.traces) if each]
        return max(newest, key=lambda reading: reading.time, default=None)

    @property
    def lows(self) -> list[Low]:
        """By references alone. A low stick during a CGM's low is part of that."""
        runs = [list(run) for trace in self.traces for low, run in groupby(trace, is_low) if low]
        for stick in filter(is_low, self.sticks):
            around = (r for r in runs if r[0].time - BLOOD_WITHIN <= stick.time <= r[-1].time)
            if (run := next(around, None)) is None:
                runs.append(run := [])
            run.append(stick)
            run.sort(key=lambda reading: reading.time)
        lows = [Low(run[0].time, run[-1].time, min(run, key=level_of)) for run in runs]
        return sorted(lows, key=lambda low: low.start)


def timeline(calibration: Calibration, end: datetime, days: int = 1) -> Timeline:
    """The 24 hours up to `end`, or as many calendar days of this computer's as asked for."""
    if not 1 <= days <= MOST_DAYS:
        raise InputError(f"Choose from 1 to {MOST_DAYS} days. An export has all of them.")
    first_day = end.astimezone().date() - timedelta(days=days - 1)
    start = end - timedelta(days=1) if days == 1 else midnight(first_day)
    store, stands = calibration.store, still_stands(calibration.profile, calibration.preferences)
    runs = store.runs(calibration.name)

    def is_within(moment: datetime | None) -> bool:
        return moment is not None and start <= moment <= end + FUTURE_TOLERANCE

    stored = (m for run in runs for m in store.measurements(run, after=start))
    made = sorted(
        ((m.time, m) for m in stored if m.time and is_within(m.time) and not m.excluded),
        key=lambda timed: timed[0],
    )
    pairing = Pairing.of([s for run in runs for s in store.references(run, start - REACH)])
    own = [
        Reference(at, m.about.glucose_mg_dl, ReferenceKind.BLOOD)
        for at, m in made
        if m.about.glucose_mg_dl
    ]
    return Timeline(
        start,
        end,
        [m.shown if stands(m) else m.shown.withheld() for _, m in made if m.shown],
        _unbroken([reading for reading in pairing.sensor if is_within(reading.time)]),
        sorted((r for r in pairing.sticks + own if is_within(r.time)), key=lambda r: r.time),
        list(filter(is_within, calibration.meals(start))),
    )


def midnight(day: date) -> datetime:
    """When a day begins in this computer's zone."""
    return datetime.combine(day, time()).astimezone()


def level_of(reading: Reference) -> float:
    """Its value in mg/dL or, if it was out of range, the edge of that range."""
    return at_its_edge(reading).glucose_mg_dl or 0.0


def is_low(reading: Reference) -> bool:
    """Whether it is below the target range, in the whole mg/dL that devices give."""
    return round(level_of(reading)) < LOW_MG_DL


def _unbroken(readings: Sequence[Reference]) -> list[list[Reference]]:
    """A step well beyond the sensor's usual one is a gap."""
    traces: list[list[Reference]] = []
    for _, run in groupby(readings, lambda reading: reading.source):
        own = list(run)
        longest = min(_STEP_SLACK * _usual_step(own), _LONGEST_STEP)
        traces.append(own[:1])
        for before, reading in pairwise(own):
            if reading.time - before.time > longest:
                traces.append([])
            traces[-1].append(reading)
    return traces


def _usual_step(readings: Sequence[Reference]) -> timedelta:
    """The median by time, so that scans between quarter-hourly readings do not set it."""
    apart = (b.time - a.time for a, b in pairwise(readings))
    steps = sorted(step for step in apart if step <= _LONGEST_STEP)
    if not steps:
        return USUAL_STEP
    totals = list(accumulate(steps))
    return max(steps[bisect_left(totals, totals[-1] / 2)], USUAL_STEP)
