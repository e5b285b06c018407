"""From sources to a study, which appears only once it is whole."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

from glucopulse.calibration.assembly.faults import KINDS, find_faults, usable_rows
from glucopulse.calibration.assembly.finding import LooseFiles, StudyFile, find
from glucopulse.calibration.assembly.parts import Facts, Fault, Person, Reading
from glucopulse.calibration.assembly.people import (
    Hider,
    identify,
    listed_as,
    read_people,
    with_facts,
)
from glucopulse.calibration.assembly.reading import copy_recording, read_source
from glucopulse.calibration.fitting import with_meal
from glucopulse.calibration.pairing import Pairing
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files import write_table
from glucopulse.sdk.files.covariates import PREFIX, covariate_name
from glucopulse.sdk.files.recordings.sidecar import sidecar_path
from glucopulse.sdk.files.tables.time_zones import TimeReader
from glucopulse.sdk.methods import Example
from glucopulse.sdk.support.parallel import map_jobs
from glucopulse.sdk.support.progress import Progress, no_progress

FAULTS_FILE = "faults.csv"

_MOST_NAMED = 5
_COLUMNS = {
    "subject": "subject",
    "time": "time",
    "glucose_mg_dl": "glucose_mg_dl",
    "class": "label",
    "meal_time": "meal_time",
    "sbp": "sbp",
    "dbp": "dbp",
    "meter": "meter",
    "site": "site",
}


@dataclass(frozen=True)
class Assembly:
    """An assembled study. `key` and `details` can hold names, and are stored nowhere.

    Attributes:
        study: The path of its `study.csv`.
        faults: The gravest first. They are also in `faults.csv` beside the study.
        measurements: How many rows each participant has, by code.
        emulated: Whether any recording is an emulator's.
        key: The sources of each participant who got a new code.
        details: What readers assumed, and why a file or line could not be read.
    """

    study: Path
    faults: tuple[Fault, ...]
    measurements: Mapping[str, int]
    emulated: bool
    key: Mapping[str, tuple[str, ...]]
    details: tuple[str, ...]


def assemble(
    sources: Sequence[str | PathLike[str]],
    folder: str | PathLike[str],
    *,
    people: str | PathLike[str] | None = None,
    covariates: Sequence[str] = (),
    recode: bool = False,
    rate_hz: float | None = None,
    channels: Mapping[str, str] | None = None,
    tz: str | None = None,
    date_order: str | None = None,
    references_as: Mapping[str, Any] | None = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress = no_progress,
) -> Assembly:
    """Build one study from exports, studies, or each person's recordings and references.

    Every recording is written anew under its participant's code, and no name is kept.

    Args:
        sources: Zips, folders or files. Folders are searched.
        folder: Where to write the study. It must be new or empty.
        people: A table with a row per person. By default a `participants.csv` among the sources.
        covariates: Columns of that table or of a study to keep, beside those named `covariate_...`.
        recode: Give new codes also to people who go by a code already.
        rate_hz: For recordings that store no rate.
        channels: Kinds of channel by name, as in `read_recording`.
        tz: The zone of times that name none.
        date_order: `dmy` or `mdy`, for dates that could be either.
        references_as: `unit`, `kind`, `time_column` or `glucose_column`, as in `read_references`.
        jobs: How many processes read and write.
        dask: A scheduler's address, in place of `jobs`. Its workers must see the same folders.
        progress: Is told each task's name, the steps done and the steps in all.

    Returns:
        The study's path and its faults.

    Raises:
        InputError: A source is absent, the folder is in use, the table of people is wrong, or no
            measurement has a reference.

    Examples:
        >>> from pathlib import Path
        >>> from glucopulse.calibration import assemble
        >>> Path("raw/Anna").mkdir(parents=True)
        >>> _ = Path("raw/Anna/2026-01-05_0815.csv").write_text("ppg\\n1\\n3\\n2\\n")
        >>> _ = Path("raw/Anna/sticks.csv").write_text("time,mg/dL\\n2026-01-05 08:16,97\\n")
        >>> assemble(["raw"], "study", rate_hz=100, tz="UTC").measurements
        {'P01': 1}
    """
    target = Path(folder)
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise InputError(f"{target} exists already. Choose a new folder.", reason="exists")
    TimeReader("", tz, date_order)  # Refuses a wrong zone or order before any work.
    wanted = {covariate_name(name) for name in covariates}
    how = Reading(rate_hz, tz, date_order, channels, references_as or {}, tuple(covariates))
    work: dict[str, Any] = {"jobs": jobs, "dask": dask, "progress": progress}
    beside = target.resolve() if target.exists() else target.resolve().parent
    beside.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".assembling-", dir=beside) as name:
        scratch, draft = Path(name), Path(name, "study")
        (draft / "recordings").mkdir(parents=True)
        parts, strays = _read([Path(source) for source in sources], people, scratch, how, work)
        hide = Hider.of(parts)
        _copy(parts, scratch, how, hide, work)
        details = [text for part in (strays, *parts) for text in part.details]
        everyone, faults = identify(parts, recode=recode)
        for person in everyone:
            with_facts(person, hide)
            _pair(person)
        faults += find_faults(everyone)
        if strays.unread:
            text = "Sources, lines or listed people that could not be read or found"
            faults.append(Fault("gap", f"{text}: {strays.unread}."))
        faults.sort(key=lambda fault: KINDS.index(fault.kind))
        _check_enough(everyone, wanted, faults, details)
        _write(draft, everyone, faults)
        target.mkdir(exist_ok=True)
        for entry in "recordings", FAULTS_FILE, "study.csv":
            (draft / entry).rename(target / entry)
    return Assembly(
        target / "study.csv",
        tuple(faults),
        {person.code: len(usable_rows(person)) for person in everyone},
        any(copy.emulated for person in everyone for copy in person.copies),
        {p.code: tuple(p.origins) for p in everyone if p.code != Path(p.name).name},
        tuple(dict.fromkeys(details)),
    )


def _read(
    sources: Sequence[Path],
    people: str | PathLike[str] | None,
    scratch: Path,
    how: Reading,
    work: Mapping[str, Any],
) -> tuple[list[Person], Person]:
    """Everyone's files, and as one more person whatever is nobody's."""
    named = bool(how.references.get("time_column") or how.references.get("glucose_column"))
    found = find(sources, scratch, named_columns=named, progress=work["progress"])
    table = read_people([Path(people)] if people else found.people_tables, how.covariates)

    def facts(name: str, origin: str) -> Facts:
        return table.get(listed_as(name, origin, table) or "", Facts())

    jobs = []
    every: list[StudyFile | LooseFiles] = [*found.studies, *found.loose]
    for source in every:
        listed = facts(source.name if isinstance(source, LooseFiles) else "", source.origin)
        jobs.append((source, replace(how, tz=listed.tz or how.tz)))
    read = map_jobs(read_source, jobs, task="Reading sources", **work)
    parts, strays = [], Person("", [], details=found.unread, unread=len(found.unread))

    @cache
    def in_zone(number: int, tz: str) -> dict[str, Person]:
        return {part.name: part for part in read_source((every[number], replace(how, tz=tz)))}

    for number, first in ((number, part) for number, each in enumerate(read) for part in each):
        if not first.name:
            strays.absorb(first)
            continue
        part, listed = first, facts(first.name, first.origins[0])
        # Who is in a study, and so their zone, is known only once it has been read.
        if listed.tz and listed.tz != jobs[number][1].tz:
            part = in_zone(number, listed.tz).get(first.name, first)
        part.facts = listed
        part.shifts = [None if listed == Facts() else listed.shift] * len(part.logs)
        parts.append(part)
    for absent in table.keys() - {listed_as(p.name, p.origins[0], table) for p in parts}:
        strays.details.append(f"The table of people lists {absent!r}, but no source is theirs.")
        strays.unread += 1
    return parts, strays


def _copy(
    parts: Sequence[Person], scratch: Path, how: Reading, hide: Hider, work: Mapping[str, Any]
) -> None:
    owned = [(part, row) for part in parts for row in part.rows]
    jobs = [
        (
            replace(row, recording=row.recording.absolute()),  # Workers may run elsewhere.
            part.shown.get(row.recording, f"{part.origins[0]}: {row.recording.name}"),
            replace(how, tz=part.facts.tz or how.tz),
            scratch / f"{number}.csv",
        )
        for number, (part, row) in enumerate(owned)
    ]
    copied = map_jobs(partial(copy_recording, hide=hide), jobs, task="Copying recordings", **work)
    told = set()
    for (part, _), (_, shown, _, _), (copy, said) in zip(owned, jobs, copied, strict=True):
        for text in said:
            if (gist := (part, text.replace(shown, ""))) not in told:  # One example will do.
                told.add(gist)
                part.details.append(text)
        if copy:
            facts = None if part.facts == Facts() else part.facts
            part.copies.append(replace(copy, emulated=copy.emulated or part.emulated, facts=facts))
        else:
            part.unread += 1


def _pair(person: Person) -> None:
    """Give each row the reference and the meal that it lacks. After a shift it lacks the first."""
    shifts = [person.facts.shift if shift is None else shift for shift in person.shifts]
    person.logs = [
        tuple(replace(reading, time=reading.time + shift) for reading in log)
        for log, shift in zip(person.logs, shifts, strict=True)
    ]
    pairing, anew = Pairing(person.readings), any(shifts)
    person.meals = sorted(set(person.meals))
    for number, copy in enumerate(person.copies):
        row = copy.row
        if row.time and (anew or row.glucose_mg_dl is None):
            row = replace(row, glucose_mg_dl=pairing.at(row.time))
        meal = with_meal(Example({}, time=row.time, meal_time=row.meal_time), person.meals)
        person.copies[number] = replace(copy, row=replace(row, meal_time=meal.meal_time))


def _check_enough(
    people: Sequence[Person], wanted: set[str], faults: Sequence[Fault], details: Sequence[str]
) -> None:
    rows = [row for person in people for row in usable_rows(person)]
    if not rows:
        why = [*map(str, faults[:_MOST_NAMED]), *list(dict.fromkeys(details))[:_MOST_NAMED]]
        advice = "Give exports, or a folder with each person's recordings and references."
        raise InputError(
            "\n".join(["The sources hold no measurement with a reference.", *(why or [advice])]),
            reason="no-usable-rows",
        )
    if absent := wanted - {name for row in rows for name in row.covariates}:
        raise InputError(
            f"No table gives {', '.join(sorted(absent))}. Check --covariate.",
            reason="missing-column",
        )


def _write(folder: Path, people: Sequence[Person], faults: Sequence[Fault]) -> None:
    rows = [row for person in people for row in usable_rows(person)]
    fields = {k: f for k, f in _COLUMNS.items() if any(getattr(row, f) for row in rows)}
    covariates = sorted({name for row in rows for name in row.covariates})
    table = []
    for person in people:
        emulated = "yes" if any(copy.emulated for copy in person.copies) else "no"
        ordered = sorted(usable_rows(person), key=lambda r: r.time.timestamp() if r.time else 0)
        for number, row in enumerate(ordered, 1):
            name = f"recordings/{person.code}-{number:04d}.csv"
            row.recording.rename(folder / name)
            sidecar_path(row.recording).rename(sidecar_path(folder / name))
            values = [getattr(row, field) for field in fields.values()]
            table.append([name, *values, emulated, *map(row.covariates.get, covariates)])
    header = ["recording", *fields, "emulated", *(PREFIX + name for name in covariates)]
    write_table(folder / "study.csv", header, table)
    write_table(
        folder / FAULTS_FILE,
        ["kind", "participants", "message"],
        [[fault.kind, ", ".join(fault.participants), fault.message] for fault in faults],
    )
