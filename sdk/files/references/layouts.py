"""Where each kind of glucose table keeps its times and readings.

Columns are found by name where the language is known, and otherwise by their place beside the
columns whose names hold a unit.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Self

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.date_spellings import parse_stamp
from glucopulse.sdk.files.tables.glucose import GLUCOSE, UNIT, out_of_range, unit_in
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import Header, Row
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.events import ReferenceKind, ReferenceRange

SENSOR, BLOOD = ReferenceKind.SENSOR, ReferenceKind.BLOOD
_SENSOR_WORDS = re.compile(r"\b(sensor|cgm|sgv?|egv|interstitial|scan|historic)")
_BLOOD_WORDS = re.compile(r"\b(blood|finger|meter|strip|smbg|mbg|capillary|venous|calibration)")


@dataclass(frozen=True)
class Slot:
    """Where a row holds a reading. A `kind` of None is not stated.

    Equal readings with different `record` numbers are not repeats. `series` and `counter` are as
    in `TimeCell`.
    """

    column: int
    kind: ReferenceKind | None
    series: Hashable = None
    counter: float | None = field(default=None, compare=False)
    record: str = ""
    range: ReferenceRange | None = None


class Layout(ABC):
    """The columns of one kind of table."""

    time_columns: list[int]
    sensor_range_mg_dl: tuple[float, float] | None = None
    """The limits at which the export writes the limit itself for anything beyond it."""
    blood_repeats_s = 0
    """For how long the export may list one finger-stick value again."""

    @classmethod
    @abstractmethod
    def match(cls, header: Header) -> Self | None:
        """The layout, if the header is of this kind."""

    @abstractmethod
    def slots(self, row: Row) -> Iterator[Slot]:
        """The readings in a row."""


def _unit_columns(header: Header) -> list[int]:
    return [column for column, name in enumerate(header.names) if unit_in(name)]


def _either(column: int | None, fallback: int) -> int:
    return fallback if column is None else column


@dataclass
class Clarity(Layout):
    """Dexcom Clarity. Its alert rows put thresholds in the glucose column."""

    time_columns: list[int]
    glucose: int
    event: int
    counter: int
    transmitter: int

    @classmethod
    def match(cls, header: Header) -> Self | None:
        event = header.find("event ?type|ereignisart")
        time = header.find(".*thh mm ss", *(["time ?stamp.*"] if event is not None else []))
        units = _unit_columns(header)
        if time is None or len(units) != 1 or (event is None and len(header.keys) < 10):
            return None
        counter = header.find("transmitter ?time.*|.*long integer")
        transmitter = header.find("transmitter ?id")
        glucose = units[0]
        return cls(
            [time],
            glucose,
            _either(event, time + 1),
            _either(counter, glucose + 5),
            _either(transmitter, glucose + 6),
        )

    def slots(self, row: Row) -> Iterator[Slot]:
        event, counter = words(row[self.event]), parse_number(row[self.counter], ".")
        # Only sensor readings have both, whatever a language calls them.
        is_measured = counter is not None and row[self.glucose]
        if re.search("[ck]alib|etalonn|калибр", event):
            yield Slot(self.glucose, BLOOD)
        elif event == "egv" or (is_measured and not re.match("alert|alarm|warn", event)):
            yield Slot(self.glucose, SENSOR, row[self.transmitter], counter)


@dataclass
class Libre(Layout):
    """LibreView and the old Libre desktop program. The record type says which column counts."""

    time_columns: list[int]
    record_type: int
    by_type: dict[float | None, int | None]
    device: int | None
    record: int | None
    sensor_range_mg_dl = (40.0, 500.0)

    @classmethod
    def match(cls, header: Header) -> Self | None:
        record_type = header.find("record ?type|aufzeichnungstyp")
        time = header.find("(device ?)?time ?(stamp)?|geratezeitstempel|uhrzeit")
        historic, scan, strip = (
            header.find(f".*({name}).*{UNIT}")
            for name in ("histori|verlauf", "scan", "strip|streifen")
        )
        if record_type is not None and time is not None and historic is not None:
            device, record = header.find("serial ?number|seriennummer"), header.find("id")
            return cls([time], record_type, {0: historic, 1: scan, 2: strip}, device, record)
        units = _unit_columns(header)
        if len(units) < 4 or units[:2] not in ([3, 4], [4, 5]) or units[3] != units[2] + 1:
            return None
        first = units[0]
        device, record = (1, None) if first == 4 else (None, 0)
        return cls([first - 2], first - 1, dict(enumerate(units[:3])), device, record)

    def slots(self, row: Row) -> Iterator[Slot]:
        record_type = parse_number(row[self.record_type])
        if (column := self.by_type.get(record_type)) is not None:
            kind = BLOOD if record_type == 2 else SENSOR
            yield Slot(column, kind, row[self.device], record=row[self.record])


@dataclass
class CareLink(Layout):
    """Medtronic CareLink: sections for pump and sensor, each under a header of its own."""

    time_columns: list[int]
    sensor: int | None
    blood: int | None
    source: int | None
    blood_repeats_s = 300

    @classmethod
    def match(cls, header: Header) -> Self | None:
        sensor = header.find(f"(sensor ?glu[ck]ose(wert)?) ?{UNIT}")
        blood = header.find(f"(bg ?reading|bz (mess)?wert) ?{UNIT}")
        if header.find("index") is None or (sensor is None and blood is None):
            return None
        times = header.time_columns()
        return cls(times, sensor, blood, header.find("bg ?source")) if times else None

    def slots(self, row: Row) -> Iterator[Slot]:
        if self.sensor is not None and row[self.sensor]:
            yield Slot(self.sensor, SENSOR)
        if self.blood is not None and row[self.blood] and "REJECTED_REMOTE" not in row[self.source]:
            yield Slot(self.blood, BLOOD)


@dataclass
class Plain(Layout):
    """A table of time and glucose that someone typed or another program wrote."""

    time_columns: list[int]
    kinds: dict[int, ReferenceKind | None]
    kind_column: int | None
    range_column: int | None

    @classmethod
    def match(cls, header: Header) -> Self | None:
        times = header.time_columns()
        for pattern in (f"{GLUCOSE} ?{UNIT}", GLUCOSE, f".*{UNIT}", "value|reading|result|wert"):
            columns = header.find_all(pattern)
            columns = [c for c in columns if not re.search("keto|lact|chol|target", header.keys[c])]
            if times and columns:
                # "Blood glucose" is what people call any glucose value, so it proves no kind.
                kinds = {c: _kind(header.keys[c].removeprefix("blood")) for c in columns}
                kind = header.find("kind", "type|source|device")
                # Only beside `kind`, as glucopulse writes it: a diary's "high" means above target.
                return cls(
                    times, kinds, kind, header.find("range") if "kind" in header.keys else None
                )
        return None

    def slots(self, row: Row) -> Iterator[Slot]:
        """One reading of each kind, so that a value given in both units counts once."""
        stated = _kind(words(row[self.kind_column]))
        filled = [column for column in self.kinds if row[column]] or [next(iter(self.kinds))]
        first_of_kind = {stated or self.kinds[column]: column for column in reversed(filled)}
        end = out_of_range(row[self.range_column])
        return (Slot(column, kind, range=end) for kind, column in first_of_kind.items())

    def check_one_value(self, row: Row, header: Header) -> None:
        """Refuse a row with two values for its one time, as "before" and "after" columns give."""
        filled = [(kind, unit_in(header.names[c])) for c, kind in self.kinds.items() if row[c]]
        if len(set(filled)) < len(filled):
            raise InputError(
                "The row has several glucose values but one time. Give each value its own row.",
                reason="ambiguous-column",
            )


def _kind(key: str) -> ReferenceKind | None:
    return SENSOR if _SENSOR_WORDS.search(key) else BLOOD if _BLOOD_WORDS.search(key) else None


def match_layout(header: Header) -> Layout | None:
    """The layout that a header belongs to."""
    kinds: tuple[type[Layout], ...] = (Clarity, Libre, CareLink, Plain)
    return next(filter(None, (kind.match(header) for kind in kinds)), None)


def recognise_header(row: Row) -> Header | None:
    """The row as the header of a glucose table."""
    header = Header(row.cells)
    return header if match_layout(header) else None


def supply_header(row: Row) -> Header | None:
    """A header for a table that has none: a date and time, in one cell or two, then a value."""
    *time, value = [cell for cell in row.cells if cell]
    stamp = parse_stamp(" ".join(time)) if len(time) in (1, 2) else None
    is_value = re.fullmatch(r"[\d.,]+ ?(m\D+)?", value) or out_of_range(value)
    if stamp and stamp.day and stamp.seconds is not None and is_value and row[0]:
        return Header(["date", "time", "glucose"][2 - len(time) :])
    return None
