"""Tables that would pass for a column a channel, though their rows mean something else."""

import re
from itertools import pairwise
from pathlib import Path

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.columns import known_names
from glucopulse.sdk.files.tables.text import words

_NAMES_A_CHANNEL = re.compile(r"(channel|ch|led|colou?r|wavelength)( (id|name|nm|no))?")


def check_one_row_a_sample(data: list[list[str]], labels: list[str], path: Path) -> None:
    """Refuse channels that take turns in one column, which would be read as one wave."""
    for column, label in enumerate(labels):
        cells = [row[column] for row in data]
        kinds = list(dict.fromkeys(cells))
        takes_turns = len(cells) > 20 and 1 < len(kinds) <= 8 and all(kinds)
        if not takes_turns or 2 * sum(a != b for a, b in pairwise(cells)) < len(cells):
            continue
        is_word = not any(kind[0].isdigit() and kind[-1].isdigit() for kind in kinds)
        if _NAMES_A_CHANNEL.fullmatch(words(label)) or (is_word and known_names(kinds) > 1):
            raise InputError(
                f"In {path}, the channels {', '.join(kinds)} take turns in the rows. Give each "
                "channel a column of its own.",
                reason="ambiguous-column",
            )


def check_commas_are_decimal(cells: list[str], path: Path) -> None:
    """Refuse a lone column such as 50012,61034 whose decimals are as steady as a second channel."""
    pairs = [m for cell in cells if (m := re.fullmatch(r"(\d+),([1-9]\d{2,})", cell))]
    if len(pairs) == len(cells) > 20 and len({pair[1] for pair in pairs}) > 3:
        decimals = [int(pair[2]) for pair in pairs]
        if max(decimals) < 1.5 * min(decimals):
            raise InputError(
                f"{path} has cells like {cells[0]}, which could be two numbers or one with a "
                "decimal comma. Use one separator between all columns.",
                reason="ambiguous-number",
            )
