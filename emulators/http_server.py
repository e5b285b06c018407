"""A small HTTP server on loopback that can also hang and hang up."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

import h11

_LARGEST_REQUEST = 2**20


@dataclass(frozen=True)
class Request:
    """What a client sent. Header names are in lower case; `body` is its JSON object, or empty."""

    method: str
    path: str
    query: Mapping[str, str] = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)
    body: Mapping[str, Any] = field(repr=False)
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Response:
    """An answer. Bytes are sent as they are, anything else as JSON."""

    body: Any
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)


class HttpServer:
    """Hands each request to `answer`, and hangs up if that returns None."""

    def __init__(self, answer: Callable[[Request], Awaitable[Response | None]]) -> None:
        self._answer = answer
        self._server: asyncio.Server | None = None
        self._conversations: set[asyncio.Task[None]] = set()

    async def start(self) -> str:
        """Listen on a free port, and return HOST:PORT."""
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        return f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"

    async def stop(self) -> None:
        """Stop listening and end every connection."""
        if self._server is not None:
            self._server.close()
        for task in self._conversations:
            task.cancel()
        await asyncio.gather(*self._conversations, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._converse(reader, writer))
        self._conversations.add(task)
        task.add_done_callback(self._conversations.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = h11.Connection(h11.SERVER)
        with suppress(h11.ProtocolError, OSError):
            while request := await _receive(connection, reader):
                if (response := await self._answer(request)) is None:
                    return
                writer.write(_encode(connection, response))
                await writer.drain()
                connection.start_next_cycle()


async def _receive(connection: h11.Connection, reader: asyncio.StreamReader) -> Request | None:
    head, content = None, b""
    while len(content) <= _LARGEST_REQUEST:
        event = connection.next_event()
        if event is h11.NEED_DATA:
            connection.receive_data(await reader.read(2**16))
        elif isinstance(event, h11.Request):
            head = event
        elif isinstance(event, h11.Data):
            content += event.data
        elif isinstance(event, h11.EndOfMessage) and head is not None:
            return _decode(head, content)
        else:
            break
    return None


def _decode(head: h11.Request, content: bytes) -> Request:
    path, _, query = head.target.decode("latin-1").partition("?")
    headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
    body = None
    with suppress(ValueError, RecursionError):
        body = json.loads(content)
    fields = body if isinstance(body, dict) else {}
    return Request(head.method.decode(), path, dict(parse_qsl(query)), headers, fields, content)


def _encode(connection: h11.Connection, response: Response) -> bytes:
    raw = isinstance(response.body, bytes)
    content = response.body if raw else json.dumps(response.body).encode()
    headers = {
        "Content-Type": "text/html" if raw else "application/json",
        "Content-Length": str(len(content)),
        **response.headers,
    }
    head = h11.Response(status_code=response.status, headers=list(headers.items()))
    events = (head, h11.Data(content), h11.EndOfMessage())
    return b"".join(connection.send(event) or b"" for event in events)
