"""What the emulated meter's display shows."""

from dataclasses import dataclass
from datetime import UTC, datetime

from glucopulse.protocols.meter import DisplayStatus, Show
from glucopulse.protocols.meter.commands import DISPLAY_STEPS, DISPLAY_UNITS, NO_NUMBER, NO_TREND
from glucopulse.sdk.values.estimate import EstimateStatus
from glucopulse.sdk.values.units import GlucoseUnit

_STATUSES = {int(status): EstimateStatus[status.name] for status in DisplayStatus}


@dataclass(frozen=True)
class Screen:
    """The screen at one moment; blank by default. Numbers are rounded as they are shown."""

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

    @classmethod
    def showing(cls, message: Show, label: bytes) -> "Screen":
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
        reason = status or "unknown status"
        text = f"No value: {reason}"
        if has_result:
            text = f"{unit.digits(value)} {unit}" if value is not None else str(name)
            text += _range(low, high, unit, named=value is None)
            text += f" ! {reason}" if flagged else ""
        trend = None if message.trend == NO_TREND else message.trend / 10
        time = datetime.fromtimestamp(message.unix_time, UTC) if message.unix_time else None
        return cls(text, status, flagged, value, low, high, name, unit, trend, time)


def _range(low: float | None, high: float | None, unit: GlucoseUnit, *, named: bool) -> str:
    suffix = f" {unit}" if named else ""
    if low is not None and high is not None:
        return f" ({unit.digits(low)}-{unit.digits(high)}{suffix})"
    if low is not None:
        return f" (from {unit.digits(low)}{suffix})"
    return "" if high is None else f" (up to {unit.digits(high)}{suffix})"
