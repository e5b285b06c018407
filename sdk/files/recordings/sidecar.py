"""The small JSON file beside a recording that holds what CSV and EDF have no place for."""

import json
import zlib
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.sdk.values.channels import channel_from_json
from glucopulse.sdk.values.recording import Recording

_FORMAT, _VERSION = "glucopulse-recording", 1
_LARGEST_BYTES = 2**20


def sidecar_path(path: Path) -> Path:
    """`pulse.csv.json` for `pulse.csv`."""
    return path.with_name(f"{path.name}.json")


def describe(recording: Recording, written: Path) -> str:
    """The sidecar of a recording that has been written to a file."""
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "crc32": _checksum(written),
        "rate_hz": recording.rate_hz,
        "start": recording.start and recording.start.isoformat(),
        "device_id": recording.device_id,
        "firmware": recording.firmware,
        "emulated": recording.emulated,
        "rate_fault": recording.rate_fault,
        "channels": [asdict(channel) for channel in recording.channels],
    }
    return json.dumps(document, indent=1, default=float) + "\n"


def read_sidecar(path: Path, notes: list[str], folder: Path) -> Recording | None:
    """What is known about the recording in `path`, as one without samples.

    The sidecar is beside it or, if `path` was unpacked, in the archive's `folder`.
    """
    sidecar = sidecar_path(path if sidecar_path(path).is_file() else folder / path.name)
    try:
        if not sidecar.is_file() or sidecar.stat().st_size > _LARGEST_BYTES:
            return None
        document = json.loads(sidecar.read_bytes())
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            return None
        if document["version"] > _VERSION:
            fault = "was written by a newer glucopulse"
        elif document["crc32"] != _checksum(path):
            fault = f"was written before {path.name} was changed"
        else:
            return _restore(document)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        fault = "is damaged"
    notes.append(f"{sidecar.name} {fault}, so the meter and start time in it were not used.")
    return None


def _restore(document: dict[str, Any]) -> Recording:
    channels = tuple(map(channel_from_json, document["channels"]))
    return Recording(
        channels,
        np.empty((0, len(channels))),
        float(document["rate_hz"]),
        document["start"] and datetime.fromisoformat(document["start"]),
        document["device_id"],
        document["firmware"],
        bool(document["emulated"]),
        document["rate_fault"],
    )


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as stream:
        while block := stream.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum
