"""The cheapest sound way to keep a verified profile going: a few checks in a day, then a refit.

A check is an ordinary estimate beside a reference, so the profile is tested on it before it is
fitted on it. One that the checks have paused or withdrawn cannot be renewed, nor one whose
values did not rise and fall with them.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from glucopulse.calibration.extension import CHECKS_NEEDED, apart, estimated, follows, last_full_day
from glucopulse.calibration.fitting import Pair, pair_up
from glucopulse.calibration.planner import Moment, next_checks
from glucopulse.calibration.profile import Profile, has_expired
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.support.progress import Progress, no_progress

_WARN_AHEAD = timedelta(days=2)
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Renewal:
    """Where a renewal stands.

    `checks` are those of the last day that count. `until` is the expiry that renewing now would
    give, once there are enough. `upcoming` are good moments for the checks that are missing.
    With `unfollowed` there are enough, but they hardly differ, or the estimates did not follow.
    """

    expires: datetime
    expired: bool
    checks: tuple[datetime, ...]
    until: datetime | None
    upcoming: tuple[Moment, ...]
    paused: str | None
    unfollowed: bool

    @property
    def advice(self) -> str:
        """What to do next."""
        if self.paused:
            return "Values are paused, and another finger stick must settle that before a renewal."
        if self.until:
            return "It has enough recent checks to be renewed now, with no further test."
        if self.unfollowed:
            return (
                "The checks so far do not show the estimates rising and falling with glucose. Add "
                "one before a meal and one an hour after it, or calibrate from zero."
            )
        done = f" So far: {len(self.checks)}." if self.checks else ""
        return (
            f"{CHECKS_NEEDED} measurements within a day, each beside a reference and half an hour "
            f"or more apart, can renew it.{done}"
        )


def is_due(calibration: Calibration, now: datetime) -> bool:
    """Whether a profile that could be renewed has expired, or soon will."""
    found = _renewable(calibration)
    return found is not None and found[0] - now <= _warning_time(found[1])


def renewal_of(calibration: Calibration, now: datetime) -> Renewal | None:
    """None if there is no verified profile, or a new calibration has begun in its place."""
    if (found := _renewable(calibration)) is None:
        return None
    expires, lasts, profile = found
    # An earlier day's checks would give an expiry that is to be warned of at once.
    worthwhile = max(expires, now + _warning_time(lasts)) - lasts
    # Two days are nearly always enough, and daily use can have left thousands of measurements.
    for since in (now - 2 * _DAY, worthwhile - _DAY):
        pairs = _pairs(calibration, max(since, expires - lasts), now)
        tried = estimated(list(pairs.values()))
        if (full_day := last_full_day(tried)) and full_day - _DAY >= since:
            break
    until, unfollowed = None, False
    if full_day and full_day > worthwhile:
        unfollowed = not follows(tried, full_day)
        until = None if unfollowed or profile.paused else full_day + lasts
    today = apart([time for time in tried if now - time < _DAY])
    missing = 0 if until else max(CHECKS_NEEDED - len(today), 1)
    return Renewal(
        expires,
        has_expired(profile, now),
        tuple(today[-CHECKS_NEEDED:]),
        until,
        tuple(next_checks(calibration, list(pairs), now)[:missing]),
        profile.paused,
        unfollowed,
    )


def renew(
    calibration: Calibration, now: datetime, *, seed: int = 0, progress: Progress = no_progress
) -> Profile:
    """Fit and verify anew, with the checks. Raises `InputError` if they are not enough."""
    if (renewal := renewal_of(calibration, now)) is None:
        raise InputError(
            "Only a verified calibration can be renewed, and not once a new one has begun. "
            "Go on with a calibration day.",
            reason="not-renewable",
        )
    if renewal.until is None:
        raise InputError(f"It cannot be renewed yet. {renewal.advice}", reason="too-few-pairs")
    return calibration.fit(seed=seed, progress=progress)


def _renewable(calibration: Calibration) -> tuple[datetime, timedelta, Profile] | None:
    profile, run = calibration.profile, calibration.current_run
    if profile and profile.verified and profile.expires and run and run.fits:
        return profile.expires, timedelta(days=run.valid_days), profile
    return None


def _warning_time(lasts: timedelta) -> timedelta:
    return min(_WARN_AHEAD, lasts / 3)


def _pairs(calibration: Calibration, after: datetime, now: datetime) -> dict[datetime, Pair]:
    """The estimates that have a reference, in order of their times."""
    made = [m for m in calibration.measurements(after) if not m.for_calibration]
    return {
        time: pair
        for pair in (pair_up(made, calibration.pairing(after)) if made else ())
        if (time := pair.measurement.time) and after < time <= now
    }
