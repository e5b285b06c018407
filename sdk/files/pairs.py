"""Tables of references and estimates."""

import csv
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np

from glucopulse.sdk.arrays import Floats
from glucopulse.sdk.study import RowProblem
from glucopulse.sdk.units import MG_DL_PER_MMOL_L


@dataclass(frozen=True, eq=False)
class Pairs:
    """The usable pairs of a file. `subjects` and `times` are None without such a column."""

    reference_mg_dl: Floats
    estimate_mg_dl: Floats
    subjects: tuple[str, ...] | None = None
    times: tuple[datetime, ...] | None = None
    problems: tuple[RowProblem, ...] = ()
    notes: tuple[str, ...] = ()
    lines: tuple[int, ...] = ()


def read_pairs(
    path: str | PathLike[str], *, tz: str | None = None, date_order: str | None = None
) -> Pairs:
    """Read columns `reference_mg_dl` and `estimate_mg_dl`, or their `_mmol_l` forms."""
    rows = list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))

    def column(name: str) -> Floats:
        if f"{name}_mg_dl" in rows[0]:
            return np.array([float(row[f"{name}_mg_dl"]) for row in rows])
        return np.array([float(row[f"{name}_mmol_l"]) * MG_DL_PER_MMOL_L for row in rows])

    subjects = tuple(row["subject"] for row in rows) if "subject" in rows[0] else None
    times = tuple(datetime.fromisoformat(r["time"]) for r in rows) if "time" in rows[0] else None
    lines = tuple(range(2, len(rows) + 2))
    return Pairs(column("reference"), column("estimate"), subjects, times, lines=lines)
