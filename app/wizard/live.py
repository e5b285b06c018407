"""The WebSocket that keeps a page up to date: the state when it changes, and the live signal."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from glucopulse.app.wizard.guard import SUBPROTOCOL
from glucopulse.app.wizard.household import Household
from glucopulse.app.wizard.views import signal_view, state_view

router = APIRouter()

_REFRESH_S = 30.0
_STATE_PAUSE_S = 0.1
_SIGNAL_PAUSE_S = 0.4


@router.websocket("/live")
async def live(socket: WebSocket) -> None:
    """Send until the page closes. It has nothing to say."""
    household: Household = socket.app.state.household
    await socket.accept(SUBPROTOCOL)
    with household.page() as stale:
        tasks = [
            asyncio.create_task(_send_states(socket, household, stale)),
            asyncio.create_task(_send_signal(socket, household)),
            asyncio.create_task(socket.receive()),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        for task in done:
            with suppress(WebSocketDisconnect):
                task.result()


async def _send_states(socket: WebSocket, household: Household, stale: asyncio.Event) -> None:
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(_REFRESH_S):
                await stale.wait()
        stale.clear()
        await socket.send_json({"state": await state_view(household)})
        await asyncio.sleep(_STATE_PAUSE_S)


async def _send_signal(socket: WebSocket, household: Household) -> None:
    sent = 0.0
    while True:
        await asyncio.sleep(_SIGNAL_PAUSE_S)
        session = household.session
        if session is None or session.worker.activity == "playing":
            continue
        if (preview := session.sensor.preview) and preview.seconds != sent:
            sent = preview.seconds
            signal = await asyncio.to_thread(signal_view, preview)
            await socket.send_json({"signal": signal | {"progress": session.worker.progress}})
