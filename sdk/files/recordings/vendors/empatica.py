"""Empatica E4: the start in UTC, the rate, then the samples, with no names."""

import re

from glucopulse.sdk.files.recordings.preamble import Preamble
from glucopulse.sdk.files.tables.date_spellings import parse_stamp
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.values.channels import recognise_channel

_SIGNALS = {64: ["ppg"], 32: ["acc x", "acc y", "acc z"], 4: ["EDA"], 1: ["HR"]}


def match(lines: list[str], name: str) -> Preamble | None:
    filled = [(n, line.strip(' \t;,"')) for n, line in enumerate(lines[:15], 1)]
    filled = [(number, line) for number, line in filled if re.match(r"-?\d", line)]
    if len(filled) < 3:
        return None
    start, rate, sample = (re.split(r'"?(?:[;\t]|, |,(?!0+$))', text)[0] for _, text in filled[:3])
    stamp, rate_hz = parse_stamp(start), parse_number(rate) or 0
    is_start = stamp and stamp.day and (":" in start or stamp.offset is not None)
    if not is_start or rate_hz not in _SIGNALS or abs(parse_number(sample) or 0) > 1e6:
        return None
    names = ["TEMP"] if rate_hz == 4 and "temp" in name.lower() else _SIGNALS[int(rate_hz)]
    start += " UTC" if stamp and stamp.offset is None else ""
    return Preamble(filled[1][0], dict(enumerate(map(recognise_channel, names))), rate_hz, start)
