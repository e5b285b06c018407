"""What stands between the wizard and every other page or program that can reach its port."""

from collections.abc import Callable

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

API = "/api"
UPLOAD_PATH = f"{API}/upload"
LARGEST_UPLOAD = 32 * 2**20
LARGEST_REQUEST = 16 * 2**10
SUBPROTOCOL = "glucopulse"

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_REFUSALS = {
    "foreign": (403, "Only the wizard's own page may use it. Open the link that it printed."),
    "no-token": (
        401,
        "This browser has not been let in. Run glucopulse wizard, and open its link.",
    ),
}


def refusal(status: int, reason: str, message: str) -> JSONResponse:
    """An error in the form that the command line gives it."""
    return JSONResponse({"error": {"reason": reason, "message": message}}, status)


def turned_away(reason: str) -> JSONResponse:
    """The answer to a request that is "foreign", or that has "no-token"."""
    status, message = _REFUSALS[reason]
    return refusal(status, reason, message)


class Guard:
    """Checks Host, Origin, token and size. The page's files and the door hold no data: no token."""

    def __init__(self, app: ASGIApp, *, admits: Callable[[str], bool], port: int) -> None:
        self._app = app
        self._admits = admits
        suffix = "" if port == 80 else f":{port}"
        self._hosts = (f"127.0.0.1{suffix}", f"localhost{suffix}")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
        elif (reason := self._objection(scope)) is None:
            await self._app(scope, _limited(scope, receive), send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await turned_away(reason)(scope, receive, send_with_headers)

    def _objection(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host")
        own_origin = f"http://{host}"
        if host not in self._hosts or headers.get("origin", own_origin) != own_origin:
            return "foreign"
        if scope["type"] == "websocket":
            # A browser can set no other header on a WebSocket.
            offered = (scope.get("subprotocols") or [""])[-1]
        elif scope["path"].startswith(API):
            offered = headers.get("authorization", "").removeprefix("Bearer ")
        else:
            return None
        return None if self._admits(offered) else "no-token"


def _limited(scope: Scope, receive: Receive) -> Receive:
    """Refuse a body as soon as it is declared or seen to be too large."""
    limit = LARGEST_UPLOAD if scope["path"] == UPLOAD_PATH else LARGEST_REQUEST
    declared, seen = int(Headers(scope=scope).get("content-length", 0)), 0

    async def counted() -> Message:
        nonlocal seen
        if declared <= limit:
            message = await receive()
            if (seen := seen + len(message.get("body", b""))) <= limit:
                return message
        raise HTTPException(
            413, f"That is too large. A file may have {LARGEST_UPLOAD >> 20} MB: export fewer days."
        )

    return counted
