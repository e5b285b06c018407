"""A table of time and glucose from no known vendor: typed by someone, or written by any program."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.date_spellings import Stamp, parse_stamp
from glucopulse.sdk.files.tables.glucose import GLUCOSE, UNIT, out_of_range, unit_in
from glucopulse.sdk.files.tables.table import SUBJECT, Header, Row, Table
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.events import ReferenceKind

_BRANDS = "libre|dexcom|guardian|eversense|stelo|lingo|sibionics|simplera|xdrip|juggluco"
_SENSOR_WORDS = re.compile(rf"\b(sensor|cgm|sgv?|egv|interstitial|scan|historic|{_BRANDS})")
_STICK_WORDS = re.compile(r"\b(finger|strip|smbg|mbg|capillary|venous|calibration)")
_BLOOD_WORDS = re.compile(r"\b(blood(?! ?(glucose|sugar))|meter)")
_GLUCOSE_NAMES = (
    f"{GLUCOSE} ?{UNIT}",
    GLUCOSE,
    f".*{UNIT}",
    f"(({_BRANDS})[ \\w]*? )?(gl|{GLUCOSE})|{_BRANDS}",
    "value|reading|result|wert",
)
_STICK_NAME = f"(finger ?(stick|prick)?|meter|strip|blood|capillary|venous|calibration) ?{UNIT}"
_NOT_GLUCOSE = (
    r"keto|lact|chol|[hl]dl\b|triglyc|uric|urea|creatin|target|input|sensitivity|predict|forecast"
)
_OTHER_RECORD = re.compile(
    r"(insulin|bolus|basal|carb\w*|food|exercise|(blood ?)?keto\w*|(body ?)?(weight|mass|temp\w*)"
    r"|steps?|heart ?rate|pulse|hba1c|spo2|systolic|diastolic|blood ?pressure|cholesterol)"
    r"( units?)?|hk\w+identifier(?!bloodglucose)\w+"
)
_CONTROL = "control ?(solution|test)|kontroll ?(losung|test|messung)|solution de controle"
_TIME_NAME = (
    r"(?!.*(meal|sync|upload|creat|birth|export|modif|\bend)).*(time|date|zeit|\bts\b|\butc\b).*"
)


@dataclass(frozen=True)
class Columns:
    """The columns that the user named or numbered. `time` may be two, joined by a plus."""

    time: str | None = None
    glucose: str | None = None

    def __bool__(self) -> bool:
        return bool(self.time or self.glucose)


def match(header: Header, named: Columns) -> Layout | None:
    """The layout, if the header has a time and a glucose column."""
    columns = named_columns(header, named.glucose) if named.glucose else _glucose_columns(header)
    times = header.time_columns() or header.find_all(_TIME_NAME)[:1]
    times = named_columns(header, named.time) if named.time else times
    if not (columns and times) or set(columns) & set(times):
        return None
    # "Blood glucose" is what people call any glucose value, so it proves no kind.
    kinds = {c: _kind(header.keys[c].removeprefix("blood")) for c in columns}
    brands = {c: "".join(re.findall(_BRANDS, header.keys[c])) for c in columns}
    record_columns = header.find_all("kind|type|(event|record|reading) type|measurement|metric")
    kind_columns = [
        header.find("kind"),
        *record_columns,
        *header.find_all(
            "(glucose|measurement|sample) ?type|method|(data )?source( ?name)?|device"
        ),
    ]
    serial = header.find(
        "(sensor|transmitter|device) ?(id|serial.*)|serial ?(number|no)", "device|source"
    )
    # Only beside `kind`, as glucopulse writes it: a diary's "high" means above target.
    range_column = header.find("range") if "kind" in header.keys else None
    control, marks = header.find(f"{_CONTROL}|control"), header.find_all(".*(type|mark(er)?|tag)")

    def slots(row: Row) -> Iterator[Slot]:
        """One reading of each kind and brand, so that a value given in both units counts once."""
        if any(_OTHER_RECORD.fullmatch(words(row[column])) for column in record_columns):
            return
        said = next(filter(None, (_kind(words(row[c])) for c in kind_columns)), None)
        filled = [column for column in columns if row[column]] or columns[:1]
        first = {(said or kinds[c], brands[c]): c for c in reversed(filled)}
        # Scans and automatic readings come from one sensor.
        device = "" if re.search("(?i)scan|histor|auto", row[serial]) else row[serial]
        for (kind, brand), column in first.items():
            yield Slot(column, kind, brand + device, range=out_of_range(row[range_column]))

    def check(table: Table, row: Row) -> None:
        table.check_width(row)
        is_ticked = words(row.given(control)) not in ("", "0", "no", "n", "false", "nein")
        is_marked = any(words(row[column]) in ("control", "qc") for column in marks)
        if is_ticked or is_marked or _mentions_control(row):
            raise InputError("It is a test with control solution.", reason="control-solution")
        filled = [(kinds[c], brands[c], unit_in(header.names[c])) for c in columns if row[c]]
        if len(set(filled)) < len(filled):  # As "before" and "after" columns give.
            raise InputError(
                "The row has several glucose values but one time. Give each value its own row, or "
                "name one with --glucose-column.",
                reason="ambiguous-column",
            )

    return Layout("table", times, slots, check_typed=check)


def best_time_columns(table: Table, usual: list[int]) -> list[int]:
    """The columns whose cells give date and time, by preference with a zone."""
    rows = table.rows[:: len(table.rows) // 20 + 1]
    others = table.header.find_all(_TIME_NAME)[:5]

    def stamps(columns: list[int]) -> dict[int, Stamp]:
        found = {row.line: parse_stamp(table.time_text(row, columns)) for row in rows}
        whole = {line: s for line, s in found.items() if s and s.day and s.seconds}
        return whole if 2 * len(whole) > len(rows) else {}

    def is_zoned(columns: list[int]) -> bool:
        has_offsets = any(stamp.offset is not None for stamp in stamps(columns).values())
        return has_offsets or bool(table.time_cell(rows[0], columns).zone)

    choices = [usual, *([c] for c in others), *map(list, permutations(others, 2))]
    best = next(filter(stamps, choices), usual)
    local = stamps(best)
    for column in others if local and not is_zoned(best) else ():
        # The same moments in another zone are whole quarters of an hour away.
        shifts = [
            (s.seconds or 0) - (local[n].seconds or 0)
            for n, s in stamps([column]).items()
            if n in local
        ]
        if shifts and is_zoned([column]) and all((shift + 60) % 900 < 120 for shift in shifts):
            return [column]
    return best


def check_one_person(table: Table, rows: list[Row]) -> None:
    """Refuse a table of several people. A column `id` is theirs if each value has many rows."""
    subject, number = table.header.find(SUBJECT), table.header.find("(pt|user)? ?id")
    people = Counter(row[number if subject is None else subject].casefold() for row in rows)
    del people[""]
    if len(people) > 1 and (subject is not None or len(rows) >= 10 * len(people)):
        raise InputError(
            f"{table.path} holds readings of several people. Make a file for each.",
            reason="several-people",
        )


def supply_header(row: Row, named: Columns) -> Header | None:
    """A header for a row of data with numbered columns, or with just a time and a value."""
    if named:
        header = Header([f"column {number}" for number in range(1, len(row.cells) + 1)])
        layout = match(header, named)
        return header if layout and parse_stamp(row[layout.time_columns[0]]) else None
    *time, value = [cell for cell in row.cells if cell]
    stamp = parse_stamp(" ".join(time)) if len(time) in (1, 2) else None
    is_value = re.fullmatch(r"[\d.,]+ ?(m\D+)?", value) or out_of_range(value)
    if stamp and stamp.day and stamp.seconds is not None and is_value and row[0]:
        return Header(["date", "time", "glucose"][2 - len(time) :])
    return None


def _glucose_columns(header: Header) -> list[int]:
    found = (header.find_all(f"(?!.*({_NOT_GLUCOSE}))({name})") for name in _GLUCOSE_NAMES)
    columns = next(filter(None, found), [])
    # Beside `CGM (mg/dL)` may stand `Finger (mg/dL)`.
    kinds = {_kind(header.keys[column]) for column in columns}
    return columns + (header.find_all(_STICK_NAME) if kinds == {SENSOR} else [])


def named_columns(header: Header, text: str) -> list[int]:
    """The column with this name or number, or the two in `DATE+TIME`; none if one is absent."""
    for names in ([text], re.split("[+,]", text, maxsplit=1)):
        keys = [words(name) for name in names]
        numbers = {str(column + 1): column for column in range(len(header.keys))}
        columns = [header.keys.index(k) if k in header.keys else numbers.get(k) for k in keys]
        if None not in columns:
            return [column for column in columns if column is not None]
    return []


def _mentions_control(row: Row) -> bool:
    return any(re.match(_CONTROL, words(cell)) for cell in row.cells if cell[:1].isalpha())


def _kind(key: str) -> ReferenceKind | None:
    if _STICK_WORDS.search(key):  # Even as `sensor calibration` or `Libre strip`.
        return BLOOD
    return SENSOR if _SENSOR_WORDS.search(key) else BLOOD if _BLOOD_WORDS.search(key) else None
