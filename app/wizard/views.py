"""The state that the page draws, as JSON. Glucose is in mg/dL unless it is text."""

import asyncio
import time
from datetime import datetime, timedelta

from glucopulse.app.output import jsonable
from glucopulse.app.wizard.demo import DemoEnvironment
from glucopulse.app.wizard.household import Household
from glucopulse.app.wizard.player import Player
from glucopulse.app.wizard.session import Session
from glucopulse.app.wizard.step_views import STEP_VIEWS, View
from glucopulse.app.wizard.steps import Step
from glucopulse.calibration.collecting import conditions
from glucopulse.calibration.fetching import is_bluetooth
from glucopulse.calibration.preview import TRACE_RATE_HZ, Preview
from glucopulse.calibration.renewal import is_due
from glucopulse.calibration.routine import NOT_AN_ALARM, warning_of
from glucopulse.calibration.standing import standing
from glucopulse.drivers.feeds.libre import LibreDriver
from glucopulse.sdk import Address, Estimate, Gain
from glucopulse.sdk.devices.measuring import SHOW_FOR_S
from glucopulse.sdk.devices.scanning import Scan
from glucopulse.sdk.support import registry

_MEALS_SHOWN_FOR = timedelta(days=2)
_SERVICES = ("dexcom", "libre", "nightscout")


async def state_view(household: Household) -> View:
    """Everything but the live signal. A later state has a higher `serial`."""
    environment, session = household.environment, await household.settled()
    view: View = {
        "serial": time.monotonic(),
        "step": None,
        "now": environment.clock.now(),
        "people": household.names(),
        "collecting": household.collecting,
        "wanted": household.wanted,
        "emulated": isinstance(environment, DemoEnvironment),
        "demo": _demo(environment, session) if isinstance(environment, DemoEnvironment) else None,
        "visiting": environment is not household.home,
        "started_as_demo": isinstance(household.home, DemoEnvironment),
    }
    if session:
        # Read before the store is, so that a job never looks finished without its result.
        worker, step = session.worker, session.step
        view |= {"step": step, "activity": worker.activity, "notice": worker.notice}
        view |= {"sensor": _sensor(session), "reference": _reference(session)}
        view |= await asyncio.to_thread(_stored, session, view["emulated"])
        if step in STEP_VIEWS:
            view[step] = await asyncio.to_thread(STEP_VIEWS[step], session)
    plain: View = jsonable(view)
    return plain


def signal_view(preview: Preview) -> View:
    """The live waveforms, and the advice on them."""
    traces = {name: trace.round(2).tolist() for name, trace in preview.traces().items()}
    advice = jsonable(preview.advice())
    return {"end_s": preview.seconds, "rate_hz": TRACE_RATE_HZ, "traces": traces, "advice": advice}


def scan_view(scan: Scan, *, references: bool) -> View:
    """Either the reference meters or the pulse sensors in reach, and what hid any of them."""
    return {
        "devices": [
            jsonable(found)
            for found in scan.devices
            if is_bluetooth(Address.parse(found.address)) == references
        ],
        "problems": [
            problem.message
            for problem in scan.problems
            if any(is_bluetooth(Address(driver, "")) == references for driver in problem.drivers)
        ],
    }


def _stored(session: Session, demo: bool) -> View:
    calibration, device = session.calibration, session.sensor.device
    profile, run, unit = calibration.profile, calibration.current_run, calibration.unit
    readings = calibration.references() if session.step is Step.REFERENCE else []
    now = session.environment.clock.now()
    return {
        "glucose_warning": _warning(session.showing(), now),
        "meals": calibration.meals(now - _MEALS_SHOWN_FOR),
        "name": calibration.name,
        "unit": {"name": unit, "in_mg_dl": unit.in_mg_dl},
        "study": conditions(calibration) if calibration.collect_only else None,
        "standing": standing(profile, now),
        "utc_offset_min": (now.astimezone().utcoffset() or timedelta()) / timedelta(minutes=1),
        "has_profile": profile is not None,
        "expires": profile.expires if profile and profile.verified else None,
        "renewal_due": is_due(calibration, now),
        "reminders": bool(calibration.preferences.get("reminders")),
        "calibrating": not (run and run.fits),
        "emulated": demo or bool(device and device.emulated) or bool(profile and profile.emulated),
        "newest_reference": readings[-1].reading if readings else None,
    }


def _warning(current: Estimate | None, now: datetime) -> View | None:
    if current is None or (text := warning_of(current)) is None:
        return None
    return {
        "text": text,
        "advice": f"Use a finger stick; follow your care plan. {NOT_AN_ALARM}",
        "until": now + timedelta(seconds=SHOW_FOR_S),
    }


def _sensor(session: Session) -> View:
    sensor, device, doubt = session.sensor, session.sensor.device, session.sensor.routine.doubt
    view: View = {
        "address": sensor.address,
        "problem": sensor.problem,
        "rhythm": sensor.routine.rhythm,
        "notes": sensor.routine.notices,
        "doubt": doubt and {"measurement": doubt.measurement.id, "text": doubt.text},
    }
    if device:
        view |= {
            "connected": sensor.problem is None,
            "model": device.info.model,
            "serial": device.info.serial,
            "channels": [channel.name for channel in device.info.channels],
            "has_gain": device.ability(Gain) is not None,
            "gain_is_set": sensor.routine.gain_is_set,
        }
    return view


def _reference(session: Session) -> View:
    references = session.references
    return {
        "source": references.source,
        "address": references.choice.get("address"),
        "finger_sticks": references.finger_sticks,
        "problem": references.problem,
        "needs_login": references.needs_login,
        "notes": references.notes,
        "passkey_for": references.passkey.device_name,
        "libre_regions": list(LibreDriver.regions),
    }


def _demo(environment: DemoEnvironment, session: Session | None) -> View:
    meter = Player(session).meter if session else None
    return {
        "effect": environment.who.effect,
        "about": str(environment.who),
        "started": environment.clock.started,
        "screen": meter and meter.display.text,
        "lines": meter and meter.display.lines,
        "away": bool(meter and meter.faults.active("out-of-range", meter.signal_s)),
        "finger_stick_mg_dl": environment.finger_stick(environment.clock.now()),
        "logins": {service: registry.load("emulators", service).login for service in _SERVICES},
    }
