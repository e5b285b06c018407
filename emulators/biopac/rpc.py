"""An XML-RPC server on loopback, small enough to share an event loop with its client."""

import asyncio
import re
import xmlrpc.client
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from glucopulse.protocols import ndt
from glucopulse.sdk.errors import ProtocolError

_LENGTH = re.compile(rb"^content-length:\s*(\d{1,7})\s*$", re.IGNORECASE | re.MULTILINE)


class RpcServer:
    """Passes each call to `answer`, which refuses by raising `LookupError` or `ValueError`."""

    def __init__(self, answer: Callable[[str, tuple[Any, ...]], Awaitable[Any]]) -> None:
        self._answer = answer
        self._server: asyncio.Server | None = None
        self._calls: set[asyncio.Task[None]] = set()

    async def start(self) -> int:
        """Listen, and return the port."""
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        return int(self._server.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        """Stop listening, and abandon calls in progress."""
        if self._server is not None:
            self._server.close()
        for call in self._calls:
            call.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        call = asyncio.create_task(self._serve(reader, writer))
        self._calls.add(call)
        call.add_done_callback(self._calls.discard)
        call.add_done_callback(lambda _: writer.close())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError, asyncio.LimitOverrunError):
            head = await reader.readuntil(b"\r\n\r\n")
            length = _LENGTH.search(head)
            status, body = "404 Not Found", b""
            if length and head.startswith(f"POST {ndt.CONTROL_PATH} ".encode()):
                status, body = "200 OK", await self._reply(await reader.readexactly(int(length[1])))
            headers = f"Content-Type: text/xml\r\nContent-Length: {len(body)}\r\nConnection: close"
            writer.write(f"HTTP/1.1 {status}\r\n{headers}\r\n\r\n".encode() + body)
            await writer.drain()

    async def _reply(self, request: bytes) -> bytes:
        try:
            arguments, method = ndt.decode_message(request)
            result = await self._answer(method or "", arguments)
            return xmlrpc.client.dumps((result,), methodresponse=True).encode()
        except (ProtocolError, LookupError, TypeError, ValueError) as error:
            fault = xmlrpc.client.Fault(1, f"{type(error).__name__}: {error}")
            return xmlrpc.client.dumps(fault).encode()
