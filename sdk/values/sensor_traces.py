"""Telling sensors apart, so that a glucose trace is never a mixture of two."""

import hashlib
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from statistics import median

from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog

LATE_UPLOAD = timedelta(hours=3)
"""How far behind the newest reading another may turn up or be revised, with no hole to show it."""
BACKLOG_REACH = timedelta(days=7)
"""How long a hole in a trace is watched, in case a phone uploads what it missed."""
FUTURE_TOLERANCE = timedelta(minutes=5)
"""How far ahead of this computer's clock a reading may be dated."""
FUTURE_NOTE = (
    f"Readings that came dated over {FUTURE_TOLERANCE // timedelta(minutes=1)} minutes ahead were "
    "left out. Check the clock and time zone of the phone that uploads them, and of this computer."
)
MIXTURE_SHOWS_IN = timedelta(hours=2)
"""How much of a trace it can take to see that two sensors share its name."""

_MINUTE = timedelta(minutes=1)
_USUAL_STEP = timedelta(minutes=5)
_LONGEST_STEP = timedelta(minutes=16)
_HANDOVER = timedelta(minutes=30)
_SAME_SENSOR_MG_DL = 2.0
_ZIGZAG_MG_DL = 10.0
_ZIGZAG_TURNS = 8
_STEADY_SPIKES = 6
_NOTES = {
    "other-sensor": (
        "Two sensors were read at the same time, and they disagree. Where they overlap, only "
        "{kept} is used. Check which of them to trust against a finger stick."
    ),
    "mixed-sensors": (
        "Some readings jump up and down in turn, as when two sensors are filed under one name. "
        "They were left out. Give each sensor its own device name, site or file."
    ),
}


def source_label(kind: str, *identity: str) -> str:
    """A label such as `glucometer-3fa2c1d0`. Only a digest of `identity` shows, never a name."""
    digest = hashlib.sha256("\0".join(identity).encode(errors="replace")).hexdigest()
    return f"{kind}-{digest[:8]}"


def one_sensor(readings: Iterable[Reference], prefer: Sequence[str] = ()) -> list[Reference]:
    """The readings, oldest first, with one sensor at a time. Finger sticks are all kept.

    Where sensors overlap, the first in `prefer` wins, or else the one that covers the most time.
    The other counts only from half an hour away. Sensors that follow one another are all kept.
    """
    return _sorted_out(readings, prefer)[0]


def with_one_sensor(log: ReferenceLog, prefer: Sequence[str] = ()) -> ReferenceLog:
    """As `one_sensor`, with what was left out counted and explained."""
    kept, skipped, winners = _sorted_out(log.readings, prefer)
    names = " or ".join(winner or "the unnamed one" for winner in sorted(winners))
    notes = [note.format(kept=names) for reason, note in _NOTES.items() if skipped[reason]]
    counts = dict(Counter(log.skipped) + skipped)
    return replace(log, readings=tuple(kept), skipped=counts, notes=(*log.notes, *notes))


def without(
    log: ReferenceLog, unwanted: Callable[[Reference], bool], reason: str, note: str = ""
) -> ReferenceLog:
    """The log less some readings. If there were any, they are counted and `note` is added."""
    kept = tuple(reading for reading in log.readings if not unwanted(reading))
    if not (count := len(log.readings) - len(kept)):
        return log
    skipped = log.skipped | {reason: log.skipped.get(reason, 0) + count}
    notes = (*log.notes, note) if note else log.notes
    return replace(log, readings=kept, skipped=skipped, notes=notes)


def mixed_keys(readings: Iterable[Reference]) -> set[str]:
    """The keys of the readings that are left out because two sensors share one name."""
    traces = _traces(sorted(readings, key=_time)).values()
    return {trace[index].key for trace in traces for index in _mixed(trace)}


def look_back(
    known: Iterable[Reference], now: datetime, late: timedelta = LATE_UPLOAD
) -> datetime | None:
    """From when to ask a source again, so as to get its backlog. None if nothing is known yet."""
    past = sorted(known, key=_time)
    sensed = [r.time for r in past if r.kind == ReferenceKind.SENSOR]
    if not past:
        return None
    newest = min(sensed[-1] if sensed else past[-1].time, now)
    holes = (a for a, b in pairwise(sensed) if b - a > _LONGEST_STEP and b > newest - BACKLOG_REACH)
    return min(next(holes, newest), newest - late)


def _sorted_out(
    readings: Iterable[Reference], prefer: Sequence[str]
) -> tuple[list[Reference], Counter[str], set[str]]:
    """What is kept, the count of the rest by reason, and the sources that displaced another."""
    ordered = sorted(readings, key=_time)
    traces = _traces(ordered)
    kept: list[Reference] = []
    skipped: Counter[str] = Counter()
    winners: set[str] = set()
    widest_first = sorted(traces, key=lambda source: (-_quarter_hours(traces[source]), source))
    for source in filter(traces.__contains__, dict.fromkeys([*prefer, *widest_first])):
        mixed = _mixed(traces[source])
        trace = [reading for index, reading in enumerate(traces[source]) if index not in mixed]
        skipped["mixed-sensors"] += len(mixed)
        rest, reason, rivals = _beside(trace, kept)
        skipped[reason] += len(trace) - len(rest)
        winners |= rivals
        kept = sorted(kept + rest, key=_time)
    chosen = set(map(id, kept))
    return (
        [r for r in ordered if r.kind != ReferenceKind.SENSOR or id(r) in chosen],
        skipped,
        winners,
    )


def _traces(ordered: list[Reference]) -> dict[str, list[Reference]]:
    traces: dict[str, list[Reference]] = defaultdict(list)
    for reading in ordered:
        if reading.kind == ReferenceKind.SENSOR:
            traces[reading.source].append(reading)
    return traces


def _beside(trace: list[Reference], kept: list[Reference]) -> tuple[list[Reference], str, set[str]]:
    """What may stay of a trace beside those that outrank it, why the rest goes, and for whom."""
    if not kept:
        return trace, "duplicate", set()
    # A reading that fills a hole, or follows a change of sensor, is a whole step from the others.
    reach = 0.75 * _step(kept)
    nearest = [(reading, _nearest(kept, reading.time)) for reading in trace]
    clashes = [(a, b) for a, b in nearest if abs(a.time - b.time) < reach]
    apart = [a for a, b in nearest if abs(a.time - b.time) >= reach]
    if not clashes or median(abs(_level(a) - _level(b)) for a, b in clashes) <= _SAME_SENSOR_MG_DL:
        return apart, "duplicate", set()  # One sensor, by way of two uploaders.
    if len(clashes) > 1:
        apart = [a for a, b in nearest if abs(a.time - b.time) > _HANDOVER]
    return apart, "other-sensor", {b.source for _, b in clashes}


def _mixed(trace: list[Reference]) -> set[int]:
    """Glucose turns round neither at every reading nor like clockwork. Two sensors do."""
    turns = [_turn(*three) for three in zip(trace, trace[1:], trace[2:], strict=False)]
    mixed: set[int] = set()
    for turning, group in groupby(range(len(turns)), lambda index: turns[index] != 0):
        if turning and len(run := list(group)) >= _ZIGZAG_TURNS:
            mixed.update(range(run[0], run[-1] + 3))

    def step(pair: tuple[int, int]) -> timedelta:
        return _MINUTE * round((trace[pair[1]].time - trace[pair[0]].time) / _MINUTE)

    for side in (1, -1):  # The slower of two sensors stands out from the other's trace.
        spikes = (index for index, turn in enumerate(turns, 1) if turn == side)
        for apart, pairs in groupby(pairwise(spikes), step):
            steady = {index for pair in pairs for index in pair}
            if apart <= _LONGEST_STEP and len(steady) >= _STEADY_SPIKES:
                mixed |= steady
    return mixed


def _turn(before: Reference, reading: Reference, after: Reference) -> int:
    """1 for a sharp peak, -1 for a sharp dip, and otherwise 0."""
    rise, fall = _level(reading) - _level(before), _level(reading) - _level(after)
    sharp = rise * fall > 0 and min(abs(rise), abs(fall)) >= _ZIGZAG_MG_DL
    return (1 if rise > 0 else -1) if sharp and after.time - before.time <= _LONGEST_STEP else 0


def _step(trace: list[Reference]) -> timedelta:
    steps = sorted(b.time - a.time for a, b in pairwise(trace))
    usual = steps[len(steps) // 2] if steps else _USUAL_STEP
    return usual if timedelta() < usual <= _LONGEST_STEP else _USUAL_STEP


def _nearest(trace: list[Reference], time: datetime) -> Reference:
    after = bisect_left(trace, time, key=_time)
    return min(trace[max(after - 1, 0) : after + 1], key=lambda r: abs(r.time - time))


def _quarter_hours(trace: list[Reference]) -> int:
    return len({reading.time.timestamp() // 900 for reading in trace})


def _level(reading: Reference) -> float:
    return reading.glucose_mg_dl or (40.0 if reading.range == "low" else 400.0)


def _time(reading: Reference) -> datetime:
    return reading.time
