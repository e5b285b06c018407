"""Writing recordings and tables."""

import csv
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TextIO

from glucopulse.sdk.recording import Recording


def write_table(
    target: str | PathLike[str] | TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a CSV table."""
    if isinstance(target, str | PathLike):
        with Path(target).open("w", newline="", encoding="utf-8") as stream:
            write_table(stream, header, rows)
    else:
        csv.writer(target, lineterminator="\n").writerows([header, *rows])


def write_recording(recording: Recording, path: str | PathLike[str]) -> None:
    """Write `time_s` and then the channels, a lost sample as an empty cell."""
    rows = (
        [i / recording.rate_hz, *("" if v != v else int(v) if v.is_integer() else v for v in row)]
        for i, row in enumerate(recording.values.tolist())
    )
    write_table(path, ["time_s", *(c.name for c in recording.channels)], rows)
