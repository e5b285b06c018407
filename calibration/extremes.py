"""When to say that glucose may be low or very high. This is no alarm: it can miss either."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from glucopulse.calibration.day_shift import DayShift
from glucopulse.calibration.profile import Profile
from glucopulse.sdk.accuracy.intervals import SDS_EACH_SIDE
from glucopulse.sdk.methods import Example
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceRange
from glucopulse.sdk.values.units import LOW_MG_DL, VERY_HIGH_MG_DL

FRESH_FOR = timedelta(minutes=20)
_CLOCKS_APART = timedelta(minutes=2)
_QUICK = 1.03
_A_LOW_MG_DL = 55.0
_SDS_TO_RULE_OUT = 3.0
_SDS_AFTER_A_STICK = 2.0
_QUICK_PULSE = "The pulse is quicker than at rest, as in a low, and the sensor cannot rule one out."
_ONE_STICK = "The sensor reads low, and only one of today's finger sticks says that it is off."


def warned_by_range(result: Estimate, beyond_seen: str | None) -> Estimate:
    """Warn where an interval or class reaches that far, or the result is beyond the calibration."""
    low, high, label = result.low_mg_dl, result.high_mg_dl, (result.label or "").casefold()
    if low is None and high is None:  # A study's own classes have only their names.
        is_low, is_high = label == "low" or "hypo" in label, "hyper" in label
    else:
        is_low, is_high = (low or 0) < LOW_MG_DL, (high or math.inf) > VERY_HIGH_MG_DL
    return _warned(result, is_low or beyond_seen == "lower", is_high or beyond_seen == "higher")


def warned_by_correction(result: Estimate, said: Estimate, shift: DayShift) -> Estimate:
    """Sugar on a finger reads high, so one stick alone never corrects a low away.

    A correction's error stays all day, so it is also given a wider margin than the interval's.
    """
    gaps = [gap for gap, _ in shift.sticks_for(said.time)] if said.time else []
    value, low = result.glucose_mg_dl, result.low_mg_dl
    if result.may_be_low or not (gaps and value and low and said.glucose_mg_dl):
        return result
    if said.glucose_mg_dl + (min(gaps) if len(gaps) > 1 else 0) < LOW_MG_DL:
        return replace(result, may_be_low=True, reasons=(*result.reasons, _ONE_STICK))
    reach = (value - low) * _SDS_AFTER_A_STICK / SDS_EACH_SIDE
    return _warned(result, value - reach < LOW_MG_DL, False)


def warned_by_pulse(
    result: Estimate, profile: Profile, example: Example, resting_bpm: float | None
) -> Estimate:
    """A low quickens the pulse, so a quick pulse asks for a firmer sign that glucose is not low."""
    rate = example.pulse_rate_bpm
    if result.may_be_low or not (rate and resting_bpm and rate > _QUICK * resting_bpm):
        return result
    # A model of the pulse's rate or shape may take a low for a meal, the more so just after one.
    if profile.feels_the_pulse or _a_low_could_give(result, profile):
        return replace(result, may_be_low=True, reasons=(*result.reasons, _QUICK_PULSE))
    return result


def _a_low_could_give(result: Estimate, profile: Profile) -> bool:
    """A weak sensor draws its estimates towards the usual value, and so reads a low too high."""
    if not (result.glucose_mg_dl and result.high_mg_dl and profile.held_out):
        return False
    right, said = np.array([(p.reference_mg_dl, p.estimate_mg_dl) for p in profile.held_out]).T
    slope = np.clip(np.cov(right, said)[0, 1] / max(right.var(ddof=1), 1.0), 0, 1)
    scatter = float(np.std(said - slope * right))
    within = result.glucose_mg_dl * math.expm1(SDS_EACH_SIDE * profile.within_day_sd)
    between = math.sqrt(max((result.high_mg_dl - result.glucose_mg_dl) ** 2 - within**2, 0))
    typical = said.mean() + slope * (_A_LOW_MG_DL - right.mean())
    reach = _SDS_TO_RULE_OUT * math.hypot(scatter, between / SDS_EACH_SIDE)
    return bool(result.glucose_mg_dl < typical + reach)


def warned_by_references(
    estimate: Estimate, readings: Sequence[Reference], now: datetime
) -> Estimate:
    """Warn if the newest fresh stick, or a CGM's newest reading since, is low or very high."""
    newest: dict[str | None, Reference] = {}
    for reading in sorted(readings, key=lambda reading: reading.time):
        if -_CLOCKS_APART <= now - reading.time <= FRESH_FOR:
            if reading.kind == ReferenceKind.BLOOD:
                newest = {None: reading}
            else:
                newest[reading.source] = reading
    ranges = {_range(reading) for reading in newest.values()}
    return _warned(estimate, ReferenceRange.LOW in ranges, ReferenceRange.HIGH in ranges)


def _range(reading: Reference) -> ReferenceRange:
    if reading.range != ReferenceRange.IN or reading.glucose_mg_dl is None:
        return reading.range
    if reading.glucose_mg_dl < LOW_MG_DL:
        return ReferenceRange.LOW
    return ReferenceRange.HIGH if reading.glucose_mg_dl > VERY_HIGH_MG_DL else ReferenceRange.IN


def _warned(estimate: Estimate, low: bool, high: bool) -> Estimate:
    return replace(
        estimate, may_be_low=estimate.may_be_low or low, may_be_high=estimate.may_be_high or high
    )
