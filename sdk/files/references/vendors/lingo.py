"""Abbott Lingo, which is reported to write 55 or 200 mg/dL for anything beyond them."""

from glucopulse.sdk.files.references.layout import SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.glucose import UNIT
from glucopulse.sdk.files.tables.table import Header


def match(header: Header) -> Layout | None:
    time, glucose = header.find("time of glucose reading.*"), header.find(f"measurement ?{UNIT}")
    if time is None or glucose is None:
        return None
    return Layout(
        "lingo",
        [time],
        lambda row: [Slot(glucose, SENSOR)],
        sensor_range_mg_dl=(55.9, 199.9),  # In mmol/L they are 3.1 and 11.1.
        range_varies=True,
    )
