"""Medtronic CareLink: sections for pump and sensor, each under a header of its own."""

from collections.abc import Iterator

from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.glucose import UNIT
from glucopulse.sdk.files.tables.table import Header, Row


def match(header: Header) -> Layout | None:
    sensor = header.find(f"(sensor ?glu[ck]ose(wert)?) ?{UNIT}")
    blood = header.find(f"(bg ?reading|bz (mess)?wert) ?{UNIT}")
    times, source = header.time_columns(), header.find("bg ?source")
    if header.find("index") is None or not times or (sensor is None and blood is None):
        return None

    def slots(row: Row) -> Iterator[Slot]:
        if sensor is not None and row[sensor]:
            yield Slot(sensor, SENSOR)
        if blood is not None and row[blood] and "REJECTED_REMOTE" not in row[source]:
            yield Slot(blood, BLOOD)

    return Layout(times, slots, blood_repeats_s=300)
