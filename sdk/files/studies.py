"""Study files."""

import csv
from datetime import datetime
from os import PathLike
from pathlib import Path

from glucopulse.sdk.files.times import parse_zone
from glucopulse.sdk.study import RowProblem, Study, StudyRow
from glucopulse.sdk.units import MG_DL_PER_MMOL_L


def read_study(
    path: str | PathLike[str],
    *,
    tz: str | None = None,
    date_order: str | None = None,
    rate_hz: float | None = None,
    needs_references: bool = True,
) -> Study:
    """Read a study: one row per measurement."""
    path = Path(path)
    records = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))

    def number(text: str | None) -> float | None:
        return float(text) if text else None

    def time(text: str | None) -> datetime | None:
        parsed = datetime.fromisoformat(text) if text else None
        return parsed and parsed.replace(tzinfo=parsed.tzinfo or parse_zone(tz))

    rows, problems = [], []
    for line, r in enumerate(records, 2):
        if not (recording := path.parent / r["recording"]).is_file():
            problems.append(RowProblem(line, f"{r['recording']} does not exist."))
            continue
        mmol = number(r.get("glucose_mmol_l"))
        glucose = mmol * MG_DL_PER_MMOL_L if mmol else number(r.get("glucose_mg_dl"))
        rate = number(r.get("rate_hz")) or rate_hz
        extras = (time(r.get("meal_time")), number(r.get("sbp")), number(r.get("dbp")))
        when, label = time(r.get("time")), r.get("class")
        rows.append(
            StudyRow(line, recording, r.get("subject", ""), when, glucose, label, rate, *extras)
        )
    emulated = any(r.get("emulated") == "yes" for r in records)
    return Study(path, tuple(rows), tuple(problems), emulated=emulated)
