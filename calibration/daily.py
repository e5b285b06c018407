"""What a display may show now. An estimate that was sound when made can stop being so."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from glucopulse.calibration.extremes import warned_by_references
from glucopulse.calibration.profile import Profile
from glucopulse.calibration.stored import Measurement
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.events import Reference

_BY_REFERENCE = "The latest reference is low or very high. Test with a finger stick."
_NOT_CALIBRATED: dict[EstimateStatus, tuple[str, ...]] = {
    EstimateStatus.NOT_CALIBRATED: ("Finish the calibration day first.",)
}
_CAN_BE_CLEARED = (EstimateStatus.UNVERIFIED, EstimateStatus.NEEDS_CHECK)
_CLEARED = "What held the last value back has been cleared up. Measure again."
_CLOCK_SLACK = timedelta(minutes=1)


def showing(
    profile: Profile | None,
    last: Estimate | None,
    now: datetime,
    device_id: str | None = None,
    readings: Sequence[Reference] = (),
) -> Estimate | None:
    """The standing refusal or else `last`, with its warnings and those of fresh `readings`."""
    blank = Estimate(EstimateStatus.NEEDS_CHECK, now, emulated=bool(profile and profile.emulated))
    doubts = profile.doubts(now, device_id) if profile else _NOT_CALIBRATED
    if doubts:
        status, reasons = next(iter(doubts.items()))
        low, high = (last.may_be_low, last.may_be_high) if last else (False, False)
        last = replace(blank, status=status, reasons=reasons, may_be_low=low, may_be_high=high)
    if last:
        shown = last if last.status is EstimateStatus.OK else last.withheld()
        return warned_by_references(shown, readings, now)
    warning = warned_by_references(blank, readings, now)
    return None if warning == blank else replace(warning, reasons=(_BY_REFERENCE,))


def recent_estimate(
    profile: Profile, history: Sequence[Measurement], now: datetime, lasts: timedelta
) -> Estimate | None:
    """The newest estimate, unless it is too old or an earlier fit made it."""
    recent = [
        (m.time, _as_it_stands(m.shown, profile, m.header.firmware))
        for m in history
        if m.time and m.shown and not m.excluded and -_CLOCK_SLACK <= now - m.time < lasts
        if not profile.last_pair or m.time > profile.last_pair
    ]
    return max(reversed(recent), key=lambda timed: timed[0])[1] if recent else None


def _as_it_stands(shown: Estimate, profile: Profile, firmware: str | None) -> Estimate:
    """Without a reason for refusal that a correction has since taken away."""
    if shown.status in _CAN_BE_CLEARED and not profile.doubts(shown.time, firmware=firmware):
        return replace(shown, status=EstimateStatus.NEEDS_CHECK, reasons=(_CLEARED,))
    return shown
