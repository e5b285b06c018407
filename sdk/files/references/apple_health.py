"""Apple Health's `export.xml`, as a table of its glucose records.

The file can be gigabytes of other records, so it is searched, not parsed: that is many times
quicker, and no entity in it is ever expanded.
"""

import re
from html import unescape

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.table import Header, Row, Table
from glucopulse.sdk.files.tables.text import Text, clean

_RECORD = re.compile(r'<Record\s((?:[^<>"]|"[^"<]*")++)>')
_ATTRIBUTE = re.compile(r'(\w+)="([^"]*)"')
_GLUCOSE = '"HKQuantityTypeIdentifierBloodGlucose"'
_BLOCK_CHARACTERS = 2**22
_LONGEST_RECORD = 2**12
_COLUMNS = {"time": "startDate", "glucose": "value", "unit": "unit", "source": "sourceName"}


def is_apple_health(text: Text) -> bool:
    """Whether a file is such an export."""
    return bool(
        re.match(r"\s*(<\?xml[^>]*>\s*)?<(!DOCTYPE )?HealthData", "\n".join(text.head()[:5]))
    )


def glucose_table(text: Text) -> Table:
    """A row for each record. The export does not tell a sensor from a meter; the app's name may."""
    rows: list[Row] = []
    rest = ""
    with text.open() as stream:
        while block := stream.read(_BLOCK_CHARACTERS):
            block, end = rest + block, 0
            while (found := block.find(_GLUCOSE, end)) >= 0:
                record = _RECORD.match(
                    block, block.rfind("<", max(found - _LONGEST_RECORD, 0), found)
                )
                if record is None and found > len(block) - _LONGEST_RECORD:
                    break  # The rest of it is in the next block.
                end = max(record.end() if record else 0, found + 1)
                if record:
                    rows.append(Row(len(rows) + 1, _cells(record[1])))
            rest = block[max(end, len(block) - 2 * _LONGEST_RECORD) :]
    if not rows:
        raise InputError(
            f"{text.path} holds no blood glucose records. Let the sensor's or meter's app write to "
            "Health, and export again.",
            reason="no-readings",
        )
    return Table(text.path, Header(list(_COLUMNS)), rows)


def _cells(attributes: str) -> list[str]:
    fields = {name: clean(unescape(value)) for name, value in _ATTRIBUTE.findall(attributes)}
    # The molar mass stands in the unit: mmol<180.156>/L.
    fields["unit"] = re.sub("<.*>", "", fields.get("unit", ""))
    return [fields.get(name, "") for name in _COLUMNS.values()]
