"""Free facts about a measurement or a person, such as skin tone, that results can be broken by."""

import re
from collections.abc import Sequence

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.numbers import find_decimal_mark, parse_number
from glucopulse.sdk.files.tables.table import Table, read_labels
from glucopulse.sdk.files.tables.text import quoted, words

PREFIX = "covariate_"

_PREFIXED = "covariate .+"
_PERSONAL = re.compile(
    r"((first|last|full|given|family|middle|nick|user|participant|patient|subject|person) ?)?"
    r"(names?|initials)|surname|(vor|nach)name|(pre)?nom|nombre|apellidos?"
    r"|.*\b(e ?mail|(tele)?phone|address|birthday|birth ?date|date of birth|dob)\b.*"
    r"|(.* )?(notes?|comments?|remarks?)"
)


def covariate_name(text: str) -> str:
    """`skin_tone` for `Skin tone` or `covariate_skin_tone`. Refuses what would identify someone."""
    key = words(text).removeprefix("covariate ")
    if not key:
        raise InputError(f"{quoted(text)} is no name for a covariate. Try skin_tone.")
    if _PERSONAL.fullmatch(key):
        raise InputError(
            f"{quoted(text)} could identify someone, and covariates appear in reports. Leave it "
            "out, or give a group in its place, such as age.",
            reason="personal-column",
        )
    return key.replace(" ", "_")


def read_covariates(table: Table, wanted: Sequence[str] = ()) -> dict[int, dict[str, float | str]]:
    """By line, the values in the columns named `covariate_NAME` and in the `wanted` ones.

    No other column is read. A column gives numbers if all of its cells are numbers, or else text.
    """
    header = table.header
    keys = [header.keys[column] for column in header.find_all(_PREFIXED)]
    for text in wanted:
        key = covariate_name(text).replace("_", " ")
        if key in header.keys:
            keys.append(key)
        elif f"covariate {key}" not in keys:
            raise InputError(
                f"{table.path} has no column {quoted(text)}. Check --covariate.",
                reason="missing-column",
            )
    found: dict[int, dict[str, float | str]] = {row.line: {} for row in table.rows}
    for key in keys:
        name, column = covariate_name(key), table.only_column(re.escape(key))
        labels = read_labels(table.rows, column)
        texts = {line: text for line, text in labels.items() if text and text.lower() != "na"}
        mark = None
        if any(parse_number(text, ".") != parse_number(text, ",") for text in texts.values()):
            mark = find_decimal_mark((row.cells for row in table.rows), "", table.path.name)
        numbers = {line: n for line, t in texts.items() if (n := parse_number(t, mark)) is not None}
        for line, value in (numbers if len(numbers) == len(texts) else texts).items():
            found[line][name] = value
    return found
