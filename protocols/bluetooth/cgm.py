"""The Continuous Glucose Monitoring Service. `crc` says whether a sensor uses the E2E-CRC."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from enum import IntFlag

import construct as c

from glucopulse.protocols.bluetooth.common import (
    LocalTime,
    Sample,
    SampleByte,
    SFloat,
    flags_for,
    if_flag,
    parse,
)
from glucopulse.protocols.crc import crc16_ccitt_false, crc16_mcrf4xx
from glucopulse.sdk.errors import ProtocolError

SERVICE = "181F"
MEASUREMENT = "2AA7"
FEATURE = "2AA8"
STATUS = "2AA9"
SESSION_START = "2AAA"
SESSION_RUN_TIME = "2AAB"
SPECIFIC_OPS = "2AAC"

CRC_FEATURE = 1 << 12

_CRC_BYTES = 2
_NO_CRC = b"\xff\xff"
_SMALLEST_RECORD = 6
_QUARTER_HOUR = timedelta(minutes=15)
_ZONES, _UNKNOWN_ZONE = range(-48, 57), -128
_DST_OFFSETS, _UNKNOWN_DST = (0, 2, 4, 8), 255
_FEATURE = c.Struct("bits" / c.Int24ul, "sample" / SampleByte, "crc" / c.Bytes(_CRC_BYTES))
_STATUS = c.Struct("minute" / c.Int16ul, "condition" / c.Int24ul, c.Terminated)
_START = c.Struct("time" / LocalTime, "zone" / c.Int8sl, "dst" / c.Byte, c.Terminated)
# Some libraries swap the flag bits 5 and 7. This is the standard's order.
_RECORD = c.Struct(
    "flags" / c.Byte,
    "glucose_mg_dl" / SFloat,
    "minute" / c.Int16ul,
    "status" / if_flag(7, c.Byte),
    "calibration" / if_flag(6, c.Byte),
    "warning" / if_flag(5, c.Byte),
    "trend" / if_flag(0, SFloat),
    "quality" / if_flag(1, SFloat),
    c.Terminated,
)


class Condition(IntFlag):
    """The status, calibration and warning bytes as one number, as far as we act on them."""

    NONE = 0
    SESSION_STOPPED = 1 << 0
    BATTERY_LOW = 1 << 1
    WRONG_SENSOR = 1 << 2
    SENSOR_FAULT = 1 << 3
    DEVICE_FAULT = 1 << 5
    TIME_SYNC_NEEDED = 1 << 8
    CALIBRATION_REQUIRED = 1 << 11
    TOO_HOT = 1 << 12
    TOO_COLD = 1 << 13
    BELOW_RANGE = 1 << 22
    ABOVE_RANGE = 1 << 23

    FAULTS = WRONG_SENSOR | SENSOR_FAULT | DEVICE_FAULT | TOO_HOT | TOO_COLD


@dataclass(frozen=True)
class Feature:
    """What a sensor can do and what it measures."""

    bits: int
    sample: Sample

    @property
    def crc(self) -> bool:
        """Whether its values carry the E2E-CRC."""
        return bool(self.bits & CRC_FEATURE)


@dataclass(frozen=True)
class Status:
    """The sensor now, `minute` minutes into its session."""

    minute: int
    condition: Condition = Condition.NONE


@dataclass(frozen=True)
class Record:
    """A reading, `minute` minutes into the session. Trend is mg/dL a minute; quality is in %."""

    minute: int
    glucose_mg_dl: float
    condition: Condition = Condition.NONE
    trend: float | None = None
    quality: float | None = None


def seal(value: bytes, crc: bool) -> bytes:
    """A value with its CRC, if the sensor uses one."""
    return value + crc16_mcrf4xx(value).to_bytes(_CRC_BYTES, "little") if crc else value


def _unseal(data: bytes, crc: bool) -> bytes:
    value = data[:-_CRC_BYTES] if crc else data
    if seal(value, crc) != data:
        raise ProtocolError("A value from the sensor fails its CRC.", reason="bad-crc", data=data)
    return value


def parse_feature(data: bytes) -> Feature:
    """Decode CGM Feature, which says whether the other values have a CRC."""
    fields = parse(_FEATURE, data, "feature list")
    feature = Feature(fields.bits, fields.sample)
    theirs = crc16_ccitt_false(data[:-_CRC_BYTES]).to_bytes(_CRC_BYTES, "little")
    if feature.crc and fields.crc == theirs and data != encode_feature(feature):
        raise ProtocolError(
            "This sensor uses Medtronic's own checksum, and such sensors encrypt their readings. "
            "Use a Nightscout site or a finger-stick meter instead.",
            reason="proprietary",
        )
    _unseal(data, feature.crc)
    return feature


def encode_feature(feature: Feature) -> bytes:
    """The value of CGM Feature."""
    value = bytes(_FEATURE.build({**vars(feature), "crc": _NO_CRC}))
    return seal(value[:-_CRC_BYTES], crc=True) if feature.crc else value


def parse_status(data: bytes, crc: bool) -> Status:
    """Decode CGM Status."""
    fields = parse(_STATUS, _unseal(data, crc), "status")
    return Status(fields.minute, Condition(fields.condition))


def encode_status(status: Status, crc: bool) -> bytes:
    """The value of CGM Status."""
    return seal(_STATUS.build(vars(status)), crc)


def parse_session_start(data: bytes, crc: bool) -> datetime | None:
    """When the session began: None if unknown, and without a zone if the sensor knows none."""
    fields = parse(_START, _unseal(data, crc), "session start time")
    time: datetime | None = fields.time
    if time and fields.zone in _ZONES and fields.dst in _DST_OFFSETS:
        return time.replace(tzinfo=timezone((fields.zone + fields.dst) * _QUARTER_HOUR))
    return time


def encode_session_start(time: datetime | None, crc: bool) -> bytes:
    """The value of CGM Session Start Time."""
    offset = time.utcoffset() if time else None
    zone, dst = (_UNKNOWN_ZONE, _UNKNOWN_DST) if offset is None else (offset // _QUARTER_HOUR, 0)
    return seal(_START.build({"time": time, "zone": zone, "dst": dst}), crc)


def split_records(data: bytes) -> list[bytes]:
    """The records in one notification. From a size that cannot be, all the rest is one piece."""
    records = []
    while data:
        size = data[0] if data[0] >= _SMALLEST_RECORD else len(data)
        records.append(data[:size])
        data = data[size:]
    return records


def parse_record(data: bytes, crc: bool) -> Record:
    """Decode one record of CGM Measurement."""
    if not data or data[0] != len(data):
        raise ProtocolError("The sensor sent a record of the wrong size.", data=data)
    fields = parse(_RECORD, _unseal(data, crc)[1:], "record")
    octets = bytes(octet or 0 for octet in (fields.status, fields.calibration, fields.warning))
    condition = Condition(int.from_bytes(octets, "little"))
    return Record(fields.minute, fields.glucose_mg_dl, condition, fields.trend, fields.quality)


def encode_record(record: Record, crc: bool) -> bytes:
    """One record of CGM Measurement."""
    status, calibration, warning = (b or None for b in record.condition.to_bytes(3, "little"))
    flags = flags_for({7: status, 6: calibration, 5: warning, 0: record.trend, 1: record.quality})
    octets = {"flags": flags, "status": status, "calibration": calibration, "warning": warning}
    body = _RECORD.build(vars(record) | octets)
    return seal(bytes([1 + len(body) + _CRC_BYTES * crc]) + body, crc)
