"""Reading each source into people, and writing each recording anew without what names them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from glucopulse.calibration.assembly.finding import STAMP, LooseFiles, StudyFile
from glucopulse.calibration.assembly.parts import Copy, Person, Reading
from glucopulse.sdk.accuracy.extraction import fingerprint
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files import read_recording, read_references, read_study, write_recording
from glucopulse.sdk.files.references.plain import check_one_person
from glucopulse.sdk.files.studies import study_table
from glucopulse.sdk.files.tables.table import (
    MEAL_TIME,
    SUBJECT,
    Header,
    Row,
    Table,
    find_header,
    read_table,
    split_line,
    table_texts,
)
from glucopulse.sdk.files.tables.time_zones import TimeReader, parse_time
from glucopulse.sdk.values.study import StudyRow

_TITLE_ROWS = 60


def read_source(job: tuple[StudyFile | LooseFiles, Reading]) -> list[Person]:
    """The people in a source. What cannot be read is counted, and told in their `details`."""
    source, how = job
    if isinstance(source, LooseFiles):
        return [_read_loose(source, how)]
    try:
        people = _read_study(source, how)
    except InputError as error:
        people = [Person("", [source.origin], details=[str(error)], unread=1)]
    for person in people:
        person.details = [
            f"{source.origin}: {text.replace(f'{source.path.parent}/', '')}"
            for text in person.details
        ]
    return people


def _read_study(source: StudyFile, how: Reading) -> list[Person]:
    path, folder = source.path, source.path.parent
    table = study_table(path)
    study = read_study(
        path,
        tz=how.tz,
        date_order=how.date_order,
        rate_hz=how.rate_hz,
        needs_references=False,
        covariates=[c for c in how.covariates if Header([c]).keys[0] in table.header.keys],
    )
    left_out = table.header.find("left out")
    excluded = {row.line for row in table.rows if row[left_out] == "excluded"}
    has_subjects = table.header.find(SUBJECT) is not None
    people: dict[str, Person] = {}
    problems = [str(problem) for problem in study.problems]
    for row in study.rows:
        name = row.subject if has_subjects else _called(Path(source.origin))
        person = people.setdefault(name, Person(name, [source.origin]))
        person.emulated = study.emulated
        if source.within and not row.recording.resolve().is_relative_to(source.within.resolve()):
            problems.append(f"Line {row.line}: The recording lies outside the archive.")
        elif row.line not in excluded:
            person.rows.append(row)
    first = next(iter(people.values()))
    # With several people, a line that cannot be read is nobody's, and so are the references.
    owner = first if len(people) == 1 else people.setdefault("", Person("", [source.origin]))
    owner.details += [*study.notes, *problems]
    owner.unread += len(problems)
    if len(people) == 1:
        for name, read in ("references.csv", _add_references), ("meals.csv", _add_meals):
            if (folder / name).is_file():
                _attempt(first, read, folder / name, name, how)
    return list(people.values())


def _called(source: Path) -> str:
    """Whose a study without subjects is."""
    return source.resolve().parent.name if source.stem == "study" else source.resolve().stem


def _read_loose(source: LooseFiles, how: Reading) -> Person:
    person = Person(source.name, [source.origin])
    for files, read in (source.references, _add_references), (source.meals, _add_meals):
        for path, shown in files.items():
            _attempt(person, read, path, shown, how)
    person.rows = [StudyRow(0, path, "", rate_hz=how.rate_hz) for path in source.recordings]
    person.shown = source.recordings | source.references | source.meals
    return person


def _attempt(
    person: Person,
    read: Callable[[Person, Path, Reading], None],
    path: Path,
    shown: str,
    how: Reading,
) -> None:
    try:
        read(person, path, how)
    except InputError as error:
        if error.reason != "empty-file":
            person.details.append(str(error).replace(str(path), shown))
            person.unread += 1


def _add_references(person: Person, path: Path, how: Reading) -> None:
    is_ours = (path.parent / "study.csv").is_file() and path.name == "references.csv"
    log = read_references(
        path, tz=how.tz, date_order=how.date_order, **({} if is_ours else how.references)
    )
    excluded = set()
    if is_ours:
        table = _timed_table(path)
        mark, kind = table.header.find("excluded"), table.header.find("kind")
        rows = [row for row in table.rows if row[mark] == "yes"]
        excluded = set(zip(_times(table, rows, how), (row[kind] for row in rows), strict=True))
    person.logs.append(tuple(r for r in log.readings if (r.time, r.kind) not in excluded))
    person.details += log.notes


def _add_meals(person: Person, path: Path, how: Reading) -> None:
    table = _timed_table(path)
    check_one_person(table, table.rows)
    person.meals += _times(table, table.rows, how)


def _timed_table(path: Path) -> Table:
    def recognise(row: Row) -> Header | None:
        header = Header(row.cells)
        return header if header.time_columns() or header.find_all(MEAL_TIME) else None

    texts = table_texts(path)
    if not find_header(texts, recognise):  # A single column has no separator to be found by.
        with texts[0].open() as stream:
            rows = [Row(n, split_line(line.strip(), "\t")) for n, line in enumerate(stream, 1)]
        for row in rows[:_TITLE_ROWS]:
            if header := recognise(row):
                return Table(path, header, [r for r in rows[row.line :] if r[0].strip("`")])
    return read_table(texts, recognise, "a column named time")


def _times(table: Table, rows: Sequence[Row], how: Reading) -> list[datetime]:
    columns = table.header.time_columns() or table.header.find_all(MEAL_TIME)[:1]
    reader = TimeReader(table.path.name, how.tz, how.date_order)
    times = []
    for row, time in zip(
        rows, reader.read([table.time_cell(r, columns) for r in rows]), strict=True
    ):
        if isinstance(time, InputError):
            raise InputError(f"Line {row.line} of {table.path}: {time}")
        times.append(time)
    return times


def copy_recording(
    job: tuple[StudyRow, str, Reading, Path], hide: Callable[[str], str]
) -> tuple[Copy | None, list[str]]:
    """Write a row's samples, channels and meter to a target, and nothing else that its file holds.

    The texts say what its reader assumed, or why there is no copy.
    """
    row, shown, how, target = job
    try:
        recording = read_recording(
            row.recording,
            rate_hz=row.rate_hz,
            channels=how.channels,
            tz=how.tz,
            date_order=how.date_order,
        )
        if not (recording.start or row.time or row.line):
            recording = replace(recording, start=_time_in(shown, how))
    except InputError as error:
        return None, [str(error).replace(str(row.recording), shown)]
    recording = replace(
        recording,
        channels=tuple(
            replace(c, name=hide(c.name), unit=hide(c.unit)) for c in recording.channels
        ),
        device_id=recording.device_id and hide(recording.device_id),
        firmware=recording.firmware and hide(recording.firmware),
    )
    write_recording(recording, target)
    values = np.nan_to_num(recording.values)
    meter = hide(row.meter) if row.meter else recording.device_id
    copy = Copy(
        replace(row, recording=target, time=row.time or recording.middle, meter=meter),
        fingerprint(recording) if (values != values[:1]).any() else None,
        recording.duration_s,
        recording.middle,
        recording.lost_samples / max(len(values), 1),
        frozenset(channel.name.casefold() for channel in recording.channels),
        recording.firmware,
        recording.rate_hz,
        recording.emulated,
    )
    return copy, [note.replace(row.recording.name, "a recording") for note in recording.notes]


def _time_in(shown: str, how: Reading) -> datetime:
    found = [*STAMP.finditer(shown)]
    if not found:
        raise InputError(
            f"{shown} does not say when it was recorded. Put that in its name, like "
            "2026-01-05_0815.csv, or list it in a study.csv."
        )
    year, month, day, hour, minute, second, zone = found[-1].groups("")
    return parse_time(f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}{zone}", how.tz)
