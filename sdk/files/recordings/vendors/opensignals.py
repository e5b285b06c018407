"""OpenSignals, for BITalino and biosignalsplux: a line of JSON with an entry for each device."""

import json
import re
from pathlib import Path
from typing import Any

from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.files.recordings.preamble import Preamble
from glucopulse.sdk.values.channels import Channel, recognise_channel


def match(lines: list[str], name: str) -> Preamble | None:
    end = next((n for n, line in enumerate(lines[:10]) if "# EndOfHeader" in line), None)
    if end is None:
        return None
    with reading_as(Path(name), "an OpenSignals file"):
        header = json.loads(next(line for line in lines[:end] if "{" in line).strip("# \t"))
        devices = sorted(header.values(), key=lambda device: device.get("position", 0))
        channels: dict[int, Channel] = {}
        offset = 0
        for device in devices:
            offset += len(device["column"])
            # The channels are the last columns, whatever the user has renamed them to.
            own = map(_channel, device["label"], device["sensor"])
            channels |= dict(enumerate(own, offset - len(device["label"])))
        first = devices[0]
        bits = 4 if first.get("device", "").startswith("bitalino") else 16
        counter = (0, 2**bits) if first["column"][0] == "nSeq" else None
        return Preamble(end + 1, channels, float(first["sampling rate"]), _start(first), counter)


def _channel(label: str, sensor: str) -> Channel:
    """The label is only a socket, such as `A1`. The sensor in it is `ECGBIT`, `BVP` or `RAW`."""
    kind = re.sub(r"BIT(REV)?$", "", sensor)
    return recognise_channel(label if kind in ("RAW", "CUSTOM", label) else f"{kind} {label}")


def _start(device: Any) -> str:
    """Times come without leading zeros, as in `9:39:1.0`."""
    clock = re.sub(r"(?<=:)(\d)\b", r"0\1", device.get("time", ""))
    return f"{device.get('date', '')} {clock}".strip()
