"""Where a profile stands at a moment, and which of the values shown earlier still do."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from glucopulse.calibration.profile import Profile, has_expired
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
    if has_expired(profile, now):
        return "expired"
    return "paused" if profile.paused else "verified"


def remember_withdrawal(store: Store, name: str, run: CalibrationRun) -> None:
    """Keep the first and last number of a fit's measurements, before another takes its place."""
    if numbers := [m.id for m in store.measurements(run) if m.fit == run.fits]:
        take_back(store, name, numbers)


def take_back(store: Store, name: str, numbers: Sequence[int]) -> None:
    """Have the values of these measurements, and of those between them, stand no longer."""
    spans = store.preferences(name).get(_WITHDRAWN, [])
    store.set_preferences(name, {_WITHDRAWN: [*spans, [min(numbers), max(numbers)]]})


def is_taken_back(made: Measurement, preferences: dict[str, Any]) -> bool:
    """Whether its fit was withdrawn, or a finger stick that had moved its value was wrong."""
    return any(first <= made.id <= last for first, last in preferences.get(_WITHDRAWN, []))


def still_stands(
    profile: Profile | None, preferences: dict[str, Any]
) -> Callable[[Measurement], bool]:
    """Whether a measurement's value was vouched for, and nothing has discredited it since."""

    def stands(made: Measurement) -> bool:
        was_sound = made.shown and made.shown.status is EstimateStatus.OK and not made.excluded
        withdrawn = is_taken_back(made, preferences)
        return bool(profile and profile.verified and was_sound and not withdrawn)

    return stands
