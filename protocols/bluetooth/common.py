"""Types that Bluetooth's medical services share: SFLOAT, dates, and where a sample came from."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import construct as c

from glucopulse.sdk.errors import ProtocolError

CURRENT_TIME = "2A2B"
DATE_TIME = "2A08"

_NAN, _INFINITY, _MINUS_INFINITY = 0x07FF, 0x07FE, 0x0802
_SPECIAL = {
    _NAN: math.nan,
    0x0800: math.nan,  # Not at this resolution.
    0x0801: math.nan,  # Reserved.
    _INFINITY: math.inf,
    _MINUS_INFINITY: -math.inf,
}
_LARGEST_MANTISSA = 2045
# The standard allows 1582 to 9999. A year near either end is no reading's, and would overflow.
_YEARS = range(1900, 3000)


def _decode_sfloat(word: int, _context: object) -> float:
    if word in _SPECIAL:
        return _SPECIAL[word]
    mantissa, exponent = ((word & 0xFFF) ^ 0x800) - 0x800, ((word >> 12) ^ 8) - 8
    return float(f"{mantissa}e{exponent}")


def _encode_sfloat(value: float, _context: object) -> int:
    if math.isnan(value):
        return _NAN
    for exponent in range(-8, 8) if math.isfinite(value) else ():
        if abs(mantissa := round(value / 10.0**exponent)) <= _LARGEST_MANTISSA:
            return (exponent & 0xF) << 12 | mantissa & 0xFFF
    return _INFINITY if value > 0 else _MINUS_INFINITY


def _decode_date(fields: list[int], _context: object) -> datetime | None:
    year, month, day, hour, minute, second = fields
    try:
        return datetime(year, month, day, hour, minute, second) if year in _YEARS else None  # noqa: DTZ001
    except ValueError:
        return None


def _encode_date(time: datetime | None, _context: object) -> list[int]:
    return list(time.timetuple()[:6]) if time else [0] * 6


@dataclass(frozen=True)
class Sample:
    """What was measured and where, by the standard's numbers."""

    type: int
    location: int

    @property
    def is_control_solution(self) -> bool:
        """A meter may say so in either field."""
        return self.type == 10 or self.location == 4

    @property
    def is_tissue_fluid(self) -> bool:
        """Whether it lags behind blood."""
        return self.type == 9


FINGER_BLOOD = Sample(type=1, location=1)
TISSUE_FLUID = Sample(type=9, location=5)
CONTROL_SOLUTION = Sample(type=10, location=4)

SFloat = c.ExprAdapter(c.Int16ul, _decode_sfloat, _encode_sfloat)
LocalTime = c.ExprAdapter(c.Sequence(c.Int16ul, *[c.Byte] * 5), _decode_date, _encode_date)
"""A wall-clock time with no zone, or None if it is unknown or no date at all."""
SampleByte = c.ExprAdapter(
    c.Byte,
    lambda byte, _: Sample(byte & 0xF, byte >> 4),
    lambda sample, _: sample.type | sample.location << 4,
)
_CURRENT_TIME = c.Sequence(LocalTime, c.Byte, c.Const(b"\0\0"))


def parse(layout: c.Construct, data: bytes, name: str) -> Any:
    """Decode a value, raising our own error if it does not fit its layout."""
    try:
        return layout.parse(data)
    except c.ConstructError:
        raise ProtocolError(f"The device sent a malformed {name}.", data=data) from None


def if_flag(bit: int, field: c.Construct) -> c.Construct:
    """A field that is there only if this bit of `flags` is set."""
    return c.If(lambda this: this.flags >> bit & 1, field)


def flags_for(fields: dict[int, object]) -> int:
    """The flags that announce those fields, by bit, that are not None."""
    return sum(1 << bit for bit, field in fields.items() if field is not None)


def parse_clock(data: bytes) -> datetime | None:
    """What a device's clock shows, from Current Time or Date Time."""
    time: datetime | None = parse(LocalTime, data, "time")
    return time


def encode_current_time(time: datetime) -> bytes:
    """The value of Current Time."""
    return bytes(_CURRENT_TIME.build([time, time.isoweekday(), None]))
