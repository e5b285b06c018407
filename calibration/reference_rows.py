"""Merging what a source sends with the references that are stored already."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from statistics import median_low

from glucopulse.calibration.stored import StoredReference
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange

ROUNDING_MG_DL = 1.0
"""How far two copies of one finger stick can differ, if one went by way of mmol/L."""

_COPY_WITHIN_S = 120
_WIDEST_SHIFT_S = 15 * 3600
_FEWEST_VALUES_OF_A_SESSION, _SHARE_OF_A_SESSION = 3, 0.9
_BLOOD, _SENSOR = ReferenceKind.BLOOD, ReferenceKind.SENSOR
# How far apart format 1 could store one Bluetooth record, whose time was worked out on each visit.
_REDATED_WITHIN_S = {_BLOOD: 300, _SENSOR: 90}
_MOST_CORRECTED_BY_HAND = 2


def stored_reference(row: sqlite3.Row) -> StoredReference:
    """A row with the user's correction, if it has one."""
    reading = _as_sent(row)
    if row["corrected_mg_dl"] is not None:
        reading = replace(reading, glucose_mg_dl=row["corrected_mg_dl"], range=ReferenceRange.IN)
    return StoredReference(row["id"], reading, bool(row["excluded"]))


def copies_of(connection: sqlite3.Connection, number: int) -> list[int]:
    """The numbers of all the person's rows that hold this row's reading, its own included."""
    row = connection.execute("SELECT * FROM readings WHERE id = ?", [number]).fetchone()
    where = "(key = ? OR abs(epoch - ?) <= ?)"
    near = _of_person(connection, row["round"], where, row["key"], row["epoch"], _COPY_WITHIN_S)
    return [other["id"] for other in near if _is_copy(_as_sent(other), _as_sent(row))]


class Merge:
    """One log's way into one calibration. `changed` has the time of each row that it touched."""

    def __init__(self, connection: sqlite3.Connection, run: int, log: ReferenceLog) -> None:
        self.added = 0
        self.changed: list[float] = []
        self._connection, self._run, self._sent = connection, run, set(log.readings)
        self._differing: list[sqlite3.Row] = []
        readings = self._as_first_timed(log.readings) if log.unchecked_times else log.readings
        self._format_1_shifts = self._shifts_in_format_1(readings)
        first = min((reading.time.timestamp() for reading in readings), default=math.inf)
        where = "epoch >= ? AND (excluded OR corrected_mg_dl IS NOT NULL)"
        mended = _of_person(connection, run, where, first - _WIDEST_SHIFT_S)
        self._mended = [(_as_sent(row), row) for row in mended]
        for reading in readings:
            self._take(reading)
        if len(self._differing) > _MOST_CORRECTED_BY_HAND:
            for row in self._differing:
                self._update(row, corrected_mg_dl=None)
        if log.inventory:
            for row in self._rows("epoch >= ? AND NOT withdrawn", log.inventory.since.timestamp()):
                if log.withdraws(_as_sent(row)):
                    self._update(row, withdrawn=True)

    def _take(self, reading: Reference) -> None:
        value = {"glucose_mg_dl": reading.glucose_mg_dl, "range": reading.range}
        identity = {"source": reading.source, "record": reading.record, "key": reading.key}
        for row in self._rows("key = ?", reading.key):
            if reading.same_record(_as_sent(row)):
                self._update(row, **value, withdrawn=False)
                return
        if former := self._from_format_1(reading):
            row, *copies = former
            excluded = any(each["excluded"] for each in former)
            self._update(row, **value, **identity, excluded=excluded)
            for copy in copies:
                self._update(copy, withdrawn=True)
            if row["corrected_mg_dl"] is None and not _same_value(row, reading):
                # Format 1 wrote a correction over the value. Many at once are the source's doing.
                self._update(row, corrected_mg_dl=row["glucose_mg_dl"])
                if reading.kind == _SENSOR:
                    self._differing.append(row)
            return
        epoch = reading.time.timestamp()
        for row in self._rows("epoch = ? AND NOT withdrawn", epoch):
            # A program that builds its own readings gives them no source.
            if _as_sent(row) == reading and not (row["source"] and reading.source):
                if reading.source:
                    self._update(row, **identity)
                return
        new = {"round": self._run, "epoch": epoch, "time": reading.time.isoformat()}
        fields = new | {"kind": reading.kind} | value | identity
        for original, row in self._mended:
            if _is_copy(original, reading):
                fields |= {name: row[name] for name in ("excluded", "corrected_mg_dl")}
        marks = ", ".join("?" * len(fields))
        sql = f"INSERT INTO readings ({', '.join(fields)}) VALUES ({marks})"
        self._connection.execute(sql, list(fields.values()))
        self.added += 1
        self.changed.append(epoch)

    def _as_first_timed(self, readings: Sequence[Reference]) -> Sequence[Reference]:
        """A sensor's numbers recur with its values only in one session, however that is dated."""
        known = [(r, rows) for r in readings if (rows := self._rows("key = ?", r.key))]
        same = [(r, row) for r, rows in known for row in rows if _same_value(row, r)]
        is_varied = len({r.glucose_mg_dl for r, _ in same}) >= _FEWEST_VALUES_OF_A_SESSION
        if not is_varied or len(same) < _SHARE_OF_A_SESSION * len(known):
            return readings
        shift = median_low(_as_sent(row).time - reading.time for reading, row in same)
        return [replace(reading, time=reading.time + shift) for reading in readings]

    def _shifts_in_format_1(self, readings: Sequence[Reference]) -> list[float]:
        """Each visit of format 1 moved all of a meter's tests by its clock's error at the time."""
        sticks = [r for r in readings if r.record and r.kind == _BLOOD]
        values: dict[float, set[float | None]] = defaultdict(set)
        for row in self._rows("key IS NULL AND kind = ?", _BLOOD) if sticks else ():
            for stick in (stick for stick in sticks if _same_value(row, stick)):
                values[row["epoch"] - stick.time.timestamp()].add(stick.glucose_mg_dl)
        return [s for s in values if len(values[s]) > 1 and 0 < abs(s) <= _WIDEST_SHIFT_S]

    def _from_format_1(self, reading: Reference) -> list[sqlite3.Row]:
        """The rows without an identity that are this reading. A corrected or nearer one leads."""
        epoch = reading.time.timestamp()
        reach = _REDATED_WITHIN_S[reading.kind] if reading.record else 0
        shifts = self._format_1_shifts if reading.record and reading.kind == _BLOOD else []
        moments = [epoch + shift for shift in (0, *shifts)]
        where = "epoch BETWEEN ? AND ? AND +key IS NULL AND kind = ? AND NOT withdrawn"
        rows = self._rows(where, min(moments) - reach, max(moments) + reach, reading.kind)

        def is_it(row: sqlite3.Row) -> bool:
            if _same_value(row, reading):
                return any(abs(row["epoch"] - moment) <= reach for moment in moments)
            unmoved = replace(_as_sent(row), time=reading.time)
            return row["epoch"] in moments and unmoved not in self._sent

        return sorted(
            filter(is_it, rows), key=lambda r: (_same_value(r, reading), abs(r["epoch"] - epoch))
        )

    def _rows(self, where: str, *parameters: object) -> Sequence[sqlite3.Row]:
        sql = f"SELECT * FROM readings WHERE round = ? AND {where}"
        return self._connection.execute(sql, [self._run, *parameters]).fetchall()

    def _update(self, row: sqlite3.Row, **fields: object) -> None:
        differs = " OR ".join(f"{name} IS NOT :{name}" for name in fields)
        assignments = ", ".join(f"{name} = :{name}" for name in fields)
        sql = f"UPDATE readings SET {assignments} WHERE id = :id AND ({differs})"
        if self._connection.execute(sql, fields | {"id": row["id"]}).rowcount:
            self.changed.append(row["epoch"])


def _of_person(
    connection: sqlite3.Connection, run: int, where: str, *parameters: object
) -> list[sqlite3.Row]:
    runs = "SELECT id FROM rounds WHERE person = (SELECT person FROM rounds WHERE id = ?)"
    sql = f"SELECT * FROM readings WHERE round IN ({runs}) AND {where}"
    return connection.execute(sql, [run, *parameters]).fetchall()


def _is_copy(one: Reference, other: Reference) -> bool:
    """Whether they are one reading, which came twice or by two ways."""
    return (
        one == other
        or one.same_record(other)
        or (
            one.kind == other.kind == _BLOOD
            and one.source != other.source
            and one.range == other.range
            and abs((one.time - other.time).total_seconds()) <= _COPY_WITHIN_S
            and abs((one.glucose_mg_dl or 0) - (other.glucose_mg_dl or 0)) <= ROUNDING_MG_DL
        )
    )


def _same_value(row: sqlite3.Row, reading: Reference) -> bool:
    return (row["glucose_mg_dl"], row["range"]) == (reading.glucose_mg_dl, reading.range)


def _as_sent(row: sqlite3.Row) -> Reference:
    return Reference(
        datetime.fromisoformat(row["time"]),
        row["glucose_mg_dl"],
        ReferenceKind(row["kind"]),
        ReferenceRange(row["range"]),
        row["source"],
        row["record"],
    )
