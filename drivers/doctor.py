"""Checks of what this computer offers the drivers. No port is opened and nothing is sent."""

import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from importlib import metadata

import keyring
from serial.tools import list_ports

from glucopulse.drivers.biopac.mpdev import LIBRARY_VARIABLE, Mpdev, load_library
from glucopulse.drivers.ble_scan import scanning
from glucopulse.drivers.serial_link import PERMISSION_REMEDY
from glucopulse.sdk.errors import GlucopulseError
from glucopulse.sdk.support import registry
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.support.home import data_folder


class Finding(StrEnum):
    """`ABSENT` limits what can be done; `BROKEN` is a fault of the installation."""

    OK = "ok"
    ABSENT = "absent"
    BROKEN = "broken"


@dataclass(frozen=True)
class Check:
    """One thing looked at. Unless all is well, `detail` gives the cause and the remedy."""

    name: str
    status: Finding
    detail: str


# Extra, what it is for, and the packages that can provide it with their modules.
_EXTRAS = (
    ("train", "training networks", {"torch": "torch"}),
    ("export", "exporting to .tflite", {"litert-torch": "litert_torch"}),
    (
        "edge",
        "running .tflite models",
        {"ai-edge-litert": "ai_edge_litert.interpreter", "tflite-runtime": "tflite_runtime"},
    ),
    ("dask", "working on a cluster", {"distributed": "distributed"}),
    ("lsl", "Lab Streaming Layer", {"pylsl": "pylsl"}),
)


async def check_computer(*, import_extras: bool = False) -> list[Check]:
    """Run every check. Importing the extras also finds broken ones, but takes many seconds."""
    return [
        await _bluetooth(),
        *_serial_ports(),
        *_biopac_library(),
        _keyring(),
        _data_folder(),
        *_drivers(),
        *(_extra(*extra, load=import_extras) for extra in _EXTRAS),
    ]


async def _bluetooth() -> Check:
    try:
        async with scanning():
            return Check("Bluetooth", Finding.OK, "The adapter can scan.")
    except GlucopulseError as error:
        return Check("Bluetooth", Finding.ABSENT, str(error))


def _serial_ports() -> Iterator[Check]:
    try:
        ports = sorted(port for port in list_ports.comports() if port.vid is not None)
    except (OSError, TypeError, ValueError) as error:  # As pyserial fails on an unusual /sys.
        yield Check("Serial ports", Finding.ABSENT, f"Cannot list them ({error}). Name the port.")
        return
    if not ports:
        detail = "No USB serial port. Plug the sensor in; it may need Silicon Labs' CP210x driver."
        yield Check("Serial ports", Finding.ABSENT, detail)
    for port in ports:
        name = f"Serial port {port.device}"
        if sys.platform == "win32" or os.access(port.device, os.R_OK | os.W_OK):
            yield Check(name, Finding.OK, port.description)
        else:
            yield Check(name, Finding.ABSENT, f"You may not open it. {PERMISSION_REMEDY}")


def _biopac_library() -> Iterator[Check]:
    if sys.platform == "win32" or os.environ.get(LIBRARY_VARIABLE):
        try:
            Mpdev(load_library(None))
            yield Check("BIOPAC Hardware API", Finding.OK, "The library loads.")
        except GlucopulseError as error:
            yield Check("BIOPAC Hardware API", Finding.ABSENT, str(error))


def _keyring() -> Check:
    try:
        backend = keyring.get_keyring()
        if backend.priority > 0:
            return Check("Keyring", Finding.OK, backend.name)
        cause = "There is no system keyring"
    except Exception as error:  # Backends fail with their platforms' own errors.
        cause = f"The system keyring failed ({error})"
    remedy = "Feed passwords can come from the environment or the prompt."
    return Check("Keyring", Finding.ABSENT, f"{cause}. {remedy}")


def _data_folder() -> Check:
    try:
        with tempfile.TemporaryFile(dir=(folder := data_folder())):
            return Check("Data folder", Finding.OK, str(folder))
    except GlucopulseError as error:
        detail = str(error)
    except OSError as error:
        detail = f"Cannot write there ({error}). Set GLUCOPULSE_HOME to a folder of your own."
    return Check("Data folder", Finding.BROKEN, detail)


def _drivers() -> Iterator[Check]:
    working = []
    for name in registry.names("drivers"):
        try:
            registry.load("drivers", name)
            working.append(name)
        except GlucopulseError as error:
            yield Check(f"Driver {name}", Finding.BROKEN, str(error))
    yield Check("Drivers", Finding.OK, ", ".join(working))


def _extra(extra: str, purpose: str, packages: dict[str, str], *, load: bool) -> Check:
    name = f"Extra {extra}"
    for package, module in packages.items():
        try:
            version = metadata.version(package)
            if load:
                import_extra(module, extra)
        except metadata.PackageNotFoundError:
            continue
        except GlucopulseError as error:
            return Check(name, Finding.BROKEN, str(error))
        return Check(name, Finding.OK, f"{package} {version}")
    remedy = f'Install it with: pip install ".[{extra}]" in the glucopulse folder.'
    return Check(name, Finding.ABSENT, f"Needed only for {purpose}. {remedy}")
