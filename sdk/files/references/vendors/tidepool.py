"""Tidepool. Its `cbg` is a sensor's reading, though hospitals use that for capillary blood."""

import re
from collections.abc import Iterator

from glucopulse.sdk.files.references.layout import BLOOD, SENSOR, Layout, Slot
from glucopulse.sdk.files.tables.glucose import out_of_range
from glucopulse.sdk.files.tables.table import Header, Row
from glucopulse.sdk.files.tables.text import words


def match(header: Header) -> Layout | None:
    # `deviceTime` names no zone, and is wrong whenever the device's clock was.
    time = header.find("(zulu|utc) ?time", "time")
    kind, glucose = header.find("(tidepool data )?type"), header.find("value")
    is_tidepool = header.find("device ?time|time ?zone ?offset|upload ?id|zulu time") is not None
    if not is_tidepool or time is None or kind is None or glucose is None:
        return None
    device, annotations = header.find("device ?id"), header.find("annotations")

    def slots(row: Row) -> Iterator[Slot]:
        name, remark = words(row[kind]), words(row[annotations])
        beyond = "out of range" in remark and re.search(r"\b(low|high)\b", remark)
        end = out_of_range(beyond[1]) if beyond else None
        if name in ("cbg", "cgm", "smbg"):
            yield Slot(glucose, BLOOD if name == "smbg" else SENSOR, row[device], range=end)

    return Layout("tidepool", [time], slots)
