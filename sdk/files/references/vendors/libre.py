"""LibreView and the old Libre desktop program. The record type says which column counts."""

from collections.abc import Iterator

from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.glucose import UNIT, unit_columns
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import Header, Row


def match(header: Header) -> Layout | None:
    record_type = header.find("record ?type|aufzeichnungstyp")
    time = header.find("(device ?)?time ?(stamp)?|geratezeitstempel|uhrzeit")
    names = ("histori|verlauf", "scan", "strip|streifen")
    columns = [header.find(f".*({name}).*{UNIT}") for name in names]
    device, record = header.find("serial ?number|seriennummer"), header.find("id")
    if record_type is None or time is None or columns[0] is None:
        # In a language that is not known, columns are found by their place.
        units = unit_columns(header)
        if len(units) < 4 or units[:2] not in ([3, 4], [4, 5]) or units[3] != units[2] + 1:
            return None
        time, record_type, columns = units[0] - 2, units[0] - 1, [*units[:3]]
        device, record = (1, None) if units[0] == 4 else (None, 0)

    def slots(row: Row) -> Iterator[Slot]:
        for number, column in enumerate(columns):
            if column is not None and parse_number(row[record_type]) == number:
                yield Slot(
                    column, BLOOD if number == 2 else SENSOR, row[device], record=row[record]
                )

    return Layout("libre", [time], slots, sensor_range_mg_dl=(40, 500))
