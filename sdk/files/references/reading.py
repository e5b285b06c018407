"""Glucose readings from a CGM export or a typed table."""

import json
import re

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike
from glucopulse.sdk.files.references.nightscout import parse_entries
from glucopulse.sdk.files.references.plain import supply_header
from glucopulse.sdk.files.references.rows import match_layout, read_rows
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
    table_texts,
)
from glucopulse.sdk.files.tables.text import Text
from glucopulse.sdk.files.tables.time_zones import TimeReader, Zone
from glucopulse.sdk.values.channels import ChannelKind, recognise_channel
from glucopulse.sdk.values.events import ReferenceLog
from glucopulse.sdk.values.units import GlucoseUnit

_WANTED = (
    "a time and a glucose column. Use a Dexcom Clarity, LibreView, CareLink or Nightscout export, "
    "or a table with the columns time and glucose_mg_dl (or glucose_mmol_l)"
)
_JSON_START = re.compile(r'\s*((//|```).*+\s*+)*+(\[\s*[{\]]|\{\s*")')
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
    recognise = supply_header if _is_bare_table(texts) else _recognise
    return read_rows(read_table(texts, recognise, _WANTED), times, fallback_unit)


def holds_references(texts: list[Text]) -> bool:
    """Whether a text file or workbook is a table of glucose readings and not a waveform."""
    found = find_header(texts, _recognise)
    if found is None:
        return _is_json(texts[0]) or _is_bare_table(texts)
    if (layout := match_layout(found.header)) and not layout.check_typed:
        return True
    has_pulse = any(recognise_channel(n).kind is not ChannelKind.OTHER for n in found.header.names)
    names_glucose = found.header.find(f"{GLUCOSE}|.*{UNIT}") is not None
    return (names_glucose and not has_pulse) or _is_slow(found)


def _recognise(row: Row) -> Header | None:
    return header if match_layout(header := Header(row.cells)) else None


def _is_json(text: Text) -> bool:
    return bool(_JSON_START.match("\n".join(text.head()[:20])))


def _is_bare_table(texts: list[Text]) -> bool:
    found = find_header(texts, supply_header)
    # Under a header that names no glucose column, the values could be anything.
    return bool(found and not any(found.text.head()[: found.row.line - 1]) and _is_slow(found))


def _is_slow(found: FoundHeader) -> bool:
    """Whether the first rows have dates, and times too far apart for a waveform."""
    table = Table(found.text.path, found.header, [])
    lines = found.text.head()[found.row.line - 1 :][:20]
    rows = [Row(0, split_line(line, found.delimiter)) for line in lines]
    texts = [table.time_text(row, found.header.time_columns()) for row in rows]
    stamps = [parse_stamp(text) for text in texts if parse_number(text) is None]
    moments = [(s.day, (s.seconds or 0) // _SHORTEST_STEP_S) for s in stamps if s and s.day]
    return len(set(moments)) > len(moments) / 2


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
