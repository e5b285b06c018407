"""The checks that every reader makes before and around its work."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import TypeAlias
from unicodedata import normalize

from glucopulse.sdk.errors import GlucopulseError, InputError
from glucopulse.sdk.support import limits

PathLike: TypeAlias = str | os.PathLike[str]


def readable_file(path: PathLike, limit: int | None = None) -> Path:
    """The path of a file that exists, can be opened, holds something and is within `limit`."""
    file = Path(path)
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode):
            what = "a folder" if file.is_dir() else "a pipe or a device"
            raise InputError(f"{file} is {what}. Name a file.", reason="not-a-file")
        file.open("rb").close()
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{file} does not exist. Check the path.", reason="missing-file") from None
    except OSError as error:
        raise InputError(
            f"{file} cannot be read ({error.strerror}). Check its permissions, and close any "
            "program that holds it."
        ) from error
    if status.st_size == 0:
        raise InputError(f"{file} is empty. Export or copy it again.", reason="empty-file")
    limits.check_bytes(status.st_size, limit or limits.MAX_FILE_BYTES, str(file))
    return file


def locate(folder: Path, name: str) -> Path | None:
    """The file at a path from `folder`, with either slash, and in any case if that is clear."""

    def key(part: str) -> str:
        return normalize("NFC", part).casefold()

    if (folder / name).is_file():
        return folder / name
    for part in Path(name.replace("\\", "/")).parts:
        if not (folder / part).exists() and folder.is_dir():
            alike = [entry.name for entry in folder.iterdir() if key(entry.name) == key(part)]
            part = alike[0] if len(alike) == 1 else part
        folder /= part
    return folder if folder.is_file() else None


@cache
def modules_in(package: ModuleType) -> list[ModuleType]:
    """Every module of a package, so that a new layout needs no entry in a list."""
    return [import_module(f"{package.__name__}.{m.name}") for m in iter_modules(package.__path__)]


def damaged(path: Path, kind: str) -> InputError:
    """The error for a file that does not hold what its name promises."""
    return InputError(
        f"{path} is not {kind}, or it is damaged or cut short. Export or copy it again.",
        reason="damaged-file",
    )


@contextmanager
def reading_as(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one error that names it."""
    try:
        yield
    except (GlucopulseError, MemoryError):
        raise
    except Exception as error:
        raise damaged(path, kind) from error
