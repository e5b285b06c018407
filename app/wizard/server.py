"""The web application, and serving it on loopback."""

import asyncio
import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from glucopulse.app.wizard import door, history_routes, live, routes
from glucopulse.app.wizard.admission import Admission
from glucopulse.app.wizard.guard import API, LARGEST_REQUEST, Guard, refusal
from glucopulse.app.wizard.household import Household
from glucopulse.app.wizard.instance import Instance, start_or_find
from glucopulse.sdk import DeviceError, GlucopulseError, InputError

_GRACE_S = 2


class Server:
    """Listens from construction on, so that `address` can be opened before `serve` has begun.

    Without an `instance`, it takes the one of its household's data folder.
    """

    def __init__(
        self, household: Household, port: int = 0, *, instance: Instance | None = None
    ) -> None:
        found = instance or start_or_find(household.environment.store.path.parent, port)
        if not isinstance(found, Instance):
            raise InputError("A wizard is running on this data folder already. Use that one.")
        self._instance, admission = found, found.admission
        self.port = admission.port
        self.address = admission.link()
        self._server = uvicorn.Server(
            uvicorn.Config(
                Guard(_application(household, admission), admits=admission.admits, port=self.port),
                log_config=None,
                log_level="error",
                access_log=False,
                server_header=False,
                proxy_headers=False,
                ws_max_size=LARGEST_REQUEST,
                timeout_graceful_shutdown=_GRACE_S,
            )
        )

    async def serve(self) -> None:
        """Run until interrupted or stopped."""
        try:
            await self._server.serve([self._instance.socket])
        finally:
            self._instance.close()

    def stop(self) -> None:
        """Have `serve` return."""
        self._server.should_exit = True


def _application(household: Household, admission: Admission) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        timekeeper = asyncio.create_task(household.environment.keep_time())
        await household.resume()
        yield
        timekeeper.cancel()
        await household.close()

    # Requests hold passwords and health data, so the environment must not switch on an exporter.
    app = FastAPI(openapi_url=None, lifespan=lifespan, telemetry={"auto_configure": False})
    app.state.household = household
    app.state.admission = admission
    app.include_router(door.router)
    app.include_router(routes.router, prefix=API)
    app.include_router(history_routes.router, prefix=API)
    app.include_router(live.router, prefix=API)
    # Windows takes this type from its registry, where it is often one that browsers refuse.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    for kind in (GlucopulseError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _refuse)
    return app


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, GlucopulseError):
        return refusal(502 if isinstance(error, DeviceError) else 400, error.reason, str(error))
    if isinstance(error, HTTPException):
        return refusal(error.status_code, f"http-{error.status_code}", error.detail)
    # The usual reply would quote the request, password included.
    return refusal(400, "bad-input", "Something is missing or malformed. Check the form.")
