"""Glucose readings from a CGM export or a typed table."""

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from statistics import median

from glucopulse.sdk.channels import ChannelKind, recognise_channel
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange
from glucopulse.sdk.files.access import PathLike
from glucopulse.sdk.files.dates import parse_stamp
from glucopulse.sdk.files.exports import (
    Layout,
    Plain,
    Slot,
    match_layout,
    recognise_header,
    supply_header,
)
from glucopulse.sdk.files.glucose import GlucoseColumn, out_of_range, unit_in
from glucopulse.sdk.files.nightscout import parse_entries
from glucopulse.sdk.files.tables import (
    SUBJECT,
    Header,
    Row,
    Table,
    find_header,
    read_table,
    table_texts,
)
from glucopulse.sdk.files.text import Text, name_lines
from glucopulse.sdk.files.times import TimeCell, TimeReader, Zone
from glucopulse.sdk.units import GlucoseUnit

_WANTED = (
    "a time and a glucose column. Use a Dexcom Clarity, LibreView, CareLink or Nightscout export, "
    "or a table with the columns time and glucose_mg_dl (or glucose_mmol_l)"
)
_JSON_START = re.compile(r'\s*(//.*\s*|```.*\s*)*(\[\s*[{\]]|\{\s*")')
_SENSOR_STEP_S, _SENSOR_RUN = 330, 24
_SHORTEST_STEP_S = 30


def read_references(
    path: PathLike,
    *,
    tz: Zone = None,
    date_order: str | None = None,
    unit: GlucoseUnit | str | None = None,
) -> ReferenceLog:
    """Read the glucose readings in an export, oldest first. Nothing else in it is kept.

    `tz`, `date_order` and `unit` apply where the file itself does not say.
    """
    texts = table_texts(path)
    times = TimeReader(texts[0].path.name, tz, date_order)
    fallback_unit = None if unit is None else GlucoseUnit.parse(unit)
    if _is_json(texts[0]):
        return _read_json(texts[0])
    recognise = supply_header if _is_bare_table(texts) else recognise_header
    return _read_rows(read_table(texts, recognise, _WANTED), times, fallback_unit)


def holds_references(texts: list[Text]) -> bool:
    """Whether a text file or workbook is a table of glucose readings and not a waveform."""
    if found := find_header(texts, recognise_header):
        kinds = {recognise_channel(name).kind for name in found[3].names}
        return not isinstance(match_layout(found[3]), Plain) or kinds == {ChannelKind.OTHER}
    return _is_json(texts[0]) or _is_bare_table(texts)


def _is_json(text: Text) -> bool:
    return bool(_JSON_START.match("\n".join(text.head()[:20])))


def _is_bare_table(texts: list[Text]) -> bool:
    """Whether the file has no header, and times too far apart for a waveform."""
    found = find_header(texts, supply_header)
    if found is None or find_header(texts, recognise_header):
        return False
    text, delimiter, first, header = found
    lines = [line for line in text.head()[:20] if line.strip()]
    width = len(header.names) - 1
    stamps = [parse_stamp(" ".join(line.split(delimiter)[:width]).strip('"')) for line in lines]
    moments = {(stamp.day, (stamp.seconds or 0) // _SHORTEST_STEP_S) for stamp in stamps if stamp}
    return text.head()[first.line - 1] == lines[0] and len(moments) > len(lines) / 2


def _read_json(text: Text) -> ReferenceLog:
    with text.open() as stream:
        content = re.sub(r"(?m)^[ \t]*(//|```).*", "", stream.read())
    try:
        try:
            document = json.loads(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in content.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{text.path} is not valid JSON ({error}). Export it again.", reason="damaged-file"
        ) from None
    if isinstance(document, dict):
        document = document.get("entries", document.get("result", [document]))
    log = parse_entries(document if isinstance(document, list) else [document])
    if not log.readings:
        counts = "".join(f" ({count} {reason})" for reason, count in log.skipped.items())
        raise InputError(
            f"{text.path} holds no usable Nightscout entries{counts}. Each needs a date, and sgv "
            "or mbg in mg/dL.",
            reason="no-readings",
        )
    return log


@dataclass(frozen=True)
class _Entry:
    row: Row
    slot: Slot
    time: TimeCell


def _read_rows(table: Table, times: TimeReader, unit: GlucoseUnit | None) -> ReferenceLog:
    tally = _Tally()
    found = []
    sections = _sections(table)
    entries = [_entries(section, layout, tally) for section, layout in sections]
    # Rows of insulin or food can show the date order too.
    others = [
        TimeCell(row.line, section.time_text(row, layout.time_columns), row.line)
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
                found.append(
                    (_reading(entry, time, columns[entry.slot.column], section, layout), entry.slot)
                )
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
    sections = [replace(table, rows=[])]
    for row in table.rows:
        is_names = not any(cell[:1].isdigit() for cell in row.cells) and any(
            map(unit_in, row.cells)
        )
        if is_names and recognise_header(row):
            sections.append(replace(table, header=Header(row.cells), rows=[]))
        else:
            sections[-1].rows.append(row)
    layouts = [match_layout(section.header) for section in sections]
    if None in layouts:
        raise InputError(f"{table.path} has no header row with {_WANTED}.", reason="missing-column")
    return [(s, layout) for s, layout in zip(sections, layouts, strict=True) if layout]


def _entries(table: Table, layout: Layout, tally: "_Tally") -> list[_Entry]:
    entries = []
    for row in table.rows:
        slots = list(layout.slots(row))
        if not slots:
            tally.other_lines.add(row.line)
        for slot in slots:
            text = table.time_text(row, layout.time_columns)
            series = (slot.column, slot.kind, slot.series)
            entries.append(_Entry(row, slot, TimeCell(row.line, text, series, slot.counter)))
    subject = table.header.find(SUBJECT)
    if isinstance(layout, Plain) and len({e.row[subject].casefold() for e in entries} - {""}) > 1:
        raise InputError(
            f"{table.path} holds readings of several people. Make a file for each.",
            reason="several-people",
        )
    return entries


def _reading(
    entry: _Entry, time: datetime | InputError, column: GlucoseColumn, table: Table, layout: Layout
) -> Reference:
    if isinstance(layout, Plain):
        table.check_width(entry.row)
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
