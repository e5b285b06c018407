"""Raw recordings, references, profiles and estimates, by name.

Each method is one transaction: once it has returned, a kill or a power cut loses nothing.
"""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.calibration import stored as records
from glucopulse.calibration.database import Database
from glucopulse.calibration.estimator import Answer
from glucopulse.calibration.profile import Profile
from glucopulse.calibration.review import Review
from glucopulse.calibration.stored import CalibrationRun, Measurement, StoredReference
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.support.home import data_folder
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceRange
from glucopulse.sdk.values.recording import Recording

_MEASUREMENT = "SELECT id, fit, excluded, facts, shown, unscreened FROM measurements"
_OWN_RUNS = "round IN (SELECT id FROM rounds WHERE person = ?)"


class Store:
    """One SQLite file, by default `store.sqlite` in the data folder."""

    def __init__(self, path: Path | None = None) -> None:
        self._database = Database(path or data_folder() / "store.sqlite")
        self._query = self._database.query

    def names(self) -> list[str]:
        """Every name that has data."""
        return [row["name"] for row in self._query("SELECT name FROM people ORDER BY name")]

    def delete(self, name: str) -> None:
        """Erase everything under a name, for good."""
        self._change("DELETE FROM people WHERE name = ?", name)
        self._database.scrub()

    def preferences(self, name: str) -> dict[str, Any]:
        """The choices kept under a name."""
        rows = self._query("SELECT preferences FROM people WHERE name = ?", name)
        return dict(json.loads(rows[0][0])) if rows else {}

    def set_preferences(self, name: str, changes: dict[str, Any]) -> None:
        """Change some choices and keep the rest."""
        with self._database.transaction() as connection:
            _add_person(connection, name)
            kept = connection.execute("SELECT preferences FROM people WHERE name = ?", [name])
            merged = records.to_json(json.loads(kept.fetchone()[0]) | changes)
            connection.execute("UPDATE people SET preferences = ? WHERE name = ?", [merged, name])

    def add_run(
        self, name: str, method: Method, valid_days: float, start_from: Profile | None
    ) -> None:
        """Begin a calibration. Earlier ones are kept."""
        plan = {"method_name": method.name, "settings": method.settings, "valid_days": valid_days}
        with self._database.transaction() as connection:
            _add_person(connection, name)
            connection.execute(
                "INSERT INTO rounds (person, plan, start_from) VALUES (?, ?, ?)",
                [name, records.to_json(plan), start_from.to_bytes() if start_from else None],
            )

    def runs(self, name: str) -> list[CalibrationRun]:
        """Every calibration under a name, oldest first."""
        rows = self._query("SELECT id, plan, fits FROM rounds WHERE person = ? ORDER BY id", name)
        return [
            CalibrationRun(row["id"], fits=row["fits"], **json.loads(row["plan"])) for row in rows
        ]

    def start_from(self, run: CalibrationRun) -> Profile | None:
        """The population model that a calibration starts from."""
        (content,) = self._query("SELECT start_from FROM rounds WHERE id = ?", run.id)[0]
        return Profile.from_bytes(content, "The stored population model") if content else None

    def save_profile(self, run: CalibrationRun, profile: Profile) -> None:
        """Put a new fit in the place of the last."""
        sql = "UPDATE rounds SET profile = ?, fits = fits + 1, review = NULL WHERE id = ?"
        self._change(sql, profile.to_bytes(), run.id)

    def profile(self, run: CalibrationRun) -> Profile:
        """A calibration's latest fit, as it was made."""
        (content,) = self._query("SELECT profile FROM rounds WHERE id = ?", run.id)[0]
        return Profile.from_bytes(content, "The stored profile")

    @contextmanager
    def reviewing(self, run: CalibrationRun) -> Iterator[Callable[[Review], None]]:
        """Gives a way to save a review, and holds off writers so that none is saved stale."""
        with self._database.transaction() as connection:

            def save(review: Review) -> None:
                kept = {"withdrawn": review.withdrawn, "firmware": review.cleared_firmware}
                sql = "UPDATE rounds SET review = ? WHERE id = ? AND fits = ?"
                connection.execute(sql, [records.to_json(kept), run.id, run.fits])

            yield save

    def reviewed(self, run: CalibrationRun, profile: Profile) -> Profile:
        """The profile with its latest review."""
        (review,) = self._query("SELECT review FROM rounds WHERE id = ?", run.id)[0]
        return profile.reviewed(**json.loads(review)) if review else profile

    def add_measurement(
        self,
        run: CalibrationRun,
        recording: Recording,
        about: Example,
        problem: str | None,
        answer: Answer | None = None,
    ) -> Measurement:
        """Keep a recording, with the features in `about` and any estimate made from it."""
        row = {
            "round": run.id,
            "fit": run.fits,
            "digest": _digest(recording),
            "facts": records.facts_json(recording, about, problem),
            "shown": records.estimate_json(answer.shown if answer else None),
            "unscreened": records.estimate_json(answer.unscreened if answer else None),
            "feature_version": run.method.feature_version,
            "features": records.packed(about.features) if about.features else None,
            "samples": records.packed({"values": recording.values}),
        }
        sql = f"INSERT INTO measurements ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
        number = self._change(sql, *row.values()).lastrowid
        return _measurement(self._query(f"{_MEASUREMENT} WHERE id = ?", number)[0])

    def same_samples(self, run: CalibrationRun, recording: Recording) -> list[Measurement]:
        """A calibration's measurements that hold exactly these samples."""
        sql = f"{_MEASUREMENT} WHERE round = ? AND digest = ? ORDER BY id"
        return [_measurement(row) for row in self._query(sql, run.id, _digest(recording))]

    def measurements(self, run: CalibrationRun, limit: int = -1) -> list[Measurement]:
        """A calibration's measurements, in the order of their arrival."""
        sql = f"{_MEASUREMENT} WHERE round = ? ORDER BY id LIMIT ?"
        return [_measurement(row) for row in self._query(sql, run.id, limit)]

    def recording(self, measurement: Measurement) -> Recording:
        """A measurement's raw samples."""
        (content,) = self._query("SELECT samples FROM measurements WHERE id = ?", measurement.id)[0]
        return replace(measurement.header, values=records.unpacked(content)["values"])

    def features(self, measurement: Measurement, method: Method) -> Arrays | None:
        """A measurement's features, unless the method has changed since they were taken."""
        sql = "SELECT features FROM measurements WHERE id = ? AND feature_version = ?"
        rows = self._query(sql, measurement.id, method.feature_version)
        return records.unpacked(rows[0][0]) if rows and rows[0][0] else None

    def exclude_measurement(self, name: str, number: int, excluded: bool) -> None:
        """Leave a measurement out of fits and checks, or take it back in."""
        sql = f"UPDATE measurements SET excluded = ? WHERE id = ? AND {_OWN_RUNS}"
        _require(self._change(sql, excluded, number, name), f"measurement {number}")

    def add_references(self, run: CalibrationRun, readings: Iterable[Reference]) -> int:
        """Keep the readings that are new, and count them. A corrected one stays corrected."""
        rows = [
            (run.id, r.time.timestamp(), r.time.isoformat(), r.kind, r.range, r.glucose_mg_dl)
            for r in readings
        ]
        sql = "INSERT OR IGNORE INTO readings (round, epoch, time, kind, range, glucose_mg_dl)"
        with self._database.transaction() as connection:
            return connection.executemany(f"{sql} VALUES (?, ?, ?, ?, ?, ?)", rows).rowcount

    def references(self, run: CalibrationRun) -> list[StoredReference]:
        """A calibration's readings, oldest first."""
        rows = self._query("SELECT * FROM readings WHERE round = ? ORDER BY epoch", run.id)
        return [_reference(row) for row in rows]

    def correct_reference(self, name: str, number: int, glucose_mg_dl: float) -> None:
        """Replace a mistyped value."""
        sql = f"UPDATE readings SET glucose_mg_dl = ?, range = 'in' WHERE id = ? AND {_OWN_RUNS}"
        _require(self._change(sql, glucose_mg_dl, number, name), f"reference {number}")

    def exclude_reference(self, name: str, number: int, excluded: bool) -> None:
        """Leave a reference out of fits and checks, or take it back in."""
        sql = f"UPDATE readings SET excluded = ? WHERE id = ? AND {_OWN_RUNS}"
        _require(self._change(sql, excluded, number, name), f"reference {number}")

    def _change(self, sql: str, *parameters: object) -> sqlite3.Cursor:
        with self._database.transaction() as connection:
            return connection.execute(sql, parameters)


def _add_person(connection: sqlite3.Connection, name: str) -> None:
    connection.execute("INSERT OR IGNORE INTO people (name) VALUES (?)", [name])


def _require(cursor: sqlite3.Cursor, what: str) -> None:
    if not cursor.rowcount:
        raise InputError(f"This profile has no {what}. List them and try again.")


def _digest(recording: Recording) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(recording.values).tobytes()).digest()


def _measurement(row: sqlite3.Row) -> Measurement:
    return Measurement(
        row["id"],
        excluded=bool(row["excluded"]),
        fit=row["fit"],
        shown=records.estimate_from(row["shown"]),
        unscreened=records.estimate_from(row["unscreened"]),
        **records.facts_from(row["facts"]),
    )


def _reference(row: sqlite3.Row) -> StoredReference:
    time, kind = datetime.fromisoformat(row["time"]), ReferenceKind(row["kind"])
    reading = Reference(time, row["glucose_mg_dl"], kind, ReferenceRange(row["range"]))
    return StoredReference(row["id"], reading, bool(row["excluded"]))
