"""The sample rate in the lines above a table, such as `# Sampling rate: 200 Hz`."""

import re

RATE_STATEMENT = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|fs|rate_hz)(?:[ _(\[]*hz[)\]]?)?"
    r"""[\s:=,;"]+(\d++(?:\.\d++)?+(?:e\+?\d++)?+)(?![.,]?\d| \d{3})"""
    r"(?! ?(?:[mµμu]?s(?:ec\w*)?|milli\w+)\b(?!/)) ?(k(?=hz|s|\b))?",
    re.IGNORECASE,
)
# A MAX3010x that averages four samples gives a quarter of the rate that it is set to.
_AVERAGING = re.compile(r"""averag\w*[\s:=,;"]+(?:[2-9]|\d\d)""", re.IGNORECASE)


def stated_rate(lines: list[str]) -> float | None:
    """The rate, if the lines state exactly one and nothing that would change it."""
    text = "\n".join(lines)
    rates = {float(number) * (1000 if kilo else 1) for number, kilo in RATE_STATEMENT.findall(text)}
    return rates.pop() if len(rates) == 1 and not _AVERAGING.search(text) else None
