"""Giving a study's rows their glucose from a log of references."""

from dataclasses import replace

from glucopulse.calibration.pairing import Pairing
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.events import ReferenceLog
from glucopulse.sdk.values.study import RowProblem, Study


def with_references(study: Study, log: ReferenceLog) -> Study:
    """Pair each row that has no reference of its own. One that finds none becomes a problem."""
    lacking = [row for row in study.rows if row.glucose_mg_dl is None and row.label is None]
    if len({row.subject for row in lacking}) > 1:
        raise InputError(
            "References belong to one person, but the study has several. Give each row its "
            "glucose value, or evaluate one person at a time."
        )
    pairing = Pairing(log.readings)
    paired = {row.line: pairing.at(row.time) if row.time else None for row in lacking}
    if study.rows and len(lacking) == len(study.rows) and not any(paired.values()):
        raise _no_overlap(study, log)

    rows, problems = [], list(study.problems)
    for row in study.rows:
        if row.line not in paired:
            rows.append(row)
        elif paired[row.line] is not None:
            rows.append(replace(row, glucose_mg_dl=paired[row.line]))
        else:
            why = "No reference in range is near its time." if row.time else "It has no time."
            problems.append(RowProblem(row.line, f"{row.recording.name} cannot be paired. {why}"))
    notes = (*study.notes, *log.notes)
    if study.rows and not lacking:
        notes += ("Every row has a reference of its own, so the other references were not used.",)
    return replace(study, rows=tuple(rows), problems=tuple(problems), notes=notes)


def _no_overlap(study: Study, log: ReferenceLog) -> InputError:
    measured = [row.time for row in study.rows if row.time]
    if not measured:
        return InputError("Pairing with references needs the time of each row. Add a time column.")
    if not log.readings:
        return InputError(
            "The source of references has no readings. Check that it is the right one."
        )
    first, last = log.readings[0].time, log.readings[-1].time
    return InputError(
        f"No measurement is near a reference. The study runs from {min(measured):%Y-%m-%d %H:%M%z} "
        f"to {max(measured):%Y-%m-%d %H:%M%z}, the references from {first:%Y-%m-%d %H:%M%z} to "
        f"{last:%Y-%m-%d %H:%M%z}. Check --tz and --date-order.",
        reason="no-pairs",
    )
