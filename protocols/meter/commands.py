"""From the host to the meter. Each command fits the 20 bytes that every link carries."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import IntEnum
from typing import Any, TypeAlias

from construct import (
    ConstructError,
    GreedyBytes,
    Int8sl,
    Int8ul,
    Int16sl,
    Int16ul,
    Int32ul,
    Sequence,
    Terminated,
)

from glucopulse.protocols.meter.framing import SMALLEST_PACKET, seal, unseal
from glucopulse.sdk.errors import InputError, ProtocolError
from glucopulse.sdk.values.units import GlucoseUnit

WARN = 0x0B
"""The opcode that version 1 lacks."""
NO_NUMBER = 0xFFFF
NO_TREND = -128
LABEL_BYTES = 30
LABEL_PART_BYTES = 15
LARGEST_RESEND = 0xFFFF
DISPLAY_UNITS = (GlucoseUnit.MG_DL, GlucoseUnit.MMOL_L)
"""By their code on the wire."""
DISPLAY_STEPS = (1.0, 0.1)
"""What one count of a displayed number is worth in each of those units."""


class DisplayStatus(IntEnum):
    """Why a result is flagged or absent."""

    OK = 0
    UNVERIFIED = 1
    UNFAMILIAR = 2
    NOT_CALIBRATED = 3
    EXPIRED = 4
    WRONG_METER = 5
    NEEDS_CHECK = 6
    POOR_SIGNAL = 7
    RATE_MISMATCH = 8


class DisplayWarning(IntEnum):
    """Why the person should test their blood now."""

    LOW = 1
    VERY_HIGH = 2


@dataclass(frozen=True)
class Describe:
    """Ask for the description, from this byte on."""

    offset: int


@dataclass(frozen=True)
class Start:
    """Begin the stream with this number, unless it is running already."""

    stream: int


@dataclass(frozen=True)
class Stop:
    """End the stream."""


@dataclass(frozen=True)
class Poll:
    """Ask how far the stream is. The host no longer needs the samples before `received`."""

    received: int


@dataclass(frozen=True)
class Resend:
    """Ask for samples again."""

    first: int
    count: int


@dataclass(frozen=True)
class SetLed:
    """Set one channel's LED current, in steps of 0.1 mA."""

    channel: int
    current: int


@dataclass(frozen=True)
class SetGain:
    """Set one channel's gain level."""

    channel: int
    level: int


@dataclass(frozen=True)
class SetClock:
    """Set the time of day."""

    unix_time: int
    utc_offset_min: int

    @classmethod
    def at(cls, time: datetime) -> "SetClock":
        """The command for a moment, in this computer's time zone."""
        offset = time.astimezone().utcoffset() or timedelta()
        return cls(int(time.timestamp()) % 2**32, offset // timedelta(minutes=1))


@dataclass(frozen=True)
class Label:
    """Store part of the class name for a later `Show`."""

    offset: int
    text: bytes


@dataclass(frozen=True)
class Show:
    """Fill the screen. Numbers are the digits to show; `trend` is in 0.1 mg/dL a minute."""

    status: int
    unit: int
    value: int = NO_NUMBER
    low: int = NO_NUMBER
    high: int = NO_NUMBER
    trend: int = NO_TREND
    unix_time: int = 0
    valid_for_s: int = 0
    label_length: int = 0


@dataclass(frozen=True)
class Warn:
    """From version 2: a `Show` with a warning where the trend would be."""

    status: int
    unit: int
    value: int = NO_NUMBER
    low: int = NO_NUMBER
    high: int = NO_NUMBER
    warning: int = DisplayWarning.LOW
    unix_time: int = 0
    valid_for_s: int = 0
    label_length: int = 0


Command: TypeAlias = (
    Describe | Start | Stop | Poll | Resend | SetLed | SetGain | SetClock | Label | Show | Warn
)

# The fields of each layout are in the order of its class's.
_LAYOUTS: dict[int, tuple[type[Command], Any]] = {
    opcode: (kind, Sequence(*fields, Terminated))
    for opcode, kind, *fields in (
        (0x01, Describe, Int16ul),
        (0x02, Start, Int32ul),
        (0x03, Stop),
        (0x04, Poll, Int32ul),
        (0x05, Resend, Int32ul, Int16ul),
        (0x06, SetLed, Int8ul, Int16ul),
        (0x07, SetGain, Int8ul, Int8ul),
        (0x08, SetClock, Int32ul, Int16sl),
        (0x09, Label, Int8ul, GreedyBytes),
        (0x0A, Show, Int8ul, Int8ul, Int16ul, Int16ul, Int16ul, Int8sl, Int32ul, Int16ul, Int8ul),
        (WARN, Warn, Int8ul, Int8ul, Int16ul, Int16ul, Int16ul, Int8ul, Int32ul, Int16ul, Int8ul),
    )
}
_OPCODES = {kind: opcode for opcode, (kind, _) in _LAYOUTS.items()}


def encode_command(command: Command, token: int) -> bytes:
    """The packet for a command. The reply will carry the same `token`."""
    opcode = _OPCODES[type(command)]
    try:
        arguments = _LAYOUTS[opcode][1].build([*vars(command).values(), None])
    except ConstructError:
        raise InputError(f"{command} has a value that the protocol cannot carry.") from None
    return seal(bytes([opcode, token]) + arguments)


def decode_command(packet: bytes) -> tuple[Command, int]:
    """The command and its token.

    A failure has the reason `bad-crc`, `unknown-command` or `bad-length`.
    """
    body = unseal(packet)
    if body[0] not in _LAYOUTS:
        raise ProtocolError("A command is unknown.", reason="unknown-command", data=packet)
    kind, layout = _LAYOUTS[body[0]]
    try:
        if len(packet) <= SMALLEST_PACKET:
            return kind(*layout.parse(body[2:])[:-1]), body[1]
    except ConstructError:
        pass
    raise ProtocolError("A command has the wrong length.", reason="bad-length", data=packet)
