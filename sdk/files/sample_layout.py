"""Working out from its first lines how a text file of samples is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from glucopulse.sdk.channels import ChannelKind
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.columns import channel_named, is_time_name
from glucopulse.sdk.files.dates import parse_stamp
from glucopulse.sdk.files.numbers import is_missing, parse_number
from glucopulse.sdk.files.tables import split_line

ONE_COLUMN = "\x1f"
"""A separator that no line holds."""

_SAMPLE_LINES = 200
_NUMERIC_START = re.compile(r"""[\s"'(+\u2212.,;|-]*\d""")
_STATED_RATE = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|fs|rate_hz)(?:[ _(\[]*hz[)\]]?)?"
    r"""[\s:=,;"]+(\d+(?:\.\d+)?)(?![.,]?\d) ?(k?)""",
    re.IGNORECASE,
)
_UNIT_CELL = re.compile(
    r"[(\[]?([mµμun]?[sv]|m?sec\w*|volts|a\.?u\.?|adc|counts?|-|)[)\]]?",
    re.IGNORECASE,
)
_VALUE_AND_UNIT = re.compile(r"(.*\d) ?[mµμu]?[sV]")
_STOPWATCH = re.compile(r"\d{1,2}:\d\d[.,]\d+")


@dataclass(frozen=True)
class SampleLayout:
    """`skip` lines precede the rows, which have `width` cells. `numeric` columns hold samples.

    `names` has a name for every cell, or is None. A `dated` time column holds dates or times of day.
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


def parse_sample(cell: str, decimal_mark: str | None = None) -> float | None:
    """A number, with or without a unit typed beside it."""
    value = parse_number(cell, decimal_mark)
    if value is None and (match := _VALUE_AND_UNIT.fullmatch(cell)):
        return parse_number(match[1], decimal_mark)
    return value


def as_clock(cell: str) -> str:
    """A time cell with hours added to a stopwatch's minutes and seconds."""
    cell = cell.strip("'[]")
    return (
        f"0:{cell.zfill(len(cell) + 2 - cell.index(':'))}" if _STOPWATCH.fullmatch(cell) else cell
    )


def _is_dated(cell: str) -> bool:
    return ":" in cell and parse_stamp(as_clock(cell)) is not None


def _is_value(cell: str) -> bool:
    return parse_sample(cell) is not None or _is_dated(cell)


def find_delimiter(lines: list[str]) -> str:
    """The separator that most lines of numbers hold."""
    numeric = [line for line in lines if _NUMERIC_START.match(line)]
    sample = [line[:2000].strip(" ") for line in (numeric if len(numeric) > 1 else lines)[-20:]]
    sample = [line for line in sample if line] if len(sample) > 1 else sample
    if len(numeric) == 1 and len(numeric[0]) > 200:
        sample = [numeric[0][:2000].strip(" ")]

    def mostly(pattern: str) -> bool:
        unquoted = (re.sub(r'"[^"]*"', "0", line) for line in sample)
        return 2 * sum(bool(re.search(pattern, line)) for line in unquoted) > len(sample)

    for delimiter in "\t;|":
        if mostly(re.escape(delimiter)):
            return delimiter
    if mostly(",") and not mostly(r"^-?\d+(,\d+)?( +-?\d+(,\d+)?)+,?-?$"):
        return ","
    whole_cells = all(_is_dated(line) for line in sample)
    return (
        " "
        if mostly(r"\S +\S") and not whole_cells and not mostly(r"^\S+ [mµμu]?V$")
        else ONE_COLUMN
    )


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
    shapes = [
        (len(row), tuple(map(_is_text, row))) if any(map(_is_value, row)) else None for row in rows
    ]
    counts = Counter(filter(None, shapes))
    if not counts:
        return _header_only(rows, delimiter, path)
    # Of two shapes that are equally common, the later is the samples' and the earlier a title's.
    shape = max(reversed(counts), key=lambda candidate: counts[candidate])
    width, is_text = shape
    first = shapes.index(shape)
    data = [row for row, own in zip(rows, shapes, strict=True) if own == shape]
    names, header_at = _names(rows[:first], width, delimiter)
    notes = []
    if names is None and _names_wavelengths(data):
        names, header_at = data.pop(0), first
        notes.append(f"The first row of {path.name} was taken for wavelengths in nm.")
    skip = first if names is None else header_at + 1
    labels = names or [""] * width
    filled = [c for c in range(width) if not is_text[c] and (labels[c] or any(r[c] for r in data))]
    dated = [c for c in filled if _is_dated(data[0][c])]
    timed = dated + [c for c in filled if is_time_name(labels[c]) and c not in dated]
    numeric = [c for c in filled if c not in timed]
    if not numeric:
        raise _no_samples(path)
    if ignored := [labels[c] or f"column {c + 1}" for c in range(width) if is_text[c]]:
        notes.append(f"Ignored the text in {path.name} under {', '.join(ignored)}.")
    titles = [number for number, row in enumerate(rows[: min(skip, header_at)], 1) if any(row)]
    if titles:
        notes.append(f"Skipped what stands above the samples in {path.name}, to line {titles[-1]}.")
    stated = _STATED_RATE.search("\n".join(lines[:skip]))
    rate_hz = float(stated[1]) * (1000 if stated[2] else 1) if stated else None
    time = timed[0] if timed else None
    return SampleLayout(
        delimiter, skip, width, names, numeric, time, bool(dated), rate_hz, tuple(notes)
    )


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not _is_value(cell)


def _names(above: list[list[str]], width: int, delimiter: str) -> tuple[list[str] | None, int]:
    """The header among the rows above the samples, and its place. A row of units joins it."""
    candidates = []
    for place, cells in enumerate(above):
        row = [
            cell.lstrip("#% ").strip("'") if n == 0 else cell.strip("'")
            for n, cell in enumerate(cells)
        ]
        if delimiter == " ":
            row = [cell for cell in row if cell]
        while len(row) > width and not row[-1]:
            row.pop()
        if len(row) == width - 1 > 0 and delimiter != " ":
            row.append("")
        if len(row) == width and any(row) and not _STATED_RATE.search(" ".join(row)):
            known = sum(
                is_time_name(c) or channel_named(c).kind is not ChannelKind.OTHER
                for c in row
                if len(c) < 40 and (width > 1 or c.count(" ") < 3)
            )
            is_names = not any(map(_is_value, row)) and 2 * sum(map(bool, row)) >= width
            if any(map(_is_text, row)) and (is_names or known == width):
                candidates.append((known, place, row))
    if not candidates:
        return None, len(above)
    headers = [c for c in candidates if not all(map(_UNIT_CELL.fullmatch, c[2]))] or candidates
    known, place, names = max(headers, key=lambda candidate: candidate[:2])
    if width == 1 and not known and " " in names[0] and len(names[0]) > 20:
        return None, len(above)
    for _, below, units in candidates:
        if below == place + 1 and all(map(_UNIT_CELL.fullmatch, units)):
            bare = [unit.strip("()[]") for unit in units]
            return [_with_unit(name, unit) for name, unit in zip(names, bare, strict=True)], below
    return names, place


def _with_unit(name: str, unit: str) -> str:
    joined = f"{name} ({unit})"
    return joined if unit and (is_time_name(joined) or channel_named(joined).unit) else name


def _names_wavelengths(data: list[list[str]]) -> bool:
    """Whether the first row, such as 660,730,850, is a header: no other row comes near it."""
    first, rest = data[0], data[1:]
    if len(first) < 2 or len(set(first)) < len(first) or len(rest) < 10:
        return False
    return all(
        channel_named(name).wavelength_nm
        and all(abs((parse_sample(row[column]) or 0) / float(name) - 1) > 0.3 for row in rest)
        for column, name in enumerate(first)
        if name.isdigit()
    ) and all(name.isdigit() for name in first)


def _has_decimal_commas(lines: list[str], layout: SampleLayout, path: Path) -> bool:
    """Whether lines like 512,25 are one number each."""
    if layout.names and all(layout.names):
        return False
    pairs = [
        m for line in lines[layout.skip :] if (m := re.fullmatch(r"(-?\d+),(\d+)", line.strip()))
    ]
    if 2 * len(pairs) <= len(lines) - layout.skip or len(pairs) < 3:
        return False
    if [int(m[1]) for m in pairs[:3]] in ([0, 1, 2], [1, 2, 3]):
        return False
    if any(m[1] == "-0" or re.match(r"0\d", m[2]) for m in pairs):
        return True
    if layout.names and channel_named(layout.names[0]).kind is not ChannelKind.OTHER:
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
