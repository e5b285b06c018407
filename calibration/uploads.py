"""Reading a CGM export for someone who can be asked, so that nothing has to be assumed."""

from pathlib import Path

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files import read_references
from glucopulse.sdk.values.events import ReferenceLog

_QUESTIONS = {
    "ambiguous-date": "Dates like 03-04 could have the day or the month first. Which is it?",
    "ambiguous-unit": "The file does not state its glucose unit. Which is it?",
    "ambiguous-zone": "The file's times name no time zone. Where were they taken?",
}


def read_export(
    path: Path,
    *,
    tz: str | None = None,
    date_order: str | None = None,
    unit: str | None = None,
    **layout: str | None,
) -> ReferenceLog:
    """As `read_references`, but an open question is an `InputError` whose message asks it.

    Its reason is `ambiguous-date`, `ambiguous-unit` or `ambiguous-zone`. `layout` is any of
    `time_column`, `glucose_column` and `kind`.
    """

    def read(zone: str) -> ReferenceLog:
        return read_references(path, tz=zone, date_order=date_order, unit=unit, **layout)

    try:
        log = read(tz or "+00:00")
    except InputError as error:
        question = _QUESTIONS.get(error.reason)
        message = question or str(error).replace(str(path), path.name)
        raise InputError(message, reason=error.reason) from None
    # The file needs a zone exactly if another one would move its readings.
    if tz is None and read("+01:00").readings != log.readings:
        raise InputError(_QUESTIONS["ambiguous-zone"], reason="ambiguous-zone")
    return log
