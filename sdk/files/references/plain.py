"""A table of time and glucose that someone typed or another program wrote."""

import re
from collections.abc import Iterator

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.date_spellings import parse_stamp
from glucopulse.sdk.files.tables.glucose import GLUCOSE, UNIT, out_of_range, unit_in
from glucopulse.sdk.files.tables.table import Header, Row, Table
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.events import ReferenceKind

_SENSOR_WORDS = re.compile(r"\b(sensor|cgm|sgv?|egv|interstitial|scan|historic)")
_BLOOD_WORDS = re.compile(r"\b(blood|finger|meter|strip|smbg|mbg|capillary|venous|calibration)")


def match(header: Header) -> Layout | None:
    columns: list[int] = []
    for pattern in (f"{GLUCOSE} ?{UNIT}", GLUCOSE, f".*{UNIT}", "value|reading|result|wert"):
        columns = columns or header.find_all(f"(?!.*(keto|lact|chol|target))({pattern})")
    if not (columns and (times := header.time_columns())):
        return None
    # "Blood glucose" is what people call any glucose value, so it proves no kind.
    kinds = {c: _kind(header.keys[c].removeprefix("blood")) for c in columns}
    kind_column = header.find("kind", "type|source|device")
    # Only beside `kind`, as glucopulse writes it: a diary's "high" means above target.
    range_column = header.find("range") if "kind" in header.keys else None

    def slots(row: Row) -> Iterator[Slot]:
        """One reading of each kind, so that a value given in both units counts once."""
        stated = _kind(words(row[kind_column]))
        filled = [column for column in columns if row[column]] or columns[:1]
        first_of_kind = {stated or kinds[column]: column for column in reversed(filled)}
        end = out_of_range(row[range_column])
        return (Slot(column, kind, range=end) for kind, column in first_of_kind.items())

    def check(table: Table, row: Row) -> None:
        table.check_width(row)
        filled = [(kinds[c], unit_in(header.names[c])) for c in columns if row[c]]
        if len(set(filled)) < len(filled):  # As "before" and "after" columns give.
            raise InputError(
                "The row has several glucose values but one time. Give each value its own row.",
                reason="ambiguous-column",
            )

    return Layout(times, slots, check_typed=check)


def _kind(key: str) -> ReferenceKind | None:
    return SENSOR if _SENSOR_WORDS.search(key) else BLOOD if _BLOOD_WORDS.search(key) else None


def supply_header(row: Row) -> Header | None:
    """A header for a table that has none: a date and time, in one cell or two, then a value."""
    *time, value = [cell for cell in row.cells if cell]
    stamp = parse_stamp(" ".join(time)) if len(time) in (1, 2) else None
    is_value = re.fullmatch(r"[\d.,]+ ?(m\D+)?", value) or out_of_range(value)
    if stamp and stamp.day and stamp.seconds is not None and is_value and row[0]:
        return Header(["date", "time", "glucose"][2 - len(time) :])
    return None
