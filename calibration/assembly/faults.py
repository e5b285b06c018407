"""What is wrong with the assembled data, in words that name nobody."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from statistics import median, median_low, mode

from glucopulse.calibration.assembly.clocks import clock_faults
from glucopulse.calibration.assembly.parts import Fault, Person
from glucopulse.sdk.accuracy.confounders import design_warnings
from glucopulse.sdk.methods import Example
from glucopulse.sdk.values.events import Reference, ReferenceKind
from glucopulse.sdk.values.study import StudyRow

KINDS = ("clock", "duplicate", "design", "gap")
"""The gravest first."""

_MOST_LOST = 0.05
_SAME_RATE = 0.05
_LONGEST_S = 600
_FEWEST_ALIKE = 5


def usable_rows(person: Person) -> list[StudyRow]:
    """Those that have a reference."""
    return [copy.row for copy in person.copies if copy.row.glucose_mg_dl or copy.row.label]


def find_faults(people: Sequence[Person]) -> list[Fault]:
    """Every fault but repeated recordings and people, which were found in joining them."""
    rows = [row for person in people for row in usable_rows(person)]
    copies = [copy for person in people for copy in person.copies]
    said: dict[tuple[str, str], list[str]] = {}
    usual = _Usual(people)
    for person in people:
        for kind, texts in (
            ("clock", clock_faults(person)),
            ("duplicate", _two_traces(person)),
            ("gap", _gaps(person)),
            ("gap", usual.lacks(person)),
        ):
            for text in texts:
                said.setdefault((kind, text), []).append(person.code)
    faults = [Fault(kind, text, tuple(codes)) for (kind, text), codes in said.items()]
    faults += _shared_references(people)
    faults += _design(rows)
    if len({copy.emulated for copy in copies}) > 1:
        emulated = tuple(p.code for p in people if any(copy.emulated for copy in p.copies))
        faults.append(Fault("design", "Emulated data lie among real ones. Remove them.", emulated))
    return faults


def _design(rows: Sequence[StudyRow]) -> list[Fault]:
    """Sources may spell a label in different cases, which a study takes for one."""
    examples, covariates = [], []
    for row in rows:
        label, meter, site = (text and text.casefold() for text in (row.label, row.meter, row.site))
        examples.append(
            Example({}, row.subject, row.time, row.glucose_mg_dl, label, meter=meter, site=site)
        )
        facts = row.covariates.items()
        covariates.append({k: v.casefold() if isinstance(v, str) else v for k, v in facts})
    return [Fault("design", text) for text in design_warnings(examples, covariates)]


def _gaps(person: Person) -> Iterator[str]:
    copies = person.copies
    if person.unread:
        yield f"Files or lines that could not be read: {person.unread}."
    if not (copies or person.rows):
        yield "No recording is theirs. Name their folder or files as their references are named."
    elif copies and not (usable_rows(person) or person.readings):
        yield "No references are theirs, so they were left out. Put these beside their recordings."
    elif unpaired := [c.row.time for c in copies if not (c.row.glucose_mg_dl or c.row.label)]:
        known = sorted(filter(None, unpaired))
        when = f", the first at {known[0]:%Y-%m-%d %H:%M%z}" if known else ""
        yield (
            f"{len(unpaired)} of {len(copies)} measurements were left out, with no reference in "
            f"range near them{when}."
        )
    if lost := sum(copy.lost_share > _MOST_LOST for copy in copies):
        yield f"{lost} of {len(copies)} recordings lost over {_MOST_LOST:.0%} of their samples."
    if long := sum(copy.duration_s > _LONGEST_S for copy in copies):
        yield (
            f"{long} recordings last over {_LONGEST_S // 60} minutes, but each gets one reference, "
            "that of its middle. Cut them into measurements."
        )


class _Usual:
    """What most people's data have."""

    def __init__(self, people: Sequence[Person]) -> None:
        copies = [copy for person in people for copy in person.copies]
        self._channels = mode([copy.channels for copy in copies] or [frozenset()])
        self._firmware = mode([copy.firmware for copy in copies] or [None])
        self._rate_hz = median_low([copy.rate_hz for copy in copies] or [1])
        self._pairs = median([len(usable_rows(person)) for person in people] or [0])
        self._facts = {fact for person in people for fact in self._facts_of(person)}

    def lacks(self, person: Person) -> Iterator[str]:
        layouts = {copy.channels for copy in person.copies} - {self._channels}
        if differing := sorted({name for layout in layouts for name in layout ^ self._channels}):
            yield f"Their channels differ from most recordings' in {', '.join(differing)}."
        if any(
            c.firmware != self._firmware or abs(c.rate_hz / self._rate_hz - 1) > _SAME_RATE
            for c in person.copies
        ):
            yield (
                "Their firmware or sampling rate differs from most recordings'. If that is another "
                "kind of meter, name the kinds as the meters in a table of people."
            )
        pairs = len(usable_rows(person))
        if pairs and pairs == len(person.copies) < self._pairs / 2:
            yield f"They have {pairs} measurements, where most people have {self._pairs:g}."
        if pairs and (missing := sorted(self._facts - self._facts_of(person))):
            yield f"Others have {', '.join(missing)} on record, but they do not."

    @staticmethod
    def _facts_of(person: Person) -> set[str]:
        rows = usable_rows(person)
        fields = {f for f in ("meter", "site", "meal_time") for row in rows if getattr(row, f)}
        return fields | {name for row in rows for name in row.covariates}


def _values(readings: Sequence[Reference]) -> set[tuple[float, int]]:
    return {(r.time.timestamp(), round(r.glucose_mg_dl)) for r in readings if r.glucose_mg_dl}


def _mostly_alike(one: set[tuple[float, int]], other: set[tuple[float, int]]) -> bool:
    return len(one & other) >= max(_FEWEST_ALIKE, 0.8 * min(len(one), len(other)))


def _shared_references(people: Sequence[Person]) -> list[Fault]:
    values = {person.code: _values(person.readings) for person in people if person.copies}
    text = "Both have the same references, so one has the other's. Replace that file."
    return [
        Fault("duplicate", text, pair)
        for pair in combinations(values, 2)
        if _mostly_alike(*(values[code] for code in pair))
    ]


def _two_traces(person: Person) -> Iterator[str]:
    traces = [[r for r in log if r.kind is ReferenceKind.SENSOR] for log in person.logs]
    for one, other in combinations(filter(None, traces), 2):
        first, last = max(one[0].time, other[0].time), min(one[-1].time, other[-1].time)
        both = [_values([r for r in log if first <= r.time <= last]) for log in (one, other)]
        if min(map(len, both)) >= _FEWEST_ALIKE and not _mostly_alike(*both):
            yield (
                "Two files give different CGM readings for the same hours. Keep one, and give "
                "each person a folder of their own."
            )
            return
