"""The words on a meter's screen. The C library has the same."""

from glucopulse.protocols.meter.commands import DisplayStatus, DisplayWarning

WARNING_WORDS: dict[int, str] = {
    DisplayWarning.LOW: "May be low: test now",
    DisplayWarning.VERY_HIGH: "May be very high: test now",
}
_STATUS_WORDS: dict[int, str] = {
    DisplayStatus.OK: "",
    DisplayStatus.UNVERIFIED: "Not verified",
    DisplayStatus.UNFAMILIAR: "Unfamiliar signal",
    DisplayStatus.NOT_CALIBRATED: "Not calibrated",
    DisplayStatus.EXPIRED: "Calibration expired",
    DisplayStatus.WRONG_METER: "Wrong meter",
    DisplayStatus.NEEDS_CHECK: "Needs a check",
    DisplayStatus.POOR_SIGNAL: "Poor signal",
    DisplayStatus.RATE_MISMATCH: "Wrong sample rate",
}


def status_words(status: int) -> str:
    """Why a result is flagged or absent; empty for OK."""
    return _STATUS_WORDS.get(status, "Not reliable")
