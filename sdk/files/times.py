"""Time zones and dates as people write them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from glucopulse.sdk.errors import InputError


def parse_zone(text: str | tzinfo | None) -> tzinfo:
    """A zone from a name such as `Europe/Berlin` or `+01:00`; the computer's own for None."""
    if isinstance(text, tzinfo):
        return text
    if text is None:
        import tzlocal

        return tzlocal.get_localzone()
    if text.upper() in ("UTC", "Z"):
        return UTC
    if match := re.fullmatch(r"([+-])(\d\d):?(\d\d)", text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{text!r} is not a time zone. Use a name like Europe/Berlin.") from None
