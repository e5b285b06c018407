import os

import httpx
import pytest


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Stops a request to any other host before it is sent, and hides the developer's logins."""
    send = httpx.AsyncHTTPTransport.handle_async_request

    async def checked(transport, request):
        if request.url.host != "127.0.0.1":
            pytest.fail(f"a request was meant for {request.url.host}")
        return await send(transport, request)

    monkeypatch.setattr(httpx.AsyncHTTPTransport, "handle_async_request", checked)
    for name in list(os.environ):
        if name.endswith(("_USERNAME", "_PASSWORD", "_TOKEN")) and name.startswith("GLUCOPULSE_"):
            monkeypatch.delenv(name)
