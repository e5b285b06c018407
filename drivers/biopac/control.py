"""The XML-RPC control connection to AcqKnowledge."""

import asyncio
import socket
import xmlrpc.client
from contextlib import suppress
from typing import Any, TypeVar

import httpx

from glucopulse.drivers.capture import Capture
from glucopulse.protocols import ndt
from glucopulse.sdk.errors import DeviceError, LinkLostError, ProtocolError

T = TypeVar("T")

_ANSWER_S = 8.0
_LARGEST_ANSWER_BYTES = 2**20


class Control:
    """Calls the `acq.` methods of one server, at the one IPv4 address `host`."""

    def __init__(self, host: str, port: int) -> None:
        self.host = host
        self.capture = Capture(f"biopac://{host}:{port}")
        self._port = port
        self._earlier_settings: dict[str, tuple[str, tuple[Any, ...]]] = {}
        # The protocol has no TLS, so loading certificates would only cost time.
        self._client = httpx.AsyncClient(
            base_url=f"http://{host}:{port}",
            headers={"Content-Type": "text/xml", "Accept-Encoding": "identity"},
            limits=httpx.Limits(max_keepalive_connections=0),
            timeout=None,
            trust_env=False,
            verify=False,
        )

    @classmethod
    async def resolve(cls, name: str, port: int) -> "Control":
        """Look a host up. Nothing is sent to it yet."""
        loop = asyncio.get_running_loop()
        try:
            found = await loop.getaddrinfo(name, port, family=socket.AF_INET)
        except (OSError, ValueError):
            raise DeviceError(
                f"The host {name} is unknown. Give the name or IPv4 address of the computer that "
                "runs AcqKnowledge.",
                reason="unknown-host",
            ) from None
        return cls(str(found[0][4][0]), port)

    def local_address(self) -> str:
        """This computer's address as the server sees it."""
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as route:
            try:
                route.connect((self.host, self._port))  # Chooses a route; sends nothing.
            except OSError as error:
                raise self._unreachable() from error
            return str(route.getsockname()[0])

    async def call(self, method: str, *arguments: Any) -> Any:
        """The result of one method. A fault is a `ProtocolError` with the reason `refused`."""
        request = xmlrpc.client.dumps(arguments, f"acq.{method}").encode()
        try:
            async with asyncio.timeout(_ANSWER_S):
                values, _ = ndt.decode_message(await self._post(request))
        except TimeoutError:
            raise LinkLostError(
                f"AcqKnowledge at {self.host}:{self._port} does not answer. Close any dialog that "
                "it shows, and check the network.",
                reason="no-answer",
            ) from None
        except httpx.HTTPError as error:
            raise self._unreachable() from error
        except ProtocolError as error:
            if error.reason != "refused":
                raise
            raise ProtocolError(
                f"AcqKnowledge refused {method} ({error}). Check that a graph is open and the "
                "unit is connected.",
                reason="refused",
            ) from None
        return values[0] if values else None

    async def get(self, kind: type[T], name: str, *arguments: Any) -> T:
        """The result of the method `get<name>`, which has to be of this kind."""
        value = await self.call(f"get{name}", *arguments)
        if isinstance(value, int) and kind in (bool, float):
            value = bool(value) if kind is bool else float(value)
        if not isinstance(value, kind):
            raise unexpected(name, value)
        return value

    async def change(self, name: str, *arguments: Any, to: Any) -> None:
        """Give a setting a value, remembering the first one for `restore`."""
        with suppress(ProtocolError):  # Not being able to read it only stops us restoring it.
            before = await self.call(f"get{name}", *arguments)
            if before == to:
                return
            self._earlier_settings.setdefault(f"{name}{arguments}", (name, (*arguments, before)))
        await self.call(f"change{name}", *arguments, to)

    async def restore(self) -> None:
        """Put back what `change` altered, so that AcqKnowledge no longer tries to send to us."""
        while self._earlier_settings:
            _, (name, arguments) = self._earlier_settings.popitem()
            # A value that the server made up may be one that cannot be sent back.
            with suppress(ProtocolError, TypeError, OverflowError):
                await self.call(f"change{name}", *arguments)

    async def close(self) -> None:
        """Release the client."""
        await self._client.aclose()

    async def _post(self, request: bytes) -> bytes:
        self.capture.note("sent", request, "control")
        body = b""
        async with self._client.stream("POST", ndt.CONTROL_PATH, content=request) as response:
            async for part in response.aiter_raw():
                body += part
                if len(body) > _LARGEST_ANSWER_BYTES:
                    break
        self.capture.note("received", body, "control")
        return body

    def _unreachable(self) -> LinkLostError:
        return LinkLostError(
            f"Cannot reach AcqKnowledge at {self.host}:{self._port}. Start it, switch on Network "
            "Data Transfer in its preferences, and check the control port shown there.",
            reason="unreachable",
        )


def unexpected(name: str, value: object) -> ProtocolError:
    """The error for a result that makes no sense."""
    return ProtocolError(
        f"AcqKnowledge answered get{name} with {repr(value)[:80]}, which cannot be used. "
        "Check its version and its channel set-up."
    )
