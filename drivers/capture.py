"""A record of every byte that crosses a link, as JSON lines, for decoding later."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from glucopulse.sdk.errors import InputError

CAPTURE_VARIABLE = "GLUCOPULSE_CAPTURE"
_HEADER = b'{"format": "glucopulse-capture", "version": 1}\n'

Happening: TypeAlias = Literal["opened", "closed", "sent", "received"]


@dataclass(frozen=True)
class Entry:
    """One line of a capture. `channel` is a characteristic's UUID, or empty on a plain stream."""

    time: datetime
    link: str
    happening: Happening
    channel: str
    data: bytes


class Capture:
    """Appends one link's traffic to `path`, else to `$GLUCOPULSE_CAPTURE`, else nowhere."""

    def __init__(self, link: str, path: Path | None = None) -> None:
        self._link = link
        named = path or os.environ.get(CAPTURE_VARIABLE)
        self._path = Path(named) if named else None
        if self._path is None:
            return
        with self._path.open("ab+") as file:
            file.seek(0)
            if not (header := file.read(len(_HEADER))):
                file.write(_HEADER)
            elif header != _HEADER:
                raise InputError(f"{self._path} exists and is not a capture. Name another file.")

    def note(self, happening: Happening, data: bytes = b"", channel: str = "") -> None:
        """Add an entry. It is in the file at once, so that a crash leaves the evidence."""
        if self._path is None:
            return
        time = datetime.now(UTC).isoformat()
        entry = {"time": time, "link": self._link, "happening": happening, "channel": channel}
        with self._path.open("a", encoding="ascii") as file:
            file.write(json.dumps(entry | {"data": data.hex()}) + "\n")


def read_capture(path: Path) -> Iterator[Entry]:
    """The entries of a capture, in order. A last line that a crash cut short is left out."""
    with path.open("rb") as file:
        if file.read(len(_HEADER)) != _HEADER:
            raise InputError(
                f"{path} is not a capture. Make one by setting {CAPTURE_VARIABLE} to a file name."
            )
        for number, line in enumerate(file, start=2):
            try:
                entry = _entry(line)
            except (ValueError, KeyError, TypeError, RecursionError):
                if not line.endswith(b"\n"):
                    return
                raise InputError(f"Line {number} of {path} is damaged. Remove it.") from None
            yield entry


def _entry(line: bytes) -> Entry:
    fields = json.loads(line)
    if fields["happening"] not in get_args(Happening):
        raise ValueError(fields["happening"])
    return Entry(
        datetime.fromisoformat(fields["time"]),
        str(fields["link"]),
        fields["happening"],
        str(fields["channel"]),
        bytes.fromhex(fields["data"]),
    )
