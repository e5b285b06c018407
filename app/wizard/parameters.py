"""What routes take: the household, the person in front of the page, and fields of a body."""

from collections.abc import AsyncIterator
from typing import Annotated, Literal, TypeAlias
from urllib.parse import unquote

from fastapi import Body, Depends, Request

from glucopulse.app.wizard.household import Household
from glucopulse.app.wizard.session import Session
from glucopulse.sdk import InputError


async def _household(request: Request) -> AsyncIterator[Household]:
    household: Household = request.app.state.household
    try:
        yield household
    finally:
        if request.method == "POST":
            household.changed()


Home: TypeAlias = Annotated[Household, Depends(_household)]


async def _session(home: Home, request: Request) -> Session:
    """A page names whom it shows, since another tab may have changed the person."""
    session, shown = home.require(), request.headers.get("Glucopulse-Profile")
    if shown is not None and unquote(shown) != session.calibration.name:
        raise InputError(
            f"The profile of {session.calibration.name} is open now, so nothing was done.",
            reason="other-person",
        )
    return session


Person: TypeAlias = Annotated[Session, Depends(_session)]
Field = Body(embed=True)
Text: TypeAlias = Annotated[str, Field]
Flag: TypeAlias = Annotated[bool, Field]
Number: TypeAlias = Annotated[int, Body(embed=True, ge=0, lt=2**63)]
Meal: TypeAlias = Literal["breakfast", "lunch", "dinner"]
