"""Telling a finished study from what has yet to be assembled, and reading it with its faults."""

import csv
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from glucopulse.calibration.assembly.building import FAULTS_FILE
from glucopulse.calibration.assembly.finding import is_bundle
from glucopulse.calibration.assembly.parts import Fault
from glucopulse.sdk.files import read_study
from glucopulse.sdk.files.tables.table import table_texts
from glucopulse.sdk.values.study import Study


def study_file(sources: Sequence[Path]) -> Path | None:
    """The one study file that these are, or None. An export's folder is none: it holds a name."""
    if len(sources) != 1 or is_bundle(source := sources[0]):
        return None
    if not source.is_dir():
        return source
    is_study = (source / "study.csv").is_file() and not (source / "estimates.csv").exists()
    return source / "study.csv" if is_study else None


def read_assembled(path: Path, **arguments: Any) -> Study:
    """As `read_study`, with the faults that were found in assembling it among the notes."""
    study, listed = read_study(path, **arguments), path.with_name(FAULTS_FILE)
    if path.name != "study.csv" or not (listed.is_file() and listed.stat().st_size):
        return study
    with table_texts(listed)[0].open() as stream:
        rows = [row for row in csv.reader(stream) if len(row) == 3]
    # An evaluation judges the design itself, on the rows that it could use.
    faults = [
        Fault(kind, message, (codes,) * bool(codes))
        for kind, codes, message in rows[1:]
        if rows[0] == ["kind", "participants", "message"] and (codes or kind != "design")
    ]
    return replace(study, notes=(*study.notes, *(f"When assembled: {f}" for f in faults)))
