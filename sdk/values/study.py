"""A study: recordings, each with its person and its reference."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path


@dataclass(frozen=True)
class StudyRow:
    """One measurement. It names its recording, so that a study never holds raw signals.

    `covariates` lacks those that the row leaves empty. Each is all numbers or all text.
    """

    line: int
    recording: Path
    subject: str
    time: datetime | None = None
    glucose_mg_dl: float | None = None
    label: str | None = None
    rate_hz: float | None = None
    meal_time: datetime | None = None
    sbp: float | None = None
    dbp: float | None = None
    meter: str | None = None
    site: str | None = None
    covariates: Mapping[str, float | str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class RowProblem:
    """Why one line of a table was left out."""

    line: int
    message: str

    def __str__(self) -> str:
        return f"Line {self.line}: {self.message}"


@dataclass(frozen=True)
class Study:
    """The usable rows of a study file, the lines left out, and notes for the user."""

    path: Path
    rows: tuple[StudyRow, ...]
    problems: tuple[RowProblem, ...] = ()
    notes: tuple[str, ...] = ()
    emulated: bool = False
