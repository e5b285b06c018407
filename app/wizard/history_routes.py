"""The charts' data and the personal report."""

import asyncio
from datetime import datetime
from typing import Any

from fastapi import APIRouter, Response

from glucopulse.app.wizard.demo import DemoEnvironment
from glucopulse.app.wizard.parameters import Person
from glucopulse.calibration.report import DAYS, personal_report
from glucopulse.calibration.timeline import Timeline, is_low, level_of, timeline
from glucopulse.sdk import Reference
from glucopulse.sdk.values.units import HIGH_MG_DL, LOW_MG_DL

router = APIRouter()


@router.get("/timeline")
async def days_shown(session: Person, days: int = 1) -> dict[str, Any]:
    """The last 24 hours, or several calendar days."""
    now = session.environment.clock.now()
    return timeline_view(await asyncio.to_thread(timeline, session.calibration, now, days))


@router.get("/report")
async def report(session: Person, days: int = DAYS) -> Response:
    """The personal report, as an HTML file."""
    calibration, environment = session.calibration, session.environment

    def page() -> str:
        emulated = isinstance(environment, DemoEnvironment)
        made = personal_report(calibration, environment.clock.now(), days, emulated=emulated)
        return made.html(calibration.unit)

    return Response(await asyncio.to_thread(page), media_type="text/html")


def timeline_view(period: Timeline) -> dict[str, Any]:
    """Times are milliseconds since 1970, and a point is a time followed by mg/dL."""
    said, latest = period.estimates, period.latest_reference
    readings = [*period.sticks, *(reading for trace in period.traces for reading in trace)]
    return {
        "start": _ms(period.start),
        "end": _ms(period.end),
        "target_mg_dl": (LOW_MG_DL, HIGH_MG_DL),
        "estimates": [
            [
                _ms(e.time),
                *(v and round(v, 1) for v in (e.glucose_mg_dl, e.low_mg_dl, e.high_mg_dl)),
            ]
            for e in said
            if e.has_result
        ],
        "refusals": [_ms(e.time) for e in said if not (e.has_result or e.may_be_low)],
        "warnings": [_ms(e.time) for e in said if e.may_be_low],
        "traces": [[[_ms(r.time), level_of(r)] for r in trace] for trace in period.traces],
        "sticks": [[_ms(stick.time), level_of(stick)] for stick in period.sticks],
        "low_readings": [_ms(reading.time) for reading in readings if is_low(reading)],
        "lows": [
            {"start": _ms(low.start), "end": _ms(low.end), "lowest": _reading(low.lowest)}
            for low in period.lows
        ],
        "meals": list(map(_ms, period.meals)),
        "latest_reference": latest and _reading(latest),
    }


def _reading(reading: Reference) -> dict[str, Any]:
    return {
        "time": reading.time.isoformat(),
        "glucose_mg_dl": reading.glucose_mg_dl,
        "kind": reading.kind,
        "range": reading.range,
        "low": is_low(reading),
    }


def _ms(time: datetime | None) -> int | None:
    return round(1000 * time.timestamp()) if time else None
