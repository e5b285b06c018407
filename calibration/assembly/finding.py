"""Finding exports, studies and loose files, and telling whose each loose file is."""

import re
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from unicodedata import normalize

from glucopulse.calibration.codes import is_code
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files import is_study
from glucopulse.sdk.files.access import readable_file, reading_as
from glucopulse.sdk.files.archives import is_zip, unzip_tree
from glucopulse.sdk.files.recordings.reading import binary_format
from glucopulse.sdk.files.references.reading import holds_references
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.support.progress import Progress

STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)[ T_/-]{0,3}"
    r"([0-2]\d)[-_.:h]?([0-5]\d)(?:[-_.:]?([0-5]\d))?(?!\d)(Z|\+\d{4})?"
)
"""A date and time in a file's path, year first."""

_REFERENCES = r"ref(erence)?s?|cgm|glucose|dexcom|clarity|libre(view)?|(finger ?)?sticks?|bgm?"
_NOBODY = re.compile(
    rf"\b({_REFERENCES}|meals?|rec(ording)?s?|measurements?|signals?|pulse|ppg|ecg|raw|data|exports?"
    r"|left|right|finger|earlobe|wrist|(day|week|month|visit|session) ?\d+"
    r"|(19|20)\d\d ?[01]\d ?[0-3]\d)\b"
)
_PEOPLE = re.compile(r"(participants|people|subjects)\.(csv|tsv|txt|xlsx)", re.IGNORECASE)
_ENDINGS = (".csv", ".tsv", ".txt", ".log", ".xlsx", ".xls", ".xml", ".gz", ".zip")
_DEEPEST = 8


@dataclass(frozen=True)
class StudyFile:
    """An export's table or any other study. If unpacked, its recordings lie `within` a folder."""

    path: Path
    origin: str
    within: Path | None = None


@dataclass
class LooseFiles:
    """One person's recordings, references and meals, each with the path that the user knows."""

    name: str
    origin: str
    recordings: dict[Path, str] = field(default_factory=dict)
    references: dict[Path, str] = field(default_factory=dict)
    meals: dict[Path, str] = field(default_factory=dict)


@dataclass
class Found:
    """What the sources hold. `unread` says why an archive could not be opened."""

    studies: list[StudyFile] = field(default_factory=list)
    loose: list[LooseFiles] = field(default_factory=list)
    people_tables: list[Path] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)


def find(
    sources: Sequence[Path], scratch: Path, *, named_columns: bool, progress: Progress
) -> Found:
    """Look through files and folders, unpacking zips into `scratch`.

    With `named_columns`, a file's name is enough to make it one of references.
    """
    search, single = _Search(scratch, progress), []
    for done, source in enumerate(sources):
        progress("Looking through sources", done, len(sources))
        if source.is_dir():
            files = list(search.folder(source, Path(), str(source), None))
            search.found.loose += _by_person(files, source.resolve(), str(source), named_columns)
        elif is_bundle(readable_file(source)):
            files = list(search.archive(source, Path(), str(source)))
            search.found.loose += _by_person(files, Path(source.stem), str(source), named_columns)
        elif is_study(source):
            search.found.studies.append(StudyFile(source, str(source)))
        elif _PEOPLE.fullmatch(source.name):
            search.found.people_tables.append(source)
        elif not _is_clutter(source):
            single.append(_File(source, Path(source.name), str(source)))
    progress("Looking through sources", len(sources), len(sources))
    if single:
        folder = single[0].path.parent
        search.found.loose += _by_person(single, folder.resolve(), str(folder), named_columns)
    return search.found


@dataclass(frozen=True)
class _File:
    path: Path
    place: Path
    """From the source's top."""
    shown: str


@dataclass
class _Search:
    scratch: Path
    progress: Progress
    found: Found = field(default_factory=Found)

    def folder(self, path: Path, place: Path, shown: str, within: Path | None) -> Iterator[_File]:
        if (path / "study.csv").is_file():
            self.found.studies.append(StudyFile(path / "study.csv", shown, within))
            return
        entries = sorted(path.iterdir()) if len(place.parts) < _DEEPEST else []
        for done, entry in enumerate(entries, 1):
            if not place.parts:
                self.progress("Looking through files", done, len(entries))
            name = f"{shown}/{entry.name}"
            if entry.name.startswith((".", "~$", "__MACOSX")):
                continue
            if entry.is_dir():
                yield from self.folder(entry, place / entry.name, name, within)
            elif _PEOPLE.fullmatch(entry.name):
                self.found.people_tables.append(entry)
            elif is_bundle(entry, top=not place.parts and within is None):
                yield from self.archive(entry, place / entry.stem, name)
            elif not _is_clutter(entry):
                yield _File(entry, place / entry.name, name)

    def archive(self, path: Path, place: Path, shown: str) -> Iterator[_File]:
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        try:
            unzip_tree(path, folder)
        except InputError as error:
            self.found.unread.append(str(error).replace(str(path), shown))
            return
        top = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__"))]
        if len(top) == 1 and words(top[0].name) == words(path.stem) and top[0].is_dir():
            folder = top[0]
        yield from self.folder(folder, place, shown, folder)


def is_bundle(path: Path, *, top: bool = True) -> bool:
    """Whether this is a zipped export or folder, and not one recording or one glucose export."""
    try:
        if not (path.is_file() and is_zip(path)):
            return False
        with reading_as(path, "a zip file"), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (InputError, OSError):
        return path.suffix.lower() == ".zip"  # Unpacking it will say what is wrong.
    if any(re.search(r"(^|[/\\])study\.csv$", name) for name in names):
        return True
    return top and len(names) > 2 and not any("apple_health" in name for name in names)


def _is_clutter(path: Path) -> bool:
    if path.suffix.lower() == ".json":  # A sidecar, unless it stands alone.
        return path.with_suffix("").is_file()
    is_signal = binary_format(path) and path.suffix.lower() != ".dat"  # Its .hea stands for it.
    is_note = re.match(r"(?i)read ?me|licen[cs]e|notes?\.", path.name)
    return bool(is_note) or not (is_signal or path.suffix.lower() in _ENDINGS)


def _by_person(
    files: Sequence[_File], top: Path, shown: str, named_columns: bool
) -> list[LooseFiles]:
    """A file is the person's whose references lie in its folder, or begin as its name does."""
    roles = {file: _role(file, named_columns) for file in files}
    known = {_keeper(f) for f, role in roles.items() if role == "references"} - {""}
    owners = {
        file: next((owner for owner in _owners(file) if owner in known), _without_counter(file))
        for file in files
    }
    measured = {owners[file] for file in files if roles[file] == "recordings"} - {""}
    is_flat = not any(_folders(file) for file in files)
    codes = [owner for owner in measured if is_code(owner) and not owner.isdigit()]
    is_one_persons = is_flat and measured.isdisjoint(known) and max(len(codes), len(known)) < 2
    if is_one_persons and "recordings" in roles.values():
        owners = dict.fromkeys(files, "")
    people: dict[str, LooseFiles] = {}
    for file, owner in owners.items():
        name = _spelled(owner, file) or top.name
        origin = f"{shown}/{name}" if owner else shown
        getattr(people.setdefault(owner, LooseFiles(name, origin)), roles[file])[file.path] = (
            file.shown
        )
    return list(people.values())


def _role(file: _File, named_columns: bool) -> str:
    said = words(str(file.place))
    if holds_references(file.path) or (named_columns and re.search(rf"\b({_REFERENCES})\b", said)):
        return "references"
    is_meals = re.search(r"\bmeals$", words(file.place.stem)) or said.startswith("meals ")
    return "meals" if is_meals else "recordings"


def _somebody(text: str) -> str:
    return " ".join(_NOBODY.sub("", words(STAMP.sub(" ", text))).split())


def _folders(file: _File) -> list[str]:
    return [part for part in file.place.parts[:-1] if _somebody(part)]


def _owners(file: _File) -> list[str]:
    """Whose a file could be, the narrowest first. Anna Quist's file is never Anna's."""
    if folders := _folders(file):
        return [_somebody(" ".join(folders[:count])) for count in range(len(folders), 0, -1)]
    stem = re.sub(r"(?i)(\.[a-z]{2,4})+$", "", file.place.name)
    said = _somebody(stem).split()
    starts = [" ".join(said[:count]) for count in range(len(said), 0, -1)]
    is_counted = len(said) > 1 and said[-1].isdigit() and not STAMP.search(stem)
    return [*starts[: 1 + is_counted], *(s for s in starts if is_code(s.upper()))] or [""]


def _keeper(file: _File) -> str:
    """Whose references these are. After a code, a name holds only what a vendor added."""
    owners = _owners(file)
    return next((o for o in owners if not _folders(file) and is_code(o.upper())), owners[0])


def _without_counter(file: _File) -> str:
    """For someone without references, so that their files are told of together."""
    owner = _owners(file)[0]
    return owner if _folders(file) else re.sub(r"(?<=\w\w) \d+$", "", owner)


def _spelled(owner: str, file: _File) -> str:
    """As the path spells it, where it can be found there."""
    pattern = r"[\W_]*".join(map(re.escape, owner.split()))
    path = normalize("NFC", file.place.as_posix())
    unaccented = "".join(normalize("NFD", character)[0] for character in path)
    found = re.search(pattern, unaccented, re.IGNORECASE)
    return path[found.start() : found.end()] if found else owner
