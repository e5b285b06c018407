"""BioSPPy's simple text format: comment lines such as `# Labels:= ECG`."""

import re

from glucopulse.sdk.files.recordings.preamble import Preamble
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.values.channels import recognise_channel


def match(lines: list[str], name: str) -> Preamble | None:
    found = [re.fullmatch(r'"?# (.+?):= ?(.*?)[\s,;"]*', line) for line in lines[:30]]
    fields = {field[1]: field[2] for field in found if field}
    rate_hz = parse_number(fields.get("Sampling Rate (Hz)", ""))
    if not rate_hz or not fields.get("Labels"):
        return None
    channels = map(recognise_channel, re.split("[\t,;]", fields["Labels"]))
    skip = max(number for number, field in enumerate(found, 1) if field)
    return Preamble(skip, dict(enumerate(channels)), rate_hz, fields.get("Date", ""))
