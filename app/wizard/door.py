"""How a page without a token gets one, and how one with a token asks to be remembered."""

from typing import Annotated, TypeAlias

from fastapi import APIRouter, Body, Depends, Request, Response
from starlette.responses import JSONResponse

from glucopulse.app.wizard.admission import Admission
from glucopulse.app.wizard.guard import API, turned_away

router = APIRouter()


async def _admission(request: Request) -> Admission:
    admission: Admission = request.app.state.admission
    return admission


Door: TypeAlias = Annotated[Admission, Depends(_admission)]
Text: TypeAlias = Annotated[str, Body(embed=True)]


@router.get("/door/challenge")
async def challenge(door: Door) -> dict[str, str]:
    """What a returning browser signs. It is new at each start, and no secret."""
    return {"challenge": door.challenge}


@router.post("/door/key")
async def come_back(door: Door, key: Text, signature: Text) -> Response:
    """A token for a remembered browser."""
    return _answer(door.recognise(key, signature))


@router.post("/door/ticket")
async def redeem(door: Door, ticket: Text) -> Response:
    """A token for the browser that the command opened."""
    return _answer(door.redeem(ticket))


@router.post(f"{API}/browser")
async def remember(
    request: Request,
    door: Door,
    key: Text,
    replaces: Annotated[str | None, Body(embed=True)] = None,
) -> None:
    """Remember this browser. Not under `localhost`, where another program may hold ::1."""
    if f"http://{request.headers['host']}" == door.origin:
        door.remember(key, replaces)


def _answer(token: str | None) -> Response:
    return JSONResponse({"token": token}) if token else turned_away("no-token")
