"""BIOPAC Network Data Transfer: discovery, XML-RPC control messages and the bare sample streams."""

import math
import re
import xmlrpc.client
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from defusedxml.xmlrpc import DefusedExpatParser  # type: ignore[import-untyped]
from numpy.typing import NDArray

from glucopulse.sdk.errors import ProtocolError

_Floats: TypeAlias = NDArray[np.float64]

CONTROL_PORT = 15010
CONTROL_PATH = "/RPC2"
DISCOVERY_PORT = 15012
DISCOVERY_REQUEST = b"AcqP Client"
DATA_PORT = 15020
CHANNEL_TYPES = ("analog", "digital", "calc")
"""In the order of their values within one tick."""
MODES = ("single", "multiple")

_DISCOVERY_REPLY = re.compile(rb"[\s\0]*AcqP Server Port:\s*(\d{1,5})[\s\0]*")
_TYPE_CODES = {"double": "f8", "float": "f4", "short": "i2"}
_ENDIAN_CODES = {"little": "<", "big": ">"}
_LONGEST_CYCLE_TICKS = 2**16
_MOST_WAITING_VALUES = 2**22


def parse_discovery_reply(data: bytes) -> int | None:
    """The control port that a server announces, or None for any other datagram."""
    match = _DISCOVERY_REPLY.fullmatch(data)
    return int(match[1]) if match and 0 < int(match[1]) < 2**16 else None


def decode_message(body: bytes) -> tuple[tuple[Any, ...], str | None]:
    """The values and method name of an XML-RPC call or reply. A fault is raised as `refused`."""
    unmarshaller = xmlrpc.client.Unmarshaller()
    parser = DefusedExpatParser(unmarshaller, forbid_dtd=True)
    try:
        parser.feed(body)
        parser.close()
        return unmarshaller.close(), unmarshaller.getmethodname()
    except xmlrpc.client.Fault as fault:
        raise ProtocolError(str(fault.faultString)[:200], reason="refused") from None
    except Exception:  # The unmarshaller fails on bad input with whatever its converters raise.
        raise ProtocolError(
            "The answer is not XML-RPC. Check that the port is AcqKnowledge's control port.",
            data=body,
        ) from None


@dataclass(frozen=True)
class ChannelFormat:
    """How one channel is sent: at every `divider`-th tick, and scaled only if `short`."""

    divider: int = 1
    type: str = "double"
    endian: str = "little"
    scale: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if self.type not in _TYPE_CODES or self.endian not in _ENDIAN_CODES or self.divider < 1:
            raise ProtocolError(f"AcqKnowledge describes a channel that cannot be read: {self}.")

    @property
    def dtype(self) -> np.dtype[Any]:
        """One value on the wire."""
        return np.dtype(_ENDIAN_CODES[self.endian] + _TYPE_CODES[self.type])

    def decode(self, data: bytes) -> _Floats:
        """The values in a whole number of samples. One that is not finite counts as lost."""
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(data, self.dtype).astype(np.float64)
        if self.type == "short":
            return values * self.scale + self.offset
        return np.where(np.isfinite(values), values, np.nan)


class StreamDecoder:
    """Turns the data connections into rows at the fastest channel's rate, holding slower ones.

    In `single` mode connection 0 carries every channel; in `multiple`, connection n carries
    channel n.
    """

    def __init__(self, formats: Sequence[ChannelFormat], mode: str) -> None:
        groups = [formats] if mode == "single" else [[each] for each in formats]
        self._connections = [_Connection(group) for group in groups]
        self._dividers = [each.divider for each in formats]
        self._step = min(self._dividers)
        self._waiting: list[_Floats] = [np.empty(0) for _ in formats]
        self._next_row = 0

    def feed(self, connection: int, data: bytes) -> None:
        """Take bytes from one connection, cut anywhere."""
        for channel, values in enumerate(self._connections[connection].feed(data), connection):
            if len(self._waiting[channel]) > _MOST_WAITING_VALUES:
                raise ProtocolError(
                    "AcqKnowledge sends some channels but not others. Try mode=single."
                )
            self._waiting[channel] = np.concatenate([self._waiting[channel], values])

    def rows(self) -> _Floats:
        """The rows that have become complete, a column per channel."""
        tick = self._next_row * self._step
        known_until = min(
            (tick // divider + len(values)) * divider
            for divider, values in zip(self._dividers, self._waiting, strict=True)
        )
        ticks = np.arange(tick, known_until, self._step)
        self._next_row += len(ticks)
        columns = []
        for channel, divider in enumerate(self._dividers):
            values, first = self._waiting[channel], tick // divider
            columns.append(values[ticks // divider - first])
            self._waiting[channel] = values[self._next_row * self._step // divider - first :]
        return np.stack(columns, axis=1)


class _Connection:
    """Sorts one connection's bytes by channel, using the pattern in which they repeat."""

    def __init__(self, formats: Sequence[ChannelFormat]) -> None:
        dividers = [each.divider for each in formats]
        cycle = math.lcm(*dividers)
        if cycle > _LONGEST_CYCLE_TICKS:
            raise ProtocolError(
                "The channels' rates are too far apart to be read. Bring them closer together "
                "in AcqKnowledge."
            )
        _, channels = np.nonzero(np.arange(cycle)[:, None] % dividers == 0)
        sizes = np.array([each.dtype.itemsize for each in formats])
        self._channel_of_byte = np.repeat(channels, sizes[channels])
        self._position = 0
        self._formats = formats
        self._partial = [b""] * len(formats)

    def feed(self, data: bytes) -> list[_Floats]:
        cycle = len(self._channel_of_byte)
        owner = self._channel_of_byte[(self._position + np.arange(len(data))) % cycle]
        self._position = (self._position + len(data)) % cycle
        octets = np.frombuffer(data, np.uint8)
        decoded = []
        for channel, each in enumerate(self._formats):
            own = self._partial[channel] + octets[owner == channel].tobytes()
            whole = len(own) - len(own) % each.dtype.itemsize
            self._partial[channel] = own[whole:]
            decoded.append(each.decode(own[:whole]))
        return decoded
