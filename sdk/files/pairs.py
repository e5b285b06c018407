"""Tables of reference values and the estimates made for them."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike
from glucopulse.sdk.files.tables.glucose import GLUCOSE, UNIT, GlucoseColumn
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import (
    MEAL_TIME,
    SUBJECT,
    Header,
    Row,
    Table,
    read_labels,
    read_table,
    table_texts,
)
from glucopulse.sdk.files.tables.time_zones import TimeReader, Zone, last_shown
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.study import RowProblem
from glucopulse.sdk.values.units import POSSIBLE_MG_DL, checked_mg_dl


def _patterns(*names: str) -> list[str]:
    return [
        f"({GLUCOSE} )?({name})( ?({GLUCOSE}|value))? ?{unit}"
        for name in names
        for unit in (UNIT, "")
    ]


_REFERENCE = _patterns("references?", "ref|referenz|true|truth|actual|y true")
_ESTIMATE = _patterns("estimate[sd]?", "est|estimation|predict(ed|ion)|pred|y pred")
_POSSIBLE_BPM = (20, 300)


@dataclass(frozen=True, eq=False)
class Pairs:
    """The usable pairs of a file. Each optional column is None if the file lacks it.

    Attributes:
        reference_mg_dl: The reference of each pair.
        estimate_mg_dl: Its estimate.
        subjects: Whose it is.
        times: When it was measured.
        problems: The lines that were left out, each with the reason.
        notes: What the reader skipped or assumed.
        lines: The line of the file that each pair is on.
        meal_times: When the last meal began. This and the next three have None for an empty cell.
        pulse_rates_bpm: The pulse rate.
        meters: Which meter took it.
        sites: Where it was taken.
    """

    reference_mg_dl: Floats
    estimate_mg_dl: Floats
    subjects: tuple[str, ...] | None = None
    times: tuple[datetime, ...] | None = None
    problems: tuple[RowProblem, ...] = ()
    notes: tuple[str, ...] = ()
    lines: tuple[int, ...] = ()
    meal_times: tuple[datetime | None, ...] | None = None
    pulse_rates_bpm: tuple[float | None, ...] | None = None
    meters: tuple[str | None, ...] | None = None
    sites: tuple[str | None, ...] | None = None


def read_pairs(path: PathLike, *, tz: Zone = None, date_order: str | None = None) -> Pairs:
    """Read estimates that were made elsewhere, with their references, for `evaluate_pairs`.

    Args:
        path: A table with the columns `reference_mg_dl` and `estimate_mg_dl`, or their `_mmol_l`
            forms.
        tz: The zone of times that name none, such as `Europe/Berlin`. None is the computer's.
        date_order: `dmy` or `mdy`, for dates that could be either.

    Raises:
        InputError: The file cannot be read, lacks those columns, or has no usable row.

    Examples:
        >>> from glucopulse.sdk.files import read_pairs, write_table
        >>> write_table("pairs.csv", ["reference_mg_dl", "estimate_mg_dl"], [[95, 104], [160, 148]])
        >>> read_pairs("pairs.csv").estimate_mg_dl.tolist()
        [104.0, 148.0]
    """
    wanted = "the columns reference_mg_dl and estimate_mg_dl (or _mmol_l)"
    table = read_table(table_texts(path), _recognise, wanted)
    columns = [table.only_column(*patterns) for patterns in (_REFERENCE, _ESTIMATE)]
    references, estimates = (GlucoseColumn(table, c, table.rows) for c in columns if c is not None)
    rows, values, problems = [], [], []
    for row in table.rows:
        try:
            table.check_width(row)
            values.append((references.mg_dl(row), _estimate(estimates, row)))
            rows.append(row)
        except InputError as error:
            problems.append(RowProblem(row.line, str(error)))
    if not rows:
        raise InputError(
            f"No row of {table.path} can be used. {problems[0]}", reason="no-usable-rows"
        )
    reference_mg_dl, estimate_mg_dl = np.array(values).T
    reader = TimeReader(table.path.name, tz, date_order)
    times, meal_times = _times(table, rows, reader)
    return Pairs(
        reference_mg_dl,
        estimate_mg_dl,
        _subjects(table, rows),
        times,
        tuple(problems),
        tuple(table.notes),
        tuple(row.line for row in rows),
        meal_times,
        _pulse_rates(table, rows),
        _labels(table, rows, "meter( ?id)?"),
        _labels(table, rows, "site( ?id)?"),
    )


def _recognise(row: Row) -> Header | None:
    header = Header(row.cells)
    return None if None in (header.find(*_REFERENCE), header.find(*_ESTIMATE)) else header


def _estimate(column: GlucoseColumn, row: Row) -> float:
    value, unit = column.number(row)
    # A wild estimate is still the model's answer, and leaving it out would flatter the model.
    if 0 <= value * unit.in_mg_dl <= 2 * POSSIBLE_MG_DL[1]:
        return value * unit.in_mg_dl
    return checked_mg_dl(value, unit)


def _subjects(table: Table, rows: list[Row]) -> tuple[str, ...] | None:
    names = tuple(read_labels(rows, table.only_column("subject", SUBJECT)).values())
    return names if any(names) else None


def _labels(table: Table, rows: list[Row], name: str) -> tuple[str | None, ...] | None:
    if (column := table.only_column(name)) is None:
        return None
    return tuple(label or None for label in read_labels(rows, column).values())


def _pulse_rates(table: Table, rows: list[Row]) -> tuple[float | None, ...] | None:
    if (column := table.only_column("((pulse|heart) ?rate|hr|pulse)( ?bpm)?")) is None:
        return None
    rates = (parse_number(row[column]) or 0 for row in rows)
    return tuple(rate if _POSSIBLE_BPM[0] <= rate <= _POSSIBLE_BPM[1] else None for rate in rates)


def _times(
    table: Table, rows: list[Row], reader: TimeReader
) -> tuple[tuple[datetime, ...] | None, tuple[datetime | None, ...] | None]:
    """The times if all are clear, and the meals'. The pairs can be scored without them."""
    if not (columns := table.header.time_columns()):
        return None, None
    meal = table.only_column(MEAL_TIME)
    cells = [table.time_cell(row, columns) for row in rows]
    meal_cells = [] if meal is None else [table.time_cell(row, [meal], row.line) for row in rows]
    times = []
    try:
        read = reader.read(cells + meal_cells, needs_clock=False)
        for row, time in zip(rows, read, strict=False):
            if isinstance(time, InputError):
                raise InputError(str(RowProblem(row.line, str(time))))
            times.append(time)
    except InputError as error:
        table.notes.append(f"The times were not used. {error}")
        return None, None
    table.notes.extend(reader.notes)
    meals = (
        found if isinstance(found, datetime) else last_shown(cell.text, time)
        for found, cell, time in zip(read[len(rows) :], meal_cells, times, strict=False)
    )
    return tuple(times), tuple(meals) or None
