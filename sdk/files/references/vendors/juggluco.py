"""Juggluco's stream, history and scans. The glucose column is named by its unit alone."""

from glucopulse.sdk.files.references.layout import SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.glucose import UNIT
from glucopulse.sdk.files.tables.table import Header


def match(header: Header) -> Layout | None:
    sensor, time = header.find("sensor ?id"), header.find("unix ?time")
    glucose = header.find(UNIT, "both")
    if sensor is None or time is None or glucose is None:
        return None
    return Layout("juggluco", [time], lambda row: [Slot(glucose, SENSOR, row[sensor])])
