"""Dexcom Clarity. Its alert rows put thresholds in the glucose column."""

import re
from collections.abc import Iterator

from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.glucose import unit_columns
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import Header, Row
from glucopulse.sdk.files.tables.text import words


def match(header: Header) -> Layout | None:
    event = header.find("event ?type|ereignisart")
    time = header.find(".*thh mm ss", *(["time ?stamp.*"] if event is not None else []))
    units = unit_columns(header)
    if time is None or len(units) != 1 or (event is None and len(header.keys) < 10):
        return None
    # In a language that is not known, columns are found by their place.
    glucose, event = units[0], time + 1 if event is None else event
    counter = header.find("transmitter ?time.*|.*long integer")
    transmitter = header.find("transmitter ?id")

    def slots(row: Row) -> Iterator[Slot]:
        name, seconds = (
            words(row[event]),
            parse_number(row[glucose + 5 if counter is None else counter], "."),
        )
        # Only sensor readings have both, whatever a language calls them.
        is_measured = seconds is not None and row[glucose]
        if re.search("[ck]alib|etalonn|калибр", name):
            yield Slot(glucose, BLOOD)
        elif name == "egv" or (is_measured and not re.match("alert|alarm|warn", name)):
            yield Slot(
                glucose, SENSOR, row[glucose + 6 if transmitter is None else transmitter], seconds
            )

    return Layout("clarity", [time], slots)
