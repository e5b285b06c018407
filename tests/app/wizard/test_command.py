"""`glucopulse wizard` as a process."""

import json
import socket

from glucopulse.calibration import Store
from tests.app.wizard.client import DEXCOM_LOGIN, Client, launched, stored_bytes


def test_a_kill_in_mid_calibration_loses_nothing(home):
    with launched("--demo") as (process, address):
        first = Client(address)
        first.set_up(source="account", address="dexcom://us", login=DEXCOM_LOGIN)
        first.post("demo/play")
        before = first.until(lambda state: state["day"]["pairs"] >= 3)
        process.kill()
        assert first.token not in process.stderr.read()
    assert before["activity"] == "playing"

    with launched("--demo", "--json") as (process, line):
        second = Client(json.loads(line)["address"])
        assert second.origin == first.origin
        assert second.http.get("state", headers=first.http.headers).status_code == 401
        after = second.state
        assert (after["name"], after["step"]) == ("Ada", "day")
        assert after["now"] > before["now"]
        kept = [(entry["id"], entry["time"]) for entry in after["day"]["entries"]]
        assert {(entry["id"], entry["time"]) for entry in before["day"]["entries"]} <= set(kept)
        second.run("demo/skip")
        later = second.run("demo/skip")["day"]
        assert later["pairs"] > after["day"]["taken"]
        process.terminate()
        assert process.wait() == 0
        assert process.stdout.read() == ""
        assert "Traceback" not in process.stderr.read()

    assert Store().names() == []
    for secret in (first.token, second.token, DEXCOM_LOGIN["password"]):
        assert secret.encode() not in stored_bytes(home)


def test_a_port_in_use_is_explained(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("wizard", "--no-browser", "--json", "--port", taken.getsockname()[1])
    assert (result.status, result.json["error"]["reason"]) == (2, "port-in-use")


def test_demo_options_need_the_demo(cli):
    result = cli("wizard", "--effect", "0")
    assert result.status == 2
    assert "--demo" in result.err
