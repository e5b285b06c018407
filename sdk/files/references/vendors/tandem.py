"""Tandem Source and t:connect: tables of sensor readings, finger sticks and boluses."""

import re
from collections.abc import Iterator

from glucopulse.sdk.files.references.layout import (
    BLOOD,
    SENSOR,
    USUAL_SENSOR_RANGE_MG_DL,
    Layout,
    Slot,
)
from glucopulse.sdk.files.tables.glucose import UNIT
from glucopulse.sdk.files.tables.table import Header, Row
from glucopulse.sdk.files.tables.text import words


def match(header: Header) -> Layout | None:
    time = header.find("(event|completion) ?date ?time")
    serial, description = header.find("serial ?number"), header.find("description")
    if time is not None and header.find("bolus ?(type|request ?id)") is not None:
        # The glucose value of a bolus is a copy, and may be the sensor's or a meter's.
        return Layout("tandem", [time], lambda row: ())
    glucose = header.find(f"(readings?|bg) ?({UNIT}|cgm bgm)")
    if time is None or serial is None or description is None or glucose is None:
        return None

    def slots(row: Row) -> Iterator[Slot]:
        name = words(row[description])
        if re.search(r"\b(egv|cgm)\b", name):
            yield Slot(glucose, SENSOR, row[serial])
        elif re.search(r"\bbgm?\b|calibration", name):
            yield Slot(glucose, BLOOD)

    return Layout("tandem", [time], slots, sensor_range_mg_dl=USUAL_SENSOR_RANGE_MG_DL)
