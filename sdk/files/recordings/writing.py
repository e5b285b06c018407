"""Writing recordings and tables. A file is replaced only once the new one is whole."""

import csv
import math
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike
from glucopulse.sdk.files.recordings.sidecar import describe, sidecar_path
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.recording import Recording

_BLOCK_ROWS = 2**15
_EDF_BITS = {".edf": 16, ".bdf": 24}
_READ_ONLY = (
    ".acq",
    ".bin",
    ".hea",
    ".json",
    ".mat",
    ".npy",
    ".xdf",
    ".xlsx",
    ".xls",
    ".gz",
    ".zip",
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LARGEST_EXACT = 2**53


def write_table(
    target: PathLike | TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front.

    Args:
        target: A path, or an open text file.
        header: The names of the columns.
        rows: The cells of each row.

    Raises:
        InputError: The path cannot be written.

    Examples:
        >>> import sys
        >>> from glucopulse.sdk.files import write_table
        >>> write_table(sys.stdout, ["note", "change"], [["=1+1", -4]])
        note,change
        '=1+1,-4
    """
    if isinstance(target, str | os.PathLike):
        with (
            replacing(Path(target)) as file,
            file.open("w", newline="", encoding="utf-8") as stream,
        ):
            write_table(stream, header, rows)
        return
    writer = csv.writer(target, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def write_recording(recording: Recording, path: PathLike) -> tuple[str, ...]:
    """Write a recording as CSV, EDF+ or BDF+.

    CSV has `time_s` and then the channels, values unchanged, a lost sample as an empty cell. The
    start, the meter and the channels' kinds go into `NAME.json` beside the file.

    Args:
        recording: What to write.
        path: Where. Its ending chooses the format.

    Returns:
        Notes on what had to be rounded.

    Raises:
        InputError: The ending is that of a format that cannot be written, or the path cannot be.

    Examples:
        >>> from glucopulse.sdk.files import read_recording, write_recording
        >>> notes = write_recording(read_recording("pulse.csv").cut(0, 500), "start.csv")
        >>> read_recording("start.csv").duration_s
        5.0
    """
    target, notes = _checked_ending(Path(path)), []
    with replacing(target) as file:
        if bits := _EDF_BITS.get(target.suffix.lower()):
            from glucopulse.sdk.files.recordings.formats.edf import write_edf

            notes = write_edf(recording, file, bits=bits)
        else:
            _write_csv(recording, file)
    if target.is_file():
        with replacing(sidecar_path(target)) as file:
            file.write_text(describe(recording, target), encoding="utf-8")
    return tuple(notes)


def check_writable(path: PathLike) -> None:
    """Refuse a place where `write_recording` would fail, before anything is recorded for it."""
    target = _checked_ending(Path(path))
    with _writing(target):
        if target.is_dir() or target.is_file():
            target.open("a").close()
        if target.is_file() or not target.exists():
            trial = _temporary(target)
            trial.touch()
            trial.unlink()


def _checked_ending(path: Path) -> Path:
    if path.suffix.lower() in _READ_ONLY:
        raise InputError(f"Recordings cannot be written as {path.suffix}. Use .csv, .edf or .bdf.")
    return path


def _temporary(path: Path) -> Path:
    return path.resolve().with_name(f".{secrets.token_hex(6)}.part")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Name a file in a folder that exists, "
            "has room and may be written to.",
            reason="cannot-write",
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write, which becomes `path` only once it is complete."""
    with _writing(path):
        if path.exists() and not path.is_file():  # A pipe or device must stay what it is.
            yield path
            return
        temporary = _temporary(path)
        try:
            yield temporary
            temporary.replace(path.resolve())
        finally:
            temporary.unlink(missing_ok=True)


def _write_csv(recording: Recording, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        write_table(stream, ["time_s", *(channel.name for channel in recording.channels)], [])
        for first in range(0, len(recording.values), _BLOCK_ROWS):
            block = recording.values[first : first + _BLOCK_ROWS]
            times = np.arange(first, first + len(block)) / recording.rate_hz
            columns = [map(repr, times.tolist()), *map(_column, block.T)]
            stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _column(values: Floats) -> Iterable[str]:
    if (np.abs(values) < _LARGEST_EXACT).all() and (values == np.round(values)).all():
        return map(str, values.astype(np.int64).tolist())
    return map(_number, values.tolist())


def _number(value: float) -> str:
    return repr(value).removesuffix(".0") if math.isfinite(value) else ""


def _cell(value: object) -> object:
    if isinstance(value, float):
        return _number(float(value))
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str | os.PathLike) and str(value).startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
