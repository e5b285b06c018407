"""The C library and the Arduino library around it, whose sources ship inside the package."""

from pathlib import Path

from glucopulse.sdk.errors import InputError

_C, _ARDUINO = Path(__file__).with_name("c"), Path(__file__).with_name("arduino")
_CORE = ("gp_meter.h", "gp_meter.c")
SKETCH = Path("examples", "ReferenceMeter", "ReferenceMeter.ino")


def copy_library(folder: Path, *, overwrite: bool = False, arduino: bool = False) -> list[Path]:
    """Write the sources into a folder, laid out as an Arduino library if `arduino`.

    A file there that differs raises `InputError` before anything is written, unless `overwrite`.
    """
    if arduino:
        own = [_ARDUINO / "library.properties", _ARDUINO / SKETCH, *sorted(_ARDUINO.glob("src/*"))]
        origins = {path.relative_to(_ARDUINO): path for path in own}
        origins |= {Path("src", name): _C / name for name in _CORE}
    else:
        origins = {Path(name): _C / name for name in (*_CORE, "gp_emulator_port.c")}
    sources = {folder / name: origin.read_bytes() for name, origin in origins.items()}
    for path, source in sources.items():
        if not overwrite and path.exists() and path.read_bytes() != source:
            raise InputError(
                f"{path} exists and differs from the library's. "
                "Name another folder, or pass --force to replace it."
            )
    for path, source in sources.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(source)
    return list(sources)
