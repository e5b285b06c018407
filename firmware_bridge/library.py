"""The C library's source files, which ship inside the package."""

from importlib.resources import files
from pathlib import Path

from glucopulse.sdk.errors import InputError

_FILES = ("gp_meter.h", "gp_meter.c", "gp_emulator_port.c")


def copy_library(folder: Path, *, overwrite: bool = False) -> list[Path]:
    """Write the sources into a folder. A file there that differs is kept, unless `overwrite`."""
    shipped = files("glucopulse.firmware_bridge") / "c"
    sources = {folder / name: (shipped / name).read_bytes() for name in _FILES}
    for path, source in sources.items():
        if not overwrite and path.exists() and path.read_bytes() != source:
            raise InputError(
                f"{path} exists and differs from the library's. "
                "Name another folder, or pass --force to replace it."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, source in sources.items():
        path.write_bytes(source)
    return list(sources)
