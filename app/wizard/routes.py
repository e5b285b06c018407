"""What the page can ask for. Each request is handed on to the session or the workflow."""

import asyncio
import io
import re
import tempfile
from datetime import time
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import AwareDatetime

from glucopulse.app.wizard import demo_routes
from glucopulse.app.wizard.parameters import Field, Flag, Home, Meal, Number, Person, Text
from glucopulse.app.wizard.references import Source
from glucopulse.app.wizard.session import Session
from glucopulse.app.wizard.steps import Step
from glucopulse.app.wizard.views import scan_view, state_view
from glucopulse.calibration import enrol, export_data
from glucopulse.calibration.calendar_file import calendar_file
from glucopulse.calibration.journal import set_finger_stick, stick_question
from glucopulse.calibration.names import namesake
from glucopulse.calibration.planner import record_meal
from glucopulse.calibration.uploads import read_export
from glucopulse.drivers.typed import TypedValue, parse_typed_value
from glucopulse.sdk import Address, GlucoseUnit, InputError

router = APIRouter()
router.include_router(demo_routes.router)

_EXAMPLE_MG_DL = 104


@router.get("/state")
async def state(home: Home) -> dict[str, Any]:
    """Everything that the page shows."""
    return await state_view(home)


@router.post("/person")
async def person(home: Home, name: Text, unit: Annotated[GlucoseUnit | None, Field] = None) -> None:
    """Start or continue as this person."""
    await home.enter(name.strip(), unit)


@router.post("/participant")
async def participant(
    home: Home,
    code: Text = "",
    meter: Annotated[str | None, Field] = None,
    site: Annotated[str | None, Field] = None,
    covariates: Annotated[dict[str, str] | None, Field] = None,
    unit: Annotated[GlucoseUnit | None, Field] = None,
    new: Flag = False,
) -> None:
    """Enrol a study's participant, or change what is kept with their measurements from now on."""
    store, code = home.environment.store, code.strip()
    if new and (known := code if code in store.names() else namesake(code, store.names())):
        raise InputError(f"{known} is in use. Continue as {known}, or choose another code.")
    enrolled = enrol(code or None, meter=meter, site=site, covariates=covariates, store=store)
    await home.enter(enrolled.name, unit)


@router.post("/leave")
async def leave(home: Home) -> None:
    """Make way for another person."""
    await home.leave()


@router.post("/delete")
async def delete(home: Home, session: Person, name: Text) -> None:
    """Erase the person. The name guards against a page that still shows someone else."""
    if name != session.calibration.name:
        raise InputError("Someone else's profile is open now, so nothing was deleted.")
    await home.leave(erase=True)


@router.post("/step")
async def step(session: Person, step: Annotated[Step, Field]) -> None:
    """Move to another step."""
    session.go(step)


@router.post("/scan")
async def scan(home: Home, references: Flag = False) -> dict[str, Any]:
    """The pulse sensors in reach, or the reference meters."""
    return scan_view(await home.environment.scan(), references=references)


@router.post("/sensor")
async def sensor(session: Person, address: Text) -> None:
    """Connect to a sensor."""
    session.start("connecting", partial(session.sensor.choose, address.strip()))


@router.post("/reference")
async def reference(
    session: Person,
    source: Annotated[Source, Field],
    address: Text = "",
    login: Annotated[dict[Literal["username", "password", "token"], str] | None, Field] = None,
    remember: Flag = False,
) -> None:
    """Choose the reference, and test the connection to it."""
    secrets: dict[str, str] = {}
    if source is Source.ACCOUNT:
        parsed = Address.parse(address)
        is_site = "nightscout" in parsed.scheme or parsed.target == "nightscout"
        given = {str(field): value for field, value in (login or {}).items()}
        # Always all fields, or the driver would look for the rest in someone else's saved login.
        fields = ("token",) if is_site else ("username", "password")
        secrets = {field: given.get(field, "") for field in fields}
        if not (is_site or all(secrets.values())):
            raise InputError("Fill in both the username and the password.", reason="no-login")
    await session.references.choose(source, address, secrets, remember=remember)


@router.post("/passkey")
async def passkey(session: Person, passkey: Annotated[str | None, Field] = None) -> None:
    """Answer a meter that is pairing. Without a passkey, decline."""
    session.references.passkey.answer(passkey)


@router.post("/fetch")
async def fetch(session: Person) -> None:
    """Ask the reference for new readings now."""
    await session.references.fetch_if_wanted(at_once=True)


@router.post("/upload")
async def upload(
    request: Request,
    session: Person,
    name: str = "export.csv",
    tz: str | None = None,
    date_order: str | None = None,
    unit: str | None = None,
    time_column: str | None = None,
    glucose_column: str | None = None,
    kind: str | None = None,
) -> dict[str, Any]:
    """Take the readings from a CGM export, which is the request's body. The file is not kept."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / (
            re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)[-80:].strip(".") or "_"
        )
        with path.open("wb") as file:
            async for chunk in request.stream():
                file.write(chunk)
        read = partial(read_export, path, tz=tz, date_order=date_order, unit=unit, kind=kind)
        log = await asyncio.to_thread(read, time_column=time_column, glucose_column=glucose_column)
    added = await asyncio.to_thread(session.calibration.add_references, log)
    notes = [note.replace(str(path), path.name) for note in log.notes]
    return {"readings": len(log.readings), "added": added, "notes": notes}


@router.post("/preferences")
async def preferences(
    session: Person,
    meals: Annotated[dict[Meal, time] | None, Field] = None,
    continuous: Annotated[bool | None, Field] = None,
    unit: Annotated[GlucoseUnit | None, Field] = None,
    reminders: Annotated[bool | None, Field] = None,
) -> None:
    """Change the meal times, the unit, the reminders, or whether daily use measures by itself."""
    times = {meal: f"{at:%H:%M}" for meal, at in meals.items()} if meals else None
    given = {"meals": times, "continuous": continuous, "unit": unit, "reminders": reminders}
    session.calibration.set_preferences(**{k: v for k, v in given.items() if v is not None})


@router.post("/measure")
async def measure(session: Person) -> None:
    """Start a measurement."""
    session.start_measuring()


@router.post("/stop")
async def stop(session: Person) -> None:
    """Abandon the running job."""
    session.worker.stop()


@router.post("/meal")
async def meal(
    session: Person, time: Annotated[AwareDatetime | None, Field] = None, eaten: Flag = True
) -> None:
    """Record that a meal began, by default now, or take that back."""
    now = session.environment.clock.now()
    if eaten:
        record_meal(session.calibration, time or now, now)
    elif time:
        session.calibration.remove_meal(time)


@router.post("/finger-stick")
async def finger_stick(
    session: Person, text: Text, measurement: Number, ask_first: Flag = False
) -> dict[str, Any]:
    """Give a measurement its typed reference, or correct that.

    With `ask_first`, a value that raises a `question` is not kept until it is sent without.
    """
    typed, calibration = _typed(session, text), session.calibration
    question = await asyncio.to_thread(stick_question, calibration, measurement, typed.reading)
    if not (question and ask_first):
        await asyncio.to_thread(set_finger_stick, calibration, measurement, typed.reading)
    return {"warning": typed.warning, "question": question}


@router.post("/spot-check")
async def spot_check(session: Person, text: Text, ask_first: Flag = False) -> dict[str, Any]:
    """Keep a finger stick taken just now, and measure beside it. `ask_first` is as above."""
    typed = _typed(session, text)
    question = await asyncio.to_thread(session.calibration.question, typed.reading)
    if not (question and ask_first):
        await asyncio.to_thread(session.calibration.add_references, [typed.reading])
        if not session.worker.activity:
            session.start_measuring()
    return {"warning": typed.warning, "question": question}


@router.post("/exclude")
async def exclude(session: Person, measurement: Number, excluded: Flag) -> None:
    """Leave a measurement out, or take it back in."""
    await asyncio.to_thread(session.calibration.exclude_measurement, measurement, excluded)


@router.post("/fit")
async def fit(session: Person) -> None:
    """Work out the verdict."""
    session.start("fitting", session.fit)


@router.post("/renew")
async def renew(session: Person) -> None:
    """Work out the verdict anew with the recent checks, if they are enough."""
    session.start("fitting", partial(session.fit, renewing=True))


@router.post("/whose")
async def whose(session: Person, measurement: Number, own: Flag) -> None:
    """Say whether a pulse that was unlike its owner's was theirs."""
    routine = session.sensor.routine
    if routine.doubt is None or routine.doubt.measurement.id != measurement:
        raise InputError("That question was about an earlier measurement.")
    await routine.settle_doubt(own=own)


@router.get("/calendar")
async def calendar(session: Person) -> Response:
    """The measurements still to come, as a calendar file."""
    moments, now = await asyncio.to_thread(session.upcoming), session.environment.clock.now()
    if not moments:
        raise InputError("No measurement is planned.")
    text = calendar_file(moments, session.calibration.name, now)
    return Response(text, media_type="text/calendar")


@router.post("/recalibrate")
async def recalibrate(session: Person) -> None:
    """Begin a new calibration day. The profile in use stays until that has been fitted."""
    session.go(Step.PLACEMENT)
    previous = session.calibration.current_run
    session.calibration.begin(previous.method if previous else None)


@router.get("/export")
async def export(session: Person) -> Response:
    """All of the person's data, as a zip."""
    archive = io.BytesIO()
    await asyncio.to_thread(export_data, session.calibration, archive)
    return Response(archive.getvalue(), media_type="application/zip")


def _typed(session: Session, text: str) -> TypedValue:
    """The terminal also takes a time. Here a value has that of its measurement."""
    now, unit = session.environment.clock.now(), session.calibration.unit
    hint = f"Type only what your meter shows, such as {unit.digits(_EXAMPLE_MG_DL)}, LO or HI."
    try:
        typed = parse_typed_value(text, now=now, unit=unit)
    except InputError as error:
        if error.reason in ("unreadable", "bad-time", "future-time", "ambiguous-time"):
            raise InputError(f"That is not a glucose value. {hint}", reason=error.reason) from None
        raise
    if typed.timed:
        raise InputError(f"A value takes the time of its measurement. {hint}")
    return typed
