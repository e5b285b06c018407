"""How often the question "Was it your finger?" is asked of the owner, and of someone else."""

from collections.abc import Iterable, Sequence
from itertools import permutations

import numpy as np

from benchmarks.measure import real_data
from glucopulse.calibration.likeness import is_unlike, traits_of
from glucopulse.emulators.person import HOUR_S, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Recording
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.values.arrays import Floats

SEEDS = range(100, 108)
Pulses = tuple[list[Floats], list[Floats]]
"""One person's known pulses, and their later ones."""


def clear(recordings: Iterable[Recording]) -> list[Floats]:
    """The traits of those that are clear enough."""
    return [traits for traits in map(traits_of, recordings) if traits is not None]


def windows(recording: Recording, count: int, seconds: float) -> list[Floats]:
    """The traits of a recording's first windows."""
    rows = round(seconds * recording.rate_hz)
    whole = range(min(count, len(recording.values) // rows))
    return clear(recording.cut(n * rows, (n + 1) * rows) for n in whole)


def emulated(seed: int, scatter: float) -> Pulses:
    """A calibration day, and the five days after it."""
    person, meter = VirtualPerson(seed, person="type2", scatter=scatter), SENSORS["meter"]
    later = [24 * day + hour for day in range(1, 6) for hour in (0, 2, 7, 12)]
    first, rest = (
        clear(meter.recording(person, hour * HOUR_S, 20, FIRST_MORNING) for hour in hours)
        for hours in (np.linspace(0, 14, 18).tolist(), later)
    )
    return first, rest


def wrists() -> list[Pulses]:
    """One visit, and those of the next three weeks."""
    people: dict[str, Pulses] = {}
    for path in sorted(real_data().glob("aist-month/rec/*.csv")):
        name, week, _ = path.stem.split("-")
        found = windows(read_recording(path, rate_hz=31.125), 10 if week == "week1" else 3, 30)
        people.setdefault(name, ([], []))[week != "week1"].extend(found)
    return list(people.values())


def fingers() -> list[Pulses]:
    """The two halves of one recording. The limits were chosen on the first 60 files."""
    paths = sorted(real_data().glob("hb-ppg/[0-9]*.csv"))[60:]
    halves = (windows(read_recording(path, rate_hz=200), 2, 25) for path in paths)
    return [(both[:1], both[1:]) for both in halves if len(both) == 2]


def row(source: str, people: Sequence[Pulses]) -> None:
    """Over every ordered pair, with the other person unknown and with a profile of their own."""
    shares = [
        np.mean([
            is_unlike(pulse, owner[0], other[0] if has_profile else ())
            for owner, other in permutations(people, 2)
            for pulse in (owner if is_own else other)[1]
        ])
        for has_profile in (False, True)
        for is_own in (True, False)
    ]  # fmt: skip
    print(f"| {source} | {len(people)} |", *(f"{share:.0%} |" for share in shares))


if __name__ == "__main__":
    print("| Pulses | People | Owner, alone | A guest | Owner, one of two | The other of two |")
    row("Hb-PPG", fingers())
    row("AIST", wrists())
    for scatter in (1, 0.2):
        row(f"Emulated, scatter {scatter:g}", [emulated(seed, scatter) for seed in SEEDS])
