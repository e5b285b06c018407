"""Polar Measurement Data (PMD): the control point, and frames of ECG and PPG."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.errors import ProtocolError

ADVERTISED_UUID = "FEEE"
SERVICE_UUID = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL_UUID = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA_UUID = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
FEATURES, REPLY, STOPPED_BY_SENSOR = 0x0F, 0xF0, 0x01
FRAME_HEADER = struct.Struct("<BQB")
COMPRESSED = 0x80
SAMPLE_BITS = 24
_KIND_MASK = 0x3F


class Kind(IntEnum):
    """The measurements that we read. Each is also its bit in the features."""

    ECG = 0
    PPG = 1


class Command(IntEnum):
    """What can be written to the control point, followed by a kind."""

    GET_SETTINGS = 1
    START = 2
    STOP = 3


class Setting(IntEnum):
    """A property of a stream. `FACTOR` holds the bits of a 32-bit float."""

    RATE = 0
    RESOLUTION = 1
    RANGE = 2
    RANGE_MILLIUNIT = 3
    CHANNELS = 4
    FACTOR = 5


class Result(IntEnum):
    """The replies that are told apart."""

    OK = 0
    NOT_SUPPORTED = 3
    INVALID_PARAMETER = 5
    ALREADY_IN_STATE = 6
    INVALID_MTU = 10
    INVALID_STATE = 12
    IN_CHARGER = 13


CHANNEL_COUNTS = {Kind.ECG: 1, Kind.PPG: 4}
_SETTING_BYTES = dict(zip(Setting, (2, 2, 2, 4, 1, 4), strict=True))


@dataclass(frozen=True, eq=False)
class Frame:
    """Samples, a row each. `time_ns` is the sensor's clock at the last of them."""

    time_ns: int
    values: NDArray[np.int64]


def encode_settings(settings: Mapping[Setting, int]) -> bytes:
    """One value for each setting."""
    return b"".join(
        bytes([setting, 1]) + value.to_bytes(_SETTING_BYTES[setting], "little")
        for setting, value in settings.items()
    )


def decode_settings(data: bytes) -> dict[Setting, int]:
    """The largest value on offer for each setting, up to the first that is unknown."""
    settings = {}
    while len(data) >= 2 and data[0] in list(Setting):
        setting = Setting(data[0])
        size = _SETTING_BYTES[setting]
        end = 2 + data[1] * size
        if len(data) < end:
            raise ProtocolError("The sensor's settings are cut short. Restart the sensor.")
        if offered := [
            int.from_bytes(data[at : at + size], "little") for at in range(2, end, size)
        ]:
            settings[setting] = max(offered)
        data = data[end:]
    return settings


def scale_factor(start_reply: bytes) -> float:
    """What the samples of compressed frames are multiplied by."""
    bits = decode_settings(start_reply).get(Setting.FACTOR)
    factor: float = 1.0 if bits is None else struct.unpack("<f", struct.pack("<I", bits))[0]
    if not 0 < factor < 2**SAMPLE_BITS:
        raise ProtocolError(f"The sensor scales its samples by {factor}. Update its firmware.")
    return factor


def decode_frame(data: bytes, kind: Kind, factor: float = 1.0) -> Frame | None:
    """A frame of type 0, as the H10 and Verity Sense send. None if it is of another kind."""
    if len(data) <= FRAME_HEADER.size:
        raise _damaged()
    measurement, time_ns, layout = FRAME_HEADER.unpack_from(data)
    if measurement & _KIND_MASK != kind:
        return None
    if layout & ~COMPRESSED:
        raise ProtocolError(
            f"The sensor sends {kind.name} frames of type {layout & ~COMPRESSED}, and only type 0 "
            "is understood. Use a Verity Sense or an H10.",
            reason="unknown-frame",
        )
    body, channels = data[FRAME_HEADER.size :], CHANNEL_COUNTS[kind]
    if layout == COMPRESSED:
        return Frame(time_ns, (factor * _undo_deltas(body, channels)).astype(np.int64))
    rows, spare = divmod(8 * len(body), SAMPLE_BITS * channels)
    if spare:
        raise _damaged()
    return Frame(time_ns, _signed(body, SAMPLE_BITS, rows, channels))


def _undo_deltas(body: bytes, channels: int) -> NDArray[np.int64]:
    """One whole sample, then blocks of differences, each led by its width in bits and its rows."""
    parts = [_signed(body, SAMPLE_BITS, 1, channels)]
    body = body[SAMPLE_BITS // 8 * channels :]
    while body:
        if len(body) < 2 or body[0] > 32:
            raise _damaged()
        bits, rows = body[:2]
        parts.append(_signed(body[2:], bits, rows, channels))
        body = body[2 + -(-bits * rows * channels // 8) :]
    return np.concatenate(parts).cumsum(axis=0)


def _signed(data: bytes, bits: int, rows: int, channels: int) -> NDArray[np.int64]:
    """Two's complement numbers of any width, packed from the lowest bit up."""
    count = bits * rows * channels
    if 8 * len(data) < count:
        raise _damaged()
    weights = 1 << np.arange(bits, dtype=np.int64)
    weights[-1:] *= -1
    digits = np.unpackbits(np.frombuffer(data, np.uint8), count=count, bitorder="little")
    return digits.reshape(rows, channels, bits) @ weights


def _damaged() -> ProtocolError:
    return ProtocolError("A frame from the sensor is cut short. Bring the sensor nearer.")
