"""Setting up, and the calibration day."""

import csv
import io
import zipfile

import pytest

from glucopulse.app.wizard.demo import DemoEnvironment
from glucopulse.drivers.meter import MeterDriver
from glucopulse.sdk import Address
from glucopulse.sdk.devices.opening import create_emulator
from tests.app.wizard.client import DEXCOM_LOGIN, stored_bytes
from tests.drivers.feeds.test_logins import vault  # noqa: F401


@pytest.fixture
def feed(host, in_background):
    """An emulated Dexcom service, which the wizard takes for the real one."""
    emulator = create_emulator(Address.parse("emu://dexcom"), host.clock)
    address = str(in_background(emulator.start(shared=False)).result())
    emulator.account = {"source": "account", "address": address, "login": DEXCOM_LOGIN}
    yield emulator
    host.stop()
    in_background(emulator.stop()).result()


def test_a_missing_adapter_and_a_wrong_address_get_advice(host):
    wizard = host.start()
    wizard.post("person", name="Ada")
    (problem,) = wizard.post("scan")["problems"]
    assert "Plug in a Bluetooth" in problem
    for address, advice in [("notes.csv", "meter://NAME"), ("emu://dexcom", "gives no pulse")]:
        state = wizard.run("sensor", address=address)
        assert advice in state["notice"]["text"]
        assert state["sensor"]["address"] is None
    assert "Connect a sensor" in wizard.refused("step", step="day")["message"]
    assert "Only the demo" in wizard.refused("demo/skip")["message"]


def test_a_link_that_drops_during_a_measurement_costs_nothing(host):
    wizard = host.start().set_up(sensor="emu://meter?faults=drop-link@30")
    assert wizard.run("measure")["day"]["taken"] == 1
    assert host.household.session.sensor.device.reconnects == 1


def test_a_meter_out_of_reach_is_reported_and_taken_up_again(host, monkeypatch):
    wizard = host.start(DemoEnvironment(0, 1)).set_up()
    wizard.run("demo/skip")
    wizard.run("demo/skip")
    with monkeypatch.context() as impatient:
        impatient.setattr(MeterDriver, "patience_s", 0)
        wizard.post("demo/away")
        state = wizard.run("demo/skip")
    assert state["sensor"]["problem"]
    assert "lost during that measurement" in state["notice"]["text"]
    assert state["day"]["taken"] == 1
    wizard.post("demo/back")
    wizard.until(lambda state: state["sensor"]["connected"])
    assert wizard.run("demo/skip")["day"]["pairs"] == 2


def test_an_unusable_measurement_says_why_and_does_not_count(host):
    state = host.start().set_up(sensor="emu://meter?faults=finger-off").run("measure")
    assert state["notice"]["problem"]
    assert state["day"]["entries"][0]["problem"] == state["notice"]["text"]
    assert state["day"]["taken"] == 0


def test_a_wrong_password_is_tried_once_and_not_kept(host, feed):
    wizard = host.start().set_up()
    wrong = feed.account | {"login": DEXCOM_LOGIN | {"password": "hunter2"}}
    error = wizard.refused("reference", **wrong)
    assert error["reason"] == "wrong-password"
    assert "hunter2" not in error["message"]
    wizard.post("fetch")
    assert len(feed.requests) == 1
    assert wizard.state["reference"]["source"] == "typed"


def test_a_password_is_asked_for_again_after_a_restart(host, feed, home):
    host.start().set_up(**feed.account).run("measure")
    wizard = host.start()
    host.clock.skip(1800)
    wizard.post("fetch")
    assert wizard.state["reference"]["needs_login"]
    assert wizard.state["day"]["pairs"] == 0
    wizard.post("reference", **feed.account)
    assert wizard.state["day"]["pairs"] == 1
    assert DEXCOM_LOGIN["password"].encode() not in stored_bytes(home)


def test_a_remembered_login_serves_its_owner_alone_until_deletion(host, feed, vault):  # noqa: F811
    wizard = host.start().set_up("Bo", **feed.account)
    wizard.set_up("Ada", **feed.account, remember=True).run("measure")
    host.stop()
    host.clock.skip(1800)
    wizard = host.start()
    assert wizard.until(lambda state: state["day"]["pairs"])["name"] == "Ada"
    wizard.post("person", name="Bo")
    assert wizard.state["reference"]["needs_login"]
    wizard.post("person", name="Ada")
    wizard.post("delete", name="Ada")
    assert vault == {}


def test_a_feed_that_refuses_is_not_asked_again(host, feed):
    wizard = host.start().set_up(**feed.account)
    feed.faults.add("session-refused")
    wizard.post("fetch")
    asked = len(feed.requests)
    wizard.post("fetch")
    assert wizard.state["reference"]["needs_login"]
    assert len(feed.requests) == asked


def test_a_bluetooth_meter_is_read_after_each_measurement(host):
    wizard = host.start().set_up(source="bluetooth", address="emu://glucometer")
    host.clock.skip(3600)
    wizard.run("measure")
    assert wizard.until(lambda state: state["day"]["pairs"])["day"]["goal"] == 18


def test_typed_values_are_questioned_warned_of_corrected_and_excluded(host):
    wizard = host.start().set_up()
    number = wizard.run("measure")["day"]["entries"][0]["id"]
    assert wizard.refused("finger-stick", text="5.6", measurement=number)["reason"] == "wrong-unit"
    assert "low glucose" in wizard.post("finger-stick", text="33", measurement=number)["warning"]
    assert wizard.state["day"]["entries"][0]["reference_mg_dl"] == 33
    host.clock.skip(3600)
    for text, expected in [("133", 133), ("HI", None), ("5.6 mmol/L", pytest.approx(100.9, 0.01))]:
        wizard.post("finger-stick", text=text, measurement=number)
        assert wizard.state["day"]["entries"][0]["reference_mg_dl"] == expected
    wizard.post("exclude", measurement=number, excluded=True)
    assert wizard.state["day"]["pairs"] == 0
    assert "No usable measurement" in wizard.run("fit")["notice"]["text"]


def test_the_demos_export_pairs_with_its_measurements(host):
    wizard = host.start(DemoEnvironment(0, 1)).set_up(source="export")
    wizard.run("demo/skip")
    assert wizard.run("demo/skip")["day"]["pairs"] == 0
    export = wizard.http.get("demo/export").content
    assert wizard.http.post("upload", content=export).json()["added"] > 0
    assert wizard.state["day"]["pairs"] == 1


def test_people_share_a_host_but_not_their_data(host, home):
    name = "=HYPERLINK(1)"
    wizard = host.start().set_up(name)
    number = wizard.run("measure")["day"]["entries"][0]["id"]
    with zipfile.ZipFile(io.BytesIO(wizard.http.get("export").content)) as archive:
        (row,) = csv.DictReader(io.StringIO(archive.read("study.csv").decode("utf-8-sig")))
    assert name in row["subject"]
    assert not row["subject"].startswith("=")

    assert wizard.set_up("Bo").state["day"]["entries"] == []
    assert wizard.refused("exclude", measurement=number, excluded=True)
    assert wizard.refused("delete", name=name)
    wizard = host.start(profile=name)
    assert wizard.state["day"]["taken"] == 1
    wizard.post("delete", name=name)
    assert wizard.state["people"] == ["Bo"]
    assert name.encode() not in stored_bytes(home)


@pytest.mark.parametrize("kind", ["serial", "meter+serial", "polar"])
def test_boards_and_polar_sensors_connect(host, kind):
    assert host.start().set_up(sensor=f"emu://{kind}").state["sensor"]["channels"]
