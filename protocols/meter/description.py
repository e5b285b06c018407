"""How a meter describes itself, and how its sample values are packed."""

from dataclasses import asdict, dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from construct import (
    ConstructError,
    GreedyBytes,
    Int8ul,
    Int16ul,
    Int32ul,
    PascalString,
    PrefixedArray,
    Struct,
)
from numpy.typing import NDArray

from glucopulse.sdk.errors import InputError, ProtocolError

VERSION = 2
_BASE_VERSION = 1
"""The description's first byte: the oldest version whose hosts can use the meter."""
CHANNEL_KINDS = ("other", "ppg", "ecg")
"""By their code on the wire."""

_TEXT = PascalString(Int8ul, "utf8")
_CHANNEL = Struct("kind" / Int8ul, "wavelength_pm" / Int32ul, "name" / _TEXT, "unit" / _TEXT)
_DESCRIPTION = Struct(
    "base_version" / Int8ul,
    "format" / Int8ul,
    "value_bytes" / Int8ul,
    "converter_bits" / Int8ul,
    "rate_samples" / Int32ul,
    "rate_seconds" / Int32ul,
    "buffer_samples" / Int32ul,
    "gain_levels" / Int8ul,
    "largest_led_current" / Int16ul,
    "model" / _TEXT,
    "serial" / _TEXT,
    "firmware" / _TEXT,
    "channels" / PrefixedArray(Int8ul, _CHANNEL),
    "additions" / GreedyBytes,
)


class SampleFormat(IntEnum):
    """How the bytes of a value are read."""

    UNSIGNED = 0
    SIGNED = 1
    FLOAT = 2


_WIDTHS: dict[int, tuple[int, ...]] = {
    SampleFormat.UNSIGNED: (1, 2, 3, 4),
    SampleFormat.SIGNED: (1, 2, 3, 4),
    SampleFormat.FLOAT: (4, 8),
}


@dataclass(frozen=True)
class ChannelDescription:
    """One channel. A wavelength of 0 means that it has none."""

    kind: int
    wavelength_pm: int
    name: str
    unit: str = ""


@dataclass(frozen=True)
class Description:
    """All that is fixed about a meter. It takes `rate_samples` samples in `rate_seconds`."""

    format: int
    value_bytes: int
    converter_bits: int
    rate_samples: int
    rate_seconds: int
    buffer_samples: int
    gain_levels: int
    largest_led_current: int
    model: str
    serial: str
    firmware: str
    channels: tuple[ChannelDescription, ...]
    version: int = _BASE_VERSION

    @property
    def shows_warnings(self) -> bool:
        """Whether the meter takes `Warn`."""
        return self.version >= 2

    @property
    def rate_hz(self) -> float:
        """Samples a second."""
        return self.rate_samples / self.rate_seconds

    @property
    def sample_bytes(self) -> int:
        """The size of one sample: a value for each channel."""
        return self.value_bytes * len(self.channels)

    @property
    def limits(self) -> tuple[float, float] | None:
        """The values at which the converter clips, if the meter says."""
        if not self.converter_bits or self.format == SampleFormat.FLOAT:
            return None
        span = 2.0**self.converter_bits
        lowest = -span / 2 if self.format == SampleFormat.SIGNED else 0.0
        return lowest, lowest + span - 1

    def to_bytes(self) -> bytes:
        """The bytes that a host reads with `Describe`."""
        additions = bytes([self.version]) if self.version > _BASE_VERSION else b""
        fields = asdict(self) | {"base_version": _BASE_VERSION, "additions": additions}
        try:
            return bytes(_DESCRIPTION.build(fields))
        except (ConstructError, UnicodeError):
            raise InputError(
                "A meter has at most 255 channels, and names of at most 255 bytes."
            ) from None

    @classmethod
    def from_bytes(cls, data: bytes) -> "Description":
        """Read and check a description. Bytes after it are left for later versions."""
        if data and data[0] != _BASE_VERSION:
            raise ProtocolError(
                f"The meter's description is laid out for version {data[0]} of the protocol, "
                "which this glucopulse cannot read. Update glucopulse, or check the firmware.",
                reason="wrong-version",
            )
        try:
            parsed = _DESCRIPTION.parse(data)
        except (ConstructError, UnicodeError):
            flaw: str | None = "is cut short or holds text that is not UTF-8"
        else:
            parsed.channels = tuple(
                ChannelDescription(c.kind, c.wavelength_pm, c.name, c.unit) for c in parsed.channels
            )
            parsed.version = max([_BASE_VERSION, *parsed.additions[:1]])
            description = cls(**{name: parsed[name] for name in cls.__dataclass_fields__})
            if (flaw := description._flaw()) is None:
                return description
        raise ProtocolError(f"The meter's description {flaw}. Check its firmware.", data=data)

    def _flaw(self) -> str | None:
        names = {channel.name for channel in self.channels}
        if self.value_bytes not in _WIDTHS.get(self.format, ()):
            return f"has no such values as format {self.format} in {self.value_bytes} bytes"
        if self.converter_bits > 8 * self.value_bytes:
            return "has more converter bits than a value holds"
        if not (self.rate_samples and self.rate_seconds and self.buffer_samples):
            return "has a rate or a buffer of 0"
        if not names or "" in names or len(names) < len(self.channels):
            return "needs at least one channel, and a different name for each"
        return None if self.serial else "has no serial number"

    @cached_property
    def _dtype(self) -> np.dtype[np.generic]:
        return np.dtype(f"<{'uif'[self.format]}{4 if self.value_bytes == 3 else self.value_bytes}")

    def decode_values(self, data: bytes) -> NDArray[np.float64]:
        """Whole values as a flat array."""
        if self.value_bytes != 3:
            with np.errstate(invalid="ignore"):  # A signalling NaN is only a NaN.
                return np.frombuffer(data, self._dtype).astype(np.float64)
        # Overlapping four-byte reads put each value in the top bytes; the shift extends its sign.
        words: NDArray[np.int32] = np.ndarray(len(data) // 3, self._dtype, b"\0" + data, 0, (3,))
        return (words >> 8).astype(np.float64)

    def encode_values(self, values: NDArray[np.float64]) -> bytes:
        """Values that fit the format, row by row."""
        packed = np.ascontiguousarray(values, self._dtype).reshape(-1, 1).view(np.uint8)
        return packed[:, : self.value_bytes].tobytes()
