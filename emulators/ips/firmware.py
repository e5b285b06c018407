"""What each kind of sensor makes of the host's bytes, and how it writes its own."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from glucopulse.protocols import hk


class Request(NamedTuple):
    """A command, under its code in the framed protocol, and the bytes that answer it."""

    command: int
    reply: bytes
    level: int = 0


class Firmware(Protocol):
    """One of the two protocols, from the sensor's side."""

    def hear(self, data: bytes) -> Iterator[Request]:
        """The commands that these bytes complete."""

    def encode(self, sample: int) -> bytes:
        """One sample on the wire."""


class BareFirmware:
    """The HKG-07C+. Its replies are those documented for its sibling, the HKH-11C."""

    def __init__(self, number: bytes) -> None:
        self._heard = b""
        self._requests = {
            hk.BARE_IDENTIFY: Request(hk.Command.DEVICE_NUMBER, hk.BARE_PREFIX + number),
            hk.BARE_START: Request(hk.Command.START, hk.BARE_START),
            hk.BARE_STOP: Request(hk.Command.STOP, hk.BARE_STOP),
        }

    def hear(self, data: bytes) -> Iterator[Request]:
        for byte in data:
            if self._heard == hk.BARE_GAIN:
                self._heard = b""
                yield Request(hk.Command.AMPLITUDE, hk.BARE_GAIN, byte)
                continue
            self._heard = self._heard[-1:] + bytes([byte])
            if self._heard in self._requests:
                yield self._requests[self._heard]

    def encode(self, sample: int) -> bytes:
        return bytes([sample])


class FramedFirmware:
    """The HKG-07C and the HK-2000C. A frame with a bad checksum is ignored."""

    def __init__(self, number: bytes, device: int) -> None:
        self._device = device
        self._decoder = hk.FrameDecoder(device)
        self._replies: dict[int, bytes] = {
            hk.Command.ROLL_CALL: hk.Frame(device, hk.Command.PRESENT).encode(),
            hk.Command.START: b"",
            hk.Command.STOP: hk.Frame(device, hk.Command.STOP).encode(),
            hk.Command.DEVICE_NUMBER: hk.Frame(device, hk.Command.DEVICE_NUMBER, number).encode(),
            hk.Command.AMPLITUDE: hk.Frame(device, hk.Command.AMPLITUDE).encode(),
        }

    def hear(self, data: bytes) -> Iterator[Request]:
        for frame in self._decoder.feed(data):
            if isinstance(frame, hk.Frame) and frame.command in self._replies:
                level = int.from_bytes(frame.parameters, "big")
                yield Request(frame.command, self._replies[frame.command], level)

    def encode(self, sample: int) -> bytes:
        return hk.encode_sample(self._device, sample)
