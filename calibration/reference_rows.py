"""Merging what a source sends with the references that are stored already."""

import sqlite3
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from glucopulse.calibration.stored import StoredReference
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange

# How far apart format 1 could store one Bluetooth record, whose time was worked out on each visit.
_REDATED_WITHIN_S = {ReferenceKind.BLOOD: 300, ReferenceKind.SENSOR: 90}
_MOST_CORRECTED_BY_HAND = 2


def stored_reference(row: sqlite3.Row) -> StoredReference:
    """A row with the user's correction, if it has one."""
    reading = _as_sent(row)
    if row["corrected_mg_dl"] is not None:
        reading = replace(reading, glucose_mg_dl=row["corrected_mg_dl"], range=ReferenceRange.IN)
    return StoredReference(row["id"], reading, bool(row["excluded"]))


class Merge:
    """One log's way into one calibration. `changed` has the time of each row that it touched."""

    def __init__(self, connection: sqlite3.Connection, run: int, log: ReferenceLog) -> None:
        self.added = 0
        self.changed: list[float] = []
        self._connection, self._run, self._sent = connection, run, set(log.readings)
        self._differing: list[sqlite3.Row] = []
        for reading in log.readings:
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
                if reading.kind == ReferenceKind.SENSOR:
                    self._differing.append(row)
            return
        epoch = reading.time.timestamp()
        new = {"round": self._run, "epoch": epoch, "time": reading.time.isoformat()}
        fields = new | {"kind": reading.kind} | value | identity
        marks = ", ".join("?" * len(fields))
        sql = f"INSERT INTO readings ({', '.join(fields)}) VALUES ({marks})"
        self._connection.execute(sql, list(fields.values()))
        self.added += 1
        self.changed.append(epoch)

    def _from_format_1(self, reading: Reference) -> list[sqlite3.Row]:
        """The rows without an identity that are this reading, the nearest in time first."""
        epoch = reading.time.timestamp()
        reach = _REDATED_WITHIN_S[reading.kind] if reading.record else 0
        where = "epoch BETWEEN ? AND ? AND +key IS NULL AND kind = ? AND NOT withdrawn"
        rows = self._rows(where, epoch - reach, epoch + reach, reading.kind)
        same = [
            row
            for row in rows
            if _same_value(row, reading)
            or (row["epoch"] == epoch and _as_sent(row) not in self._sent)
        ]
        return sorted(same, key=lambda row: abs(row["epoch"] - epoch))

    def _rows(self, where: str, *parameters: object) -> Sequence[sqlite3.Row]:
        sql = f"SELECT * FROM readings WHERE round = ? AND {where}"
        return self._connection.execute(sql, [self._run, *parameters]).fetchall()

    def _update(self, row: sqlite3.Row, **fields: object) -> None:
        differs = " OR ".join(f"{name} IS NOT :{name}" for name in fields)
        assignments = ", ".join(f"{name} = :{name}" for name in fields)
        sql = f"UPDATE readings SET {assignments} WHERE id = :id AND ({differs})"
        if self._connection.execute(sql, fields | {"id": row["id"]}).rowcount:
            self.changed.append(row["epoch"])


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
