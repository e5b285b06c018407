"""Tables of reference values and the estimates made for them."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike
from glucopulse.sdk.files.tables.glucose import GLUCOSE, UNIT, GlucoseColumn
from glucopulse.sdk.files.tables.table import (
    SUBJECT,
    Header,
    Row,
    Table,
    read_labels,
    read_table,
    table_texts,
)
from glucopulse.sdk.files.tables.time_zones import TimeReader, Zone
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


@dataclass(frozen=True, eq=False)
class Pairs:
    """The usable pairs of a file, and their `lines`. `subjects` and `times` may be unknown."""

    reference_mg_dl: Floats
    estimate_mg_dl: Floats
    subjects: tuple[str, ...] | None = None
    times: tuple[datetime, ...] | None = None
    problems: tuple[RowProblem, ...] = ()
    notes: tuple[str, ...] = ()
    lines: tuple[int, ...] = ()


def read_pairs(path: PathLike, *, tz: Zone = None, date_order: str | None = None) -> Pairs:
    """Read the columns `reference_mg_dl` and `estimate_mg_dl`, or their `_mmol_l` forms."""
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
    return Pairs(
        reference_mg_dl,
        estimate_mg_dl,
        _subjects(table, rows),
        _times(table, rows, TimeReader(table.path.name, tz, date_order)),
        tuple(problems),
        tuple(table.notes),
        tuple(row.line for row in rows),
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


def _times(table: Table, rows: list[Row], reader: TimeReader) -> tuple[datetime, ...] | None:
    """The times if all are clear. The pairs can be scored without them."""
    if not (columns := table.header.time_columns()):
        return None
    times = []
    try:
        read = reader.read([table.time_cell(row, columns) for row in rows], needs_clock=False)
        for row, time in zip(rows, read, strict=True):
            if isinstance(time, InputError):
                raise InputError(str(RowProblem(row.line, str(time))))
            times.append(time)
    except InputError as error:
        table.notes.append(f"The times were not used. {error}")
        return None
    table.notes.extend(reader.notes)
    return tuple(times)
