"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from glucopulse.sdk.errors import InputError

_MISSING = frozenset(["", "-", "--", "na", "n/a", "nan", "-nan", "null", "none", "inf", "-inf"])
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-|-(.+)")
_PLAIN = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"\+?([1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")  # noqa: RUF001
_EITHER_WAY = re.compile(r"[(+\u2212-]?[1-9]\d{0,2}[.,]\d{3}[)-]?")
_VALUE_AND_UNIT = re.compile(r"(.{0,30}\d) ?[mµμu]?[sV]")
_HUNDREDS = re.compile(r"-?[1-9]\d\d")


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value, as `n/a` and `#DIV/0!` do."""
    return cell.lower() in _MISSING or (cell[0] == "#" and cell.isupper() and " " not in cell)


def parse_number(cell: str, decimal_mark: str | None = None) -> float | None:
    """A finite number, or None.

    `decimal_mark` settles `1.234` and `1,234`; without it, either mark there is a decimal one.
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    sign = 1
    if negative := _NEGATIVE.fullmatch(cell):
        sign, cell = -1, negative[1] or negative[2] or negative[3]
    groups_thousands = decimal_mark and decimal_mark not in cell and _EITHER_WAY.fullmatch(cell)
    if _PLAIN.fullmatch(cell) and not groups_thousands:
        value = float(cell.replace(",", "."))
    elif grouped := _GROUPED.fullmatch(cell):
        value = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    else:
        return None
    return sign * value if math.isfinite(value) else None


def parse_sample(cell: str, decimal_mark: str | None = None) -> float | None:
    """A number, with or without a unit typed beside it."""
    value = parse_number(cell, decimal_mark)
    if value is None and (match := _VALUE_AND_UNIT.fullmatch(cell)):
        return parse_number(match[1], decimal_mark)
    return value


def find_decimal_mark(rows: Iterable[Sequence[str]], delimiter: str, name: str) -> str | None:
    """Whether these rows write decimals with a point or a comma. None if they show neither."""
    doubtful: dict[int, list[str]] = {}
    with_hundreds = set()
    for row in rows:
        for column, cell in enumerate(row):
            if _EITHER_WAY.fullmatch(cell):
                doubtful.setdefault(column, []).append(cell)
            elif _HUNDREDS.fullmatch(cell):
                with_hundreds.add(column)
            elif (mark := _last_mark(cell)) and parse_number(cell) is not None:
                return mark if cell.count(mark) == 1 else _other(mark)
    if not doubtful:
        return None
    for column in with_hundreds & doubtful.keys():
        # 998 beside 1.002 is a signal crossing a thousand.
        if min(abs(parse_number(cell) or 0) for cell in doubtful[column]) < 2:
            return _other(_last_mark(doubtful[column][0]))
    example = next(iter(doubtful.values()))[0]
    usual = {",": ".", ";": ","}.get(delimiter, ".")
    if _last_mark(example) == usual or delimiter == ",":
        return usual
    raise InputError(
        f"{name} has numbers like {example}, where the mark could be a decimal or a thousands "
        "separator. Save it without thousands separators, with decimal points and commas "
        "between the columns.",
        reason="ambiguous-number",
    )


def _last_mark(cell: str) -> str:
    place = max(cell.rfind("."), cell.rfind(","))
    return cell[place] if place >= 0 else ""


def _other(mark: str) -> str:
    return "," if mark == "." else "."
