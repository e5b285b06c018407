"""A column of glucose values: its unit, its words for out of range, and its slips."""

import re
import unicodedata
from statistics import median

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.numbers import parse_number
from glucopulse.sdk.files.tables.table import Header, Row, Table
from glucopulse.sdk.files.tables.text import name_lines, quoted, words
from glucopulse.sdk.values.events import ReferenceRange
from glucopulse.sdk.values.units import LARGEST_MMOL_L, POSSIBLE_MG_DL, GlucoseUnit, checked_mg_dl

_UNITS = {
    GlucoseUnit.MG_DL: r"mg ?(per )?d ?l|mg 100 ?ml|мг дл",
    GlucoseUnit.MMOL_L: r"mmol( ?(per )?l)?|ммоль л",
}
UNIT = f"({'|'.join(_UNITS.values())})"
"""A regular expression for either unit in a column's key."""
GLUCOSE = (
    r"((blood|sensor|cgm|meter|plasma|venous|capillary|fasting|finger ?stick) ?)*"
    r"(glu[ck]os[aeio]?(wert)?|gl[iy]cemi[ae]|sugar|blutzucker|bloedsuiker|глюкоза|血糖[値值]?"
    r"|bgl?|bz|sgv?|smbg|cgm|glu?c?)( ?(value|level|reading|concentration))?"
)
"""A regular expression for the usual names of a glucose column, without the unit."""

_RANGE_WORDS = {
    ReferenceRange.LOW: "low|lo|niedrig|bas|basse|faible|baj[oa]|bass[oa]|baix[oa]|laag|lagt?|lavt?"
    "|matala|niski|nizk[aey]|низки[ий]|低値?|낮음",
    ReferenceRange.HIGH: "high|hi|hoch|haute?|elevee?|alt[oa]|hoog|hogt?|høyt?|højt?|korkea|wysoki"
    "|vysok[aey]|высоки[ий]|高値?",
}
_VALUE_AND_UNIT = re.compile(r"(.{0,30}\d) ?([(\[]?m.*)", re.IGNORECASE)
_REMARKS = "notes?|comments?|remarks?|notiz(en)?|kommentar"
_OTHER_UNIT = re.compile(r"g l|bpm|count( min)?|kg|lbs?|mm ?hg|k?cal|deg ?[cf]|steps")
_LOWEST_ON_METERS_MG_DL = 20
_LOWEST_TYPICAL_MMOL_L = 2.5


def unit_in(text: str) -> GlucoseUnit | None:
    """The glucose unit that a column's name holds, unless as part of a rate or a ratio."""
    key = words(text)
    for unit, pattern in _UNITS.items():
        if re.search(f"({pattern})$", key):
            return unit
    return None


def unit_columns(header: Header) -> list[int]:
    """The columns whose names hold a glucose unit."""
    return [column for column, name in enumerate(header.names) if unit_in(name)]


def out_of_range(cell: str) -> ReferenceRange | None:
    """Which end of its range an instrument reports with a word such as `Low`, or `<40`."""
    if not cell or cell[0].isdigit():
        return None
    if cell[0] in "<>":
        return ReferenceRange.LOW if cell[0] == "<" else ReferenceRange.HIGH
    key = unicodedata.normalize("NFC", words(cell))
    return next((end for end, names in _RANGE_WORDS.items() if re.fullmatch(names, key)), None)


class GlucoseColumn:
    """Reads one column in mg/dL. Making one refuses a column that looks like the other unit.

    A unit in a cell comes first, then the header's, then `unit`. With none, the values must
    show it. `rows` are those that hold readings.
    """

    def __init__(
        self, table: Table, column: int, rows: list[Row], unit: GlucoseUnit | None = None
    ) -> None:
        self._column = column
        self._unit_column = table.header.find("(glucose )?units?|einheit|unite|unidad")
        name = self._name = table.header.names[column]
        self._place = f"the column {name} of {table.path}"
        if re.search(r"\bg l$", words(name)):
            raise InputError(
                f"The values in {self._place} are in g/L. Multiply them by 100, and name the "
                "column glucose_mg_dl.",
                reason="wrong-unit",
            )
        rows = [row for row in rows if not self._has_other_unit(row)]
        found = [(row.line, *self._split(row)) for row in rows]
        bare = {line: value for line, value, own in found if value and value > 0 and not own}
        self._unit = unit_in(name) or unit or self._infer(list(bare.values()), table.notes)
        self._mostly_whole = sum(v.is_integer() for v in bare.values()) >= 0.6 * len(bare)
        if bare:
            self._check(bare, table.notes)
        if self._unit is GlucoseUnit.MMOL_L and column + 1 in table.header.find_all(_REMARKS):
            self._check_unsplit(rows)

    def number(self, row: Row) -> tuple[float, GlucoseUnit]:
        """A row's value as it is written, and its unit."""
        if self._has_other_unit(row):
            raise InputError(
                f"The unit is {quoted(row[self._unit_column])}, not mg/dL or mmol/L.",
                reason="wrong-unit",
            )
        value, unit = self._split(row)
        if value is not None:
            return value, unit or self._unit
        if cell := row.given(self._column):
            fault = "is out of the meter's range" if out_of_range(cell) else "is not a number"
            raise InputError(f"{quoted(cell)} under {self._name} {fault}.", reason="unreadable")
        raise InputError(f"The value under {self._name} is missing.", reason="no-value")

    def mg_dl(self, row: Row) -> float:
        """A row's value, refused if it is impossible or stands out as one in the other unit."""
        value, unit = self.number(row)
        stands_out = self._mostly_whole and value <= LARGEST_MMOL_L and not value.is_integer()
        if unit is GlucoseUnit.MG_DL and stands_out and value >= POSSIBLE_MG_DL[0]:
            raise InputError(
                f"{value:g} among whole numbers in mg/dL looks like mmol/L. Write its unit "
                "beside it.",
                reason="wrong-unit",
            )
        return checked_mg_dl(value, unit)

    def _has_other_unit(self, row: Row) -> bool:
        unit = row[self._unit_column]
        return bool(unit and not unit_in(self._name) and _OTHER_UNIT.fullmatch(words(unit)))

    def _split(self, row: Row) -> tuple[float | None, GlucoseUnit | None]:
        cell = row[self._column]
        unit = unit_in(row[self._unit_column]) if self._unit_column is not None else None
        value = parse_number(cell)
        match = _VALUE_AND_UNIT.fullmatch(cell) if value is None else None
        if match and re.fullmatch(UNIT, words(match[2])):
            return parse_number(match[1]), unit_in(match[2])
        return value, unit

    def _infer(self, values: list[float], notes: list[str]) -> GlucoseUnit:
        if not values:
            return GlucoseUnit.MG_DL
        typical = median(values)
        small = sum(value <= LARGEST_MMOL_L for value in values) / len(values)
        if small < 0.1:
            unit = GlucoseUnit.MG_DL
        elif small > 0.9 and _LOWEST_TYPICAL_MMOL_L < typical < _LOWEST_ON_METERS_MG_DL:
            unit = GlucoseUnit.MMOL_L
        else:
            raise InputError(
                f"The unit of {self._place} is not stated, and its values do not show it. Add "
                "mg/dL or mmol/L to the column's name.",
                reason="ambiguous-unit",
            )
        notes.append(
            f"No unit is stated for {self._place}; values around {typical:g} were read as {unit}."
        )
        return unit

    def _check_unsplit(self, rows: list[Row]) -> None:
        """An unquoted decimal comma puts the decimals under the remarks beside the value."""
        for row in rows:
            text = f"{row[self._column]},{row[self._column + 1]}"
            if re.fullmatch(r"\d+,\d\d?", text):
                raise InputError(
                    f"Line {row.line} has {text} in {self._place} and the next, which could be one "
                    "value with a decimal comma. Write decimals with a point.",
                    reason="ambiguous-number",
                )

    def _check(self, values: dict[int, float], notes: list[str]) -> None:
        typical = median(values.values())
        if self._unit is GlucoseUnit.MG_DL:
            other, danger = GlucoseUnit.MMOL_L, "low"
            doubtful = {n: v for n, v in values.items() if POSSIBLE_MG_DL[0] <= v <= LARGEST_MMOL_L}
            wrong = typical < _LOWEST_ON_METERS_MG_DL or (
                typical <= LARGEST_MMOL_L and not self._mostly_whole
            )
        else:
            other, danger = GlucoseUnit.MG_DL, "high"
            highest = POSSIBLE_MG_DL[1] / self._unit.in_mg_dl
            doubtful = {n: v for n, v in values.items() if LARGEST_MMOL_L < v <= highest}
            wrong = typical > LARGEST_MMOL_L
        if wrong:
            raise InputError(
                f"The values in {self._place} are around {typical:g}, which looks like {other}, "
                f"not {self._unit}. Put the right unit in the column's name.",
                reason="wrong-unit",
            )
        if doubtful:
            notes.append(
                f"On {name_lines(list(doubtful))}, {self._place} has a dangerously {danger} value "
                f"({next(iter(doubtful.values())):g} {self._unit}). Check that it is not {other}."
            )
