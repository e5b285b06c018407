"""Opening the devices and files that a command names."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glucopulse.app import output
from glucopulse.sdk import Address, Device, GlucoseUnit, InputError, open_device
from glucopulse.sdk.methods import Method

if TYPE_CHECKING:
    from glucopulse.sdk.accuracy.extraction import Extraction

_LOCAL_TIME_SCHEMES = ("glucometer", "cgm", "typed")
_MOST_LINES_NAMED = 20


@dataclass(frozen=True)
class ReadOptions:
    """How to read whatever leaves its rate, zone, date order, unit or columns unsaid."""

    rate_hz: float | None = None
    tz: str | None = None
    date_order: str | None = None
    unit: GlucoseUnit | None = None
    channels: Mapping[str, str] | None = None
    time_column: str | None = None
    glucose_column: str | None = None
    kind: str | None = None

    def for_driver(self, address: Address, *names: str) -> dict[str, Any]:
        """Those of the named settings that were given and that this address's driver takes."""
        kind = address.target if address.scheme == "emu" else address.scheme
        taken = names if kind == "file" else ("tz",) if kind in _LOCAL_TIME_SCHEMES else ()
        taken += ("unit",) if kind == "typed" else ()
        return {name: value for name in taken if (value := getattr(self, name)) is not None}


@asynccontextmanager
async def open_sensor(text: str, read_as: ReadOptions) -> AsyncIterator[Device]:
    """Open a pulse source."""
    address = Address.parse(text)
    arguments = read_as.for_driver(address, "rate_hz", "tz", "date_order", "channels")
    if read_as.channels and "channels" not in arguments:
        raise InputError("--channel is for files here. Record the device with --channel first.")
    async with open_device(address, **arguments) as device:
        yield device


@asynccontextmanager
async def open_references(
    text: str, read_as: ReadOptions, beside: Device | None = None
) -> AsyncIterator[Device]:
    """Open a reference source. An emulated one measures the same person as an emulated sensor."""
    address = Address.parse(text)
    if beside and beside.emulator and address.scheme == "emu":
        from glucopulse.emulators.person import PERSON_OPTIONS

        worn, shared = beside.emulator.address.options, {"seed", *PERSON_OPTIONS}
        address = address.with_options(**{k: worn.get(k) for k in shared - set(address.options)})
    arguments = read_as.for_driver(
        address, "tz", "date_order", "unit", "time_column", "glucose_column", "kind"
    )
    if address.scheme == "file":
        arguments["references_only"] = True
    elif read_as.time_column or read_as.glucose_column or read_as.kind:
        raise InputError(
            "--time-column, --glucose-column and --kind are for files. Leave them out."
        )
    # A real service keeps real time, or its retries would come at an emulator's speed.
    if beside and address.scheme in ("emu", "typed"):
        arguments["clock"] = beside.clock
    async with open_device(address, **arguments) as source:
        yield source


def names_a_study(text: str) -> bool:
    """Whether this is a study file rather than a device, a recording or an export."""
    from glucopulse.sdk.files import is_study

    address = Address.parse(text)
    return address.scheme == "file" and is_study(Path(address.target))


def extracted_study(
    path: Path,
    method: Method,
    read_as: ReadOptions,
    *,
    jobs: int = 1,
    needs_references: bool = True,
) -> "Extraction":
    """Read a study and extract its features, telling the user of every line left out."""
    from glucopulse.sdk.accuracy.extraction import extract_study
    from glucopulse.sdk.files import read_study

    times: dict[str, Any] = {"tz": read_as.tz, "date_order": read_as.date_order}
    study = read_study(path, rate_hz=read_as.rate_hz, needs_references=needs_references, **times)
    with output.progress_bars() as progress:
        extraction = extract_study(
            study, method, jobs=jobs, progress=progress, channels=read_as.channels, **times
        )
    left_out = sorted((*extraction.problems, *extraction.refused), key=lambda p: p.line)
    for message in (*study.notes, *extraction.warnings, *left_out[:_MOST_LINES_NAMED]):
        output.warn(str(message))
    if left_out:
        output.warn(f"{len(left_out)} lines of {path.name} were left out.")
    return extraction
