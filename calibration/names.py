"""Telling people's names apart as a person would."""

import unicodedata
from collections.abc import Collection


def namesake(name: str, known: Collection[str]) -> str | None:
    """The known name that a new one differs from only in case, accents or spacing."""
    if name in known:
        return None
    return next((other for other in known if _plain(other) == _plain(name)), None)


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.casefold())
    # Only Latin accents: in other scripts a combining mark can be a vowel.
    return "".join(c for c in letters if not (c.isspace() or "\u0300" <= c <= "\u036f"))
