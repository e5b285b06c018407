"""From the rows of a glucose table to readings, with an account of every row left out."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from math import inf
from statistics import median
from typing import TypeAlias

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import modules_in
from glucopulse.sdk.files.references import plain, vendors
from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.glucose import GlucoseColumn, out_of_range
from glucopulse.sdk.files.tables.table import Header, Row, Table
from glucopulse.sdk.files.tables.text import name_lines
from glucopulse.sdk.files.tables.time_zones import TimeCell, TimeReader, Zone
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange
from glucopulse.sdk.values.sensor_traces import source_label
from glucopulse.sdk.values.units import GlucoseUnit

_SENSOR_STEP_S, _SENSOR_RUN, _DOUBTFUL_RUN = 16 * 60, 24, 8
_THINNED_STEP_S = 61 * 60


@dataclass(frozen=True)
class Choices:
    """What the user said about a file, for where it does not say itself."""

    tz: Zone = None
    date_order: str | None = None
    unit: GlucoseUnit | None = None
    columns: plain.Columns = field(default_factory=plain.Columns)
    kind: ReferenceKind | None = None


@dataclass(frozen=True)
class _Entry:
    row: Row
    slot: Slot
    time: TimeCell


_Found: TypeAlias = list[tuple[Reference, Slot]]


def match_layout(header: Header, named: plain.Columns) -> Layout | None:
    """The layout that a header belongs to. Columns that the user `named` overrule a vendor's."""
    return (None if named else _vendors(header)) or plain.match(header, named)


def _vendors(header: Header) -> Layout | None:
    return next(filter(None, (vendor.match(header) for vendor in modules_in(vendors))), None)


def read_rows(table: Table, choices: Choices) -> ReferenceLog:
    """The readings in a table of any known layout."""
    tally = _Tally()
    found: _Found = []
    sections = _sections(table, choices.columns)
    entries = [_entries(section, layout, tally) for section, layout in sections]
    # Rows of insulin or food can show the date order too.
    others = [
        section.time_cell(row, layout.time_columns, row.line)
        for section, layout in sections
        for row in section.rows
        if row.line in tally.other_lines
    ]
    times = TimeReader(table.path.name, choices.tz, choices.date_order)
    cells = [entry.time for part in entries for entry in part] + others
    instants = iter(times.read(cells, usual_order=sections[0][1].date_order))
    for (section, layout), part in zip(sections, entries, strict=True):
        unit, readings = choices.unit or layout.unit, []
        columns = {
            column: GlucoseColumn(
                section, column, [e.row for e in part if e.slot.column == column], unit
            )
            for column in {entry.slot.column for entry in part}
        }
        for entry, time in zip(part, instants, strict=False):
            try:
                reading = _reading(entry, time, columns[entry.slot.column], section, layout)
                readings.append((reading, entry.slot))
            except InputError as error:
                tally.reject(entry.row.line, error)
        found += _with_sensor_facts(_with_kinds(readings, table, choices.kind), layout)
    if not found:
        advice = tally.notes() or [
            f"None of its {len(table.rows):,} rows has a value in a column that is known to hold "
            "them. Name the columns with --time-column and --glucose-column."
        ]
        raise InputError(
            " ".join([f"{table.path} holds no usable glucose readings.", *advice]),
            reason="no-readings",
        )
    kept = _without_repeats(found, tally)
    notes = dict.fromkeys([*table.notes, *times.notes, *tally.notes(), *_clashing_sticks(kept)])
    return ReferenceLog(kept, tally.counts(), tuple(notes))


def _sections(table: Table, named: plain.Columns) -> list[tuple[Table, Layout]]:
    """The parts under each header: CareLink has several, and so do exports joined together."""
    first = match_layout(table.header, named)
    assert first is not None
    sections = [(replace(table, rows=[]), first)]
    for row in table.rows:
        has_numbers = any(cell[:1].isdigit() for cell in row.cells)
        layout = None if has_numbers else match_layout(Header(row.cells), named)
        # A remark in a vendor's table can have the words of a plain header.
        if layout and (
            first.check_typed or not layout.check_typed or Header(row.cells).time_columns()
        ):
            sections.append((replace(table, header=Header(row.cells), rows=[]), layout))
        else:
            sections[-1][0].rows.append(row)
    return [(part, _settled(part, layout, named)) for part, layout in sections]


def _settled(table: Table, layout: Layout, named: plain.Columns) -> Layout:
    """The layout in the light of the rows. Naming a vendor's columns keeps its other rules."""
    if vendor := _vendors(table.header) if named else None:
        wanted = plain.named_columns(table.header, named.glucose) if named.glucose else None

        def slots(row: Row) -> list[Slot]:
            return [slot for slot in vendor.slots(row) if wanted is None or slot.column in wanted]

        if any(map(slots, table.rows)):
            times = (layout if named.time else vendor).time_columns
            return replace(vendor, slots=slots, time_columns=times)
    if layout.check_typed and not named.time:
        return replace(layout, time_columns=plain.best_time_columns(table, layout.time_columns))
    return layout


def _entries(table: Table, layout: Layout, tally: "_Tally") -> list[_Entry]:
    entries = []
    for row in table.rows:
        slots = list(layout.slots(row))
        if not slots:
            tally.other_lines.add(row.line)
        for slot in slots:
            series = (slot.column, slot.kind, slot.device)
            time = table.time_cell(row, layout.time_columns, series, slot.counter)
            entries.append(_Entry(row, slot, time))
    if layout.check_typed:
        plain.check_one_person(table, [entry.row for entry in entries])
    return entries


def _reading(
    entry: _Entry, time: datetime | InputError, column: GlucoseColumn, table: Table, layout: Layout
) -> Reference:
    if layout.check_typed:
        layout.check_typed(table, entry.row)
    if isinstance(time, InputError):
        raise time
    kind = entry.slot.kind or BLOOD
    cell = entry.row[entry.slot.column]
    if end := out_of_range(cell) if cell else entry.slot.range:
        return Reference(time, None, kind, end)
    glucose = column.mg_dl(entry.row)
    if kind is SENSOR and glucose == layout.error_code:
        raise InputError(f"{glucose:g} marks a sensor error in this export.", reason="error-code")
    return Reference(time, glucose, kind, entry.slot.range or ReferenceRange.IN)


def _with_kinds(found: _Found, table: Table, given: ReferenceKind | None) -> _Found:
    """Readings of no stated kind are finger sticks, unless they come as often as a sensor's."""
    name = table.path.name
    unstated: defaultdict[tuple[int, str], set[datetime]] = defaultdict(set)
    for reading, slot in found:
        if slot.kind is None:
            unstated[slot.column, slot.device].add(reading.time)
    if given and any(slot.kind not in (None, given) for _, slot in found):
        table.notes.append(f"Where {name} states the kind of a reading, --kind was not applied.")
    kinds = dict.fromkeys(unstated, given or BLOOD)
    for series, times in () if given else unstated.items():
        if len(times) < _DOUBTFUL_RUN:
            continue
        step_s = median((b - a).total_seconds() for a, b in pairwise(sorted(times)))
        is_long = len(times) >= _SENSOR_RUN
        if step_s <= (_THINNED_STEP_S if is_long else _SENSOR_STEP_S):
            kinds[series] = SENSOR if is_long and step_s <= _SENSOR_STEP_S else BLOOD
            table.notes.append(
                f"{name} does not say what took its readings. {len(times):,} of them, "
                f"{step_s / 60:.2g} minutes apart, were taken for "
                + (
                    "a sensor's. If they are blood values, give --kind blood."
                    if kinds[series] is SENSOR
                    else "finger sticks. If they are a sensor's, give --kind sensor."
                )
            )
    return [(r if s.kind else replace(r, kind=kinds[s.column, s.device]), s) for r, s in found]


def _with_sensor_facts(found: _Found, layout: Layout) -> _Found:
    """Sensor readings with a label for their sensor, and out of range if at its limits."""
    low, high = layout.sensor_range_mg_dl or (-inf, inf)
    if layout.range_varies and (values := [r.glucose_mg_dl for r, _ in found if r.glucose_mg_dl]):
        low, high = low if min(values) > low - 2 else -inf, high if max(values) < high + 1 else inf
    sources = {d: source_label(layout.name, d) for d in {slot.device for _, slot in found} if d}

    def described(reading: Reference, slot: Slot) -> Reference:
        glucose, end = reading.glucose_mg_dl, reading.range
        if glucose is not None and not low < glucose < high:
            end = ReferenceRange.LOW if glucose <= low else ReferenceRange.HIGH
        return Reference(reading.time, glucose, SENSOR, end, sources.get(slot.device, ""))

    return [(described(r, slot) if r.kind is SENSOR else r, slot) for r, slot in found]


def _without_repeats(found: _Found, tally: "_Tally") -> tuple[Reference, ...]:
    readings = []
    last_seen: dict[object, datetime] = {}
    sticks = [reading.time for reading, _ in found if reading.kind is BLOOD]
    if sum((a > b) - (a < b) for a, b in pairwise(sticks)) > 0:
        found = found[::-1]  # Newest first, so of two in one minute the upper is the repeat.
    for reading, slot in sorted(found, key=lambda pair: pair[0].time):
        series = (slot.column, slot.device) if reading.kind is SENSOR else None
        key = (series, slot.record, reading.glucose_mg_dl, reading.range)
        if key in last_seen and (reading.time - last_seen[key]).total_seconds() <= slot.repeats_s:
            tally.duplicates += 1
        else:
            readings.append(reading)
            last_seen[key] = reading.time
    return tuple(readings)


def _clashing_sticks(readings: tuple[Reference, ...]) -> list[str]:
    sticks = [reading for reading in readings if reading.kind is BLOOD]
    clashes = [a.time for a, b in pairwise(sticks) if (b.time - a.time).total_seconds() < 60]
    return [
        f"Finger sticks share a minute {len(clashes)} time(s), first at {time:%Y-%m-%d %H:%M}. All "
        "are kept; delete any that was a mistake."
        for time in clashes[:1]
    ]


class _Tally:
    """What was left out of a file, and why."""

    def __init__(self) -> None:
        self.other_lines: set[int] = set()
        self.duplicates = 0
        self._rejected: dict[str, tuple[str, list[int]]] = {}

    def reject(self, line: int, error: InputError) -> None:
        self._rejected.setdefault(error.reason, (str(error), []))[1].append(line)

    def counts(self) -> dict[str, int]:
        counts = Counter({reason: len(lines) for reason, (_, lines) in self._rejected.items()})
        counts.update({"not-glucose": len(self.other_lines), "duplicate": self.duplicates})
        return dict(+counts)

    def notes(self) -> list[str]:
        return [f"Skipped {name_lines(lines)}: {why}" for why, lines in self._rejected.values()]
