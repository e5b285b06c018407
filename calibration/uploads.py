"""Reading a CGM export for someone who can be asked, so that nothing has to be assumed."""

from pathlib import Path

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files import read_references
from glucopulse.sdk.values.events import ReferenceLog

_QUESTIONS = {
    "ambiguous-date": "Dates like 03-04 could have the day or the month first. Which is it?",
    "ambiguous-unit": "The file does not state its glucose unit. Which is it?",
    "ambiguous-zone": "The file's times name no time zone. Where were they taken?",
    "ambiguous-kind": "The file does not say how its values were measured. Which is it?",
}


def read_export(
    path: Path, *, tz: str | None = None, kind: str | None = None, **layout: str | None
) -> ReferenceLog:
    """As `read_references`, but an open question is an `InputError` whose message asks it.

    Its reason is `ambiguous-date`, `ambiguous-unit` or `ambiguous-zone`. The kind of reading is
    guessed from the spacing, unless `kind` is `ask`: then that is `ambiguous-kind`.
    """

    def read(zone: str, kind: str | None) -> ReferenceLog:
        return read_references(path, tz=zone, kind=kind, **layout)

    asks_kind = kind == "ask"
    zone, kind = tz or "+00:00", "sensor" if asks_kind else kind
    try:
        log = read(zone, kind)
    except InputError as error:
        question = _QUESTIONS.get(error.reason)
        message = question or str(error).replace(str(path), path.name)
        raise InputError(message, reason=error.reason) from None
    # The file needs an answer exactly if another one would change its readings.
    if tz is None and read("+01:00", kind).readings != log.readings:
        raise InputError(_QUESTIONS["ambiguous-zone"], reason="ambiguous-zone")
    if asks_kind:
        if read(zone, "blood").readings != log.readings:
            raise InputError(_QUESTIONS["ambiguous-kind"], reason="ambiguous-kind")
        return read(zone, None)  # Without a note that the kind was not applied.
    return log
