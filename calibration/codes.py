"""Participant codes, which stand in for names."""

import re
import secrets

_PLAIN_WORDS = "participant|subject|subj|sub|patient|person|proband|volunteer|virtual|study|site|id"
_LONGEST = 24


def is_code(text: str, most_letters: int = 3) -> bool:
    """Whether this is a number with at most a few capitals in a row, and so is no name."""
    if not re.fullmatch(rf"(?=.*\d)[A-Za-z0-9][A-Za-z0-9_ -]{{0,{_LONGEST - 1}}}", text):
        return False
    return all(
        len(letters) <= (most_letters if letters.isupper() else 1)
        or re.fullmatch(_PLAIN_WORDS, letters.lower())
        for letters in re.findall("[A-Za-z]+", text)
    )


def random_code() -> str:
    """Such as `P-4821-0937`: long enough for several computers to draw their own."""
    return f"P-{secrets.randbelow(10**4):04d}-{secrets.randbelow(10**4):04d}"
