"""`scan` and `doctor`, with the adapter, the ports and the network replaced by stand-ins."""

from importlib import metadata
from types import SimpleNamespace

import pytest
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason
from bleak.uuids import normalize_uuid_str
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from glucopulse.drivers import ble_scan, doctor
from glucopulse.drivers.biopac import ndt
from glucopulse.sdk.support import registry


@pytest.fixture(autouse=True)
def computer(monkeypatch, tmp_path):
    state = SimpleNamespace(failure=None, scans=0, broadcasts=0, port=tmp_path / "ttyUSB0")
    service = normalize_uuid_str(registry.load("drivers", "meter").service)
    advertisement = SimpleNamespace(local_name="[red]Meter", rssi=-50, service_uuids=[service])

    class Scanner:
        backend_id = "stand-in"

        def __init__(self, backend):
            seen = (SimpleNamespace(address="AA:BB", name=None), advertisement)
            self.discovered_devices_and_advertisement_data = {"AA:BB": seen}

        async def start(self):
            if state.failure:
                raise state.failure
            state.scans += 1

        async def stop(self):
            pass

    async def discover(seconds):
        state.broadcasts += 1
        return [("lab-pc", 15010)]

    state.port.touch()
    state.serial = {f"ips://{state.port}", f"serial://{state.port}"}
    usb = ListPortInfo(str(state.port))
    usb.vid, usb.pid, usb.description = 0x10C4, 0xEA60, "CP2102"
    monkeypatch.setattr(list_ports, "comports", lambda: [usb, ListPortInfo(str(tmp_path / "S0"))])
    monkeypatch.setattr(ble_scan, "BleakScanner", Scanner)
    monkeypatch.setattr(ndt, "discover", discover)
    monkeypatch.delenv("GLUCOPULSE_MPDEV", raising=False)
    return state


def unavailable(name):
    return BleakBluetoothNotAvailableError("", BleakBluetoothNotAvailableReason[name])


def scan(cli, *options):
    result = cli("scan", "--seconds", 0.01, "--json", *options)
    assert result.status == 0
    return {device["address"] for device in result.json["devices"]}, result.json["problems"]


def checks(cli, *options, status=0):
    result = cli("doctor", "--json", *options)
    assert (result.status, result.json["passed"]) == (status, status == 0)
    return {check["name"]: (check["status"], check["detail"]) for check in result.json["checks"]}


def test_one_bluetooth_scan_serves_every_driver_and_the_network_is_left_alone(cli, computer):
    assert scan(cli) == ({"meter://AA:BB", *computer.serial}, [])
    assert (computer.scans, computer.broadcasts) == (1, 0)


def test_the_network_is_searched_on_request(cli):
    assert "biopac://lab-pc:15010" in scan(cli, "--network")[0]


def test_a_failing_transport_is_reported_once_and_hides_nothing(cli, computer):
    computer.failure = unavailable("POWERED_OFF")
    found, [problem] = scan(cli)
    assert found == computer.serial
    assert (problem["reason"], problem["drivers"]) == (
        "bluetooth-off",
        ["cgm", "glucometer", "meter", "polar"],
    )


def test_a_driver_that_crashes_hides_nothing(cli, monkeypatch):
    monkeypatch.setattr(list_ports, "comports", lambda: 1 / 0)
    found, [problem] = scan(cli)
    assert (found, problem["drivers"]) == ({"meter://AA:BB"}, ["ips", "serial"])


def test_names_stay_text(cli):
    assert "[red]Meter" in cli("scan", "--seconds", 0).out


@pytest.mark.parametrize("seconds", ["-1", "nan", "inf"])
def test_an_impossible_duration_is_refused(cli, seconds):
    assert cli("scan", "--seconds", seconds).status == 2


def test_doctor_on_a_working_computer(cli, computer):
    found = checks(cli)
    assert found["Bluetooth"][0] == found["Data folder"][0] == "ok"
    assert found[f"Serial port {computer.port}"] == ("ok", "CP2102")


@pytest.mark.parametrize(
    ("failure", "advice"),
    [
        (unavailable("NO_BLUETOOTH"), "dongle"),
        (unavailable("POWERED_OFF"), "Switch it on"),
        (unavailable("DENIED_BY_USER"), "privacy settings"),
        (FileNotFoundError(), "BlueZ"),
    ],
)
def test_doctor_explains_unusable_bluetooth(cli, computer, failure, advice):
    computer.failure = failure
    status, detail = checks(cli)["Bluetooth"]
    assert status == "absent"
    assert advice in detail


def test_doctor_explains_a_port_without_permission(cli, computer, monkeypatch):
    monkeypatch.setattr(doctor.os, "access", lambda path, mode: path != str(computer.port))
    assert "dialout" in checks(cli)[f"Serial port {computer.port}"][1]


def test_doctor_names_the_command_for_a_missing_or_broken_extra(cli, monkeypatch):
    extras = [("train", "x", {"absent-package": "absent"}), ("lsl", "x", {"numpy": "numpy.absent"})]
    monkeypatch.setattr(doctor, "_EXTRAS", extras)
    assert checks(cli)["Extra lsl"] == ("ok", f"numpy {metadata.version('numpy')}")
    found = checks(cli, "--thorough", status=1)
    for extra, status in (("train", "absent"), ("lsl", "broken")):
        assert found[f"Extra {extra}"][0] == status
        assert f'pip install ".[{extra}]"' in found[f"Extra {extra}"][1]


def test_doctor_fails_on_an_unusable_data_folder(cli, home):
    home.write_text("a file")
    assert "GLUCOPULSE_HOME" in checks(cli, status=1)["Data folder"][1]
