"""Working out from its first lines how a text file of samples is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.columns import channel_named, counts_up, known_names
from glucopulse.sdk.files.recordings.misleading_rows import (
    check_commas_are_decimal,
    check_one_row_a_sample,
)
from glucopulse.sdk.files.recordings.stated_rate import RATE_STATEMENT, stated_rate
from glucopulse.sdk.files.recordings.time_column import (
    first_sound,
    is_dated,
    is_time_name,
    may_be_time_name,
)
from glucopulse.sdk.files.tables.numbers import is_missing, parse_sample
from glucopulse.sdk.files.tables.table import split_line
from glucopulse.sdk.files.tables.time_zones import zone_in_name
from glucopulse.sdk.values.channels import ChannelKind

ONE_COLUMN = "\x1f"
"""A separator that no line holds."""

_SAMPLE_LINES = 200
_NUMERIC_START = re.compile(r"""[\s"'(+\u2212.,;|-]*\d""")
_SPACED_DECIMAL_COMMAS = r"^-?\d+(,\d+)?( +-?\d+(,\d+)?)+,?-?$"
_SPACED_ONE_VALUE = r"^\S+ [mµμu]?V$"
_UNIT_CELL = re.compile(
    r"[(\[]?([mµμun]?[sv]|m?sec\w*|m?volts|a\.?u\.?|adc|counts?|-|no_units|ticks|[km]?ohms?|bpm|%"
    r"|m?g|m/\(?s\^?2\)?|deg(rees)?(/s| celsius)?|°c|kpa|mmhg|local_flux|[µμu]siemens|)\*?[)\]]?",
    re.IGNORECASE,
)
_UNIX_NAME = re.compile("unix|epoch|utc|local|host|system", re.IGNORECASE)
_NOT_IN_A_NAME = re.compile("[:=`]|( .*){3}")


@dataclass(frozen=True)
class SampleLayout:
    """`skip` lines precede the rows, which have `width` cells. `numeric` columns hold samples.

    `names` has a name for every cell, or is None. A `dated` time column holds clock times. `clock`
    is a row's number and its time of day, from that column or another, and `zone` is from that
    column's name. Only some rows have the `spare` cells beyond `width`.
    """

    delimiter: str
    skip: int
    width: int
    names: list[str] | None
    numeric: list[int]
    time: int | None = None
    dated: bool = False
    rate_hz: float | None = None
    notes: tuple[str, ...] = ()
    clock: tuple[int, str] | None = None
    zone: str = ""
    spare: int = 0


def find_delimiter(lines: list[str]) -> str:
    """The separator that most lines of numbers hold."""
    numeric = [line for line in lines if _NUMERIC_START.match(line)]
    sample = [line[:2000].strip(" ") for line in (numeric or list(filter(None, lines)))[-20:]]

    def mostly(pattern: str) -> bool:
        unquoted = (re.sub(r'"[^"]*"', "0", line) for line in sample)
        return 2 * sum(bool(re.search(pattern, line)) for line in unquoted) > len(sample)

    for delimiter in "\t;|":
        if mostly(re.escape(delimiter)):
            return delimiter
    if mostly(",") and not mostly(_SPACED_DECIMAL_COMMAS):
        return ","
    return " " if mostly(r"\S +\S") and not mostly(_SPACED_ONE_VALUE) else ONE_COLUMN


def find_layout(lines: list[str], path: Path) -> SampleLayout:
    """The layout of a file that begins with these lines."""
    lines = lines[:_SAMPLE_LINES] if sum(map(bool, lines[:_SAMPLE_LINES])) > 50 else lines
    delimiter = find_delimiter(lines)
    layout = _layout(lines, delimiter, path)
    if delimiter == "," and layout.width == 2 and _has_decimal_commas(lines, layout, path):
        return _layout(lines, ONE_COLUMN, path)
    return layout


def _layout(lines: list[str], delimiter: str, path: Path) -> SampleLayout:
    rows = [split_line(line, delimiter) for line in lines]
    shapes = [tuple(map(_is_text, row)) if any(map(_is_value, row)) else None for row in rows]
    counts = Counter(filter(None, shapes))
    if not counts:
        return _header_only(rows, delimiter, path)
    # Of two shapes that are equally common, the later is the samples' and the earlier a title's.
    holds_text = max(reversed(counts), key=lambda shape: counts[shape])
    width, first = len(holds_text), shapes.index(holds_text)
    data = [row for row, shape in zip(rows, shapes, strict=True) if shape == holds_text]
    notes = []
    if spare := _spare_names(rows[:first], data, delimiter, path):
        notes.append(f"Ignored {', '.join(spare)} in {path.name}, which most rows lack.")
        whole = next(n for n in reversed(range(first)) if spare[-1] in rows[n])
        rows[whole:first] = [row[:width] for row in rows[whole:first]]
    names, header = _find_names(rows[:first], data, delimiter) or (None, range(first, first))
    if names is None and _names_wavelengths(data):
        names, header = data.pop(0), range(first, first + 1)
        notes.append(f"The first row of {path.name} was taken for wavelengths in nm.")
    if names is None and known_names(tags := _tags(data, holds_text)):
        names = tags
    if any(map(any, rows[: header.start])):
        notes.append(f"Skipped what stands above line {header.start + 1} of {path.name}.")
    labels = names or [""] * width
    check_one_row_a_sample(data, labels, path)
    if ignored := [labels[c] or f"column {c + 1}" for c in range(width) if holds_text[c]]:
        notes.append(f"Ignored the text in {path.name} under {', '.join(ignored)}.")
    filled = [
        c for c in range(width) if not holds_text[c] and (labels[c] or any(r[c] for r in data))
    ]
    dated = [c for c in filled if 2 * sum(is_dated(row[c]) for row in data[:9]) > len(data[:9])]
    timed = [
        c
        for c in filled
        if is_time_name(labels[c]) or (may_be_time_name(labels[c]) and _rises(data, c))
    ]
    numeric = [column for column in filled if column not in dated + timed]
    if not numeric:
        raise _no_samples(path)
    if names is None and len(numeric) == 1:
        check_commas_are_decimal([row[numeric[0]] for row in data], path)
    if names and not labels[numeric[-1]]:
        notes.append(
            f"{path.name} has fewer names than columns, and the last was taken to have none. "
            "Check that each name stands above its own column."
        )
    # A clock that shows whole seconds is a poorer guide than a column of elapsed time.
    time = next(iter([column for column in timed if column not in dated] + dated), None)
    rate_hz = stated_rate(lines[: max(header.stop, first)])
    clock, zone = None, ""
    for column in (dated + [c for c in timed if c != time and _UNIX_NAME.search(labels[c])])[:1]:
        row = first_sound([cells[column] for cells in data])
        clock, zone = (row, data[row][column]), zone_in_name(labels[column])
    return SampleLayout(
        delimiter,
        header.stop,
        width,
        names,
        numeric,
        time,
        time in dated,
        rate_hz,
        (*notes,),
        clock,
        zone,
        len(spare),
    )


def _spare_names(
    above: list[list[str]], data: list[list[str]], delimiter: str, path: Path
) -> list[str]:
    """The names beyond the usual row's end, such as a heart rate that comes once a beat."""
    width = len(data[0])
    rows = [_fitted(row, data, delimiter) for row in above]
    headers = [row for row in rows if not any(map(_is_value, row)) and known_names(row)]
    if delimiter in (" ", ONE_COLUMN) or not headers or any(len(r) == width for r in headers):
        return []
    names = headers[-1]
    spare = list(filter(None, names[width:]))
    if known_names(names) > 1 and any(channel_named(n).kind != ChannelKind.OTHER for n in spare):
        raise InputError(
            f"{path} has the names {', '.join(names)} above only {width} columns. Remove the names "
            "that have no column.",
            reason="ambiguous-column",
        )
    return spare if known_names(names[:width]) > 1 else []


def _tags(data: list[list[str]], holds_text: tuple[bool, ...]) -> list[str]:
    """The names in rows such as `red,1,ir,2`."""
    last = data[-1]
    is_tag = [holds_text[c] and len({row[c] for row in data}) == 1 for c in range(len(last))]
    return ["", *(cell if tag else "" for cell, tag in zip(last[:-1], is_tag, strict=False))]


def _rises(data: list[list[str]], column: int) -> bool:
    return counts_up(np.array([parse_sample(row[column]) for row in data], dtype=np.float64))


def _has_decimal_commas(lines: list[str], layout: SampleLayout, path: Path) -> bool:
    """Whether lines like 512,25 are one number each."""
    if layout.names and all(layout.names):
        return False
    pairs = [
        m for line in lines[layout.skip :] if (m := re.fullmatch(r"(-?\d+),(\d+)", line.strip()))
    ]
    if 2 * len(pairs) <= len(lines) - layout.skip or len(pairs) < 3:
        return False
    if counts_up(np.array([float(m[1]) for m in pairs])) and len({m[1] for m in pairs}) == len(
        pairs
    ):
        return False
    if any(m[1] == "-0" or re.match(r"0\d", m[2]) for m in pairs):
        return True
    if layout.names and channel_named("".join(layout.names)).kind is not ChannelKind.OTHER:
        return True
    if layout.names or all(len(m[2]) == 1 for m in pairs):
        raise InputError(
            f"{path} has lines like {pairs[0][0]}, which could be two numbers or one with a "
            "decimal comma. Add a first line that names each channel, such as ppg or red,ir.",
            reason="ambiguous-number",
        )
    return False


def _header_only(rows: list[list[str]], delimiter: str, path: Path) -> SampleLayout:
    filled = [row for row in rows if any(row)]
    names = filled[0] if filled else []
    kinds = {channel_named(name).kind for name in names} - {ChannelKind.OTHER}
    if not kinds or any(_is_text(cell) for row in filled[1:] for cell in row):
        raise _no_samples(path)
    times = [column for column, name in enumerate(names) if is_time_name(name)]
    numeric = [column for column, name in enumerate(names) if name and column not in times]
    time = times[0] if times else None
    return SampleLayout(delimiter, rows.index(names) + 1, len(names), names, numeric, time)


def _no_samples(path: Path) -> InputError:
    return InputError(
        f"{path} holds no samples. A recording has a column of numbers for each channel, under "
        "names such as 660nm, ppg or ecg.",
        reason="no-samples",
    )


def _find_names(
    above: list[list[str]], data: list[list[str]], delimiter: str
) -> tuple[list[str], range] | None:
    """A name for each column of `data`, and which rows of `above` give names and units."""
    width = len(data[0])
    rows = [_fitted(row, data, delimiter) for row in above]
    places = [place for place, row in enumerate(rows) if len(row) == width and _could_name(row)]
    places = [place for place in places if not _holds_units(rows[place])] or places
    if not places:
        return None
    # A sketch's banner, such as `Format: red,ir`, counts only where there is no header.
    headers = [n for n in places if known_names(rows[n]) and ": " not in above[n][0]]
    place = max(headers or places, key=lambda place: (known_names(rows[place]), place))
    names, below = rows[place], rows[place + 1 : place + 2]
    if width == 1 and below and not any(below[0]) and not known_names(names):
        return None  # A title, set apart by an empty line.
    if below and len(below[0]) == width and _holds_units(below[0]):
        return list(map(_with_unit, names, below[0])), range(place, place + 2)
    return names, range(place, place + 1)


def _names_wavelengths(data: list[list[str]]) -> bool:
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
    if len(row) > 1 and known_names(row[1:]):
        row[0] = row[0].rpartition(": ")[2]
    if delimiter == " ":
        return re.findall(r"\S+(?: [(\[]\S+)?", " ".join(row))
    while len(row) > width and not row[-1]:
        row.pop()
    # Separators at the end of every row make columns that need no name.
    filled = max((n for sample in data for n, cell in enumerate(sample, 1) if cell), default=0)
    if len(row) == filled - 1 and (len(row) > 1 or known_names(row)):
        leads = _rises(data, 0) or is_dated(data[-1][0]) or not _is_value(data[-1][0])
        is_named = is_time_name(row[0]) and not (_rises(data, 1) or is_dated(data[-1][1]))
        row = ["", *row] if leads and not is_named else [*row, ""]
    return row + [""] * (width - len(row)) if len(row) >= filled else row


def _could_name(row: list[str]) -> bool:
    if not any(map(_is_text, row)) or RATE_STATEMENT.search(" ".join(row)):
        return False
    if len(row) == 1:
        return not _NOT_IN_A_NAME.search(row[0])
    is_words = not any(map(_is_value, row)) and 2 * sum(map(bool, row)) >= len(row)
    return is_words or known_names(row) == len(row)


def _holds_units(row: list[str]) -> bool:
    others = [cell for cell in row if not _UNIT_CELL.fullmatch(cell)]
    return 2 * len(others) < sum(map(bool, row)) and not known_names(others)


def _with_unit(name: str, unit: str) -> str:
    joined = f"{name} ({unit.strip('()[]')})"
    return joined if unit and (is_time_name(joined) or channel_named(joined).unit) else name


def _is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time."""
    is_plain = cell.removeprefix("-").replace(".", "", 1).isdecimal()
    return is_plain or parse_sample(cell) is not None or is_dated(cell)


def _is_text(cell: str) -> bool:
    """Whether a cell holds something other than a value or the lack of one."""
    return not is_missing(cell) and not _is_value(cell)
