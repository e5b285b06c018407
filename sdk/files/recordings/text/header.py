"""Picking the names of the columns out of the lines above a table of samples."""

import re

import numpy as np

from glucopulse.sdk.files.recordings.columns import channel_named, counts_up, is_time_name
from glucopulse.sdk.files.recordings.text.cells import is_dated, is_text, is_value, parse_sample
from glucopulse.sdk.values.channels import ChannelKind

_STATED_RATE = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|fs|rate_hz)(?:[ _(\[]*hz[)\]]?)?"
    r"""[\s:=,;"]+(\d+(?:\.\d+)?)(?![.,]?\d) ?(k?)""",
    re.IGNORECASE,
)
_UNIT_CELL = re.compile(
    r"[(\[]?([mµμun]?[sv]|m?sec\w*|volts|a\.?u\.?|adc|counts?|-|)[)\]]?", re.IGNORECASE
)
_NOT_IN_A_NAME = re.compile("[:=`]|( .*){3}")


def stated_rate(lines: list[str]) -> float | None:
    """The rate in a line such as `# Sampling rate: 200 Hz`."""
    match = _STATED_RATE.search("\n".join(lines))
    return float(match[1]) * (1000 if match[2] else 1) if match else None


def find_names(
    above: list[list[str]], data: list[list[str]], delimiter: str
) -> tuple[list[str], range] | None:
    """A name for each column of `data`, and which rows of `above` give names and units."""
    width = len(data[0])
    rows = [_fitted(row, data, delimiter) for row in above]
    places = [place for place, row in enumerate(rows) if len(row) == width and _could_name(row)]
    places = [place for place in places if not _holds_units(rows[place])] or places
    if not places:
        return None
    place = max(places, key=lambda place: (_known_names(rows[place]), place))
    names, below = rows[place], rows[place + 1 : place + 2]
    if width == 1 and below and not any(below[0]) and not _known_names(names):
        return None  # A title, set apart by an empty line.
    if below and len(below[0]) == width and _holds_units(below[0]):
        return list(map(_with_unit, names, below[0])), range(place, place + 2)
    return names, range(place, place + 1)


def names_wavelengths(data: list[list[str]]) -> bool:
    """Whether the first row, such as 660,730,850, is a header: no other row comes near it."""
    first, *rest = data
    if len(set(first)) < max(len(first), 2) or len(rest) < 10:
        return False
    return all(
        name.isdecimal()
        and channel_named(name).wavelength_nm
        and all(abs((parse_sample(row[column]) or 0) / int(name) - 1) > 0.3 for row in rest)
        for column, name in enumerate(first)
    )


def _fitted(cells: list[str], data: list[list[str]], delimiter: str) -> list[str]:
    """A row without comment marks and, where that is safe, as wide as the data."""
    width = len(data[0])
    row = [cell.strip("'") for cell in cells]
    if row:
        row[0] = row[0].lstrip("#% ")
    if delimiter == " ":
        return re.findall(r"\S+(?: [(\[]\S+)?", " ".join(row))
    while len(row) > width and not row[-1]:
        row.pop()
    if len(row) == width - 1:
        leading = np.array([parse_sample(sample[0]) or 0 for sample in data])
        return ["", *row] if is_dated(data[0][0]) or counts_up(leading) else [*row, ""]
    return row


def _could_name(row: list[str]) -> bool:
    if not any(map(is_text, row)) or stated_rate([" ".join(row)]):
        return False
    if len(row) == 1:
        return not _NOT_IN_A_NAME.search(row[0])
    is_words = not any(map(is_value, row)) and 2 * sum(map(bool, row)) >= len(row)
    return is_words or _known_names(row) == len(row)


def _known_names(row: list[str]) -> int:
    return sum(is_time_name(n) or channel_named(n).kind is not ChannelKind.OTHER for n in row)


def _holds_units(row: list[str]) -> bool:
    return any(row) and all(map(_UNIT_CELL.fullmatch, row))


def _with_unit(name: str, unit: str) -> str:
    joined = f"{name} ({unit.strip('()[]')})"
    return joined if unit and (is_time_name(joined) or channel_named(joined).unit) else name
