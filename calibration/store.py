"""Raw recordings, references, profiles and estimates, by name.

Each method is one transaction: once it has returned, a kill or a power cut loses nothing.
"""

import hashlib
import json
import math
import sqlite3
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.calibration import stored as records
from glucopulse.calibration.database import Database
from glucopulse.calibration.estimator import Answer
from glucopulse.calibration.pairing import REACH
from glucopulse.calibration.profile import Profile
from glucopulse.calibration.reference_rows import Merge, copies_of, stored_reference
from glucopulse.calibration.schema import MEASURED_AT
from glucopulse.calibration.stored import CalibrationRun, Measurement, StoredReference
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.support.home import data_folder
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.events import Reference, ReferenceLog
from glucopulse.sdk.values.recording import Recording

_MEASUREMENT = "SELECT id, fit, excluded, facts, shown, unscreened FROM measurements"
_OWN_RUNS = "round IN (SELECT id FROM rounds WHERE person = ?)"


class Store:
    """The SQLite file that calibrations are kept in. Of its methods only `names` is public.

    Args:
        path: The file, which is made if need be. None is `store.sqlite` in the data folder.

    Raises:
        InputError: It cannot be opened, is damaged, or is from a newer release.

    Examples:
        >>> from glucopulse.calibration import Calibration, Store
        >>> store = Store("lab.sqlite")
        >>> Calibration("volunteer-1", store).set_preferences(unit="mmol/L")
        >>> store.names()
        ['volunteer-1']
    """

    def __init__(self, path: Path | str | None = None) -> None:
        self.path = Path(path or data_folder() / "store.sqlite")
        self._database = Database(self.path)
        self._query = self._database.query

    def names(self) -> list[str]:
        """Every name that has data."""
        return [row["name"] for row in self._query("SELECT name FROM people ORDER BY name")]

    def delete(self, name: str) -> None:
        """Erase everything under a name for good, from backups too."""
        self._database.erase("DELETE FROM people WHERE name = ?", name)

    def revision(self, name: str) -> int:
        """A number that rises whenever a profile, measurement or reference under a name changes."""
        rows = self._query("SELECT revision FROM people WHERE name = ?", name)
        return int(rows[0][0]) if rows else 0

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
        with self._database.transaction() as connection:
            connection.execute(sql, [profile.to_bytes(), run.id])
            _changed(connection, run.id, -math.inf)

    def amend_profile(self, run: CalibrationRun, profile: Profile) -> None:
        """Keep new findings about the same fit."""
        sql = "UPDATE rounds SET profile = ? WHERE id = ? AND fits = ?"
        self._change(sql, profile.to_bytes(), run.id, run.fits)

    def profile(self, run: CalibrationRun) -> Profile:
        """A calibration's latest fit, as it was made."""
        (content,) = self._query("SELECT profile FROM rounds WHERE id = ?", run.id)[0]
        return Profile.from_bytes(content, "The stored profile")

    def former_withdrawal(self, run: CalibrationRun) -> str | None:
        """A withdrawal made by release 0.1.0. It stands until a refit or a mended mistake."""
        (review,) = self._query("SELECT review FROM rounds WHERE id = ?", run.id)[0]
        withdrawn: str | None = json.loads(review)["withdrawn"] if review else None
        return withdrawn

    def settled_review(self, name: str, revision: int) -> tuple[float, str] | None:
        """The time up to which a review was kept, and that review, if nothing has upset it."""
        sql = "SELECT settled_until, settled FROM people WHERE name = ? AND revision = ?"
        rows = self._query(f"{sql} AND settled IS NOT NULL", name, revision)
        return (rows[0][0], rows[0][1]) if rows else None

    def settle_review(self, name: str, revision: int, until: datetime, review: str) -> None:
        """Keep a review up to a time, unless the data have changed since it read them."""
        sql = "UPDATE people SET settled_until = ?, settled = ? WHERE name = ? AND revision = ?"
        self._change(sql, until.timestamp(), review, name, revision)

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
        with self._database.transaction() as connection:
            number = connection.execute(sql, list(row.values())).lastrowid
            _changed(connection, run.id, about.time.timestamp() if about.time else math.inf)
        return _measurement(self._query(f"{_MEASUREMENT} WHERE id = ?", number)[0])

    def amend_shown(self, measurement: Measurement, shown: Estimate) -> None:
        """Record that something else was shown for a measurement after all."""
        with self._database.transaction() as connection:
            sql = "UPDATE measurements SET shown = ? WHERE id = ?"
            connection.execute(sql, [records.estimate_json(shown), measurement.id])
            # The review reads from it whether the pulse is unclaimed.
            epoch = measurement.time.timestamp() if measurement.time else math.inf
            sql = "SELECT round FROM measurements WHERE id = ?"
            for (run,) in connection.execute(sql, [measurement.id]).fetchall():
                _changed(connection, run, epoch)

    def same_samples(self, run: CalibrationRun, recording: Recording) -> list[Measurement]:
        """A calibration's measurements that hold exactly these samples."""
        sql = f"{_MEASUREMENT} WHERE round = ? AND digest = ? ORDER BY id"
        return [_measurement(row) for row in self._query(sql, run.id, _digest(recording))]

    def measurements(
        self, run: CalibrationRun, limit: int = -1, after: datetime | None = None
    ) -> list[Measurement]:
        """A calibration's measurements, or those from a time on, in the order of their arrival."""
        if after is None:
            rows = self._query(f"{_MEASUREMENT} WHERE round = ? ORDER BY id LIMIT ?", run.id, limit)
        else:
            sql = f"{_MEASUREMENT} WHERE round = ? AND {MEASURED_AT} >= julianday(?) ORDER BY +id"
            rows = self._query(sql, run.id, after.isoformat())
        return [_measurement(row) for row in rows]

    def last_estimated(self, name: str, count: int) -> list[Measurement]:
        """The newest measurements under a name that an estimate was asked for, oldest first."""
        sql = f"{_MEASUREMENT} WHERE round = ? AND shown IS NOT NULL ORDER BY id DESC LIMIT ?"
        rows: list[sqlite3.Row] = []
        for run in reversed(self.runs(name)):
            if len(rows) < count:
                rows += self._query(sql, run.id, count - len(rows))
        return [_measurement(row) for row in reversed(rows)]

    def measurement(self, name: str, number: int) -> Measurement:
        """One measurement, of any calibration under a name."""
        rows = self._query(f"{_MEASUREMENT} WHERE id = ? AND {_OWN_RUNS}", number, name)
        return _measurement(_only(rows, f"measurement {number}"))

    def last_measured(self, run: CalibrationRun) -> datetime | None:
        """The latest time among a calibration's measurements."""
        sql = f"{_MEASUREMENT} WHERE round = ? ORDER BY {MEASURED_AT} DESC LIMIT 1"
        return next((_measurement(row).time for row in self._query(sql, run.id)), None)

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
        self._mend(name, "measurements", f"measurement {number}", number, excluded=excluded)

    def add_references(
        self, run: CalibrationRun, readings: Iterable[Reference] | ReferenceLog
    ) -> int:
        """Keep new readings and count them. Revise known ones, and withdraw those a log deleted."""
        log = readings if isinstance(readings, ReferenceLog) else ReferenceLog(tuple(readings))
        with self._database.transaction() as connection:
            merge = Merge(connection, run.id, log)
            if merge.changed:
                _changed(connection, run.id, min(merge.changed))
        return merge.added

    def references(
        self, run: CalibrationRun, after: datetime | None = None, before: datetime | None = None
    ) -> list[StoredReference]:
        """A calibration's readings, oldest first, without those that their source withdrew."""
        sql = "SELECT * FROM readings WHERE round = ? AND epoch BETWEEN ? AND ? AND NOT withdrawn"
        span = after.timestamp() if after else -math.inf, before.timestamp() if before else math.inf
        rows = self._query(f"{sql} ORDER BY epoch, id", run.id, *span)
        return [stored_reference(row) for row in rows]

    def correct_reference(self, name: str, number: int, glucose_mg_dl: float) -> None:
        """Replace a mistyped value, whatever its source says from now on."""
        self._mend(name, "readings", f"reference {number}", number, corrected_mg_dl=glucose_mg_dl)

    def exclude_reference(self, name: str, number: int, excluded: bool) -> None:
        """Leave a reference out of fits and checks, or take it back in."""
        self._mend(name, "readings", f"reference {number}", number, excluded=excluded)

    def add_meal(self, name: str, start: datetime) -> None:
        """Keep the start of a meal."""
        with self._database.transaction() as connection:
            _add_person(connection, name)
            sql = "INSERT OR IGNORE INTO meals VALUES (?, ?, ?)"
            connection.execute(sql, [name, start.timestamp(), start.isoformat()])

    def remove_meal(self, name: str, start: datetime) -> None:
        """Forget a meal."""
        self._change("DELETE FROM meals WHERE person = ? AND epoch = ?", name, start.timestamp())

    def meals(self, name: str, after: datetime | None = None) -> list[datetime]:
        """The starts of the meals under a name, oldest first."""
        sql = "SELECT time FROM meals WHERE person = ? AND epoch >= ? ORDER BY epoch"
        rows = self._query(sql, name, after.timestamp() if after else -math.inf)
        return [datetime.fromisoformat(row[0]) for row in rows]

    def _mend(self, name: str, table: str, what: str, number: int, **change: object) -> None:
        ((column, value),) = change.items()
        with self._database.transaction() as connection:
            sql = f"SELECT round FROM {table} WHERE id = ? AND {_OWN_RUNS}"
            (run,) = _only(connection.execute(sql, [number, name]).fetchall(), what)
            for each in copies_of(connection, number) if table == "readings" else [number]:
                connection.execute(f"UPDATE {table} SET {column} = ? WHERE id = ?", [value, each])
            connection.execute("UPDATE rounds SET review = NULL WHERE person = ?", [name])
            _changed(connection, run, -math.inf)

    def _change(self, sql: str, *parameters: object) -> None:
        with self._database.transaction() as connection:
            connection.execute(sql, parameters)


def _add_person(connection: sqlite3.Connection, name: str) -> None:
    connection.execute("INSERT OR IGNORE INTO people (name) VALUES (?)", [name])


def _changed(connection: sqlite3.Connection, run: int, epoch: float) -> None:
    """Count a change to what happened at a time, and drop a kept review that it could upset."""
    connection.execute(
        "UPDATE people SET revision = revision + 1, "
        "settled = CASE WHEN settled_until < ? THEN settled END "
        "WHERE name = (SELECT person FROM rounds WHERE id = ?)",
        [epoch - REACH.total_seconds(), run],
    )


def _only(rows: list[sqlite3.Row], what: str) -> sqlite3.Row:
    if not rows:
        raise InputError(f"This profile has no {what}. List them and try again.")
    return rows[0]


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
