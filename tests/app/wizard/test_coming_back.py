"""Starting again, bookmarks, and who stays out."""

import json
import os
import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from playwright.sync_api import expect

from glucopulse.app.commands import wizard as command
from glucopulse.app.wizard.instance import Instance, start_or_find
from tests.app.wizard.client import Client, stored_bytes


class Key:
    def __init__(self):
        self._private = ec.generate_private_key(ec.SECP256R1())
        form = serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
        self.public = self._private.public_key().public_bytes(*form).hex()

    def proof(self, origin, challenge):
        signed = self._private.sign(f"{origin} {challenge}".encode(), ec.ECDSA(hashes.SHA256()))
        halves = utils.decode_dss_signature(signed)
        return {"key": self.public, "signature": "".join(f"{half:064x}" for half in halves)}


def challenge(wizard):
    return httpx.get(f"{wizard.origin}/door/challenge", trust_env=False).json()["challenge"]


def knock(wizard, way, body, **headers):
    url = f"{wizard.origin}/door/{way}"
    return httpx.post(url, json=body, headers=headers, trust_env=False, timeout=60).status_code


def comes_back(wizard, key):
    return knock(wizard, "key", key.proof(wizard.origin, challenge(wizard))) == 200


@pytest.fixture
def opened(monkeypatch):
    """What a browser's command line would have held."""
    pages = []
    monkeypatch.setattr(command, "_has_screen", lambda: True)
    monkeypatch.setattr(command, "_open_browser", pages.append)
    return pages


def test_starting_again_reopens_the_running_wizard(host, cli, home):
    first = host.start()
    first.post("person", name="Ada")
    result = cli("wizard", "--no-browser", "--json", "--profile", "Bo")
    second = Client(result.json["address"])
    assert (result.status, result.json["already_running"]) == (0, True)
    assert (second.origin, second.state["name"]) == (first.origin, "Ada")
    assert "Switch person" in result.err
    assert second.token.encode() not in stored_bytes(home)
    assert not [path for path in home.rglob("*") if second.token in path.name]
    for option in (["--forget-browsers"], ["--port", 1]):
        assert cli("wizard", "--json", *option).json["error"]["reason"] == "already-running"
    host.start()
    assert second.http.get("state").status_code == 401


def test_of_several_starts_at_once_one_runs(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(start_or_find, [tmp_path] * 4))
    (running,) = [one for one in found if isinstance(one, Instance)]
    for other in set(found) - {running}:
        assert running.admission.admits(other.link().split("#token=")[1])
    running.close()


def test_a_start_waits_for_a_wizard_that_is_stopping(tmp_path):
    stopping = start_or_find(tmp_path)
    stopping.socket.close()
    with ThreadPoolExecutor(1) as pool:
        starting = pool.submit(start_or_find, tmp_path)
        with pytest.raises(TimeoutError):
            starting.result(0.3)
        stopping.close()
        starting.result().close()


def test_a_bookmark_works_for_the_browser_that_was_let_in(host, cli, page, browser, opened, home):
    wizard = host.start()
    wizard.post("person", name="Ada")
    cli("wizard")
    (ticket_page,) = opened
    path = Path(httpx.URL(ticket_page).path)
    ticket = path.read_text().split("#ticket=")[1].split('"')[0]
    assert ticket not in ticket_page
    assert not stat.S_IMODE(path.stat().st_mode | path.parent.stat().st_mode) & 0o077

    def lets_in(context, address, text="Ada"):
        with context.new_page() as tab:
            tab.goto(address)
            expect(tab.get_by_text(text).first).to_be_visible()
            assert tab.url == f"{wizard.origin}/"

    lets_in(page.context, ticket_page)
    assert not path.exists()
    assert page.context.cookies() == []
    with browser.new_context() as stranger:
        lets_in(stranger, f"{wizard.origin}/#ticket={ticket}", "glucopulse wizard")
    page.goto(wizard.origin)
    expect(page.get_by_text("Ada").first).to_be_visible()

    host.stop()
    expect(page.get_by_text("not running")).to_be_visible()
    host.start()
    expect(page.get_by_text("Ada").first).to_be_visible()
    lets_in(page.context, wizard.address)  # A bookmark of a link that has ended.


def test_a_ticket_grows_old(host, cli, opened):
    wizard = host.start()
    cli("wizard")
    path = Path(httpx.URL(opened[0]).path)
    ticket = path.read_text().split("#ticket=")[1].split('"')[0]
    os.utime(path, (0, path.stat().st_mtime - 121))
    assert wizard.http.get("state", headers={"Authorization": f"Bearer {ticket}"}).is_error
    assert knock(wizard, "ticket", {"ticket": ticket}) == 401


def test_a_key_counts_only_if_remembered_and_for_this_origin_and_run(host):
    wizard, key, under_localhost = host.start(), Key(), Key()
    url = f"{wizard.origin}/api/browser"
    assert httpx.post(url, json={"key": key.public}, trust_env=False).status_code == 401
    localhost = wizard.origin.replace("127.0.0.1", "localhost")
    headers = {"Host": localhost.removeprefix("http://"), "Origin": localhost}
    wizard.http.post("browser", json={"key": under_localhost.public}, headers=headers)
    assert not comes_back(wizard, key)
    assert not comes_back(wizard, under_localhost)
    assert wizard.refused("browser", key="04ff")["reason"] == "bad-input"

    wizard.post("browser", key=key.public)
    proof = key.proof(wizard.origin, challenge(wizard))
    assert knock(wizard, "key", proof) == 200
    assert knock(wizard, "key", proof, Origin="http://127.0.0.1:1") == 403
    assert knock(wizard, "key", key.proof("http://127.0.0.1:1", challenge(wizard))) == 401
    for signature in ("", "zz", "00" * 64):
        assert knock(wizard, "key", proof | {"signature": signature}) == 401

    wizard = host.start()
    assert knock(wizard, "key", proof) == 401
    assert comes_back(wizard, key)
    wizard.post("browser", key=Key().public, replaces=key.public)
    assert not comes_back(wizard, key)


@pytest.mark.parametrize("cause", ["port taken", "forget", "damage"])
def test_browsers_are_forgotten(tmp_path, cause):
    first, key = start_or_find(tmp_path), Key()
    first.admission.remember(key.public)
    first.close()
    if cause == "damage":
        (tmp_path / "wizard/browsers.json").write_text(json.dumps({"format": 1, "port": "x"}))
    with socket.create_server(("127.0.0.1", first.admission.port if cause == "port taken" else 0)):
        second = start_or_find(tmp_path, forget=cause == "forget")
    door = second.admission
    assert door.recognise(**key.proof(door.origin, door.challenge)) is None
    assert second.moved == (cause != "damage")
    second.close()
