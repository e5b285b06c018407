"""HTTP to one service: bounded in time and size, and silent about what it sends."""

import asyncio
import ipaddress
import json
import logging
import math
import ssl
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError

TIMEOUT_S = 12.0
MAX_REPLY_BYTES = 16 * 2**20
_RETRY_PAUSE_S = 2.0
_RATE_LIMIT_PAUSE_S = 60.0
_LONGEST_PAUSE_S = 3600.0
_MOST_REDIRECTS = 3
# What a firewall in front of a service answers, often for one request only.
_BLOCKED = (403, 430)

_log = logging.getLogger(__name__)
_in_request = ContextVar("in_request", default=False)
# These log whole URLs and reply headers. Requests that others make are still logged.
for _name in ("httpx", "httpcore.http11"):
    logging.getLogger(_name).addFilter(lambda _record: not _in_request.get())


def parse_url(text: str) -> httpx.URL:
    """The web address of a service."""
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text.rstrip("/") + "/")
        plain = not (url.userinfo or url.query or url.fragment)
        if url.scheme in ("http", "https") and url.host and plain and 0 <= (url.port or 0) < 2**16:
            return url
    raise InputError("That is not a server's address. Give only its host, port and path.")


def is_loopback(url: httpx.URL) -> bool:
    """Whether requests to this address stay on this computer."""
    with suppress(ValueError):
        return ipaddress.ip_address(url.host).is_loopback
    return url.host == "localhost"


def dig(document: Any, *keys: str) -> Any:
    """The value at a path of keys in a reply, or None where the reply has another shape."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def text_at(document: Any, *keys: str) -> str:
    """The text at a path of keys, or "" if anything else is there."""
    value = dig(document, *keys)
    return value if isinstance(value, str) else ""


def number_at(document: Any, *keys: str) -> float | None:
    """The finite number at a path of keys, which may come as text, or None."""
    value = dig(document, *keys)
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    return None


@dataclass(frozen=True)
class Reply:
    """A service's answer. `body` is None if it was not JSON."""

    status: int
    body: Any = field(repr=False)
    retry_after_s: float | None = None


class FeedClient:
    """Talks to the host of `base_url` and to no other.

    `emulated_time` is what an emulator last said its clock shows, which in another process may be
    far ahead of ours.
    """

    def __init__(self, title: str, base_url: httpx.URL) -> None:
        self._title = title
        self.base_url = base_url
        self.emulated_time: datetime | None = None
        self._http: httpx.AsyncClient | None = None
        self._blocks_in_a_row = 0

    async def close(self) -> None:
        """Drop the connections. The next request makes new ones."""
        http, self._http = self._http, None
        if http is not None:
            await http.aclose()

    def check_private(self) -> None:
        """Refuse to go on if others on the network could read a secret."""
        if self.base_url.scheme != "https" and not is_loopback(self.base_url):
            raise InputError(
                f"A {self._title} secret is never sent over plain HTTP. Use the https address.",
                reason="plain-http",
            )

    async def request(
        self,
        path: str,
        *,
        query: Mapping[str, str | int] | None = None,
        body: object = None,
        headers: Mapping[str, str] | None = None,
    ) -> Reply:
        """GET, or POST if there is a body. Any HTTP status is a reply."""
        http = self._http = self._http or self._open()
        content = None if body is None else json.dumps(body)
        method = "GET" if body is None else "POST"
        request = http.build_request(method, path, params=query, content=content, headers=headers)
        marker = _in_request.set(True)
        try:
            async with asyncio.timeout(TIMEOUT_S):
                reply = await self._exchange(http, request)
        except (TimeoutError, httpx.TimeoutException):
            problem = f"did not answer within {TIMEOUT_S:g} seconds"
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            problem = "has a certificate that is not trusted" if untrusted else "cannot be reached"
        else:
            _log.debug("%s %s: HTTP %d", self._title, method, reply.status)
            self._blocks_in_a_row = self._blocks_in_a_row + 1 if reply.status in _BLOCKED else 0
            return reply
        finally:
            _in_request.reset(marker)
        # Raised out here, since the library's error holds the request and must not be chained.
        raise LinkLostError(
            f"{self._title} at {self.base_url.host} {problem}. Check the address and the network.",
            reason="unreachable",
            retry_after_s=_RETRY_PAUSE_S,
        )

    def failure(self, reply: Reply) -> DeviceError:
        """The error for a reply that the driver cannot use and has no better name for."""
        if reply.status == 429:
            pause = _RATE_LIMIT_PAUSE_S if reply.retry_after_s is None else reply.retry_after_s
            return LinkLostError(
                f"{self._title} is getting too many requests. Try again in {pause:.0f} seconds.",
                reason="rate-limited",
                retry_after_s=max(pause, _RETRY_PAUSE_S),
            )
        if reply.status in _BLOCKED:
            pause = _RATE_LIMIT_PAUSE_S if self._blocks_in_a_row > 1 else _RETRY_PAUSE_S
            return LinkLostError(
                f"{self._title} is turning requests away (HTTP {reply.status}). That usually "
                "passes; if it lasts, try another network, without a VPN.",
                reason="blocked",
                retry_after_s=max(reply.retry_after_s or 0, pause),
            )
        if reply.status >= 500 or reply.status == 408:
            return LinkLostError(
                f"{self._title} has a fault of its own (HTTP {reply.status}). Try again later.",
                reason="server-error",
                retry_after_s=max(reply.retry_after_s or 0, _RETRY_PAUSE_S),
            )
        if reply.status >= 300:
            return DeviceError(
                f"{self._title} refused the request (HTTP {reply.status}). Check the address; if "
                "it is right, the service may have changed.",
                reason="refused",
            )
        return self._bad_reply("that cannot be read")

    def _bad_reply(self, flaw: str) -> LinkLostError:
        # Worth retrying: a hotel's sign-in page or a maintenance notice looks just like this.
        return LinkLostError(
            f"{self._title} sent a reply {flaw}. Check the address, and try again later.",
            reason="bad-reply",
            retry_after_s=_RETRY_PAUSE_S,
        )

    def _open(self) -> httpx.AsyncClient:
        local = is_loopback(self.base_url)
        plain = local and self.base_url.scheme == "http"
        with suppress(ImportError, OSError, ValueError, httpx.InvalidURL):
            return httpx.AsyncClient(
                base_url=self.base_url,
                headers={
                    "Accept": "application/json",
                    "Accept-Encoding": "gzip",
                    "Content-Type": "application/json",
                },
                # A second deadline, since a cancellation is lost if it comes as a connection opens.
                timeout=TIMEOUT_S,
                # Any transport of our own turns off the environment's proxies.
                transport=_direct_transport(plain) if local else None,
            )
        raise InputError(
            "The proxy or certificate settings in the environment cannot be used. "
            "Check HTTPS_PROXY, ALL_PROXY and SSL_CERT_FILE."
        )

    async def _exchange(self, http: httpx.AsyncClient, request: httpx.Request) -> Reply:
        for _ in range(_MOST_REDIRECTS + 1):
            response = await http.send(request, stream=True)
            try:
                if response.next_request is None:
                    return await self._read(response)
            finally:
                await response.aclose()
            if not _same_site(request.url, response.next_request.url):
                break
            request = response.next_request
        raise DeviceError(
            f"{self._title} at {self.base_url.host} redirects elsewhere, and no login follows a "
            "redirect. Open the site in a browser and use the address where it ends up.",
            reason="redirected",
        )

    async def _read(self, response: httpx.Response) -> Reply:
        # Layers of compression could grow without bound before any check of the size.
        if response.headers.get("Content-Encoding", "gzip").lower() not in ("gzip", "identity"):
            raise self._bad_reply("in an encoding that was not asked for")
        content = bytearray()
        async for chunk in response.aiter_bytes():
            if len(content) + len(chunk) > MAX_REPLY_BYTES:
                raise self._bad_reply(f"of over {MAX_REPLY_BYTES // 2**20} MB")
            content += chunk
        body = None
        with suppress(ValueError, RecursionError):
            body = json.loads(content)
        if (stamp := response.headers.get("Emulated-Time", "")).isdecimal():
            with suppress(ValueError, OverflowError, OSError):
                self.emulated_time = datetime.fromtimestamp(int(stamp), UTC)
        return Reply(response.status_code, body, _retry_after(response.headers))


def _direct_transport(plain: bool) -> httpx.AsyncHTTPTransport:
    # Loading certificates is slow, and plain HTTP needs none: an empty context trusts nobody.
    return httpx.AsyncHTTPTransport(
        verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if plain else True
    )


def _same_site(here: httpx.URL, there: httpx.URL) -> bool:
    """The same host and port, or the usual step up from HTTP to HTTPS."""
    same_place = (there.host, there.port) == (here.host, here.port)
    return same_place and there.scheme in (here.scheme, "https")


def _retry_after(headers: httpx.Headers) -> float | None:
    text = headers.get("Retry-After", "")
    with suppress(ValueError, TypeError, OverflowError):
        if text.isdecimal():
            return min(float(text), _LONGEST_PAUSE_S)
        seconds = (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
        return min(max(seconds, 0.0), _LONGEST_PAUSE_S)
    return None
