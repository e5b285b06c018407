"""The demo's controls."""

from typing import Annotated, Literal

from fastapi import APIRouter, Response

from glucopulse.app.wizard.parameters import Field, Home, Person
from glucopulse.app.wizard.player import Player
from glucopulse.sdk import InputError

router = APIRouter(prefix="/demo")


@router.post("/visit")
async def visit(
    home: Home, sensor: Annotated[Literal["glucose", "meals"] | None, Field] = None
) -> None:
    """Open the demo whose sensor feels this. Without one, go back to how the wizard started."""
    await home.visit_demo(None if sensor is None else float(sensor == "glucose"))


@router.post("/{action}")
async def control(
    session: Person,
    action: Literal["skip", "play", "skip-day", "low", "expiry", "away", "back"],
) -> None:
    """Skip through time, or move the meter."""
    player = Player(session)
    if action in ("away", "back"):
        player.set_in_range(action == "back")
    elif session.step.measures:
        jobs = {"skip": player.skip, "play": player.play, "skip-day": player.skip_day}
        jobs |= {"low": player.skip_to_low, "expiry": player.skip_to_expiry}
        session.start("playing", jobs[action])
    else:
        raise InputError("Finish setting up before you skip ahead.")


@router.get("/export")
async def export(session: Person) -> Response:
    """The emulated CGM's readings, as a file to try the upload with."""
    return Response(Player(session).cgm_export(), media_type="text/csv")
