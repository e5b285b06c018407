"""Finger sticks that may have been mistyped. They are asked about and named, never dropped."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from statistics import median

from glucopulse.sdk.accuracy.sufficiency import Shortfall
from glucopulse.sdk.accuracy.verdict import Verdict
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.events import Reference
from glucopulse.sdk.values.units import LOW_MG_DL, VERY_HIGH_MG_DL, GlucoseUnit

USUAL_OVER = timedelta(days=14)
_USUAL_AT_FIRST_MG_DL = (54.0, VERY_HIGH_MG_DL)
_FEWEST_FOR_A_RANGE = 6
_BEYOND_USUAL = 1.35
_APART = 1.4
_APART_MG_DL = 35.0
_FASTEST_MG_DL_MIN = 2.5
_SAME_MOMENT = timedelta(minutes=10)
_TIMES_THE_USUAL_ERROR = 4.0
_MOST_NAMED = 3


def question(
    stick: Reference, known: Sequence[Reference], estimate: Estimate | None, unit: GlucoseUnit
) -> str | None:
    """What to ask about a stick, given the person's other references and any estimate near it."""
    if (value := stick.glucose_mg_dl) is None:
        return None
    others = [(r.time, r.glucose_mg_dl) for r in known if r.glucose_mg_dl]
    nearest = min(others, key=lambda other: abs(other[0] - stick.time), default=None)
    if nearest and _too_sudden((stick.time, value), nearest):
        doubt = f"far from the {unit.digits(nearest[1])} at {nearest[0].astimezone():%H:%M}"
    elif nearest and abs(nearest[0] - stick.time) <= _SAME_MOMENT:
        return None
    elif estimate and _outside(value, estimate):
        doubt = "far from the estimate"
    elif side := _unusual(value, [other for _, other in others]):
        doubt = f"unusually {side}"
    else:
        return None
    check = "Check the number against the meter, or wash your hands and test again."
    first = " If it is right, act on it first." if not LOW_MG_DL <= value <= VERY_HIGH_MG_DL else ""
    return f"Is {unit.digits(value)} {unit} right? It is {doubt}. {check}{first}"


def with_suspects_named(
    verdict: Verdict,
    sticks: Sequence[tuple[datetime, float, float | None]],
    references: Sequence[float],
    unit: GlucoseUnit,
) -> Verdict:
    """`sticks` are in time order, with held-out estimates if any. `references` are all of them."""
    errors = [_ratio(value, said) - 1 for _, value, said in sticks if said]
    most = max(_APART, 1 + _TIMES_THE_USUAL_ERROR * median(errors or [0]))
    suspects = []
    for place, (time, value, said) in enumerate(sticks):
        rest = list(references)
        rest.remove(value)
        around = [s[:2] for s in (*sticks[:place][-1:], *sticks[place + 1 :][:1])]
        is_spike = len({value > other for _, other in around}) == 1
        is_sudden = is_spike and all(_too_sudden((time, value), other) for other in around)
        is_missed = is_spike and said is not None and _ratio(value, said) > most
        is_odd = len(rest) >= _FEWEST_FOR_A_RANGE and _unusual(value, rest)
        if is_sudden or is_missed or is_odd:
            named = f"{unit.digits(value)} {unit} at {time.astimezone():%Y-%m-%d %H:%M}"
            suspects.append((_ratio(value, said or median(references)), named))
    if not suspects:
        return verdict
    worst = " and of ".join(named for _, named in sorted(suspects, reverse=True)[:_MOST_NAMED])
    doubt = Shortfall(
        "suspect-reference",
        f"The reference of {worst} does not fit the others, and was used as it is.",
        "If it was mistyped, correct or exclude it and fit again.",
    )
    if verdict.verified:
        return replace(verdict, notes=(*verdict.notes, str(doubt)))
    return replace(verdict, shortfalls=(doubt, *verdict.shortfalls))


def _ratio(one: float, other: float) -> float:
    return max(one, other) / max(min(one, other), 1.0)


def _too_sudden(one: tuple[datetime, float], other: tuple[datetime, float]) -> bool:
    reach = _APART_MG_DL + _FASTEST_MG_DL_MIN * abs(one[0] - other[0]) / timedelta(minutes=1)
    return abs(one[1] - other[1]) > reach and _ratio(one[1], other[1]) > _APART


def _outside(value: float, estimate: Estimate) -> bool:
    said, low, high = estimate.glucose_mg_dl, estimate.low_mg_dl, estimate.high_mg_dl
    if not (said and low and high) or low <= value <= high:
        return False
    return _ratio(value, said) > _APART and abs(value - said) > _APART_MG_DL


def _unusual(value: float, others: Sequence[float]) -> str | None:
    lowest, highest = _USUAL_AT_FIRST_MG_DL
    if len(others) >= _FEWEST_FOR_A_RANGE:
        lowest, highest = min(others) / _BEYOND_USUAL, max(others) * _BEYOND_USUAL
    elif others:
        lowest, highest = min(lowest, min(others) / _BEYOND_USUAL), max(highest, *others)
    return "low" if value < lowest else "high" if value > highest else None
