"""Where a profile stands at a moment, and which of the values shown earlier still do."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from glucopulse.calibration.profile import Profile
from glucopulse.calibration.store import Store
from glucopulse.calibration.stored import CalibrationRun, Measurement
from glucopulse.sdk.values.estimate import EstimateStatus

_WITHDRAWN = "withdrawn_estimates"


def standing(profile: Profile | None, now: datetime) -> str:
    """`verified`, `paused`, `expired`, `withdrawn`, `unverified` or `not-calibrated`."""
    if profile is None:
        return "not-calibrated"
    if not profile.verified:
        return "withdrawn" if profile.verdict.verified else "unverified"
    if profile.expires and now > profile.expires:
        return "expired"
    return "paused" if profile.paused else "verified"


def remember_withdrawal(store: Store, name: str, run: CalibrationRun) -> None:
    """Keep the first and last number of a fit's measurements, before another takes its place."""
    if numbers := [m.id for m in store.measurements(run) if m.fit == run.fits]:
        spans = store.preferences(name).get(_WITHDRAWN, [])
        store.set_preferences(name, {_WITHDRAWN: [*spans, [numbers[0], numbers[-1]]]})


def still_stands(
    profile: Profile | None, preferences: dict[str, Any]
) -> Callable[[Measurement], bool]:
    """Whether a measurement's value was vouched for, and nothing has discredited it since."""
    spans: Sequence[Sequence[int]] = preferences.get(_WITHDRAWN, [])

    def stands(made: Measurement) -> bool:
        was_sound = made.shown and made.shown.status is EstimateStatus.OK and not made.excluded
        withdrawn = any(first <= made.id <= last for first, last in spans)
        return bool(profile and profile.verified and was_sound and not withdrawn)

    return stands
