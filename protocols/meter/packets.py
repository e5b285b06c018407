"""From the meter to the host: sample frames, changes of state, and replies."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

from construct import ConstructError, Int8ul, Int16ul, Int32ul, Struct

from glucopulse.protocols.meter.framing import CRC_BYTES, seal, unseal
from glucopulse.sdk.errors import ProtocolError

_FRAME, _STATE, _REPLY = 0x01, 0x02, 0x03
_STREAMING, _FINGER_ON, _CLOCK_SET = 0x01, 0x02, 0x04

_FRAME_HEADER = Struct("type" / Int8ul, "index" / Int32ul, "channel" / Int8ul)
# Frames are nearly all the traffic, so their header is handed to the far quicker `struct`.
_FAST_HEADER = struct.Struct("<" + "".join(field.fmtstr[1:] for field in _FRAME_HEADER.subcons))
_REPLY_HEADER = Struct("type" / Int8ul, "token" / Int8ul, "result" / Int8ul)
_STATE_FIELDS = Struct("flags" / Int8ul, "battery" / Int8ul, "presses" / Int8ul)
_PROGRESS = Struct("stream" / Int32ul, "oldest" / Int32ul, "sent" / Int32ul)
_FRAME_HEADER_BYTES: int = _FRAME_HEADER.sizeof()
_REPLY_HEADER_BYTES: int = _REPLY_HEADER.sizeof()
_STATE_BYTES: int = _STATE_FIELDS.sizeof()

FRAME_OVERHEAD = _FRAME_HEADER_BYTES + CRC_BYTES
PAGE_OVERHEAD: int = _REPLY_HEADER_BYTES + Int16ul.sizeof() + CRC_BYTES
UNKNOWN_BATTERY = 0xFF


class Result(IntEnum):
    """How a command went."""

    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_LENGTH = 2
    BAD_VALUE = 3
    FAILED = 4


@dataclass(frozen=True)
class Frame:
    """Whole values, channel by channel and then sample by sample, from this place on."""

    index: int
    channel: int
    values: bytes


@dataclass(frozen=True)
class State:
    """The meter's condition. `presses` counts the measure button, wrapping at 256."""

    streaming: bool
    finger_on: bool
    clock_set: bool
    battery: int
    presses: int

    def to_bytes(self) -> bytes:
        """The three bytes on the wire."""
        flags = (
            self.streaming * _STREAMING | self.finger_on * _FINGER_ON | self.clock_set * _CLOCK_SET
        )
        return bytes(_STATE_FIELDS.build(vars(self) | {"flags": flags}))

    @classmethod
    def from_bytes(cls, data: bytes) -> "State":
        """Read the first three bytes."""
        fields = _parse(_STATE_FIELDS, data)
        flags = (bool(fields.flags & bit) for bit in (_STREAMING, _FINGER_ON, _CLOCK_SET))
        return cls(next(flags), next(flags), next(flags), fields.battery, fields.presses)


@dataclass(frozen=True)
class Progress:
    """The answer to a poll: the buffer begins at `oldest`, and all before `sent` has gone out."""

    state: State
    stream: int
    oldest: int
    sent: int

    def to_bytes(self) -> bytes:
        """The reply's payload."""
        return self.state.to_bytes() + bytes(_PROGRESS.build(vars(self)))


@dataclass(frozen=True)
class Reply:
    """The answer to the command with this token. The command decides how to read the payload."""

    token: int
    result: int
    payload: bytes = b""

    @property
    def outcome(self) -> str:
        """The result in words."""
        known = self.result in list(Result)
        return Result(self.result).name.lower().replace("_", " ") if known else str(self.result)

    def index(self) -> int:
        """For a start, the first sample; for a resend, the oldest one held."""
        return int(_parse(Int32ul, self.payload))

    def page(self) -> tuple[int, bytes]:
        """For a describe, the description's whole length and the part asked for."""
        return _parse(Int16ul, self.payload), self.payload[Int16ul.sizeof() :]

    def progress(self) -> Progress:
        """For a poll."""
        fields = _parse(_PROGRESS, self.payload[_STATE_BYTES:])
        return Progress(State.from_bytes(self.payload), fields.stream, fields.oldest, fields.sent)


Packet: TypeAlias = Frame | State | Reply


def encode_packet(packet: Packet) -> bytes:
    """The bytes of one notification."""
    match packet:
        case Frame():
            return seal(_FAST_HEADER.pack(_FRAME, packet.index, packet.channel) + packet.values)
        case State():
            return seal(bytes([_STATE]) + packet.to_bytes())
        case Reply():
            return seal(_REPLY_HEADER.build(vars(packet) | {"type": _REPLY}) + packet.payload)


def decode_packet(data: bytes) -> Packet | None:
    """Read one notification. None stands for a type that a later version may define."""
    body = unseal(data)
    if body[0] == _FRAME:
        if len(body) < _FRAME_HEADER_BYTES:
            raise _too_short(body)
        _, index, channel = _FAST_HEADER.unpack_from(body)
        return Frame(index, channel, body[_FRAME_HEADER_BYTES:])
    if body[0] == _REPLY:
        header = _parse(_REPLY_HEADER, body)
        return Reply(header["token"], header["result"], body[_REPLY_HEADER_BYTES:])
    return State.from_bytes(body[1:]) if body[0] == _STATE else None


def _parse(layout: Any, data: bytes) -> Any:
    try:
        return layout.parse(data)
    except ConstructError:
        raise _too_short(data) from None


def _too_short(data: bytes) -> ProtocolError:
    return ProtocolError(
        "The meter sent a message that is too short. Check its firmware.",
        reason="bad-length",
        data=data,
    )
