"""Putting a captured link into words."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from glucopulse.drivers.capture import Entry, read_capture
from glucopulse.protocols.meter import (
    COMMAND_UUID,
    DATA_UUID,
    Command,
    Describe,
    Description,
    Frame,
    Poll,
    Reply,
    Resend,
    Result,
    Start,
    decode_command,
    decode_packet,
)
from glucopulse.protocols.meter.serial_frames import Deframer
from glucopulse.sdk.errors import ProtocolError

_VALUES_SHOWN = 8
_SERIAL_CHANNELS = {"sent": COMMAND_UUID, "received": DATA_UUID}


@dataclass(frozen=True)
class Decoded:
    """One entry of a capture. Only the meter's packets get a `meaning`, and its frames `values`."""

    time: datetime
    link: str
    happening: str
    channel: str
    bytes: str
    meaning: str = ""
    values: tuple[float, ...] = ()


def decode_capture(path: Path) -> Iterator[Decoded]:
    """Every entry of a capture, in order."""
    conversations: defaultdict[str, _Conversation] = defaultdict(_Conversation)
    for entry in _as_packets(read_capture(path)):
        meaning, values = conversations[entry.link].explain(entry.channel, entry.data)
        data = entry.data.hex(" ")
        yield Decoded(entry.time, entry.link, entry.happening, entry.channel, data, meaning, values)


def _as_packets(entries: Iterator[Entry]) -> Iterator[Entry]:
    """A meter's serial line is captured as it was read. Make it one entry a packet, as in GATT."""
    lines: defaultdict[tuple[str, str], Deframer] = defaultdict(Deframer)
    for entry in entries:
        if entry.link.startswith("meter+serial:") and entry.happening in _SERIAL_CHANNELS:
            for packet in lines[entry.link, entry.happening].feed(entry.data):
                yield replace(entry, channel=_SERIAL_CHANNELS[entry.happening], data=packet)
        else:
            yield entry


class _Conversation:
    """Remembers what it takes to read later packets: the commands and the description."""

    def __init__(self) -> None:
        self._commands: dict[int, Command] = {}
        self._described = b""
        self._description: Description | None = None

    def explain(self, channel: str, data: bytes) -> tuple[str, tuple[float, ...]]:
        try:
            if channel == COMMAND_UUID:
                return self._command(data), ()
            if channel != DATA_UUID:
                return "", ()
            packet = decode_packet(data)
            if isinstance(packet, Frame):
                return self._frame(packet)
            if isinstance(packet, Reply):
                return f"#{packet.token} reply: {self._reply(packet)}", ()
            return str(packet or "A packet of an unknown type"), ()
        except ProtocolError as error:
            return f"Rejected ({error.reason})", ()

    def _command(self, data: bytes) -> str:
        command, token = decode_command(data)
        self._commands[token] = command
        return f"#{token} {command}"

    def _frame(self, frame: Frame) -> tuple[str, tuple[float, ...]]:
        place = f"Frame at index {frame.index}, channel {frame.channel}"
        if self._description is None or len(frame.values) % self._description.value_bytes:
            return f"{place}: {len(frame.values)} bytes", ()
        values = tuple(self._description.decode_values(frame.values).tolist())
        shown = " ".join(f"{value:.10g}" for value in values[:_VALUES_SHOWN])
        more = f" ... ({len(values)} values)" if len(values) > _VALUES_SHOWN else ""
        return f"{place}: {shown}{more}", values

    def _reply(self, reply: Reply) -> str:
        if reply.result != Result.OK:
            return reply.outcome
        match self._commands.get(reply.token):
            case Describe(offset):
                length, page = reply.page()
                self._described = self._described[:offset] + page
                if len(self._described) < length:
                    return f"{len(self._described)} of the description's {length} bytes"
                self._description = Description.from_bytes(self._described)
                return str(self._description)
            case Start():
                return f"first index {reply.index()}"
            case Resend():
                return f"oldest index {reply.index()}"
            case Poll():
                return str(reply.progress())
        return reply.outcome
