"""Glucose readings from a CGM export or a typed table."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any, TypeVar

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike, readable_file
from glucopulse.sdk.files.archives import unpacked
from glucopulse.sdk.files.references import apple_health, entries
from glucopulse.sdk.files.references.nightscout import parse_entries
from glucopulse.sdk.files.references.plain import Columns, supply_header
from glucopulse.sdk.files.references.rows import Choices, match_layout, read_rows
from glucopulse.sdk.files.tables.date_spellings import parse_stamp
from glucopulse.sdk.files.tables.glucose import GLUCOSE, UNIT
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import (
    FoundHeader,
    Header,
    Row,
    Table,
    find_header,
    read_table,
    split_line,
)
from glucopulse.sdk.files.tables.text import Text, texts_of
from glucopulse.sdk.files.tables.time_zones import TimeReader, Zone
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.channels import ChannelKind, recognise_channel
from glucopulse.sdk.values.events import ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import with_one_sensor
from glucopulse.sdk.values.units import GlucoseUnit

_Part = TypeVar("_Part", Path, Text)

_WANTED = (
    "a time and a glucose column that are known by name. Name them with --time-column and "
    "--glucose-column, or call them time and glucose_mg_dl (or glucose_mmol_l)"
)
_HOLDS_NONE = ("missing-column", "no-readings", "empty-file", "unknown-format")
_SHORTEST_STEP_S = 30


def read_references(
    path: PathLike,
    *,
    tz: Zone = None,
    date_order: str | None = None,
    unit: GlucoseUnit | str | None = None,
    time_column: str | None = None,
    glucose_column: str | None = None,
    kind: ReferenceKind | str | None = None,
) -> ReferenceLog:
    """Read the glucose readings in a CGM's or meter's export, or in any table of time and glucose.

    Nothing else in the file is kept. Where two sensors overlap, one is used.

    Args:
        path: The file, which may be in a gzip or zip file.
        tz: The zone of times that name none, such as `Europe/Berlin`. None is the computer's.
        date_order: `dmy` or `mdy`, for dates that could be either.
        unit: That of the values, if the file does not say.
        time_column: Its name or its number from 1, if it is not recognised. A time in two columns
            is `DATE+TIME`.
        glucose_column: Likewise.
        kind: `sensor` or `blood`, if the file does not say.

    Returns:
        The readings, oldest first, with counts of the records that were skipped.

    Raises:
        InputError: The file cannot be read, is ambiguous, holds no readings or is past the limits.

    Examples:
        >>> from glucopulse.sdk.files import read_references, write_table
        >>> write_table("diary.csv", ["Time", "Glucose (mmol/L)"], [["03/04/2025 08:15", 5.5]])
        >>> (stick,) = read_references("diary.csv", tz="Europe/Berlin", date_order="dmy").readings
        >>> print(stick.time, round(stick.glucose_mg_dl))
        2025-04-03 08:15:00+02:00 99
    """
    source = readable_file(path)
    TimeReader(source.name, tz, date_order)  # Refuses a wrong zone or order, needed or not.
    if kind is not None and kind.lower() not in list(ReferenceKind):
        raise InputError(f"{kind!r} is not a kind of reference. Use sensor or blood.")
    choices = Choices(
        tz,
        date_order,
        None if unit is None else GlucoseUnit.parse(unit),
        Columns(time_column, glucose_column),
        None if kind is None else ReferenceKind(kind.lower()),
    )
    with unpacked(source, _size_limit) as contents:
        logs = _each(contents.files, partial(_read_file, choices=choices))
        log = _joined(logs.values(), source)
    names = ", ".join(file.name for file in logs)
    read = [f"Of the files in {source.name}, these were read: {names}."] * (len(contents.files) > 1)
    notes = (*read, *map(contents.named, log.notes))
    return with_one_sensor(ReferenceLog(log.readings, log.skipped, notes))


def holds_references(path: Path) -> bool:
    """Whether a text file, workbook or archive holds glucose readings and not a waveform."""
    with suppress(InputError), unpacked(path, _size_limit) as contents:
        for file in contents.files:
            with suppress(InputError):
                if _is_export(texts_of(file)):
                    return True
    return False


def _size_limit(name: str) -> int:
    ending = Path(name).suffix.lower()
    if ending == ".xml":  # Apple Health's clinical document repeats the records.
        return 0 if "_cda" in name else limits.MAX_UNPACKED_BYTES
    return limits.MAX_TABLE_BYTES if ending in (".csv", ".tsv", ".txt", ".json", ".xlsx") else 0


def _read_file(file: Path, choices: Choices) -> ReferenceLog:
    texts, named = texts_of(file), choices.columns
    if apple_health.is_apple_health(texts[0]):
        return read_rows(apple_health.glucose_table(texts[0]), replace(choices, columns=Columns()))
    limits.check_bytes(file.stat().st_size, limits.MAX_TABLE_BYTES, str(file))
    if entries.is_json(texts[0]):
        records = entries.json_entries(texts[0])
        if named or not entries.are_nightscouts(records):
            table = entries.as_table(texts[0], records)
            if match_layout(table.header, named):
                return read_rows(table, choices)
        return _read_nightscout(records, file)
    if not named and (rows := entries.nightscout_entries(texts)):
        return _read_nightscout(rows, file)
    # Tidepool's workbook has a sheet for each kind. Other workbooks may have one for each person.
    sheets = [
        replace(text, notes=()) for text in texts if len(texts) > 1 and _is_tidepools(text, named)
    ]
    if sheets:
        return _joined(
            _each(sheets, lambda s: read_rows(_table([s], named), choices)).values(), file
        )
    return read_rows(_table(texts, named), choices)


def _each(parts: list[_Part], read: Callable[[_Part], ReferenceLog]) -> dict[_Part, ReferenceLog]:
    """The readings in those files or sheets that hold any. At least one must."""
    logs, errors = {}, []
    for part in parts:
        try:
            logs[part] = read(part)
        except InputError as error:
            if error.reason not in _HOLDS_NONE:
                raise
            errors.append(error)
    if not logs:
        raise errors[0]
    return logs


def _table(texts: list[Text], named: Columns) -> Table:
    recognise = partial(_recognise, named=named)
    supply = partial(supply_header, named=named)
    if named:
        wanted = (
            f"the columns {named.time or 'time'} and {named.glucose or 'glucose'}. Check the "
            "spelling, or give --time-column and --glucose-column numbers from 1"
        )
        return read_table(texts, recognise if find_header(texts, recognise) else supply, wanted)
    return read_table(texts, supply if _is_bare_table(texts) else recognise, _WANTED)


def _recognise(row: Row, named: Columns) -> Header | None:
    layout = match_layout(header := Header(row.cells), named)
    # A column that is given by its number is found in every row, but only a header has no time.
    return (
        header
        if layout and not parse_stamp(row[layout.time_columns[-1]]) and len(row.cells) > 1
        else None
    )


def _is_tidepools(text: Text, named: Columns) -> bool:
    found = find_header([text], partial(_recognise, named=named))
    layout = found and match_layout(found.header, named)
    return bool(layout and layout.name == "tidepool")


def _read_nightscout(records: list[Any], file: Path) -> ReferenceLog:
    log = parse_entries(records)
    if not log.readings:
        counts = "".join(f" ({count} {reason})" for reason, count in log.skipped.items())
        raise InputError(
            f"{file} holds no usable Nightscout entries{counts}. Each needs a date, and sgv or mbg "
            "in mg/dL. For other records, name the fields with --time-column and --glucose-column.",
            reason="no-readings",
        )
    return log


def _joined(logs: Collection[ReferenceLog], path: Path) -> ReferenceLog:
    """The tables of one export. Two of a kind for the same time would be two people's."""
    for kind in ReferenceKind:
        spans = filter(None, ([r.time for r in log.readings if r.kind is kind] for log in logs))
        if any(max(a[0], b[0]) < min(a[-1], b[-1]) for a, b in combinations(spans, 2)):
            raise InputError(
                f"{path} holds several exports for the same time. Unpack it, and name the one to "
                "read.",
                reason="several-files",
            )
    readings = sorted((r for log in logs for r in log.readings), key=lambda reading: reading.time)
    skipped = sum((Counter(log.skipped) for log in logs), Counter())
    notes = dict.fromkeys(note for log in logs for note in log.notes)
    return ReferenceLog(tuple(readings), dict(skipped), tuple(notes))


def _is_export(texts: list[Text]) -> bool:
    if entries.is_json(texts[0]):  # A board may print its samples as JSON too.
        head = "".join(texts[0].head())
        return bool(re.search(r"(?i)sgv|mbg|cbg|smbg|gluc|uploadId|^\s*\[\s*\]", head))
    if apple_health.is_apple_health(texts[0]):
        return True
    found = find_header(texts, partial(_recognise, named=Columns()))
    if found is None or (layout := match_layout(found.header, Columns())) is None:
        return _is_bare_table(texts) or bool(entries.nightscout_entries(texts))
    has_pulse = any(recognise_channel(n).kind is not ChannelKind.OTHER for n in found.header.names)
    names_glucose = found.header.find(f"{GLUCOSE}|.*{UNIT}") is not None
    is_slow = _is_slow(found, layout.time_columns)
    return not layout.check_typed or (names_glucose and not has_pulse) or is_slow


def _is_bare_table(texts: list[Text]) -> bool:
    found = find_header(texts, partial(supply_header, named=Columns()))
    # Under a header that names no glucose column, the values could be anything.
    if found is None or any(found.text.head()[: found.row.line - 1]):
        return False
    return _is_slow(found, found.header.time_columns())


def _is_slow(found: FoundHeader, columns: list[int]) -> bool:
    """Whether the first rows have dates, and times too far apart for a waveform."""
    table = Table(found.text.path, found.header, [])
    lines = found.text.head()[found.row.line - 1 :][:20]
    rows = [Row(0, split_line(line, found.delimiter)) for line in lines]
    texts = [table.time_text(row, columns) for row in rows]
    stamps = [parse_stamp(text) for text in texts if parse_number(text) is None]
    moments = [(s.day, (s.seconds or 0) // _SHORTEST_STEP_S) for s in stamps if s and s.day]
    return len(set(moments)) > len(moments) / 2
