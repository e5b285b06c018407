"""Packets on a serial line: each is COBS-encoded, and stands between two zero bytes."""

from glucopulse.sdk.errors import InputError

BAUD = 115_200
LARGEST_SERIAL_PACKET = 253
"""Up to here COBS adds exactly one byte."""


def enframe(packet: bytes) -> bytes:
    """The bytes on the line for one packet."""
    if len(packet) > LARGEST_SERIAL_PACKET:
        raise InputError(f"A serial line carries packets of at most {LARGEST_SERIAL_PACKET} bytes.")
    return b"\0" + b"".join(bytes([len(run) + 1]) + run for run in packet.split(b"\0")) + b"\0"


class Deframer:
    """Cuts one direction of a line into packets. Damage ends at the next zero byte."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The packets that these bytes complete. What is not COBS comes as an empty packet."""
        *finished, rest = (self._unfinished + data).split(b"\0")
        self._unfinished = rest[: LARGEST_SERIAL_PACKET + 2]
        return [_decoded(stuffed) for stuffed in finished if stuffed]


def _decoded(stuffed: bytes) -> bytes:
    if len(stuffed) > LARGEST_SERIAL_PACKET + 1:
        return b""
    runs, at = [], 0
    while at < len(stuffed):
        runs.append(stuffed[at + 1 : at + stuffed[at]])
        at += stuffed[at]
    return b"\0".join(runs) if at == len(stuffed) else b""
