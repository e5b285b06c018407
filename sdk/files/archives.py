"""gzip and zip files, unpacked into a temporary folder within the limits."""

import gzip
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import TypeAlias

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.support import limits

SizeLimit: TypeAlias = Callable[[str], int]
"""The most bytes that a member of this name may hold; 0 for one that is of no use."""

_BLOCK_BYTES = 2**20
_HARMLESS_BYTES = 32 * 2**20


@dataclass
class Contents:
    """The files in an archive, or just the file itself if it is none."""

    path: Path
    files: list[Path] = field(default_factory=list)

    def named(self, message: str) -> str:
        """The message, with the archive in place of the temporary folder."""
        for file in self.files if self.files != [self.path] else ():
            message = message.replace(str(file), f"{file.name} in {self.path}")
        return message


def is_gzip(path: Path) -> bool:
    """Whether a file is compressed with gzip. Raw samples may begin with any bytes."""
    with path.open("rb") as stream:
        return stream.read(3) == b"\x1f\x8b\x08" and path.suffix.lower() != ".bin"


@contextmanager
def unpacked(path: Path, limit: SizeLimit) -> Iterator[Contents]:
    """What a file holds. Errors raised meanwhile name the archive, and so does lack of memory."""
    contents = Contents(path, [path])
    try:
        unpack = _gunzip if is_gzip(path) else _unzip if is_zip(path) else None
        if unpack is None:
            yield contents
            return
        with tempfile.TemporaryDirectory(prefix="glucopulse-", ignore_cleanup_errors=True) as name:
            with reading_as(path, "a gzip or zip file that can be opened without a password"):
                contents.files = [f for f in unpack(path, Path(name), limit) if f.stat().st_size]
            if not contents.files:
                raise InputError(
                    f"{path} holds no file of a kind that can be read here. Unpack it and look.",
                    reason="unknown-format",
                )
            yield contents
    except InputError as error:
        error.args = (contents.named(str(error)),)
        raise
    except MemoryError:
        raise InputError(
            f"{path} needs more memory than is free. Split it into parts.", reason="too-large"
        ) from None


def is_zip(path: Path) -> bool:
    """A workbook is a zip too, but has a reader of its own."""
    with path.open("rb") as stream:
        if stream.read(4) != b"PK\x03\x04" or path.suffix.lower() in (".bin", ".xlsx"):
            return False
    with reading_as(path, "a zip file"), zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" not in archive.namelist()


def _gunzip(path: Path, folder: Path, limit: SizeLimit) -> Iterator[Path]:
    ending = path.suffix.lower()
    name = {".gz": path.stem, ".gzip": path.stem, ".xdfz": path.name[:-1]}.get(ending, path.name)
    most = limit(name) or limit(".csv")
    with path.open("rb") as packed, (folder / name).open("wb") as target:
        # The last four bytes state the size. If they lie, the checks below still hold.
        packed.seek(-4, 2)
        stated = int.from_bytes(packed.read(4), "little")
        if stated < 1032 * path.stat().st_size:  # Else the file is cut short.
            limits.check_bytes(stated, most, f"Unpacked, {path}")
        packed.seek(0)
        with gzip.open(packed) as source:
            while block := source.read(_BLOCK_BYTES):
                target.write(block)
                _check_growth(target.tell(), packed.tell(), most, path)
    yield folder / name


def unzip_tree(path: Path, folder: Path) -> None:
    """Unpack a zip of many recordings with its folders. No name in it can lead out of `folder`."""
    with reading_as(path, "a zip file without a password"), zipfile.ZipFile(path) as archive:
        places = _places(archive, lambda name: limits.MAX_FILE_BYTES)
        _check_members(path, places, limits.MAX_EXPORT_MEMBERS, limits.MAX_EXPORT_BYTES)
        for member, place in places.items():
            parts = (part.replace(":", "_") for part in place.parts if part.strip("./"))
            _extract(archive, member, folder.joinpath(*parts))


def _unzip(path: Path, folder: Path, limit: SizeLimit) -> Iterator[Path]:
    with zipfile.ZipFile(path) as archive:
        places = _places(archive, limit)
        _check_members(path, places, limits.MAX_ARCHIVE_MEMBERS, limits.MAX_UNPACKED_BYTES)
        for member, place in places.items():
            limits.check_bytes(member.file_size, limit(place.name), f"Unpacked, {path}")
        # Folders become numbers, so that no name in the archive can lead out of ours.
        numbers = {place.parent: number for number, place in enumerate(places.values())}
        for member, place in places.items():
            file = folder / str(numbers[place.parent]) / place.name.replace(":", "_")
            _extract(archive, member, file)
            yield file


def _places(archive: zipfile.ZipFile, limit: SizeLimit) -> dict[zipfile.ZipInfo, PurePosixPath]:
    places = {m: PurePosixPath(m.filename.replace("\\", "/")) for m in archive.infolist()}
    return {
        member: place
        for member, place in places.items()
        if not (member.filename.endswith(("/", "\\")) or place.name.startswith("."))
        if limit(place.name)
    }


def _check_members(
    path: Path, members: Collection[zipfile.ZipInfo], most: int, most_bytes: int
) -> None:
    if len(members) > most:
        raise InputError(
            f"{path} holds {len(members):,} files; the limit is {most:,}. Unpack it, and name the "
            "one to read.",
            reason="too-large",
        )
    total = sum(member.file_size for member in members)
    _check_growth(total, path.stat().st_size, most_bytes, path)
    # zipfile stops at the stated size only with these two methods.
    if {m.compress_type for m in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(
            f"{path} uses a rare compression. Unpack it first.", reason="unknown-format"
        )


def _extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(member) as source, file.open("wb") as target:
        shutil.copyfileobj(source, target, _BLOCK_BYTES)


def _check_growth(size: int, packed: int, limit: int, path: Path) -> None:
    limits.check_bytes(size, limit, f"Unpacked, {path}")
    if size > max(_HARMLESS_BYTES, limits.MAX_COMPRESSION * packed):
        raise InputError(
            f"{path} unpacks to over {limits.MAX_COMPRESSION} times its size, which measurements "
            "do not. If you trust it, unpack it yourself.",
            reason="too-large",
        )
