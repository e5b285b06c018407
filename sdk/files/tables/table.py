"""Tables with named columns: finding the separator, the header and the rows that hold data."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import TypeAlias
from unicodedata import normalize

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike, readable_file
from glucopulse.sdk.files.archives import is_gzip, unpacked
from glucopulse.sdk.files.tables.numbers import is_missing, parse_number
from glucopulse.sdk.files.tables.text import Text, clean, name_lines, texts_of, words
from glucopulse.sdk.files.tables.time_zones import TimeCell, zone_in_name
from glucopulse.sdk.support import limits

DELIMITERS = ("\t", ";", ",", "|")
_TITLE_ROWS = 60
_SUMMARY = re.compile(r"(grand )?totals?|sum|summe|gesamt|mean|average|median", re.IGNORECASE)
_UNIT = re.compile(r"-|[(\[].*[)\]]|mg ?/? ?dl|mmol ?/? ?l?|d?l|hz|mmhg", re.IGNORECASE)
_DATE_AND_TIME = re.compile(r"(\d[-/.]\d+[-/.]\d|\d{4}).*:")
_DATE = r"date|datum|fecha|data|day|tag|dato"
_TIME = (
    r"((measurement|measured|reading|device|display|local|sample|recording|start) ?)?"
    r"(date ?(and )?time|time ?stamp|time( of day)?)|(measured|taken|recorded) ?at|when"
    r"|(datum )?(uhr)?zeit(punkt|stempel)?|(date )?(et )?heure|horodatage"
    r"|(fecha |data )?(y |e )?h?ora|(datum )?tijd|tid"
)
_TIME_HINT = r"( (utc|gmt|local|iso|8601|ms|s|[dmyjt]{2,4}|ddthh|hh|ss|24h))*"
MEAL_TIME = "(last )?meal ?time( utc)?|last meal"
SUBJECT = r"(subject|subj|person|participant|patient|proband|volunteer) ?(id|no|nr|number|code)?"


@dataclass(frozen=True)
class Row:
    """One row of a table, its cells cleaned."""

    line: int
    cells: Sequence[str]

    def __getitem__(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    def given(self, column: int | None) -> str:
        """The cell, or nothing where it only says that there is no value."""
        return "" if is_missing(self[column]) else self[column]


class Header:
    """The names of a table's columns, compared without case, accents or punctuation."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.keys = [words(name) for name in names]

    def find_all(self, pattern: str) -> list[int]:
        """The columns whose whole name fits a regular expression."""
        return [column for column, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def find(self, *patterns: str) -> int | None:
        """The first column that fits the earliest pattern that any fits."""
        return next((column for p in patterns for column in self.find_all(p)), None)

    @cached_property
    def zone_column(self) -> int | None:
        """The column that gives each row's time zone."""
        return self.find("(time ?zone|tz)( ?offset)?|(utc|gmt) ?offset|zeitzone")

    @cached_property
    def half_day_column(self) -> int | None:
        """The column that says AM or PM."""
        return self.find("a ?m ?(or )?p ?m|meridiem")

    @cached_property
    def zones(self) -> list[str]:
        """The zone that each column's name gives, if any."""
        return list(map(zone_in_name, self.names))

    def time_columns(self) -> list[int]:
        """The column with date and time, or the one with the date and the one with the time."""
        found = self.find(f"({_DATE}){_TIME_HINT}"), self.find(f"({_TIME}){_TIME_HINT}")
        return [column for column in found if column is not None]


@dataclass
class Table:
    """A header and the rows below it. Readers add to its `notes`."""

    path: Path
    header: Header
    rows: list[Row]
    notes: list[str] = field(default_factory=list)

    def only_column(self, *patterns: str) -> int | None:
        """As `Header.find`, refusing a table that has the same name twice."""
        column = self.header.find(*patterns)
        if column is not None and self.header.keys.count(self.header.keys[column]) > 1:
            raise InputError(
                f"{self.path} has two columns named {self.header.names[column]}. Rename one.",
                reason="ambiguous-column",
            )
        return column

    def check_width(self, row: Row) -> None:
        """Refuse a row whose cells may have slipped, as an unquoted decimal comma makes them."""
        width = max((n for n, name in enumerate(self.header.names, 1) if name), default=0)
        if any(row.cells[len(self.header.names) :]) or row[width].isdigit():
            split = any(a.isdigit() and b.isdigit() for a, b in pairwise(row.cells))
            if split or any(cell[:1].isdigit() for cell in row.cells[width:]):
                raise InputError(
                    "The row has more cells than the header. Write decimals with a point, or put "
                    "a cell that holds a comma in quotes.",
                    reason="extra-cells",
                )

    def time_text(self, row: Row, columns: Sequence[int]) -> str:
        """A row's date and time as one text."""
        *date, time = [row.given(column)[:100] for column in columns] or [""]
        if date and not _DATE_AND_TIME.search(time):
            # A workbook gives a date as its midnight.
            time = f"{date[0].removesuffix('00:00:00').rstrip('T')} {time}".strip()
        half = row.given(self.header.half_day_column)
        return f"{time} {half}" if half and time[-1:].isdigit() else time

    def time_cell(
        self,
        row: Row,
        columns: Sequence[int],
        series: Hashable = None,
        counter: float | None = None,
    ) -> TimeCell:
        """A row's date and time, for a `TimeReader`."""
        named = max((self.header.zones[column] for column in columns), default="")
        zone = named or row.given(self.header.zone_column)
        return TimeCell(row.line, self.time_text(row, columns), series, counter, zone)


@dataclass(frozen=True)
class FoundHeader:
    """Where a table begins: its sheet, its separator, and the row that gave the header."""

    text: Text
    delimiter: str
    row: Row
    header: Header


Recogniser: TypeAlias = Callable[[Row], Header | None]
"""Gives the header if a row is one. It may instead supply one for a row of data."""


def table_texts(path: PathLike) -> list[Text]:
    """The text of a file that is small enough for a table."""
    file = readable_file(path, limits.MAX_TABLE_BYTES)
    if not is_gzip(file):
        return texts_of(file)
    with unpacked(file, lambda name: limits.MAX_TABLE_BYTES) as contents:
        return [replace(text, path=file, content=text.read()) for text in texts_of(*contents.files)]


def read_table(texts: list[Text], recognise: Recogniser, wanted: str) -> Table:
    """Read the table whose header `recognise` knows. `wanted` describes that header to people."""
    file = texts[0].path
    found = find_header(texts, recognise)
    if found is None:
        raise InputError(f"{file} has no header row with {wanted}.", reason="missing-column")
    text, first, header = found.text, found.row, found.header
    limits.check_rows(sum(block.count(b"\n") for block in text.blocks(2**20)), str(file))
    with text.open() as stream:
        rows = [r for r in _rows(stream, found.delimiter, file) if r.line >= first.line]
    if header.names == first.cells:
        rows = rows[1:]
    if rows and _holds_units(rows[0]):
        units = rows.pop(0)
        header = Header([_with_unit(name, units[n]) for n, name in enumerate(header.names)])
    table = Table(file, header, rows, list(text.notes))
    summaries: list[int] = []
    while rows and _SUMMARY.fullmatch(next(filter(None, rows[-1].cells)).rstrip(":")):
        summaries.insert(0, rows.pop().line)
    if summaries:
        table.notes.append(f"Left out the totals on {name_lines(summaries)} of {file.name}.")
    if not rows:
        raise InputError(f"{file} has a header but no rows. Export it again.", reason="empty-file")
    return table


def find_header(texts: list[Text], recognise: Recogniser) -> FoundHeader | None:
    """Where `recognise` first finds a header. Each separator is tried, so none is guessed."""
    for text in texts:
        lines = text.head()[: 10 * _TITLE_ROWS]
        found = [
            FoundHeader(text, delimiter, row, header)
            for delimiter in DELIMITERS
            if any(delimiter in line for line in lines)
            for row in islice(_rows(lines, delimiter, None), _TITLE_ROWS)
            if (header := recognise(row))
        ]
        if found:
            return min(found, key=lambda candidate: candidate.row.line)
    return None


def split_line(line: str, delimiter: str) -> list[str]:
    """The cleaned cells of one line. A space as `delimiter` stands for any run of them."""
    if delimiter == " ":
        line = line.strip(" ")
    if '"' not in line:
        cells = line.split(delimiter)
        return [clean(cell) for cell in cells if cell or delimiter != " "]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [cell.strip('" ') for cell in line.split(delimiter)]
    return [clean(cell) for cell in cells]


def _rows(lines: Iterable[str], delimiter: str, path: Path | None) -> Iterator[Row]:
    """The rows that hold anything. Without a `path` to blame, broken quoting just ends them."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            swallowed = (cell.partition("\n")[2].count(delimiter) for cell in cells)
            if reader.line_num > line and max(swallowed) >= max(len(cells) - 1, 1):
                raise csv.Error
            if len(cells) == 1:  # A spreadsheet that misses the separator quotes the whole row.
                cells = split_line(cells[0], delimiter)
            cleaned = [clean(cell) for cell in cells]
            if any(cleaned) and not cleaned[0].startswith("```"):
                yield Row(line, cleaned)
            line = reader.line_num + 1
    except csv.Error:
        if path is not None:
            raise InputError(
                f"Line {line} of {path} opens a quotation mark that is not closed, or has an "
                "overlong cell. Correct that line.",
                reason="damaged-file",
            ) from None


def _holds_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    has_digits = any(character.isdigit() for cell in cells for character in cell)
    return not has_digits and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def _with_unit(name: str, unit: str) -> str:
    """Only a glucose unit matters, and only where the name lacks one."""
    is_wanted = re.search("(?i)mg|mmol", unit) and not re.search("(?i)mg|mmol", name)
    return f"{name} {unit}" if is_wanted else name


def read_labels(rows: Sequence[Row], column: int | None) -> dict[int, str]:
    """A column of names by line. Those that differ only in case or a closing point become one."""
    labels = {row.line: _label(row[column]) for row in rows}
    keys = {
        label: normalize("NFKC", label).casefold().removesuffix(".") for label in labels.values()
    }
    counts = Counter(labels.values())
    ranked = sorted(counts, key=lambda label: (counts[label], label == keys[label]))
    usual = {keys[label]: label for label in ranked}
    return {line: usual[keys[label]] for line, label in labels.items()}


def _label(cell: str) -> str:
    if re.fullmatch(r"\d+[.,]0|[\d.]+E\+\d\d?", cell):  # A spreadsheet made a number of it.
        return f"{parse_number(cell) or 0:.15g}"
    # "NA" can be initials, and "none" a class.
    return "" if is_missing(cell) and cell.lower() not in ("na", "none") else cell
