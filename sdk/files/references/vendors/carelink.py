"""Medtronic CareLink: sections for pump and sensor, each under a header of its own."""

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


def match(header: Header) -> Layout | None:
    sensor = header.find(f"(sensor ?glu[ck]ose(wert)?) ?{UNIT}")
    blood = header.find(f"(bg ?reading|bz (mess)?wert) ?{UNIT}")
    calibration = header.find(f"(sensor ?calibration ?bg|sensorkalibrierung.*) ?{UNIT}")
    times, source = header.time_columns(), header.find("bg ?source")
    is_carelink = header.find("index|raw type|isig value") is not None
    if not (is_carelink and times) or sensor is blood is calibration is None:
        return None

    def slots(row: Row) -> Iterator[Slot]:
        if sensor is not None and row[sensor]:
            yield Slot(sensor, SENSOR)
        if blood is not None and row[blood] and "REJECTED_REMOTE" not in row[source]:
            yield Slot(blood, BLOOD, repeats_s=300)
        # Paradigm pumps list a typed stick only here. It comes again once the sensor has used it.
        if calibration is not None and row[calibration]:
            yield Slot(calibration, BLOOD, repeats_s=1200)

    return Layout("carelink", times, slots, sensor_range_mg_dl=USUAL_SENSOR_RANGE_MG_DL)
