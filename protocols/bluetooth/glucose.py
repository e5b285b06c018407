"""The Glucose Service of finger-stick meters."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import IntFlag

import construct as c

from glucopulse.protocols.bluetooth.common import (
    FINGER_BLOOD,
    LocalTime,
    Sample,
    SampleByte,
    SFloat,
    flags_for,
    if_flag,
    parse,
)
from glucopulse.sdk.values.units import MG_DL_PER_MMOL_L

SERVICE = "1808"
MEASUREMENT = "2A18"
CONTEXT = "2A34"
FEATURE = "2A51"

KETONE_MEAL = 6
"""No meal in the standard. CareSens meters mark a ketone test with it."""

_MG_DL_PER_KG_L = 100_000
_MG_DL_PER_MOL_L = 1000 * MG_DL_PER_MMOL_L
_IN_MOL_L = 1 << 2
_CONTEXT_FOLLOWS = 1 << 4
_MEASUREMENT = c.Struct(
    "flags" / c.Byte,
    "sequence" / c.Int16ul,
    "base_time" / LocalTime,
    "offset_minutes" / if_flag(0, c.Int16sl),
    "concentration" / if_flag(1, SFloat),
    "sample" / if_flag(1, SampleByte),
    "status" / if_flag(3, c.Int16ul),
)
# Tester, exercise, medication and HbA1c may follow.
_CONTEXT = c.Struct(
    "flags" / c.Byte,
    "sequence" / c.Int16ul,
    if_flag(7, c.Padding(1)),
    if_flag(0, c.Padding(3)),
    "meal" / if_flag(1, c.Byte),
)


class Condition(IntFlag):
    """What the meter noticed during a test."""

    NONE = 0
    BATTERY_LOW = 1 << 0
    SENSOR_FAULT = 1 << 1
    SAMPLE_TOO_SMALL = 1 << 2
    STRIP_INSERTION = 1 << 3
    WRONG_STRIP = 1 << 4
    ABOVE_RANGE = 1 << 5
    BELOW_RANGE = 1 << 6
    TOO_HOT = 1 << 7
    TOO_COLD = 1 << 8
    STRIP_PULLED = 1 << 9
    DEVICE_FAULT = 1 << 10
    TIME_FAULT = 1 << 11

    STRIP_FAULTS = SAMPLE_TOO_SMALL | STRIP_INSERTION | WRONG_STRIP | STRIP_PULLED
    FAULTS = STRIP_FAULTS | SENSOR_FAULT | DEVICE_FAULT | TOO_HOT | TOO_COLD


@dataclass(frozen=True)
class Measurement:
    """One test. `local_time` is what the meter shows, and has no zone."""

    sequence: int
    local_time: datetime | None
    glucose_mg_dl: float | None
    sample: Sample | None = FINGER_BLOOD
    condition: Condition = Condition.NONE
    context_follows: bool = False


@dataclass(frozen=True)
class Context:
    """What is noted about the test with the same sequence number."""

    sequence: int
    meal: int | None


def parse_measurement(data: bytes) -> Measurement:
    """Decode a Glucose Measurement."""
    fields = parse(_MEASUREMENT, data, "glucose measurement")
    scale = _MG_DL_PER_MOL_L if fields.flags & _IN_MOL_L else _MG_DL_PER_KG_L
    return Measurement(
        fields.sequence,
        fields.base_time and fields.base_time + timedelta(minutes=fields.offset_minutes or 0),
        None if fields.concentration is None else round(fields.concentration * scale, 6),
        fields.sample,
        Condition(fields.status or 0),
        bool(fields.flags & _CONTEXT_FOLLOWS),
    )


def encode_measurement(measurement: Measurement, offset_minutes: int = 0) -> bytes:
    """A Glucose Measurement in kg/L, from a meter whose clock was once moved by this much."""
    time, glucose = measurement.local_time, measurement.glucose_mg_dl
    status = int(measurement.condition) or None
    flags = flags_for({0: offset_minutes, 1: glucose, 3: status})
    fields = {
        "flags": flags | _CONTEXT_FOLLOWS * measurement.context_follows,
        "sequence": measurement.sequence,
        "base_time": time and time - timedelta(minutes=offset_minutes),
        "offset_minutes": offset_minutes,
        "concentration": glucose and glucose / _MG_DL_PER_KG_L,
        "sample": measurement.sample,
        "status": status,
    }
    return bytes(_MEASUREMENT.build(fields))


def parse_context(data: bytes) -> Context:
    """Decode a Glucose Measurement Context."""
    fields = parse(_CONTEXT, data, "measurement context")
    return Context(fields.sequence, fields.meal)


def encode_context(context: Context) -> bytes:
    """A Glucose Measurement Context."""
    return bytes(_CONTEXT.build({"flags": flags_for({1: context.meal}), **vars(context)}))
