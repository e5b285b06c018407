"""What the emulated meter's display shows."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from glucopulse.protocols.meter import DisplayStatus, Show, Warn
from glucopulse.protocols.meter.commands import DISPLAY_STEPS, DISPLAY_UNITS, NO_NUMBER, NO_TREND
from glucopulse.protocols.meter.wording import WARNING_WORDS, status_words
from glucopulse.sdk.values.estimate import EstimateStatus
from glucopulse.sdk.values.units import GlucoseUnit

_STATUSES = {int(status): EstimateStatus[status.name] for status in DisplayStatus}


@dataclass(frozen=True)
class Screen:
    """The screen at one moment; blank by default. Numbers are rounded as they are shown.

    `lines` is what a person reads, from the top. `text` is one line for programs, with the status
    as its code.
    """

    text: str = ""
    status: EstimateStatus | None = None
    flagged: bool = False
    glucose_mg_dl: float | None = None
    low_mg_dl: float | None = None
    high_mg_dl: float | None = None
    label: str | None = None
    unit: GlucoseUnit | None = None
    trend_mg_dl_min: float | None = None
    time: datetime | None = None
    warning: str | None = None
    lines: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def showing(cls, message: Show | Warn, label: bytes) -> "Screen":
        """The screen for a display message."""
        unit = DISPLAY_UNITS[message.unit]
        step_mg_dl = DISPLAY_STEPS[message.unit] * unit.in_mg_dl
        value, low, high = (
            None if digits == NO_NUMBER else digits * step_mg_dl
            for digits in (message.value, message.low, message.high)
        )
        name = label.decode(errors="replace") or None
        status = _STATUSES.get(message.status)
        has_result = value is not None or name is not None
        flagged = has_result and status is not EstimateStatus.OK
        result = "No value"
        if has_result:
            result = f"{unit.digits(value)} {unit}" if value is not None else str(name)
            result += _range(low, high, unit, named=value is None)
        text, why = result, status_words(message.status)
        if why:
            text += f"{' !' if flagged else ':'} {status or 'unknown status'}"
        trend = warning = None
        if isinstance(message, Warn):
            warning = WARNING_WORDS[message.warning]
            text += f". {warning}"
        elif message.trend != NO_TREND:
            trend = message.trend / 10
        lines = tuple(filter(None, (warning, result, f"! {why}" if flagged else why)))
        time = datetime.fromtimestamp(message.unix_time, UTC) if message.unix_time else None
        return cls(text, status, flagged, value, low, high, name, unit, trend, time, warning, lines)


def _range(low: float | None, high: float | None, unit: GlucoseUnit, *, named: bool) -> str:
    suffix = f" {unit}" if named else ""
    if low is not None and high is not None:
        return f" ({unit.digits(low)}-{unit.digits(high)}{suffix})"
    if low is not None:
        return f" (from {unit.digits(low)}{suffix})"
    return "" if high is None else f" (up to {unit.digits(high)}{suffix})"
