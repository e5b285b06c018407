"""What the page can ask for. Each request is handed on to the session or the workflow."""

import asyncio
import io
import re
import tempfile
from collections.abc import AsyncIterator
from datetime import time
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Body, Depends, Request, Response
from pydantic import AwareDatetime

from glucopulse.app.wizard.household import Household
from glucopulse.app.wizard.player import Player
from glucopulse.app.wizard.references import Source
from glucopulse.app.wizard.session import Session
from glucopulse.app.wizard.steps import Step
from glucopulse.app.wizard.views import scan_view, state_view
from glucopulse.calibration import export_data
from glucopulse.calibration.journal import set_finger_stick, stick_question
from glucopulse.calibration.planner import record_meal
from glucopulse.calibration.uploads import read_export
from glucopulse.drivers.typed import TypedValue, parse_typed_value
from glucopulse.sdk import Address, GlucoseUnit, InputError

router = APIRouter()


async def _household(request: Request) -> AsyncIterator[Household]:
    household: Household = request.app.state.household
    try:
        yield household
    finally:
        if request.method == "POST":
            household.changed()


Home: TypeAlias = Annotated[Household, Depends(_household)]


async def _session(home: Home) -> Session:
    return home.require()


Person: TypeAlias = Annotated[Session, Depends(_session)]
Field = Body(embed=True)
Text: TypeAlias = Annotated[str, Field]
Flag: TypeAlias = Annotated[bool, Field]
Number: TypeAlias = Annotated[int, Body(embed=True, ge=0, lt=2**63)]
Meal: TypeAlias = Literal["breakfast", "lunch", "dinner"]


@router.get("/state")
async def state(home: Home) -> dict[str, Any]:
    """Everything that the page shows."""
    return await state_view(home)


@router.post("/person")
async def person(home: Home, name: Text, unit: Annotated[GlucoseUnit | None, Field] = None) -> None:
    """Start or continue as this person."""
    await home.enter(name.strip(), unit)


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
) -> dict[str, Any]:
    """Take the readings from a CGM export, which is the request's body. The file is not kept."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / (
            re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)[-80:].strip(".") or "_"
        )
        with path.open("wb") as file:
            async for chunk in request.stream():
                file.write(chunk)
        log = await asyncio.to_thread(read_export, path, tz=tz, date_order=date_order, unit=unit)
    added = await asyncio.to_thread(session.calibration.add_references, log)
    notes = [note.replace(str(path), path.name) for note in log.notes]
    return {"readings": len(log.readings), "added": added, "notes": notes}


@router.post("/preferences")
async def preferences(
    session: Person,
    meals: Annotated[dict[Meal, time] | None, Field] = None,
    continuous: Annotated[bool | None, Field] = None,
    unit: Annotated[GlucoseUnit | None, Field] = None,
) -> None:
    """Change the meal times, the unit, or whether daily use measures by itself."""
    times = {meal: f"{at:%H:%M}" for meal, at in meals.items()} if meals else None
    given = {"meals": times, "continuous": continuous, "unit": unit}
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


@router.post("/demo/{action}")
async def demo(
    session: Person, action: Literal["skip", "play", "skip-day", "away", "back"]
) -> None:
    """The demo's controls."""
    player = Player(session)
    if action in ("away", "back"):
        player.set_in_range(action == "back")
    elif session.step in (Step.DAY, Step.DAILY):
        jobs = {"skip": player.skip, "play": player.play, "skip-day": player.skip_day}
        session.start("playing", jobs[action])
    else:
        raise InputError("Finish setting up before you skip ahead.")


@router.get("/demo/export")
async def demo_export(session: Person) -> Response:
    """The emulated CGM's readings, as a file to try the upload with."""
    return Response(Player(session).cgm_export(), media_type="text/csv")


def _typed(session: Session, text: str) -> TypedValue:
    typed = parse_typed_value(
        text, now=session.environment.clock.now(), unit=session.calibration.unit
    )
    if typed.timed:
        raise InputError("Type the value alone: it takes the time of its measurement.")
    return typed
