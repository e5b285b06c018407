"""The two serial protocols of Hefei Huake's pulse sensors: bare bytes, and `FF` frames."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import construct as c


@dataclass(frozen=True)
class Model:
    """A sensor. `device` is its address in a frame, and None for the model that has no frames."""

    name: str
    baud: int
    device: int | None
    largest_sample: int
    gain_levels: range


MODELS = {
    "hkg-07c-plus": Model("HKG-07C+", 9600, None, 255, range(10)),
    "hkg-07c": Model("HKG-07C", 115200, 0xCB, 1023, range(11)),
    "hk-2000c": Model("HK-2000C", 115200, 0xCA, 1023, range(11)),
}
DEFAULT_MODEL = "hkg-07c-plus"
NOMINAL_RATE_HZ = 200.0
SERIAL_NUMBER_BYTES = 4

BARE_PREFIX = b"\x20"
BARE_IDENTIFY = b"\x20\x31"
BARE_START = b"\x20\x32"
BARE_STOP = b"\x20\x33"
BARE_GAIN = b"\x20\x34"

_BARE_IDENTITY = c.Struct(
    c.Const(BARE_PREFIX), "number" / c.Bytes(SERIAL_NUMBER_BYTES), c.Terminated
)


def parse_bare_identity(reply: bytes) -> bytes | None:
    """The serial number, if these bytes are exactly the answer to `BARE_IDENTIFY`."""
    try:
        return bytes(_BARE_IDENTITY.parse(reply).number)
    except c.ConstructError:
        return None


class BareDecoder:
    """Takes the echoes of commands out of a stream in which every other byte is a sample."""

    def __init__(self) -> None:
        self._held = b""
        self._at_start = True
        self._gain_echoes = 0

    def expect_gain_echo(self) -> None:
        """Note that a gain command went to a sensor that is known to echo."""
        self._gain_echoes += 1

    def feed(self, data: bytes) -> bytes:
        """The samples among these bytes. One that may be half an echo waits for the next."""
        data, self._held = self._held + data, b""
        if self._at_start:
            if data in (b"", BARE_PREFIX):
                self._held = data
                return b""
            data, self._at_start = data.removeprefix(BARE_START), False
        samples = b""
        while self._gain_echoes and BARE_GAIN in data:
            before, _, data = data.partition(BARE_GAIN)
            samples += before
            self._gain_echoes -= 1
        if self._gain_echoes and data.endswith(BARE_PREFIX):
            data, self._held = data[:-1], BARE_PREFIX
        return samples + data


class Command(IntEnum):
    """The command byte of a frame. A sample comes under the code of `START`."""

    PRESENT = 0x5A
    START = 0xA0
    STOP = 0xA1
    DEVICE_NUMBER = 0xA2
    AMPLITUDE = 0xA4
    ROLL_CALL = 0xAA


_HEADER = 0xFF
_OVERHEAD = 3
_LENGTH_AT = 2
_PULSE_LENGTHS = range(_OVERHEAD, _OVERHEAD + SERIAL_NUMBER_BYTES + 1)
_OTHER_LENGTHS = range(_OVERHEAD, 65)
# Every module that can share a port with a pulse sensor.
_DEVICES = frozenset({0xB1, 0xC0, *range(0xC3, 0xCF)})
_SAMPLE = c.Int16ub
_SAMPLE_FRAME_BYTES = 7
_LARGEST_SAMPLE = 1023
_FRAME = c.Struct(
    c.Const(_HEADER, c.Byte),
    "device" / c.Byte,
    "length" / c.Byte,
    "checksum" / c.Byte,
    "command" / c.Byte,
    "parameters" / c.Bytes(c.this.length - _OVERHEAD),
)


@dataclass(frozen=True)
class Frame:
    """One message, in either direction."""

    device: int
    command: int
    parameters: bytes = b""

    @property
    def checksum(self) -> int:
        """It covers neither the header nor the device."""
        return (_OVERHEAD + len(self.parameters) + self.command + sum(self.parameters)) % 256

    @property
    def sample(self) -> int | None:
        """The sample that this frame carries, if any."""
        if self.command != Command.START or len(self.parameters) != _SAMPLE.length:
            return None
        return int.from_bytes(self.parameters, "big")

    def encode(self) -> bytes:
        """The bytes on the wire."""
        length = _OVERHEAD + len(self.parameters)
        return bytes(_FRAME.build({**vars(self), "length": length, "checksum": self.checksum}))


@dataclass(frozen=True)
class Damage:
    """Bytes between two good frames that made no frame, as a number of sample frames."""

    frames: int


# A stream repeats the same thousand frames, so construct need only see each once.
@lru_cache(maxsize=4096)
def encode_sample(device: int, sample: int) -> bytes:
    """The frame that carries one sample."""
    return Frame(device, Command.START, _SAMPLE.build(sample)).encode()


@lru_cache(maxsize=4096)
def _parse(data: bytes) -> Frame | None:
    fields = _FRAME.parse(data)
    frame = Frame(fields.device, fields.command, fields.parameters)
    return frame if frame.checksum == fields.checksum else None


class FrameDecoder:
    """Finds one module's frames. `FF` is not escaped, so after a bad frame it moves on one byte."""

    def __init__(self, device: int) -> None:
        self._device = device
        self._buffer = b""
        self._skipped = 0

    def feed(self, data: bytes) -> list[Frame | Damage]:
        """The frames that these bytes complete. Those of other modules are passed over."""
        buffer, at = self._buffer + data, 0
        found: list[Frame | Damage] = []
        while len(buffer) - at > _LENGTH_AT:
            size = self._frame_size(*buffer[at : at + _LENGTH_AT + 1])
            if at + size > len(buffer):
                break
            frame = _parse(buffer[at : at + size]) if size else None
            if frame is None or self._is_out_of_range(frame):
                at += 1
                self._skipped += 1
                continue
            at += size
            if frame.device == self._device:
                if self._skipped:
                    found.append(Damage(round(self._skipped / _SAMPLE_FRAME_BYTES)))
                    self._skipped = 0
                found.append(frame)
        self._buffer = buffer[at:]
        return found

    def _frame_size(self, header: int, device: int, length: int) -> int:
        lengths = _PULSE_LENGTHS if device == self._device else _OTHER_LENGTHS
        plausible = header == _HEADER and device in _DEVICES and length in lengths
        return length + _LENGTH_AT if plausible else 0

    def _is_out_of_range(self, frame: Frame) -> bool:
        return frame.device == self._device and (frame.sample or 0) > _LARGEST_SAMPLE
