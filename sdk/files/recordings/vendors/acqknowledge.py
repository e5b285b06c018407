"""AcqKnowledge's text export: a name and a unit for each channel above the table."""

import re

from glucopulse.sdk.files.recordings.preamble import Preamble
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.values.channels import recognise_channel

_PERIOD = re.compile(r"([\d.,e+-]+) ?(milli|micro|[mµμu]?)sec(?:ond)?s?/sample", re.IGNORECASE)
_PER_SECOND = {"": 1.0, "m": 1e3, "milli": 1e3}


def match(lines: list[str], name: str) -> Preamble | None:
    lines = [line.strip(' \t,;"') for line in lines[:600]]
    found = [(n, m) for n, line in enumerate(lines[:12]) if (m := _PERIOD.match(line))]
    count = found and re.fullmatch(r"(\d+) channels?", "".join(lines[found[0][0] + 1 :][:1]))
    if not count or not (period := parse_number(found[0][1][1])):
        return None
    first = found[0][0] + 2
    skip = first + 2 * int(count[1])
    labels = lines[first:skip]
    channels = list(map(recognise_channel, labels[::2], labels[1::2]))
    # The row of channel numbers, the time column and the row of sample counts are each optional.
    numbers, counts = [*lines[skip : skip + 2], "", ""][:2]
    has_time = bool(re.match(r"(?i)(milli|micro|m)?(sec|min|hr|hour)", numbers))
    if re.search(r"CH ?\d", numbers):
        skip += 2 if re.fullmatch(r'([1-9]\d*( samples)?[\s,;"]*)+', counts) else 1
    else:
        has_time = len(re.split(r"\t" if "\t" in numbers else "[,;]", numbers)) > len(channels)
    starts = [line.partition(":")[2] for line in lines[:first] if line.startswith("Recording on")]
    rate_hz = _PER_SECOND.get(found[0][1][2].lower(), 1e6) / period
    return Preamble(skip, dict(enumerate(channels, has_time)), rate_hz, "".join(starts[:1]).strip())
