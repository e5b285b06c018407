"""Who is who: the table of people, one person in several sources, codes, and hiding names."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import combinations, count, permutations
from pathlib import Path, PurePath

from glucopulse.calibration.assembly.parts import Facts, Fault, Person
from glucopulse.calibration.codes import is_code
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.covariates import read_covariates
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import (
    SUBJECT,
    Header,
    Row,
    read_labels,
    read_table,
    table_texts,
)
from glucopulse.sdk.files.tables.text import quoted, words
from glucopulse.sdk.files.tables.time_zones import parse_zone

_WHO = (SUBJECT, "name|folder|file|export|id")
_NAMES = "((first|last|full|given|family|middle) ?|sur)?name"
_LETTER = re.compile(r"[^\W\d_]")
_LETTERS = re.compile(r"[^\W\d_](?:(?!(?<=[a-z])[A-Z])[^\W\d_])+")
"""A word, which a capital after a small letter ends."""
_NO_NAME = re.compile(
    r"finger|ear(lobe)?|wrist|left|right|meter|sensor|control|healthy|type|(pre)?diabet\w+|group"
    r"|nm|mv|ppg|ecg|red|ir|green|emu|person|virtual|study|site|(fe)?male|normal|high|low"
)
_LONGEST_SHIFT_MIN = 400 * 24 * 60


def read_people(paths: Iterable[Path], covariates: Sequence[str]) -> dict[str, Facts]:
    """The facts in tables of people, by the words of each one's name."""

    def recognise(row: Row) -> Header | None:
        header = Header(row.cells)
        return header if header.find(*_WHO) is not None and sum(map(bool, row.cells)) > 1 else None

    found: dict[str, Facts] = {}
    for path in paths:
        table = read_table(table_texts(path), recognise, "a column named subject")
        wanted = [name for name in covariates if words(name) in table.header.keys]
        free = read_covariates(table, wanted)
        names = read_labels(table.rows, table.only_column(*_WHO))
        columns = "code", "meter( ?id)?", "site( ?id)?", "class", "tz|time ?zone"
        labels = [read_labels(table.rows, table.only_column(column)) for column in columns]
        shift = table.only_column("shift references( min)?")
        for row in table.rows:
            code, meter, site, label, tz = (column[row.line] or None for column in labels)
            try:
                table.check_width(row)
                if not words(names[row.line]) or words(names[row.line]) in found:
                    raise InputError("The subject is missing or occurs twice. Give each one row.")
                if code and not is_code(code):
                    raise InputError(f"{quoted(code)} could be a name. Give a code like P07.")
                if tz:
                    parse_zone(tz)
                more = _shift(row.given(shift)), free[row.line]
                called = tuple(filter(None, map(row.given, table.header.find_all(_NAMES))))
                facts = Facts(code, meter, site, label, tz, *more, called)
            except InputError as error:
                raise InputError(f"Line {row.line} of {path}: {error}") from None
            found[words(names[row.line])] = facts
    return found


def _shift(cell: str) -> timedelta:
    minutes = parse_number(cell.removesuffix("min").strip() or "0")
    if minutes is None or abs(minutes) > _LONGEST_SHIFT_MIN:
        raise InputError(f"The shift {quoted(cell)} is no number of minutes within a year.")
    return timedelta(minutes=minutes)


def listed_as(name: str, origin: str, table: Mapping[str, Facts]) -> str | None:
    """The table's key for a person: the end of their file's or folder's path, or their name."""
    path = PurePath(origin)
    folders = ["/".join(path.parts[start:-1]) for start in range(len(path.parts))]
    ends = (f"{folder}/{last}" for folder in folders for last in (path.name, path.stem))
    keys = map(words, (*ends, name, PurePath(name).name))
    return next((key for key in keys if key in table), None)


@dataclass(frozen=True)
class Hider:
    """Replaces each part of anyone's name, always by the same word, so that groups stay groups."""

    stand_ins: Mapping[str, str]

    @classmethod
    def of(cls, people: Iterable[Person]) -> "Hider":
        """For those who go by a name, or have one in the table of people."""
        parts = []
        for person in people:
            for name in PurePath(person.name).name, " ".join(person.facts.names):
                own = [] if is_code(name) else [words(part) for part in _LETTERS.findall(name)]
                parts += [*own, *map("".join, permutations(own, 2))]
        hidden = dict.fromkeys(part for part in parts if not _NO_NAME.fullmatch(part))
        return cls({part: f"anon{number}" for number, part in enumerate(hidden, 1)})

    def __call__(self, text: str) -> str:
        """The text without names, also where one is run together with a word, as in AnnasMeter."""

        def hidden(found: re.Match[str]) -> str:
            key = words(found[0])
            for end in range(len(key), 1, -1):
                is_telling = end > 3 or key[end:] in ("", "s") or not key[:end].isascii()
                if is_telling and key[:end] in self.stand_ins:
                    return self.stand_ins[key[:end]] + key[end:]
            return found[0]

        return _LETTERS.sub(hidden, text)


def identify(parts: Sequence[Person], *, recode: bool) -> tuple[list[Person], list[Fault]]:
    """Join what is one person's, give each a code, and keep each recording once."""
    people: list[Person] = []
    remarks: list[tuple[str, list[Person]]] = []
    for part in sorted(parts, key=lambda part: not part.copies):
        same = [(person, why) for person in people if (why := _same(person, part)) is not None]
        if not same or (not part.copies and len(same) > 1):
            people.append(part)
            continue
        kept, why = same[0]
        remarks += [(why, [kept])] * bool(why)
        for other in (*(person for person, _ in same[1:]), part):
            kept.absorb(other)
            people = [person for person in people if person is not other]
            remarks = [(text, [kept] if who == [other] else who) for text, who in remarks]
    remarks += _namesakes(people) + _misfiled(people) + _drop_repeats(people)
    _give_codes(people, recode)
    faults = [Fault("duplicate", text, tuple(p.code for p in who)) for text, who in remarks]
    return sorted(people, key=lambda person: person.code), list(dict.fromkeys(faults))


def _key(person: Person) -> str:
    return words(person.facts.code or person.name)


def _same(one: Person, other: Person) -> str | None:
    """What to say if they are one person, which may be nothing. None if they are two."""
    if one.facts.code and other.facts.code:
        return "" if _key(one) == _key(other) else None
    is_namesake = words(one.name) == words(other.name) or _key(one) == _key(other)
    mine, theirs = one.fingerprints, other.fingerprints
    if 2 * len(mine & theirs) > min(len(mine), len(theirs)):
        under = "" if is_namesake else ", under two names"
        return f"This person was given twice{under}. Both sources count as one person."
    if not is_namesake or _interleave(one, other):
        return None
    if not (one.copies and other.copies):
        return ""
    return (
        "Several sources have this name but other recordings, and count as one person. If they "
        "are different people, give each source a code in a table of people."
    )


def _interleave(one: Person, other: Person) -> bool:
    mine, theirs = one.times, other.times
    return bool(mine and theirs) and max(mine[0], theirs[0]) <= min(mine[-1], theirs[-1])


def _namesakes(people: Sequence[Person]) -> list[tuple[str, list[Person]]]:
    text = (
        "These have one name, but count as different people: they were measured over the same "
        "hours, or lie in different folders. In a table of people, give each source a code, and "
        "the same to those that are one person's."
    )
    groups: dict[str, list[Person]] = {}
    for person in people:
        key = words(person.facts.code or PurePath(person.name).name)
        groups.setdefault(key, []).extend([person] * bool(person.copies))
    return [(text, group) for group in groups.values() if len(group) > 1]


def _misfiled(people: Sequence[Person]) -> list[tuple[str, list[Person]]]:
    """Numbers alone are passed over, since files are counted with those."""
    text = "A file of the first is named for the second. Check whose it is, then move or rename it."
    names = {person: f" {words(PurePath(person.name).name)} " for person in people}
    named = [person for person in people if person.copies and _LETTER.search(names[person])]
    remarks = []
    for person in people:
        files = (f" {words(PurePath(p).name)} " for p in (*person.origins, *person.shown.values()))
        said = "|".join(file for file in files if names[person] not in file)
        remarks += [(text, [person, other]) for other in named if names[other] in said]
    return remarks


def _drop_repeats(people: Sequence[Person]) -> list[tuple[str, list[Person]]]:
    """A recording that two people have is left out of both: one of its references is wrong."""
    remarks, shared = [], set()
    prints = {person: person.fingerprints for person in people}
    for one, other in combinations(people, 2):
        if both := prints[one] & prints[other]:
            shared |= both
            text = "Recordings that both have were left out, since they can be only one's"
            remarks.append((f"{text}: {len(both)}. Remove the stray copies.", [one, other]))
    for person in people:
        # The sort is stable, so the first copy that has a reference wins.
        ranked = sorted(person.copies, key=lambda copy: copy.row.glucose_mg_dl is None)
        firsts = {copy.fingerprint or id(copy): copy for copy in reversed(ranked)}
        if repeats := len(person.copies) - len(firsts):
            remarks.append((f"Repeated recordings were left out: {repeats}.", [person]))
        person.copies = [
            copy
            for copy in person.copies
            if firsts[copy.fingerprint or id(copy)] is copy and copy.fingerprint not in shared
        ]
    return remarks


def _give_codes(people: Sequence[Person], recode: bool) -> None:
    """New codes follow the first measurement, so that people who join later change none."""
    wished = {}
    for person in people:
        own = PurePath(person.name).name
        wished[person] = person.facts.code or (own if is_code(own) and not recode else "")
    taken = Counter(words(code) for code in wished.values())
    free = (code for n in count(1) if words(code := f"P{n:02d}") not in taken)
    for person in sorted(people, key=lambda p: p.times[0].timestamp() if p.times else float("inf")):
        is_own = wished[person] and taken[words(wished[person])] == 1
        person.code = wished[person] if is_own else next(free)


def with_facts(person: Person, hide: Hider) -> None:
    """Put the person's code and what the table says into their rows, and take names out."""
    for number, copy in enumerate(person.copies):
        row, facts = copy.row, copy.facts or person.facts
        site, label = facts.site or row.site, facts.label or row.label
        covariates = {**row.covariates, **facts.covariates}
        row = replace(
            row,
            subject=person.code,
            meter=hide(facts.meter) if facts.meter else row.meter,
            site=site and hide(site),
            label=label and hide(label),
            covariates={k: hide(v) if isinstance(v, str) else v for k, v in covariates.items()},
        )
        person.copies[number] = replace(copy, row=row)
