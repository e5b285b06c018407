"""The SQLite file: its schema, its version and its transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from glucopulse.sdk.errors import InputError

_APPLICATION_ID = 0x474C5550  # "GLUP"
_BUSY_TIMEOUT_S = 30

# One entry per schema version. A released entry is never edited: add the next instead.
# A row of `rounds` is a `CalibrationRun`.
_MIGRATIONS = (
    (
        """CREATE TABLE people (
            name TEXT PRIMARY KEY,
            preferences TEXT NOT NULL DEFAULT '{}'
        )""",
        """CREATE TABLE rounds (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            person TEXT NOT NULL REFERENCES people ON DELETE CASCADE,
            plan TEXT NOT NULL,
            start_from BLOB,
            profile BLOB,
            fits INTEGER NOT NULL DEFAULT 0,
            review TEXT
        )""",
        """CREATE TABLE measurements (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            round INTEGER NOT NULL REFERENCES rounds ON DELETE CASCADE,
            fit INTEGER NOT NULL,
            digest BLOB NOT NULL,
            excluded INTEGER NOT NULL DEFAULT 0,
            facts TEXT NOT NULL,
            shown TEXT,
            unscreened TEXT,
            feature_version INTEGER,
            features BLOB,
            samples BLOB NOT NULL
        )""",
        "CREATE INDEX measurements_by_round ON measurements (round, digest)",
        """CREATE TABLE readings (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            round INTEGER NOT NULL REFERENCES rounds ON DELETE CASCADE,
            epoch REAL NOT NULL,
            time TEXT NOT NULL,
            kind TEXT NOT NULL,
            range TEXT NOT NULL,
            glucose_mg_dl REAL,
            excluded INTEGER NOT NULL DEFAULT 0,
            UNIQUE (round, epoch, kind)
        )""",
    ),
)


class Database:
    """Opens a connection per transaction, so that any thread or process may use the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.touch(mode=0o600)
        with self.transaction() as connection:
            self._migrate(connection)
        with self._connection() as connection:
            connection.execute("PRAGMA journal_mode = WAL")

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on the disk by the time it returns."""
        with self._connection() as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def query(self, sql: str, *parameters: object) -> list[sqlite3.Row]:
        """The rows that one SELECT gives."""
        with self._connection() as connection:
            return connection.execute(sql, parameters).fetchall()

    def scrub(self) -> None:
        """Leave no trace of deleted rows in the file or its log."""
        with self._connection() as connection:
            connection.execute("VACUUM")
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            opened = sqlite3.connect(self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)
            with closing(opened) as connection:
                connection.row_factory = sqlite3.Row
                connection.execute("PRAGMA foreign_keys = ON")
                connection.execute("PRAGMA synchronous = FULL")
                yield connection
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"Cannot use the store {self.path} ({error}). Check the disk's space and "
                "permissions; if the file is damaged, restore it or move it aside.",
                reason="bad-store",
            ) from error

    def _migrate(self, connection: sqlite3.Connection) -> None:
        (owner,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if tables and owner != _APPLICATION_ID:
            raise sqlite3.DatabaseError("another program's database")
        if version > len(_MIGRATIONS):
            raise InputError(
                f"{self.path} was written by a newer glucopulse. Upgrade to open it.",
                reason="newer-format",
            )
        for number, statements in enumerate(_MIGRATIONS[version:], version + 1):
            for statement in statements:
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {number}")
