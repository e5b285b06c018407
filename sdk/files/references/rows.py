"""From the rows of a glucose table to readings, with an account of every row left out."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from statistics import median

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import modules_in
from glucopulse.sdk.files.references import plain, vendors
from glucopulse.sdk.files.references.layout import Layout, Slot
from glucopulse.sdk.files.tables.glucose import GlucoseColumn, out_of_range
from glucopulse.sdk.files.tables.table import SUBJECT, Header, Row, Table
from glucopulse.sdk.files.tables.text import name_lines
from glucopulse.sdk.files.tables.time_zones import TimeCell, TimeReader
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange
from glucopulse.sdk.values.units import GlucoseUnit

_SENSOR_STEP_S, _SENSOR_RUN = 330, 24


@dataclass(frozen=True)
class _Entry:
    row: Row
    slot: Slot
    time: TimeCell


def match_layout(header: Header) -> Layout | None:
    """The layout that a header belongs to."""
    layouts = (module.match(header) for module in (*modules_in(vendors), plain))
    return next(filter(None, layouts), None)


def read_rows(table: Table, times: TimeReader, unit: GlucoseUnit | None) -> ReferenceLog:
    """The readings in a table of any known layout."""
    tally = _Tally()
    found = []
    sections = _sections(table)
    entries = [_entries(section, layout, tally) for section, layout in sections]
    # Rows of insulin or food can show the date order too.
    others = [
        section.time_cell(row, layout.time_columns, row.line)
        for section, layout in sections
        for row in section.rows
        if row.line in tally.other_lines
    ]
    instants = iter(times.read([entry.time for part in entries for entry in part] + others))
    for (section, layout), part in zip(sections, entries, strict=True):
        columns = {
            column: GlucoseColumn(
                section, column, [e.row for e in part if e.slot.column == column], unit
            )
            for column in {entry.slot.column for entry in part}
        }
        for entry, time in zip(part, instants, strict=False):
            try:
                reading = _reading(entry, time, columns[entry.slot.column], section, layout)
                found.append((reading, entry.slot))
            except InputError as error:
                tally.reject(entry.row.line, error)
    if not found:
        raise InputError(
            " ".join([f"{table.path} holds no usable glucose readings.", *tally.notes()]),
            reason="no-readings",
        )
    readings = _without_repeats(_with_kinds(found, table), sections[0][1], tally)
    return ReferenceLog(readings, tally.counts(), (*table.notes, *times.notes, *tally.notes()))


def _sections(table: Table) -> list[tuple[Table, Layout]]:
    """The parts under each header: CareLink has several, and so do exports joined together."""
    first = match_layout(table.header)
    assert first is not None
    sections = [(replace(table, rows=[]), first)]
    for row in table.rows:
        has_numbers = any(cell[:1].isdigit() for cell in row.cells)
        if not has_numbers and (layout := match_layout(header := Header(row.cells))):
            sections.append((replace(table, header=header, rows=[]), layout))
        else:
            sections[-1][0].rows.append(row)
    return sections


def _entries(table: Table, layout: Layout, tally: "_Tally") -> list[_Entry]:
    entries = []
    for row in table.rows:
        slots = list(layout.slots(row))
        if not slots:
            tally.other_lines.add(row.line)
        for slot in slots:
            series = (slot.column, slot.kind, slot.series)
            time = table.time_cell(row, layout.time_columns, series, slot.counter)
            entries.append(_Entry(row, slot, time))
    subject = table.header.find(SUBJECT)
    if layout.check_typed and len({e.row[subject].casefold() for e in entries} - {""}) > 1:
        raise InputError(
            f"{table.path} holds readings of several people. Make a file for each.",
            reason="several-people",
        )
    return entries


def _reading(
    entry: _Entry, time: datetime | InputError, column: GlucoseColumn, table: Table, layout: Layout
) -> Reference:
    if layout.check_typed:
        layout.check_typed(table, entry.row)
    if isinstance(time, InputError):
        raise time
    kind = entry.slot.kind or ReferenceKind.BLOOD
    cell = entry.row[entry.slot.column]
    if end := out_of_range(cell) if cell else entry.slot.range:
        return Reference(time, None, kind, end)
    glucose, end = column.mg_dl(entry.row), entry.slot.range or ReferenceRange.IN
    if kind is ReferenceKind.SENSOR and (span := layout.sensor_range_mg_dl):
        low, high = glucose <= span[0], glucose >= span[1]
        end = ReferenceRange.LOW if low else ReferenceRange.HIGH if high else end
    return Reference(time, glucose, kind, end)


def _with_kinds(found: list[tuple[Reference, Slot]], table: Table) -> list[tuple[Reference, Slot]]:
    """Readings of no stated kind are finger sticks, unless they come as often as a sensor's."""
    times = sorted({reading.time for reading, slot in found if slot.kind is None})
    steps = [(b - a).total_seconds() for a, b in pairwise(times)]
    if len(times) < _SENSOR_RUN or median(steps) > _SENSOR_STEP_S:
        return found
    table.notes.append(
        f"The readings in {table.path.name} are at most five minutes apart, so they were taken "
        "for a sensor's. If they are blood values, add a column kind that says blood."
    )
    return [(replace(r, kind=slot.kind or ReferenceKind.SENSOR), slot) for r, slot in found]


def _without_repeats(
    found: list[tuple[Reference, Slot]], layout: Layout, tally: "_Tally"
) -> tuple[Reference, ...]:
    readings = []
    last_seen: dict[object, datetime] = {}
    for reading, slot in sorted(found, key=lambda pair: pair[0].time):
        key = (slot, reading.glucose_mg_dl, reading.range)
        window_s = layout.blood_repeats_s if reading.kind is ReferenceKind.BLOOD else 0
        if key in last_seen and (reading.time - last_seen[key]).total_seconds() <= window_s:
            tally.duplicates += 1
        else:
            readings.append(reading)
            last_seen[key] = reading.time
    return tuple(readings)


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
