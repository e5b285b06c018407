"""The SQLite file: its transactions, its migration and its backups."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from glucopulse.calibration.schema import MIGRATIONS
from glucopulse.sdk.errors import InputError

_APPLICATION_ID = 0x474C5550  # "GLUP"
_BUSY_TIMEOUT_S = 30
_log = logging.getLogger(__name__)


class Database:
    """Opens a connection per transaction, so that any thread or process may use the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _explained(path):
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

    def erase(self, sql: str, *parameters: object) -> None:
        """Run a DELETE, and leave no trace of its rows in the file, its log or its backups."""
        # Backups first: after a kill the rows are still in sight, to be deleted again.
        for backup in map(self._backup, range(1, len(MIGRATIONS))):
            _remove(_unfinished(backup))
            try:
                if backup.exists():
                    self._erase(backup, sql, parameters)
            except InputError:
                _remove(backup)
        self._erase(self.path, sql, parameters)

    def _erase(self, path: Path, sql: str, parameters: tuple[object, ...]) -> None:
        with self._connection(path) as connection:
            connection.execute("PRAGMA secure_delete = ON")
            connection.execute(sql, parameters)
            connection.execute("VACUUM")
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextmanager
    def _connection(self, path: Path | None = None) -> Iterator[sqlite3.Connection]:
        with _explained(self.path):
            opened = sqlite3.connect(
                path or self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None
            )
            with closing(opened) as connection:
                connection.row_factory = sqlite3.Row
                connection.execute("PRAGMA foreign_keys = ON")
                connection.execute("PRAGMA synchronous = FULL")
                yield connection

    def _backup(self, version: int) -> Path:
        return self.path.with_name(f"{self.path.name}.format-{version}.backup")

    def _back_up(self, version: int) -> None:
        """Copy the file while the caller holds off writers. A backup is whole, or not there."""
        backup = self._backup(version)
        _remove(unfinished := _unfinished(backup))
        unfinished.touch(mode=0o600)
        try:
            with self._connection() as source, self._connection(unfinished) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            unfinished.replace(backup)
        finally:
            _remove(unfinished)  # Or it would keep the last of a full disk.
        _log.info("Kept a backup of the store in format %d", version)

    def _migrate(self, connection: sqlite3.Connection) -> None:
        (owner,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if tables and owner != _APPLICATION_ID:
            raise sqlite3.DatabaseError("another program's database")
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self.path} was written by a newer glucopulse. Upgrade to open it.",
                reason="newer-format",
            )
        if 0 < version < len(MIGRATIONS):
            self._back_up(version)
        for number, statements in enumerate(MIGRATIONS[version:], version + 1):
            for statement in statements:
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {number}")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, OSError) as error:
        raise InputError(
            f"Cannot use the store {path} ({error}). Check the disk's space and "
            "permissions; if the file is damaged, restore it or move it aside.",
            reason="bad-store",
        ) from error


def _unfinished(backup: Path) -> Path:
    return backup.with_suffix(".unfinished")


def _remove(path: Path) -> None:
    for ending in ("-journal", "-wal", "-shm", ""):
        path.with_name(path.name + ending).unlink(missing_ok=True)
