"""Study files: one row per measurement."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike, locate
from glucopulse.sdk.files.covariates import read_covariates
from glucopulse.sdk.files.recordings.signals import check_rate
from glucopulse.sdk.files.tables.date_spellings import parse_stamp
from glucopulse.sdk.files.tables.glucose import GLUCOSE, UNIT, GlucoseColumn
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import (
    MEAL_TIME,
    SUBJECT,
    Header,
    Row,
    Table,
    find_header,
    read_labels,
    read_table,
    table_texts,
)
from glucopulse.sdk.files.tables.text import name_lines, quoted
from glucopulse.sdk.files.tables.time_zones import TimeReader, Zone, last_shown
from glucopulse.sdk.values.study import RowProblem, Study, StudyRow

_RECORDING = ("recordings?", "(recording|ppg|signal|data)? ?(file ?(name|path)?|path)|datei")
_GLUCOSE = [
    f"{name} ?{unit}" for unit in (UNIT, "") for name in (GLUCOSE, f"ref(erence)?( {GLUCOSE})?")
]
_RATE = "rate ?hz|(sampl(e|ing) ?)(rate|frequency)( ?hz)?|(rate|fs)( ?hz)?"
_PRESSURES = {"sbp": "sbp|systolic", "dbp": "dbp|diastolic"}
_POSSIBLE_MMHG = (20, 300)
_ONE_PERSON = "person"


def read_study(
    path: PathLike,
    *,
    tz: Zone = None,
    date_order: str | None = None,
    rate_hz: float | None = None,
    needs_references: bool = True,
    covariates: Sequence[str] = (),
) -> Study:
    """Read a study: a table with a row per measurement. The recordings themselves are not read.

    Args:
        path: The table.
        tz: The zone of times that name none. None is the computer's.
        date_order: `dmy` or `mdy`, for dates that could be either.
        rate_hz: Samples a second, for rows that give none.
        needs_references: False if rows need no glucose or class, since a source will supply them.
        covariates: Columns to keep with each row, besides those named `covariate_NAME`. Others are
            never read.

    Returns:
        Its usable `rows`, the `problems` of the others by line, and `notes`.

    Raises:
        InputError: The file cannot be read, is no study, or has no usable row.

    Examples:
        >>> from glucopulse.sdk.files import read_study
        >>> study = read_study("trial/study.csv")
        >>> len(study.rows), study.rows[0].subject, study.problems
        (12, 'virtual-0', ())
    """
    table = study_table(path)
    times = TimeReader(table.path.name, tz, date_order)
    reader = _RowReader(table, times, rate_hz, needs_references)
    facts = read_covariates(table, covariates)
    rows, problems = [], []
    for row in table.rows:
        try:
            rows.append(replace(reader.read(row), covariates=facts[row.line]))
        except InputError as error:
            problems.append(RowProblem(row.line, str(error)))
    if not rows:
        raise InputError(
            " ".join([f"No row of {table.path} can be used. {problems[0]}", *table.notes]),
            reason="no-usable-rows",
        )
    mark = table.header.find("emulated")
    emulated = any(row[mark].lower() in ("yes", "true", "1") for row in table.rows)
    notes = (*table.notes, *times.notes, *reader.notes())
    return Study(table.path, tuple(rows), tuple(problems), notes, emulated)


def is_study(path: PathLike) -> bool:
    """Whether a file's header is a study's. Anything that cannot be read is not.

    Args:
        path: The file.

    Examples:
        >>> from glucopulse.sdk.files import is_study
        >>> is_study("trial/study.csv"), is_study("pulse.csv")
        (True, False)
    """
    try:
        return find_header(table_texts(path), _recognise) is not None
    except InputError:
        return False


def study_table(path: PathLike) -> Table:
    """A study's cells as they stand."""
    return read_table(table_texts(path), _recognise, "a column named recording, as a study needs")


def _recognise(row: Row) -> Header | None:
    header = Header(row.cells)
    # A title such as "Recording, 14 March" has no second column that a study has.
    others = header.time_columns() or header.find(SUBJECT, _RATE, "class", *_GLUCOSE) is not None
    return header if others and header.find(*_RECORDING) is not None else None


class _RowReader:
    def __init__(
        self, table: Table, times: TimeReader, rate_hz: float | None, needs_references: bool
    ) -> None:
        self._table = table
        self._needs_references = needs_references
        self._ignored: dict[str, list[int]] = {}
        self._recording = table.only_column(*_RECORDING)
        self._subject = table.only_column("subject", SUBJECT)
        self._label = table.only_column("class", "class (label|name)")
        self._rate = table.only_column("rate hz", _RATE)
        self._pressures = {
            name: table.only_column(f"({pattern})( bp| (blood )?pressure)?( ?mm ?hg)?")
            for name, pattern in _PRESSURES.items()
        }
        column = table.only_column(*_GLUCOSE)
        if column is None and self._label is None and needs_references:
            raise InputError(
                f"{table.path} has no column glucose_mg_dl, glucose_mmol_l or class. Add one; "
                "calibrate can instead take the values from --references.",
                reason="missing-column",
            )
        self._glucose_column = column
        self._glucose = None if column is None else GlucoseColumn(table, column, table.rows)
        self._subjects = read_labels(table.rows, self._subject)
        self._labels = read_labels(table.rows, self._label)
        self._meters = read_labels(table.rows, table.only_column("meter( ?id)?"))
        self._sites = read_labels(table.rows, table.only_column("site( ?id)?"))
        if self._subject is None:
            table.notes.append(f"{table.path.name} has no subject column, so it is one person's.")
        self._default_rate_hz = self._checked_default(rate_hz)
        self._read_times(times)

    def _checked_default(self, rate_hz: float | None) -> float | None:
        if rate_hz is not None:
            check_rate(rate_hz)
            own = {_parse_rate(row[self._rate]) for row in self._table.rows}
            if None not in own and own != {rate_hz}:
                raise InputError(
                    f"{self._table.path} gives every recording a rate, and --rate {rate_hz:g} "
                    "contradicts it. Leave --rate out, or correct the column rate_hz.",
                    reason="rate-conflict",
                )
        return rate_hz

    def _read_times(self, times: TimeReader) -> None:
        table = self._table
        columns = table.header.time_columns()
        if len(columns) == 1 and table.header.keys[columns[0]] in ("day", "tag", "data"):
            columns = [c for c in columns if any(parse_stamp(row[c]) for row in table.rows)]
        self._meal = table.only_column(MEAL_TIME)
        meal_columns = [] if self._meal is None else [self._meal]
        cells = [table.time_cell(row, columns, row[self._subject]) for row in table.rows]
        meals = [table.time_cell(row, meal_columns, row.line) for row in table.rows]
        cells, meals = [c for c in cells if c.text], [c for c in meals if c.text]
        read = times.read(cells + meals, needs_clock=not self._needs_references)
        self._times = {cell.line: time for cell, time in zip(cells, read, strict=False)}
        self._meals = dict(zip((c.line for c in meals), read[len(cells) :], strict=True))

    def read(self, row: Row) -> StudyRow:
        self._table.check_width(row)
        recording = _locate(self._table.path.parent, row[self._recording])
        subject = _ONE_PERSON if self._subject is None else self._subjects[row.line]
        if not subject:
            raise InputError("The subject is missing.")
        time = self._times.get(row.line)
        if isinstance(time, InputError):
            raise time
        label = self._labels[row.line] or None
        glucose = None
        needs_value = self._needs_references and label is None
        if self._glucose and (row.given(self._glucose_column) or needs_value):
            glucose = self._glucose.mg_dl(row)
        elif needs_value:
            raise InputError("The class is missing.")
        sbp, dbp = (self._pressure(row, name) for name in _PRESSURES)
        rate_hz, meal_time = self._rate_hz(row), self._meal_time(row, time)
        where = self._meters[row.line] or None, self._sites[row.line] or None
        return StudyRow(
            row.line, recording, subject, time, glucose, label, rate_hz, meal_time, sbp, dbp, *where
        )

    def notes(self) -> list[str]:
        return [
            f"Ignored the unreadable or impossible {name} on {name_lines(lines)}."
            for name, lines in self._ignored.items()
        ]

    def _rate_hz(self, row: Row) -> float | None:
        if not (cell := row.given(self._rate)):
            return self._default_rate_hz
        if (rate_hz := _parse_rate(cell)) is None:
            raise InputError(f"The rate {quoted(cell)} is not a number.")
        return check_rate(rate_hz)

    def _pressure(self, row: Row, name: str) -> float | None:
        cell = row.given(self._pressures[name])
        value = parse_number(re.sub("(?i) ?mm ?hg$", "", cell))
        if value is not None and _POSSIBLE_MMHG[0] <= value <= _POSSIBLE_MMHG[1]:
            return value
        if cell:
            self._ignored.setdefault(name, []).append(row.line)
        return None

    def _meal_time(self, row: Row, time: datetime | None) -> datetime | None:
        meal = self._meals.get(row.line)
        if not isinstance(meal, InputError):
            return meal
        if time and (shown := last_shown(row[self._meal], time)):
            return shown
        self._ignored.setdefault("meal_time", []).append(row.line)
        return None


def _parse_rate(cell: str) -> float | None:
    text = re.sub("(?i) ?hz$", "", cell)
    rate_hz = parse_number(text)
    # No pulse is sampled at 2.175 Hz, so that mark groups thousands.
    if rate_hz and rate_hz < 10 and re.fullmatch(r"[1-9][.,]\d{3}", text):
        return round(rate_hz * 1000, 0)
    return rate_hz


def _locate(folder: Path, name: str) -> Path:
    """A recording, however Windows or macOS spelled its path."""
    if not name:
        raise InputError("The recording is missing.")
    try:
        if found := locate(folder, name):
            return found
    except OSError as error:
        raise InputError(f"{quoted(name)} cannot be read ({error.strerror}).") from error
    raise InputError(
        f"The recording {name} does not exist. Paths count from the study's folder.",
        reason="missing-file",
    )
