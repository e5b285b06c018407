"""The SiDiary table that xDrip+ and Spike export, always in mg/dL."""

from collections.abc import Iterator

from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.table import Header, Row
from glucopulse.sdk.values.units import GlucoseUnit


def match(header: Header) -> Layout | None:
    sensor, blood = header.find("udt cgms"), header.find("bg level")
    if sensor is None or not (times := header.time_columns()):
        return None

    def slots(row: Row) -> Iterator[Slot]:
        if row[sensor]:
            yield Slot(sensor, SENSOR)
        if blood is not None and row[blood]:
            yield Slot(blood, BLOOD)

    return Layout("xdrip", times, slots, GlucoseUnit.MG_DL, "dmy", (39, 400), error_code=38)
