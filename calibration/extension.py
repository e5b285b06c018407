"""What later pairs must show before a verified profile's expiry moves, whoever asks for the fit.

The verdict alone cannot tell, because the many old pairs would outvote a few new ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from glucopulse.calibration.fitting import Pair
from glucopulse.calibration.profile import Profile
from glucopulse.calibration.review import Check
from glucopulse.calibration.stored import Measurement
from glucopulse.sdk.accuracy.sufficiency import NARROWEST_RANGE_MG_DL
from glucopulse.sdk.accuracy.verification import FEWEST_TO_FIT
from glucopulse.sdk.values.estimate import EstimateStatus

CHECKS_NEEDED = FEWEST_TO_FIT
CHECKS_APART = timedelta(minutes=25)
_DAY = timedelta(days=1)
_LEAST_CORRELATION = 0.6
_NOT_EXTENDED = (
    f"Its expiry has not moved. That takes {CHECKS_NEEDED} pairs within a day, half an hour or "
    "more apart, in which the estimates rise and fall with the references."
)

Tried = Mapping[datetime, tuple[float | None, float | None]]
"""By time, oldest first: the value of a model that had not seen the pair, and the reference."""


def can_count(measurement: Measurement, reference_mg_dl: float | None) -> bool:
    """Whether an estimate beside this reference tests the profile.

    A miss on a pulse that the profile calls unfamiliar is not held against it, so it cannot count
    for it either.
    """
    if not ((said := measurement.unscreened) and said.time and reference_mg_dl):
        return False
    return said.status is EstimateStatus.OK or not Check(said.time, said, reference_mg_dl).missed


def estimated(pairs: Sequence[Pair]) -> Tried:
    """The pairs from daily use that count."""
    return {
        made.time: (made.unscreened.glucose_mg_dl, pair.glucose_mg_dl)
        for pair in pairs
        if (made := pair.measurement).time and made.unscreened
        if can_count(made, pair.glucose_mg_dl)
    }


def apart(times: Sequence[datetime]) -> list[datetime]:
    """Several measurements beside one finger stick are one check."""
    kept: list[datetime] = []
    for time in times:
        if not kept or abs(time - kept[-1]) >= CHECKS_APART:
            kept.append(time)
    return kept


def last_full_day(tried: Tried) -> datetime | None:
    """The time of the last check that completes enough of them within a day."""
    times = apart(list(tried)[::-1])
    spans = zip(times, times[CHECKS_NEEDED - 1 :], strict=False)
    return next((last for last, first in spans if last - first <= _DAY), None)


def follows(tried: Tried, until: datetime) -> bool:
    """Whether glucose moved in the day up to then, and the values with it.

    Steady glucose would leave the correlation to chance. A class is judged by its misses.
    """
    day = [both for time, both in tried.items() if timedelta() <= until - time <= _DAY]
    references = [reference for _, reference in day if reference]
    if references and np.ptp(references) < NARROWEST_RANGE_MG_DL:
        return False
    if not (values := [both for both in day if all(both)]):
        return True
    varies = bool(np.ptp(np.array(values), axis=0).all())
    return varies and float(np.corrcoef(np.array(values).T)[0, 1]) > _LEAST_CORRELATION


def with_earned_expiry(
    refitted: Profile, previous: Profile, pairs: Sequence[Pair], lasts: timedelta
) -> Profile:
    """A refit that runs no longer than the pairs since the previous one's last day allow."""
    if not (refitted.expires and previous.expires):
        return refitted
    since = previous.expires - lasts
    later = [pair for pair in pairs if (pair.measurement.time or since) > since]
    held_out = {point.time: point.estimate_mg_dl for point in refitted.held_out}
    calibrating = {
        time: (held_out.get(time), pair.glucose_mg_dl)
        for pair in later
        if pair.measurement.for_calibration and (time := pair.measurement.time)
    }
    for tried in (estimated(later), calibrating):
        if (day := last_full_day(tried)) and follows(tried, day):
            since = max(since, day)
    expires, verdict = min(refitted.expires, since + lasts), refitted.verdict
    if refitted.expires - expires > _DAY:
        verdict = replace(verdict, notes=(_NOT_EXTENDED, *verdict.notes))
    return replace(refitted, expires=expires, verdict=verdict)
