"""Files of records with named fields: JSON, and Nightscout's entries saved as a table."""

import json
import re
from collections import Counter
from typing import Any

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import (
    FoundHeader,
    Header,
    Row,
    Table,
    find_header,
    read_table,
)
from glucopulse.sdk.files.tables.text import Text, clean
from glucopulse.sdk.support import limits

_JSON_START = re.compile(r'\s*((//|```).*+\s*+)*+(\[\s*[{\]]|\{\s*")')
_NIGHTSCOUT_COLUMNS = ["dateString", "date", "sgv", "direction", "device"]
_MOST_FIELDS = 40


def is_json(text: Text) -> bool:
    """Whether a file is JSON, or a JSON object on each line."""
    return bool(_JSON_START.match("\n".join(text.head()[:20])))


def json_entries(text: Text) -> list[Any]:
    """The records in a JSON file."""
    content = re.sub(r"(?m)^[ \t]*(//|```).*", "", text.read())
    limits.check_rows(content.count("{") + content.count("["), str(text.path))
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
        lists = [document[key] for key in ("entries", "result") if key in document]
        lists = lists or [
            v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)
        ]
        document = lists[0] if len(lists) == 1 or "entries" in document else [document]
    return document if isinstance(document, list) else [document]


def are_nightscouts(entries: list[Any]) -> bool:
    """Whether these are Nightscout's entries."""
    return any(isinstance(entry, dict) and ("sgv" in entry or "mbg" in entry) for entry in entries)


def as_table(text: Text, entries: list[Any]) -> Table:
    """A row for each record, with a column for each common field, as in Tidepool's CSV."""
    records = [entry for entry in entries if isinstance(entry, dict)]
    counts = Counter(name for record in records for name in record)
    # Few of Tidepool's records have annotations, but those mark a value as out of range.
    names = list(
        dict.fromkeys([*dict(counts.most_common(_MOST_FIELDS)), "value", "units", "annotations"])
    )
    names = [name for name in names if name in counts]
    rows = [
        Row(number, ["" if (v := record.get(name)) is None else clean(str(v)) for name in names])
        for number, record in enumerate(records, 1)
    ]
    return Table(text.path, Header(names), rows)


def nightscout_entries(texts: list[Text]) -> list[dict[str, str]] | None:
    """The entries in Nightscout's `entries.csv`, which has no header, or in a table with one."""
    found = find_header(texts, _nightscout_header)
    # Under another header, the same numbers could be anything.
    if found is None or (found.header.names != found.row.cells and _has_header(found)):
        return None
    table = read_table(texts, _nightscout_header, "Nightscout's fields")
    # People change the case of a whole name; Nightscout's own are in camel case.
    names = [n.lower() if n.isupper() or n.istitle() else n for n in table.header.names]
    entries = [{name: row[n] for n, name in enumerate(names) if row.given(n)} for row in table.rows]
    for entry in entries:
        if _is_milliseconds(date := entry.pop("date", "")):
            # A spreadsheet rounds the number to hours, and the other field is then the truth.
            if "E" not in date or "dateString" not in entry:
                entry["date"] = str(parse_number(date, "."))
        elif "dateString" not in entry and entry is entries[0]:
            return None  # Someone typed dates of their own under these names.
    return entries


def _is_milliseconds(cell: str) -> bool:
    return 1e12 < (parse_number(cell, ".") or 0) < 5e12


def _has_header(found: FoundHeader) -> bool:
    above = found.text.head()[: found.row.line - 1]
    return any(
        re.search("(?i)time|date", line) and line.count(found.delimiter) > 2 for line in above
    )


def _nightscout_header(row: Row) -> Header | None:
    is_dated = re.match(r"\d{4}-.*:|\w{3} \w{3} \d", row[0]) and len(row.cells) > 3
    has_trend = re.fullmatch("Flat|(Single|Double|FortyFive)(Up|Down)", row[3])
    if is_dated and (has_trend or (_is_milliseconds(row[1]) and parse_number(row[3]) is None)):
        return Header(_NIGHTSCOUT_COLUMNS)
    header = Header(row.cells)
    return header if {"sgv", "date"} <= set(header.keys) else None
