"""Planned measurements as an iCalendar file (RFC 5545), so that a phone can remind."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime

from glucopulse.calibration.planner import Moment


def calendar_file(moments: Sequence[Moment], name: str, now: datetime) -> str:
    """An event with an alarm for each moment. Neither the name nor any glucose value is in it.

    A moment keeps its UID when its meal moves, so that a calendar can update it in place.
    """
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//glucopulse//plan//EN"]
    for moment in moments:
        slot = f"{name}/{moment.time.astimezone().date()}/{moment.meal}/{moment.minutes}"
        lines += [
            "BEGIN:VEVENT",
            f"UID:{hashlib.sha256(slot.encode()).hexdigest()[:32]}@glucopulse",
            f"DTSTAMP:{_stamp(now)}",
            f"DTSTART:{_stamp(moment.time)}",
            "DURATION:PT5M",
            f"SUMMARY:Measure: {moment.label}",
            "CLASS:PRIVATE",
            "TRANSP:TRANSPARENT",
            "BEGIN:VALARM",
            "ACTION:DISPLAY",
            "DESCRIPTION:Time to measure",
            "TRIGGER:PT0S",
            "END:VALARM",
            "END:VEVENT",
        ]
    return "\r\n".join([*lines, "END:VCALENDAR", ""])


def _stamp(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y%m%dT%H%M%SZ}"
