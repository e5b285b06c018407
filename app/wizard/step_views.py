"""What the calibration day, the verdict and the daily display show."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, TypeAlias

from glucopulse.app.wizard.history_routes import timeline_view
from glucopulse.app.wizard.session import Session
from glucopulse.app.wizard.steps import Step
from glucopulse.calibration.coverage import bands, lacking
from glucopulse.calibration.extension import CHECKS_NEEDED, can_count
from glucopulse.calibration.journal import Entry, entries
from glucopulse.calibration.planner import AFTER_ACTIVITY, Moment, usual_meals
from glucopulse.calibration.renewal import renewal_of
from glucopulse.calibration.routine import stick_wanted
from glucopulse.calibration.standing import still_stands
from glucopulse.calibration.timeline import timeline
from glucopulse.sdk import Estimate, GlucoseUnit
from glucopulse.sdk.accuracy.verification import FEWEST_TO_FIT
from glucopulse.sdk.devices.measuring import SHOW_FOR_S
from glucopulse.sdk.values.units import HIGH_MG_DL, LOW_MG_DL

View: TypeAlias = dict[str, Any]

_MOMENTS_SHOWN = 5
_HISTORY_SHOWN = 300
_CHECK_SHOWN_FOR = timedelta(hours=12)


def _day(session: Session) -> View:
    calibration, now = session.calibration, session.environment.clock.now()
    plan, pairs = session.plan(), calibration.pairs()
    taken = entries(calibration, [m for m in calibration.measurements() if m.for_calibration])
    return {
        "taken": plan.taken,
        "goal": plan.goal,
        "due": plan.due,
        "upcoming": [_moment(moment) for moment in plan.upcoming[:_MOMENTS_SHOWN]],
        "unrecorded_meal": plan.unrecorded_meal,
        "meals": {meal: f"{at:%H:%M}" for meal, at in usual_meals(calibration).items()},
        "seconds": session.environment.measurement_s,
        "pairs": len(pairs),
        "can_fit": len(pairs) >= FEWEST_TO_FIT,
        "lacking": [str(shortfall) for shortfall in lacking(pairs)],
        "bands": [vars(band) | {"state": band.state} for band in bands(pairs)],
        "entries": [_entry(entry, now) for entry in taken],
    }


def _verdict(session: Session) -> View | None:
    if (profile := session.calibration.profile) is None:
        return None
    return vars(profile.verdict) | {
        "verified": profile.verified,
        "withdrawn": profile.withdrawn,
        "classifies": profile.method.classifies,
        "pairs": profile.pairs,
        "expires": profile.expires,
        "limits": profile.limits(session.calibration.unit),
        "held_out": profile.held_out,
        "notes": profile.notes,
        "paused": profile.paused,
        "reasons": profile.reasons,
    }


def _daily(session: Session) -> View | None:
    calibration, now = session.calibration, session.environment.clock.now()
    if (profile := calibration.profile) is None:
        return None
    measured = calibration.store.last_estimated(calibration.name, _HISTORY_SHOWN)
    unit = calibration.unit
    first_round = calibration.store.runs(calibration.name)[0]
    current, review = session.showing(), calibration.review()
    stands = still_stands(profile, calibration.preferences)
    history = [
        (entry, shown if stands(entry.measurement) else shown.withheld())
        for entry in entries(calibration, measured, since=first_round)
        if (shown := entry.measurement.shown)
    ]
    checks = [c for c in [review.latest] if c and now - c.time < _CHECK_SHOWN_FOR]
    if profile.paused or not profile.verified:  # One that agreed must not seem to overrule that.
        checks = [c for c in checks if c.missed]
    expires = profile.expires if profile.verified else None
    return {
        "current": current and _estimate(current, unit),
        "lasts_s": SHOW_FOR_S,
        "on_meter": current is not None and current == session.sensor.routine.displayed,
        "days_left": expires and max((expires - now) / timedelta(days=1), 0),
        "limits": profile.limits(unit),
        "notes": profile.notes,
        "paused": profile.paused,
        "stick_wanted": stick_wanted(calibration, now),
        "offset_mg_dl": review.offset_mg_dl(now),
        "usual_mg_dl": (LOW_MG_DL, HIGH_MG_DL),
        "continuous": bool(calibration.preferences.get("continuous")),
        "history": [_entry(e, now) | {"estimate": _estimate(s, unit)} for e, s in history],
        "timeline": timeline_view(timeline(calibration, now)),
        "checks": [{"time": c.time, "agreed": not (c.missed or c.dangerous)} for c in checks],
    }


def _renewal(session: Session) -> View | None:
    calibration, now = session.calibration, session.environment.clock.now()
    if calibration.profile is None:
        return None
    if (renewal := renewal_of(calibration, now)) is None:
        return {"possible": False, "reasons": calibration.profile.reasons}
    today = entries(calibration, calibration.measurements(now - timedelta(days=1)))
    return vars(renewal) | {
        "possible": True,
        "advice": renewal.advice,
        "goal": CHECKS_NEEDED,
        "due": any(moment.is_due(now) for moment in renewal.upcoming),
        "upcoming": [_moment(moment) for moment in renewal.upcoming],
        "entries": [
            _entry(entry, now)
            | {"counts": entry.time in renewal.checks}
            | {"unfamiliar": not can_count(entry.measurement, entry.reference_mg_dl)}
            for entry in today
            if entry.time in renewal.checks or entry.typed or entry is today[-1]
        ],
    }


def _moment(moment: Moment) -> View:
    return {
        "time": moment.time,
        "label": moment.label,
        "adds_most": moment.adds_most,
        "advice": AFTER_ACTIVITY if moment.active else None,
    }


def _entry(entry: Entry, now: datetime) -> View:
    measurement = entry.measurement
    return {
        "id": measurement.id,
        "time": entry.time,
        "problem": measurement.problem,
        "excluded": measurement.excluded,
        "reference_mg_dl": entry.reference_mg_dl,
        "reference_range": entry.range,
        "typed": entry.typed,
        "waiting": entry.waiting(now),
    }


def _estimate(estimate: Estimate, unit: GlucoseUnit) -> View:
    """With the digits that the meter shows, so that the two never round apart."""
    value = estimate.glucose_mg_dl
    return vars(estimate) | {"digits": value and unit.digits(value)}


STEP_VIEWS: dict[Step, Callable[[Session], View | None]] = {
    Step.DAY: _day,
    Step.VERDICT: _verdict,
    Step.DAILY: _daily,
    Step.RENEWAL: _renewal,
}
