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
_CALIBRATE = "Finish the calibration day first."
_CLOCK_SLACK = timedelta(minutes=1)


def showing(
    profile: Profile | None,
    last: Estimate | None,
    now: datetime,
    device_id: str | None = None,
    readings: Sequence[Reference] = (),
) -> Estimate | None:
    """The standing refusal or else `last`, with its warnings and those of fresh `readings`."""
    shown = last and without_overrides(last)
    if refusal := standing_refusal(profile, now, device_id):
        low, high = (last.may_be_low, last.may_be_high) if last else (False, False)
        shown = replace(refusal, may_be_low=low, may_be_high=high)
    if shown:
        return warned_by_references(shown, readings, now)
    emulated = bool(profile and profile.emulated)
    blank = Estimate(EstimateStatus.NEEDS_CHECK, now, reasons=(_BY_REFERENCE,), emulated=emulated)
    warning = warned_by_references(blank, readings, now)
    return None if warning == blank else warning


def standing_refusal(
    profile: Profile | None, now: datetime, device_id: str | None
) -> Estimate | None:
    """The refusal that any measurement with this meter would get now, if there is one."""
    if profile is None:
        return Estimate(EstimateStatus.NOT_CALIBRATED, now, reasons=(_CALIBRATE,))
    for status, reasons in profile.doubts(now, device_id).items():
        return Estimate(status, now, reasons=reasons, emulated=profile.emulated)
    return None


def recent_estimate(
    profile: Profile, history: Sequence[Measurement], now: datetime, lasts: timedelta
) -> Estimate | None:
    """The newest estimate, unless it is too old or an earlier fit made it."""
    recent = [
        (m.time, m.shown)
        for m in history
        if m.time and m.shown and not m.excluded and -_CLOCK_SLACK <= now - m.time < lasts
        if not profile.last_pair or m.time > profile.last_pair
    ]
    return without_overrides(max(reversed(recent), key=lambda t: t[0])[1]) if recent else None


def without_overrides(estimate: Estimate) -> Estimate:
    """The estimate without any result that only `allow_unverified` let through."""
    return estimate if estimate.status is EstimateStatus.OK else estimate.withheld()
