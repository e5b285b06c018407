"""Who may talk to the wizard."""

import json
import socket

import httpx
import pytest
from fastapi import FastAPI
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from glucopulse.app.wizard import guard, history_routes, routes


@pytest.fixture
def wizard(host):
    return host.start()


def get(wizard, path, **headers):
    return httpx.get(wizard.origin + path, headers=headers, trust_env=False, timeout=60)


def open_socket(wizard, token, origin):
    link = socket.create_connection(("127.0.0.1", httpx.URL(wizard.origin).port))
    address = wizard.origin.replace("http", "ws") + "/api/live"
    return connect(address, sock=link, origin=origin, subprotocols=["glucopulse", *token])


def test_every_route_needs_the_token(wizard):
    api = FastAPI()
    for module in (routes, history_routes):
        api.include_router(module.router)
    with httpx.Client(base_url=f"{wizard.origin}/api", trust_env=False, timeout=60) as stranger:
        for path, (method,) in api.openapi()["paths"].items():
            for headers in ({}, {"Authorization": "Bearer guess"}):
                assert stranger.request(method, path, headers=headers).status_code == 401
        assert stranger.get("/state", params={"token": wizard.token}).status_code == 401
    assert wizard.state["people"] == []


@pytest.mark.parametrize(
    "headers",
    [{"Origin": "https://example.org"}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"},
     {"Host": "example.org", "Origin": "http://example.org"}],
)  # fmt: skip
def test_a_foreign_origin_or_host_is_refused_even_with_the_token(wizard, headers):
    assert wizard.http.post("person", json={"name": "Eve"}, headers=headers).status_code == 403
    assert get(wizard, "/", **headers).status_code == 403
    assert wizard.state["people"] == []


def test_the_websocket_needs_the_token_and_our_origin(wizard):
    for token, origin in [
        ([], wizard.origin),
        (["guess"], wizard.origin),
        ([wizard.token], "null"),
    ]:
        with pytest.raises(InvalidStatus, match="403"):
            open_socket(wizard, token, origin)
    with open_socket(wizard, [wizard.token], wizard.origin) as live:
        assert json.loads(live.recv(60))["state"]["step"] is None


def test_the_page_has_a_strict_policy_and_there_are_no_api_docs(wizard):
    policy = get(wizard, "/").raise_for_status().headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    for path in ("/docs", "/redoc", "/openapi.json", "/%2e%2e/server.py"):
        assert get(wizard, path).status_code == 404


def test_each_launch_has_its_own_token_and_listens_on_loopback(host):
    first, second = host.start(), host.start()
    assert second.origin.startswith("http://127.0.0.1:")
    assert get(second, "/api/state", Authorization=f"Bearer {first.token}").status_code == 401


def test_size_is_limited_whether_declared_or_streamed(wizard, monkeypatch):
    monkeypatch.setattr(guard, "LARGEST_UPLOAD", 50_000)
    wizard.post("person", name="Ada")
    assert wizard.http.post("upload", content=bytes(50_001)).status_code == 413
    assert wizard.http.post("upload", content=iter([bytes(10_000)] * 6)).status_code == 413
    assert wizard.http.post("person", json={"name": "x" * 20_000}).status_code == 413


def test_a_malformed_request_is_not_quoted_back(wizard):
    wizard.post("person", name="Ada")
    error = wizard.refused("reference", source="account", login={"password": ["hunter2"]})
    assert error["reason"] == "bad-input"
    assert "hunter2" not in str(error)
