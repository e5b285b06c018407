"""What a display may show now. An estimate that was sound when made can stop being so."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from glucopulse.calibration.profile import Profile
from glucopulse.calibration.stored import Measurement
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus

_CLOCK_SLACK = timedelta(minutes=1)


def standing_refusal(
    profile: Profile | None, now: datetime, device_id: str | None
) -> Estimate | None:
    """The refusal that any measurement with this meter would get now, if there is one."""
    if profile is None:
        status, reason = EstimateStatus.NOT_CALIBRATED, "Finish the calibration day first."
    elif profile.device_id and device_id not in (None, profile.device_id):
        status = EstimateStatus.WRONG_METER
        reason = f"The calibration belongs to {profile.device_id}. Use it, or calibrate this one."
    elif profile.expires and now > profile.expires:
        status, reason = EstimateStatus.EXPIRED, "Calibrate again to get values."
    elif not profile.verified:
        status, reason = EstimateStatus.UNVERIFIED, " ".join(profile.reasons)
    else:
        return None
    return Estimate(status, now, reasons=(reason,), emulated=bool(profile and profile.emulated))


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
    return without_overrides(max(recent, key=lambda timed: timed[0])[1]) if recent else None


def without_overrides(estimate: Estimate) -> Estimate:
    """The estimate without any result that only `allow_unverified` let through."""
    if estimate.status is EstimateStatus.OK:
        return estimate
    return Estimate(
        estimate.status, estimate.time, reasons=estimate.reasons, emulated=estimate.emulated
    )
